"""Morton keys: the bits of a cell's (x, y, z) interleaved, with x lowest.

The last three bits of a key are the voxel's octant in its parent, so `key >> 3` is the parent and
sorted keys list siblings side by side. 21 bits an axis fit a signed 64-bit integer. The order is
from Morton, "A Computer Oriented Geodetic Data Base and a New Technique in File Sequencing", 1966.
"""

from __future__ import annotations

import numpy as np

from svo.compiled.jit import inline, jit

X_BITS = 0x1249249249249249  # of a key


@inline
def spread(x: int) -> int:
    """Move bit i of a 21-bit number to bit 3i, halving the width of the groups at each step."""
    x = (x | x << 32) & 0x001F00000000FFFF
    x = (x | x << 16) & 0x001F0000FF0000FF
    x = (x | x << 8) & 0x100F00F00F00F00F
    x = (x | x << 4) & 0x10C30C30C30C30C3
    return (x | x << 2) & X_BITS


@inline
def compact(x: int) -> int:
    """Move bit 3i to bit i, which undoes `spread`."""
    x &= X_BITS
    x = (x | x >> 2) & 0x10C30C30C30C30C3
    x = (x | x >> 4) & 0x100F00F00F00F00F
    x = (x | x >> 8) & 0x001F0000FF0000FF
    x = (x | x >> 16) & 0x001F00000000FFFF
    return (x | x >> 32) & 0x1FFFFF


@inline
def key_of(x: int, y: int, z: int) -> int:
    return spread(x) | spread(y) << 1 | spread(z) << 2


def keys_of(cells: np.ndarray) -> np.ndarray:
    """Convert (n, 3) cells to (n,) int64 keys."""
    keys = np.empty(len(cells), np.int64)
    _interleave(cells, keys)
    return keys


def cells_of(keys: np.ndarray) -> np.ndarray:
    """Convert (n,) int64 keys to (n, 3) int32 cells."""
    cells = np.empty((len(keys), 3), np.int32)
    _separate(keys, cells)
    return cells


@jit
def _interleave(cells: np.ndarray, keys: np.ndarray) -> None:
    for i in range(len(cells)):
        keys[i] = key_of(cells[i, 0], cells[i, 1], cells[i, 2])


@jit
def _separate(keys: np.ndarray, cells: np.ndarray) -> None:
    for i in range(len(keys)):
        for axis in range(3):
            cells[i, axis] = compact(keys[i] >> axis)


@inline
def count_children(mask: int) -> int:
    pairs = (mask & 0x55) + (mask >> 1 & 0x55)
    nibbles = (pairs & 0x33) + (pairs >> 2 & 0x33)
    return (nibbles & 0x0F) + (nibbles >> 4)
