"""Where compiled code is kept between runs, and who hears when some is missing."""

from __future__ import annotations

import atexit
import contextlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

import platformdirs

_miss_listeners: list[Callable[[], None]] = []


@contextlib.contextmanager
def on_first_miss(listener: Callable[[], None]) -> Iterator[None]:
    """Call a listener once, when any thread first has to compile something during the block."""
    left = [listener]

    def call_once() -> None:
        if left:
            left.pop()()

    _miss_listeners.append(call_once)
    try:
        yield
    finally:
        _miss_listeners.remove(call_once)


def report_miss() -> None:
    """Say that a function is about to be compiled. The caller holds numba's compiler lock."""
    for listener in _miss_listeners.copy():
        listener()


def is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def cache_folder() -> Path | None:
    """Return the folder for compiled Python, or None if it cannot be written."""
    folder = Path(os.environ.get("SVO_CACHE_DIR") or platformdirs.user_cache_dir("svo-streamer"))
    return folder if is_writable(folder) else None


def relocate_opencl_caches() -> None:
    """Move the OpenCL caches if the home cannot be written, or PoCL would hide its device.

    PoCL and pyopencl read these variables when they are loaded.
    """
    if is_writable(platformdirs.user_cache_path()):
        return
    os.environ.setdefault("PYOPENCL_NO_CACHE", "1")
    if "POCL_CACHE_DIR" not in os.environ:
        folder = cache_folder()
        if folder is None:
            folder = Path(tempfile.mkdtemp(prefix="svo-"))
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
        os.environ["POCL_CACHE_DIR"] = str(folder / "pocl")
