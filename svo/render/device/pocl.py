"""What PoCL needs: a cache that cannot crash it and, for that of the `cpu` extra, a processor."""

from __future__ import annotations

import contextlib
import ctypes
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

import pyopencl as cl

from svo.caches import pocl_folder, temporary_variables
from svo.errors import DeviceError

# LLVM's names for the processors that PoCL's built-in functions were compiled for. PoCL picks those
# by the same flags, and the kernels must match them, or wide vectors are passed in other ways.
PROCESSORS = {"avx512f": b"skylake-avx512", "avx2": b"haswell"}
_UNKNOWN = b"generic\0"
_DEVICE_BYTES = 1024  # of this version's record of a device


def pocl_settings() -> contextlib.AbstractContextManager[None]:
    """PoCL reads its variables when devices are first listed. No child process inherits them."""
    return temporary_variables(POCL_CACHE_DIR=str(pocl_folder()))


def is_pocl(device: cl.Device) -> bool:
    return "pocl" in device.platform.version.lower()


def is_pip_pocl(device: cl.Device) -> bool:
    version = device.platform.version.lower()
    return "pocl 3.0" in version and "debian" not in version


def prepare(device: cl.Device) -> None:
    if not shutil.which("ld"):
        raise DeviceError(
            "this PoCL needs the linker `ld` on the path; install the package binutils"
        )
    if device.version.endswith("-generic") and not _name_processor(device):
        raise DeviceError(
            "PoCL 3.0 does not know this processor; install your system's PoCL (Debian, Ubuntu: "
            "sudo apt install pocl-opencl-icd; Fedora: sudo dnf install pocl)"
        )


def _name_processor(device: cl.Device) -> bool:
    """Give a known name to a processor that is newer than the driver's LLVM, such as AMD's Zen 5.

    The driver calls it "generic", which its own compiler then refuses. No option or variable
    changes that, so the name is replaced in the driver's record, if it is found there just once.
    """
    try:
        flags, places = Path("/proc/cpuinfo").read_text().split(), list(_names_in(device.int_ptr))
    except OSError:
        return False
    name = next((name for flag, name in PROCESSORS.items() if flag in flags), None)
    if name is None or len(places) != 1:
        return False
    duplicate = ctypes.CDLL(None).strdup  # the driver owns the text
    duplicate.restype = ctypes.c_void_p
    ctypes.c_void_p.from_address(places[0]).value = duplicate(name)
    return True


def _names_in(record: int) -> Iterator[int]:
    """Yield the addresses of the words that point to the unknown name.

    Memory is read as a file, so a word that is no pointer gives an error and not a crash.
    """
    with open("/proc/self/mem", "rb", buffering=0) as memory:
        words = memoryview(os.pread(memory.fileno(), _DEVICE_BYTES, record)).cast("Q")
        for number, word in enumerate(words):
            with contextlib.suppress(OSError, OverflowError):
                if os.pread(memory.fileno(), len(_UNKNOWN), word) == _UNKNOWN:
                    yield record + number * words.itemsize
