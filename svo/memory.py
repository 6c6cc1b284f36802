"""The memory and the cores that this process may use."""

from __future__ import annotations

import contextlib
import math
import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

CGROUP = Path("/sys/fs/cgroup")  # a container's limits, by version 2 or 1 of the interface
PAGE_BYTES = 4096


@cache
def total_memory() -> int:
    """Return the memory of the machine, or of the container if that has less."""
    if hasattr(os, "sysconf"):  # this spares every build the import of psutil
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    else:
        total = int(_virtual_memory().total)
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            total = min(total, int((CGROUP / name).read_text()))
    return total


def free_memory() -> int:
    return min(int(_virtual_memory().available), total_memory())


def available_cores() -> int:
    """Return the cores that the process may run on, or fewer if its container has a quota."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):  # without a quota it says "max", or -1
            quota, period = map(int, " ".join((CGROUP / n).read_text() for n in names).split())
            if quota > 0:
                cores = min(cores, math.ceil(quota / period))
    return cores


def page_aligned(size: int) -> np.ndarray:
    """Return zero bytes that begin on a page, as OpenCL asks of memory that it uses in place."""
    raw = np.zeros(size + PAGE_BYTES, np.uint8)
    return raw[-raw.ctypes.data % PAGE_BYTES :][:size]


def _virtual_memory() -> Any:
    import psutil

    return psutil.virtual_memory()
