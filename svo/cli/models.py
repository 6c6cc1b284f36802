"""Opening a model for a command, and writing commands for the user to copy."""

from __future__ import annotations

import os
import shlex
import subprocess
from pathlib import Path

import svo
from svo.errors import NotAModelError
from svo.urls import public_name


def shell_line(*words: object) -> str:
    """Return a command as the user's shell wants it, with the secrets of its URLs left out."""
    texts = [str(word) for word in words]
    shown = [public_name(text) for text in texts]
    if os.name == "nt":
        return subprocess.list2cmdline(shown)
    if shown != texts:
        return f"{shlex.join(shown)}  # add the URL's query or password again"
    return shlex.join(shown)


def open_model(name: str) -> svo.Model:
    """Open a model. For a mesh or the like, the error gives the command that converts it."""
    try:
        return svo.open(name)
    except NotAModelError as error:
        if Path(name).suffix.lower() == ".svo" or not os.path.exists(name):
            raise
        command = shell_line("svo", "build", name, "-o", Path(name).with_suffix(".svo").name)
        raise NotAModelError(f"{error}; convert it first with:\n  {command}") from None
