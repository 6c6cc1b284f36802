"""Intel's runtime for CPUs on Windows, as the `cpu` extra installs it: without a registration."""

from __future__ import annotations

import contextlib
import ctypes
import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from svo.caches import temporary_variables

_PACKAGE, _LIBRARY, _VARIABLE = "intel-opencl-rt", "intelocl64.dll", "OCL_ICD_FILENAMES"


@cache
def library() -> Path | None:
    if sys.platform != "win32":
        return None
    from importlib import metadata

    with contextlib.suppress(metadata.PackageNotFoundError):
        for file in metadata.files(_PACKAGE) or ():
            if file.name == _LIBRARY:
                return Path(file.locate()).resolve()
    return None


@contextlib.contextmanager
def intel_settings() -> Iterator[None]:
    """Name the runtime to OpenCL's loader, which reads that when devices are first listed."""
    if not (path := library()):
        yield
        return
    _load(path)
    names = filter(None, [os.environ.get(_VARIABLE), str(path)])
    with temporary_variables(**{_VARIABLE: os.pathsep.join(names)}):
        yield


@cache
def _load(path: Path) -> None:
    """The loader would not look beside the runtime for the libraries that this needs."""
    with contextlib.suppress(OSError):  # it is then missing among the devices
        ctypes.CDLL(str(path))


def registration() -> str | None:
    """Return the command that an administrator needs, for whom the loader ignores its variable."""
    key = r"HKLM\SOFTWARE\Khronos\OpenCL\Vendors"
    return f'reg add {key} /v "{library()}" /t REG_DWORD /d 0' if library() else None
