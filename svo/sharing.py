"""Reading a file while another process replaces it. Windows allows that only if both take care."""

from __future__ import annotations

import contextlib
import ctypes
import os
import sys
from pathlib import Path

_READ, _SHARE_ALL, _EXISTING, _INVALID = 0x80000000, 7, 3, ctypes.c_void_p(-1).value


def open_shared(path: str, flags: int) -> int:
    """An opener for reading, which lets the file be renamed and deleted meanwhile."""
    if sys.platform == "win32":
        import msvcrt

        create = ctypes.WinDLL("kernel32", use_last_error=True).CreateFileW
        create.restype = ctypes.c_void_p
        handle = create(path, ctypes.c_ulong(_READ), _SHARE_ALL, None, _EXISTING, 0, None)
        if handle == _INVALID:
            raise ctypes.WinError(ctypes.get_last_error())
        return msvcrt.open_osfhandle(handle, flags)
    return os.open(path, flags)


def replace(new: Path, target: Path) -> None:
    """As `os.replace`. Windows cannot replace an open file, but can move it out of the way."""
    try:
        os.replace(new, target)
    except PermissionError:
        if sys.platform != "win32" or not target.is_file():
            raise
        old = target.rename(target.with_name(f".{os.urandom(8).hex()}.old"))
        try:
            new.rename(target)
        except OSError:
            old.rename(target)
            raise
        with contextlib.suppress(OSError):
            old.unlink()  # it goes with its last reader
