"""What `svo render` and `svo view` share: a renderer and a camera made from the same flags."""

from __future__ import annotations

import contextlib
from argparse import Namespace
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import partial

import numpy as np

import svo
from svo.cli.inputs import open_inputs
from svo.cli.models import shell_line
from svo.model import file_of
from svo.render.camera import DEFAULT_FOV
from svo.render.camera_path import CameraPath
from svo.render.renderer import DEFAULT_INCORE_BYTES
from svo.render.shapes import Size, checked_size
from svo.render.style import Style
from svo.sizes import parse_size
from svo.treelets.grid import checked_vector
from svo.urls import public_name
from svo.viewer.scene import Scene


@dataclass
class Picture:
    """An open model, and how the flags ask for it to be drawn."""

    arguments: Namespace
    model: svo.Model
    size: Size
    camera: svo.Camera
    path: CameraPath | None

    @property
    def incore_bytes(self) -> int:
        incore = self.arguments.incore
        return DEFAULT_INCORE_BYTES if incore is None else parse_size(incore)

    @property
    def names(self) -> list[str]:
        """Those of the inputs."""
        inputs = self.arguments.inputs
        return [file_of(each).name if isinstance(each, svo.Model) else each for each in inputs]

    @property
    def title(self) -> str:
        first, *others = self.names
        return public_name(first) + (f" and {len(others)} more" if others else "") + " - svo"

    @contextlib.contextmanager
    def scene(self) -> Iterator[Scene]:
        """Make what a viewer shows."""
        with self.renderer(self.arguments.target_ms or None) as renderer:
            framing = partial(_camera_of, self.arguments, self.model)
            yield Scene(self.model, renderer, self.camera, framing)

    @contextlib.contextmanager
    def renderer(self, target_ms: float | None = None) -> Iterator[svo.Renderer]:
        flags = self.arguments
        options = {"device": flags.device, "mode": flags.mode, "sampling": flags.sampling}
        options["budget"] = flags.budget
        options |= {option.name: getattr(flags, option.name) for option in fields(Style)}
        with svo.Renderer(
            self.model, self.size, self.incore_bytes, target_ms=target_ms, **options
        ) as renderer:
            renderer.detail = flags.detail
            yield renderer

    def render_command(self, camera: svo.Camera, renderer: svo.Renderer) -> str:
        """Return the `svo render` command that saves what a renderer shows from a camera."""
        flags = self.arguments
        words = ["svo", "render", *self.names, "-o", "view.png", "--eye", *camera.eye]
        words += ["--target", *camera.target, "--up", *camera.up, "--fov", camera.fov]
        words += ["--size", "{}x{}".format(*renderer.size), "--mode", renderer.mode]
        words += ["--detail", renderer.detail, "--sampling", flags.sampling]
        words += ["--incore", self.incore_bytes]
        words += ["--ortho", camera.ortho] if camera.ortho else []
        for option in fields(Style):
            if (value := getattr(renderer, option.name)) != option.default:
                words += _words_of(option.name.replace("_", "-"), value)
        return shell_line(*words, *(["--device", flags.device] if flags.device else []))


def _words_of(flag: str, value: object) -> list[object]:
    if flag in ("background", "hide") and isinstance(value, tuple):
        value = ",".join(map(str, value))
    return [f"--{flag}", *(value if isinstance(value, tuple) else [] if value is True else [value])]


@contextlib.contextmanager
def open_picture(
    arguments: Namespace, default_size: Size, outputs: Sequence[str] = ()
) -> Iterator[Picture]:
    """Check the flags, and keep their model open while the block runs."""
    size = checked_size(arguments.size or default_size)
    given = arguments.inputs[0]
    is_open = isinstance(given, svo.Model)  # and then stays so
    with (
        contextlib.nullcontext(given)
        if is_open
        else open_inputs(arguments.inputs, outputs) as model
    ):
        path = CameraPath.load(arguments.path, model.up_axis) if arguments.path else None
        yield Picture(arguments, model, size, _camera_of(arguments, model, size), path)


def _camera_of(arguments: Namespace, model: svo.Model, size: tuple[int, int]) -> svo.Camera:
    """Return the camera of the flags. What they leave open comes from a view of the whole model."""
    fov = DEFAULT_FOV if arguments.fov is None else arguments.fov
    whole = svo.Camera.framing(model, size, fov)
    target = (
        whole.target
        if arguments.target is None
        else checked_vector(arguments.target, "the camera's target")
    )
    back = np.subtract(whole.eye, whole.target)
    up = np.array(
        whole.up if arguments.up is None else checked_vector(arguments.up, "the camera's up")
    )
    down = 2 * (back @ up) / (up @ up) * up if back @ up < 0 else 0  # the eye stays above
    eye = (
        np.add(whole.eye, np.subtract(target, whole.target)) - down
        if arguments.eye is None
        else arguments.eye
    )
    return svo.Camera(eye, target, up, fov, arguments.ortho)
