"""Noticing that an input has changed. Tasks open it many times, and would read a mixture."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterable
from pathlib import Path

from svo.errors import InputError

# Each file's size, time and number on its disk; or None where there is no file.
Stamps = dict[Path, tuple[int, int, int] | None]


def stamps_of(paths: Iterable[Path]) -> Stamps:
    return {path: _stamp_of(path) for path in paths}


def check_unchanged(stamps: Stamps) -> None:
    for path, stamp in stamps.items():
        if stamp and stamp != _stamp_of(path):
            raise InputError(f"{path}: the file has changed during the build; build it again")


def _stamp_of(path: Path) -> tuple[int, int, int] | None:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return (
        (status.st_size, status.st_mtime_ns, status.st_ino)
        if stat.S_ISREG(status.st_mode)
        else None
    )
