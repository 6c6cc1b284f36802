"""`svo view`."""

from __future__ import annotations

from argparse import Namespace
from contextlib import ExitStack, closing

import svo
from svo.cli.models import shell_line
from svo.cli.picture import Picture, open_picture
from svo.errors import DisplayError, SvoError, warn
from svo.urls import public_name
from svo.viewer.window.app import Viewer
from svo.viewer.window.window import DEFAULT_SIZE, Window

# These flags speak of one model, and so do not apply to another that is dropped on the window.
_OF_ONE_MODEL = dict.fromkeys(
    ("eye", "target", "up", "ortho", "far", "clip", "range", "hide", "path", "sun")
)


def run(arguments: Namespace) -> None:
    with ExitStack() as windows, ExitStack() as current:
        picture = current.enter_context(open_picture(arguments, DEFAULT_SIZE))
        window = windows.enter_context(_open_window(picture))
        viewer = _viewer(window, picture, _renderer(picture, current), current)
        while dropped := viewer.run():
            flags = vars(arguments) | _OF_ONE_MODEL | {"model": dropped, "mode": "shaded"}
            with ExitStack() as following:
                try:
                    other = Namespace(**flags | {"size": window.size})
                    picture = following.enter_context(open_picture(other, DEFAULT_SIZE))
                    renderer = _renderer(picture, following)
                except SvoError as error:
                    warn(str(error))
                    continue
                current.close()
                current.push(following.pop_all())
            window.set_title(_title(picture))
            viewer = _viewer(window, picture, renderer, current)


def _title(picture: Picture) -> str:
    return f"{public_name(picture.arguments.model)} - svo"


def _open_window(picture: Picture) -> Window:
    try:
        return Window(_title(picture), picture.size)
    except DisplayError as error:
        command = shell_line("svo", "render", picture.arguments.model, "-o", "picture.png")
        raise DisplayError(f"{error}; to save a picture instead, run:\n  {command}") from None


def _renderer(picture: Picture, stack: ExitStack) -> svo.Renderer:
    return stack.enter_context(picture.renderer(picture.arguments.target_ms or None))


def _viewer(window: Window, picture: Picture, renderer: svo.Renderer, stack: ExitStack) -> Viewer:
    flight = picture.camera, picture.path
    viewer = Viewer(window, picture.model, renderer, *flight, picture.render_command)
    return stack.enter_context(closing(viewer))
