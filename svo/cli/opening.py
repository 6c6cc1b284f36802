"""What the commands that read a model share: opening it, and the camera of the flags."""

from __future__ import annotations

import os
import shlex
import subprocess
from argparse import Namespace
from pathlib import Path

import numpy as np

import svo
from svo.errors import NotAModelError
from svo.render.camera import DEFAULT_FOV, UP


def shell_line(*words: object) -> str:
    texts = [str(word) for word in words]
    return subprocess.list2cmdline(texts) if os.name == "nt" else shlex.join(texts)


def open_model(name: str) -> svo.Model:
    """For a mesh or the like in place of a model, the error holds the command that converts it."""
    try:
        return svo.open(name)
    except NotAModelError as error:
        if Path(name).suffix.lower() == ".svo" or not os.path.exists(name):
            raise
        command = shell_line("svo", "build", name, "-o", Path(name).with_suffix(".svo").name)
        raise NotAModelError(f"{error}; convert it first with:\n  {command}") from None


def camera_of(arguments: Namespace, model: svo.Model, size: tuple[int, int]) -> svo.Camera:
    """Whatever the flags leave open comes from the view of the whole model."""
    fov = DEFAULT_FOV if arguments.fov is None else arguments.fov
    whole = svo.Camera.framing(model, size, fov)
    target = arguments.target or whole.target
    eye = arguments.eye or np.add(whole.eye, np.subtract(target, whole.target))
    return svo.Camera(eye, target, arguments.up or UP[model.up_axis], fov)
