"""A real browser, and a real viewer process that serves it."""

import base64
import contextlib
import io
import shutil
import subprocess

import numpy as np
from PIL import Image

from support.desktop import PATIENCE
from support.models import svo_command


@contextlib.contextmanager
def chromium():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        path, flags = shutil.which("chromium"), ["--disable-gpu", "--no-proxy-server"]
        with playwright.chromium.launch(executable_path=path, args=flags) as browser:
            yield browser


@contextlib.contextmanager
def served(*arguments, folder=None):
    """Yields the process of `svo view --web`, with its `address`."""
    command = svo_command("view", *arguments, "--web", "--port", 0)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=folder, **pipes) as process:
        try:
            process.address = process.stdout.readline().strip()
            assert process.address, process.stderr.read()
            yield process
        finally:
            process.kill()


def picture_of(page):
    """Return the RGBA pixels of the viewer's canvas."""
    url = page.locator(".svo-stage canvas").evaluate("canvas => canvas.toDataURL()")
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2]))))


def drag(page, start, end, button="left"):
    """The positions count from the corner of the picture."""
    box = page.locator(".svo-stage").bounding_box()
    page.mouse.move(box["x"] + start[0], box["y"] + start[1])
    page.mouse.down(button=button)
    page.mouse.move(box["x"] + end[0], box["y"] + end[1], steps=4)
    page.mouse.up(button=button)
