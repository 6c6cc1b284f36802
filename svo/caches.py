"""The folders in which compiled code is kept between runs. Nothing in them can spoil a run."""

from __future__ import annotations

import atexit
import contextlib
import os
import re
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import llvmlite
import numba
import numpy as np
import platformdirs
import xxhash

from svo import __version__

UNUSED_SECONDS = 30 * 24 * 3600  # after which the folder of other versions is deleted
DRIVER_BYTES = 32 << 20  # that PoCL may write in one run; it aborts the process on a full disk
# Our folders, and those of release 0.2. The user may keep other things beside them.
_OUR_FOLDER = re.compile(r"(code-|kernels-|numba/|checked/)[0-9a-f]{16}")
_CHECKSUM_BYTES = 8
_environment_lock = threading.RLock()


def cache_folder() -> Path:
    return Path(os.environ.get("SVO_CACHE_DIR") or platformdirs.user_cache_dir("svo-streamer"))


@cache
def code_folder() -> Path | None:
    """Return the folder for this combination of versions, or None if it cannot be made."""
    versions = __version__, sys.version, numba.__version__, llvmlite.__version__, np.__version__
    folder = cache_folder() / f"code-{xxhash.xxh3_64_hexdigest(repr(versions).encode())}"
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        os.utime(folder)
        _prune(folder.parent)
    return folder if os.path.isdir(folder) else None


def _prune(root: Path) -> None:
    for path in [*root.iterdir(), *root.glob("numba/*"), *root.glob("checked/*")]:
        is_ours = _OUR_FOLDER.fullmatch(path.relative_to(root).as_posix())
        if is_ours and path.stat().st_mtime < time.time() - UNUSED_SECONDS:
            shutil.rmtree(path, ignore_errors=True)


def read_checked(path: Path) -> bytes | None:
    """Return what `write_checked` has written, or None if it is missing or damaged."""
    try:
        data = path.read_bytes()
    except OSError:
        return None
    checksum, data = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
    return data if checksum == xxhash.xxh3_64_digest(data) else None


def write_checked(path: Path, data: bytes) -> None:
    """Write a file if possible. A reader finds it damaged until it is whole."""
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(xxhash.xxh3_64_digest(data) + data)


@cache
def pocl_folder() -> Path:
    """Return a sound folder for PoCL's cache, which is a temporary one if ours has no room."""
    given, ours = os.environ.get("POCL_CACHE_DIR"), code_folder()
    folder = Path(given, "svo-streamer") if given else ours and ours / "pocl"
    if folder and has_room(folder, DRIVER_BYTES):
        _check_programs(folder)
        atexit.register(_check_programs, folder)
        return folder
    temporary = Path(tempfile.mkdtemp(prefix="svo-"))
    atexit.register(_remove_as, os.getpid(), temporary)
    return temporary


@contextlib.contextmanager
def temporary_variables(**variables: str) -> Iterator[None]:
    """Set variables of the environment for a library that reads them as it starts."""
    with _environment_lock:
        before = {name: os.environ.get(name) for name in variables}
        os.environ.update(variables)
        try:
            yield
        finally:
            for name, value in before.items():
                if value is None:
                    del os.environ[name]
                else:
                    os.environ[name] = value


def has_room(folder: Path, size: int) -> bool:
    """Whether a folder can be written, on a disk with this many free bytes."""
    probe = folder / f"probe-{os.getpid()}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.write_bytes(b"probe")
        return shutil.disk_usage(folder).free >= size
    except OSError:
        return False
    finally:
        with contextlib.suppress(OSError):
            probe.unlink()


def _check_programs(folder: Path) -> None:
    """Note the checksums of PoCL's new files, and delete those that have changed since.

    PoCL would load such a file as it is, and crash. A missing one it compiles anew.
    """
    for path in [*folder.glob("*/*/program.bc"), *folder.glob("*/*/*/*/*.so")]:
        with contextlib.suppress(OSError):  # another process may be doing the same
            note, data = path.with_suffix(".sum"), path.read_bytes()
            checksum, noted = xxhash.xxh3_64_digest(data), read_checked(note)
            if not data or noted not in (None, checksum):
                path.unlink()
                note.unlink()
            elif noted is None:
                write_checked(note, checksum)


def _remove_as(process: int, folder: Path) -> None:
    """Delete a folder, unless this is a forked child of the process that uses it."""
    if os.getpid() == process:
        shutil.rmtree(folder, ignore_errors=True)
