"""Processor instructions that numba has no name for, and one system call.

Only compiled code can call them. LLVM emulates the instructions that a CPU lacks.
"""

from __future__ import annotations

import pkgutil
from collections.abc import Callable
from typing import Any

from svo.machine_code.functions import Deferred


def _instruction(declaration: Callable[..., Any]) -> Any:
    name = f"svo.machine_code.instructions:{declaration.__name__}"
    return Deferred(declaration, lambda _: pkgutil.resolve_name(name))


@_instruction
def count_bits(bits: int) -> Any:
    """Return the number of set bits in a 64-bit integer."""


@_instruction
def lowest_bit(bits: int) -> Any:
    """Return the position of the lowest set bit in a 64-bit integer."""


@_instruction
def prefetch(array: Any, item: int) -> Any:
    """Begin to load a contiguous array's item, counted through all axes. It need not exist."""


@_instruction
def put_eight(array: Any, first: int, value: float) -> Any:
    """Give eight items of a flat array one value, with one store."""


@_instruction
def read_at(descriptor: int, array: Any, offset: int) -> Any:
    """Fill a contiguous array from a file as `pread` does. A system without that returns -1."""


@_instruction
def lanes_above(a: float, b: float, threshold: float) -> Any:
    """Return bit i + 4j set where a * i + b * j > threshold, for i and j from 0 to 3."""


@_instruction
def lanes_near(a: float, b: float, middle: float, radius: float) -> Any:
    """Return bit i + 4j set where a * i + b * j is less than `radius` from `middle`."""
