"""A virtual screen, and a real viewer process on it."""

import contextlib
import os
import queue
import shutil
import subprocess
import threading
import time
from ctypes.util import find_library

import numpy as np
from PIL import ImageGrab

from support.models import svo_command

PATIENCE = 120  # seconds; a first run compiles


def missing_tools():
    """Return what a window on a virtual screen needs and this machine lacks."""
    programs = [tool for tool in ("Xvfb", "xdotool") if not shutil.which(tool)]
    libraries = [f"lib{name}" for name in ("GL", "GLX_mesa") if not find_library(name)]
    return programs + libraries


@contextlib.contextmanager
def virtual_screen(*options, size="1400x900"):
    """Yields the name of the display."""
    command = [
        "Xvfb",
        "-displayfd",
        "1",
        "-screen",
        "0",
        f"{size}x24",
        "-nolisten",
        "tcp",
        "-noreset",
        *options,
    ]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as server:
        try:
            yield f":{server.stdout.readline().strip()}"
        finally:
            server.terminate()


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return result


class RunningViewer:
    def __init__(self, display, folder, *arguments):
        self.display, self.folder, self._lines = display, folder, queue.Queue()
        self.environment = {k: v for k, v in os.environ.items() if k != "WAYLAND_DISPLAY"} | {
            "DISPLAY": display
        }
        self.process = subprocess.Popen(
            svo_command(*arguments),
            cwd=folder,
            env=self.environment,
            stdout=subprocess.PIPE,
            text=True,
        )
        threading.Thread(
            target=lambda: list(map(self._lines.put, self.process.stdout)), daemon=True
        ).start()

    def __enter__(self):
        try:
            self.window = eventually(self._find).split()[0]
            self.xdotool(
                "windowmove", self.window, 0, 0, "windowfocus", self.window, "mousemove", 1, 1
            )
            eventually(lambda: self.screen().any())
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def _find(self):
        assert self.process.poll() is None
        return self.xdotool("search", "--onlyvisible", "--name", " - svo$")

    def xdotool(self, *words):
        return subprocess.run(
            ["xdotool", *map(str, words)], env=self.environment, capture_output=True, text=True
        ).stdout

    def answer_to(self, key):
        self.xdotool("key", key)
        return self._lines.get(timeout=PATIENCE).strip()

    def screen(self):
        geometry = dict(
            line.split("=")
            for line in self.xdotool("getwindowgeometry", "--shell", self.window).split()
        )
        return np.asarray(ImageGrab.grab(xdisplay=self.display))[
            : int(geometry["HEIGHT"]), : int(geometry["WIDTH"])
        ]
