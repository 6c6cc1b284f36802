"""A small table in the first-level cache, through which loops are turned into SIMD code.

A scalar loop gathers its items into the table's rows, one column each. A second loop then works on
whole rows, without branches or scattered loads, so LLVM gives each item a lane. Such loops must
keep to float32, for one float64 constant would halve the lanes.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from svo.compiled.intrinsics import put_eight
from svo.compiled.jit import at, inline
from svo.treelets.grid import Vector

BATCH = 128  # columns; a constant, so that the compiler sees that the rows do not overlap

_float32: Any = np.float32
ZERO, HALF, ONE = (_float32(value) for value in (0, 0.5, 1))


def new_batch(rows: int) -> np.ndarray:
    return np.zeros(rows * BATCH, np.float32)


@inline
def get(batch: np.ndarray, row: int, i: int) -> Any:
    return batch[at(row * BATCH + i)]


@inline
def put(batch: np.ndarray, row: int, i: int, value: float) -> None:
    batch[at(row * BATCH + i)] = value


@inline
def get_vector(batch: np.ndarray, row: int, i: int) -> Vector:
    """Return a column of three rows."""
    return (
        batch[at(row * BATCH + i)],
        batch[at((row + 1) * BATCH + i)],
        batch[at((row + 2) * BATCH + i)],
    )


@inline
def put_vector(batch: np.ndarray, row: int, i: int, value: Vector) -> None:
    batch[at(row * BATCH + i)], batch[at((row + 1) * BATCH + i)] = value[0], value[1]
    batch[at((row + 2) * BATCH + i)] = value[2]


@inline
def put_in_eight(batch: np.ndarray, row: int, i: int, value: Vector) -> None:
    """Give eight columns of three rows one vector."""
    put_eight(batch, row * BATCH + i, value[0])
    put_eight(batch, (row + 1) * BATCH + i, value[1])
    put_eight(batch, (row + 2) * BATCH + i, value[2])
