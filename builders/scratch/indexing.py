"""Numbering the vertices of a mesh: keeping only those in use, and welding equal ones."""

from __future__ import annotations

import numpy as np

from svo.compiled.intrinsics import count_bits, lowest_bit, prefetch
from svo.compiled.jit import AHEAD, at, inline, jit

MAX_BITMAP_RANGE = 1 << 27  # of vertex numbers; the bitmap and its counts then take 24 MiB
GOLDEN = -0x61C8864680B583EB  # 2**64 over the golden ratio, for Fibonacci hashing


def renumber(indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct indices in ascending order, and each index's int32 place among them."""
    kind = np.int32 if indices.dtype == np.int32 else np.int64
    flat = np.require(indices, kind, ["C", "W", "A"]).ravel()
    low, high = (int(flat.min()), int(flat.max())) if len(flat) else (0, 0)
    if high - low >= MAX_BITMAP_RANGE:
        used, places = np.unique(flat, return_inverse=True)
        return used, places.astype(np.int32).reshape(indices.shape)
    words = (high - low) // 64 + 1
    used, places = np.empty(len(flat), np.int64), np.empty(len(flat), np.int32)
    count = _rank(flat, low, np.zeros(words, np.int64), np.empty(words, np.int32), used, places)
    return used[:count], places.reshape(indices.shape)


def weld(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the rows of an (n, 3) array of floats that have equal bits.

    Returns the first row of each distinct position, and each row's int32 place among those.
    """
    bits = np.require(positions, None, ["C", "W", "A"]).view(f"i{positions.itemsize}")
    firsts, places = np.empty(len(bits), np.int32), np.empty(len(bits), np.int32)
    table = np.zeros(2 << len(bits).bit_length(), np.int32)
    return firsts[: _weld(bits, table, firsts, places)], places


@jit
def _rank(
    indices: np.ndarray,
    low: int,
    bitmap: np.ndarray,
    before: np.ndarray,
    used: np.ndarray,
    places: np.ndarray,
) -> int:
    """Mark each index in a bitmap. Its place is then the number of marks before its own."""
    for index in indices:
        bitmap[at((index - low) >> 6)] |= 1 << ((index - low) & 63)
    count = 0
    for word in range(len(bitmap)):
        before[word], bits = count, bitmap[word]
        while bits:
            used[at(count)] = low + 64 * word + lowest_bit(bits)
            bits, count = bits & (bits - 1), count + 1
    for i in range(len(indices)):
        word, bit = at((indices[i] - low) >> 6), (indices[i] - low) & 63
        places[i] = before[word] + count_bits(bitmap[word] & ((1 << bit) - 1))
    return count


@inline
def _hash(bits: np.ndarray, i: int) -> int:
    x, y, z = bits[at(i), 0], bits[at(i), 1], bits[at(i), 2]
    mixed = (x ^ (x >> 32)) * GOLDEN
    mixed = (mixed ^ y ^ (y >> 32)) * GOLDEN
    return ((mixed ^ z ^ (z >> 32)) * GOLDEN) >> 36


@jit
def _weld(bits: np.ndarray, table: np.ndarray, firsts: np.ndarray, places: np.ndarray) -> int:
    """Hash with linear probing, which ends because the table stays at least half empty."""
    count, last_bucket = 0, len(table) - 1
    for i in range(len(bits)):
        x, y, z = bits[i, 0], bits[i, 1], bits[i, 2]
        prefetch(table, _hash(bits, min(i + AHEAD, len(bits) - 1)) & last_bucket)
        bucket = _hash(bits, i) & last_bucket
        while table[at(bucket)]:
            other = at(table[at(bucket)] - 1)
            if (bits[other, 0] == x) & (bits[other, 1] == y) & (bits[other, 2] == z):
                places[i] = places[other]
                break
            bucket = (bucket + 1) & last_bucket
        else:
            table[at(bucket)], firsts[at(count)], places[i] = i + 1, i, count
            count += 1
    return count
