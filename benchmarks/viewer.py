"""What the viewer adds to a frame, and how soon its first picture is up. Needs Xvfb."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from common import STANDARD_VIEW, bunny_model, folders, make_parser, print_table, seconds_of
from PIL import ImageGrab

import svo
from support.desktop import virtual_screen
from svo.viewer.scene import Scene  # internal, for there is no other way to time one step
from svo.viewer.window.app import PANEL_WIDTH, WindowApp
from svo.viewer.window.window import Window

SIZE = 1280, 720


def loop_against_frame(path: Path) -> tuple[float, float, float]:
    """On an orbit, with the panel and every pixel cast: the ratio, and both times in ms."""
    with (
        svo.open(path) as model,
        Window("benchmark", (PANEL_WIDTH + SIZE[0], SIZE[1])) as window,
        svo.Renderer(model, SIZE) as shown,
        svo.Renderer(model, SIZE) as bare,
    ):
        scene = Scene(model, shown, STANDARD_VIEW)
        viewer, times = WindowApp(window, scene, None, lambda *_: ""), []
        shown.converge(STANDARD_VIEW), bare.converge(STANDARD_VIEW)
        for _ in range(330):
            scene.controls.orbit(0.005, 0)
            times.append(
                (
                    seconds_of(viewer.step),
                    seconds_of(lambda: bare.frame(scene.controls.camera)),
                )
            )
    loop, frame = 1e3 * np.mean(times[30:], axis=0)
    return loop / frame, loop, frame


def seconds_to_first_picture(path: Path) -> float:
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, "-m", "svo", "view", path]) as process:
        # The screen is black until then. The picture's own background is not.
        while not ImageGrab.grab((600, 300, 601, 301), xdisplay=os.environ["DISPLAY"]).getbbox():
            assert process.poll() is None
            time.sleep(0.04)
        seconds = time.perf_counter() - start
        process.terminate()
    return seconds


if __name__ == "__main__":
    with (
        folders(make_parser(__doc__)) as where,
        virtual_screen(size="1600x720") as os.environ["DISPLAY"],
    ):
        os.environ.pop("WAYLAND_DISPLAY", None)
        path = bunny_model(where, 12)
        first = np.median([seconds_to_first_picture(path) for _ in range(6)][1:])
        ratio, loop, frame = loop_against_frame(path)
        print_table(
            [
                (
                    ("The viewer's loop at 1280 × 720"),
                    (f"{ratio:.2f} × ({loop:.1f} against {frame:.1f} ms)"),
                ),
                (("First picture of the depth-12 bunny"), (f"{first:.2f} s")),
            ]
        )
