"""Sorting Morton keys, and finding the runs of equal ones."""

from __future__ import annotations

import numpy as np

from svo.compiled.jit import at, jit


def sort_keys(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort int64 keys stably, and return them with the int32 order that sorts them.

    The keys of one block differ in few bits. So each has room for its own position, and numpy's
    SIMD sort of plain numbers does the work.
    """
    if len(keys) == 0:
        return keys, np.empty(0, np.int32)
    least, position_bits = int(keys.min()), len(keys).bit_length()
    if (int(keys.max()) - least).bit_length() + position_bits > 63:
        order = np.argsort(keys, kind="stable").astype(np.int32)
        return keys[order], order
    packed, order = np.empty(len(keys), np.int64), np.empty(len(keys), np.int32)
    _pack(keys, least, position_bits, packed)
    packed.sort()
    _unpack(packed, least, position_bits, order)
    return packed, order


def run_starts(keys: np.ndarray, shift: int) -> np.ndarray:
    """Return (runs + 1,) int64: each place where `key >> shift` changes, and the keys' end."""
    starts = np.empty(len(keys) + 1, np.int64)
    return starts[: _find_runs(keys, shift, starts) + 1]


@jit
def _pack(keys: np.ndarray, least: int, position_bits: int, packed: np.ndarray) -> None:
    for i in range(len(keys)):
        packed[i] = ((keys[i] - least) << position_bits) | i


@jit
def _unpack(packed: np.ndarray, least: int, position_bits: int, order: np.ndarray) -> None:
    """Turn the packed numbers back into keys in place, and write their positions to `order`."""
    for i in range(len(packed)):
        order[i] = packed[i] & ((1 << position_bits) - 1)
        packed[i] = (packed[i] >> position_bits) + least


@jit
def _find_runs(keys: np.ndarray, shift: int, starts: np.ndarray) -> int:
    runs, previous = 0, -1
    for i in range(len(keys)):
        starts[at(runs)] = i
        runs += (keys[i] >> shift) != previous
        previous = keys[i] >> shift
    starts[runs] = len(keys)
    return runs
