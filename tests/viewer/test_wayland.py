"""The window on Weston. That runs within Xvfb, for GLFW 3.4 crashes where there is no seat."""

import contextlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest
from PIL import ImageGrab

import svo
from support.desktop import eventually, missing_tools, virtual_screen
from support.models import svo_command
from svo.viewer.window.app import PANEL_WIDTH

MAGENTA = 255, 0, 255


@contextlib.contextmanager
def weston(scale):
    """Yields the X display that shows it, and the variables of a client without X."""
    with virtual_screen(size="1600x1000") as display, tempfile.TemporaryDirectory() as folder:
        flags = f"--backend=x11-backend.so --use-pixman --width=800 --height=500 --scale={scale}"
        names = {n: v for n, v in os.environ.items() if "DISPLAY" not in n and "XDG_S" not in n}
        names["XDG_RUNTIME_DIR"] = folder
        with subprocess.Popen(
            ["weston", *flags.split(), "--no-config", "--socket=screen"],
            env=names | {"DISPLAY": display},
            stderr=subprocess.DEVNULL,
        ) as server:
            try:
                eventually(Path(folder, "screen").exists)
                yield display, names | {"WAYLAND_DISPLAY": "screen"}
            finally:
                server.terminate()


@pytest.mark.parametrize("scale", [1, 2])
def test_the_picture_and_the_panel_follow_the_scale(scene, scene_path, scale):
    if missing_tools() or not shutil.which("weston"):
        pytest.skip("needs weston and Xvfb")
    size = scale * (720 - PANEL_WIDTH), scale * 400
    with svo.Renderer(scene, size, background=MAGENTA) as renderer:
        expected = renderer.converge(svo.Camera.framing(scene, size)).color[..., :3]

    def is_shown():
        screen = np.asarray(ImageGrab.grab(xdisplay=display))
        rows, columns = np.nonzero((screen == MAGENTA).all(axis=2))
        if not len(rows):
            return False
        picture = screen[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
        part = expected[: picture.shape[0], : picture.shape[1]]  # it may reach off the screen
        is_whole = picture.shape == part.shape and part.size > 0.8 * expected.size
        return is_whole and (picture != part).any(axis=2).mean() < 0.01

    flags = "--size 720x400 --sampling full --background magenta"
    with (
        weston(scale) as (display, variables),
        subprocess.Popen(svo_command("view", scene_path, *flags.split()), env=variables) as viewer,
    ):
        try:
            eventually(lambda: viewer.poll() is not None or is_shown())
            assert viewer.poll() is None
        finally:
            viewer.kill()
