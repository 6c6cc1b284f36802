"""How much memory this process may use."""

from __future__ import annotations

import contextlib
from functools import cache
from pathlib import Path

import psutil


@cache
def total_memory() -> int:
    """Return the memory of the machine, or of the container if that has less."""
    total = int(psutil.virtual_memory().total)
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            total = min(total, int(Path(path).read_text()))
    return total


def free_memory() -> int:
    return min(int(psutil.virtual_memory().available), total_memory())
