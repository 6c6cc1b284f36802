"""Sorting Morton keys, and finding the runs of equal ones."""

from __future__ import annotations

import numpy as np

from svo.jit import jit

MAX_DIGIT_BITS = 11  # 2048 write positions still fit the first-level cache


@jit
def sort_keys(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A stable radix sort: the sorted keys, and the int32 order that sorts them.

    Only the bits in which the keys differ are sorted, which within one block are few.
    """
    order = np.arange(len(keys), dtype=np.int32)
    differing, ascending = 0, True
    for i in range(1, len(keys)):
        differing |= keys[i] ^ keys[0]
        ascending &= keys[i - 1] <= keys[i]
    if ascending:
        return keys, order
    bits = 0
    while differing >> bits:
        bits += 1
    passes = -(-bits // MAX_DIGIT_BITS)
    digit_bits = -(-bits // passes)
    keys, spare_keys, spare_order = keys.copy(), np.empty_like(keys), np.empty_like(order)
    for shift in range(0, bits, digit_bits):
        _sort_digit(keys, order, shift, digit_bits, spare_keys, spare_order)
        keys, spare_keys, order, spare_order = spare_keys, keys, spare_order, order
    return keys, order


@jit
def _sort_digit(
    keys: np.ndarray,
    order: np.ndarray,
    shift: int,
    bits: int,
    out_keys: np.ndarray,
    out_order: np.ndarray,
) -> None:
    # Unsigned indices spare numba its test for negative ones.
    mask = (1 << bits) - 1
    places = np.zeros(mask + 1, np.uint32)
    for key in keys:
        places[np.uint32(key >> shift & mask)] += 1
    total = 0
    for digit in range(mask + 1):
        places[digit], total = total, total + places[digit]
    for i in range(len(keys)):
        bucket = np.uint32(keys[i] >> shift & mask)
        place = places[bucket]
        places[bucket] = place + 1
        out_keys[place], out_order[place] = keys[i], order[i]


@jit
def run_starts(keys: np.ndarray, shift: int) -> np.ndarray:
    """(runs + 1,) int64: where `key >> shift` changes in sorted keys, and their end."""
    starts = np.empty(len(keys) + 1, np.int64)
    runs, previous = 0, -1
    for i in range(len(keys)):
        starts[runs] = i
        runs += keys[i] >> shift != previous
        previous = keys[i] >> shift
    starts[runs] = len(keys)
    return starts[: runs + 1]
