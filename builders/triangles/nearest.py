"""Choosing the nearest fragment in each cell.

The winners are kept as in a z-buffer, in dense bricks of 4 × 4 × 4 cells behind a hash table. So
nothing is sorted but the bricks.
"""

from __future__ import annotations

import numpy as np

from svo.builders.protocols import Block
from svo.builders.tree.leaves import keys_in_block
from svo.builders.triangles.windows import Windows
from svo.intrinsics import lowest_bit
from svo.jit import at, kernel, widen

# A later fragment must be nearer by this much, in squared cells. So of triangles that share an
# edge or are equal, the first wins, whatever their rounding errors.
TIE = np.float32(2.0**-18)
_GOLDEN = -0x61C8864680B583EB  # 2**64 over the golden ratio, for Fibonacci hashing
# The cells of a brick in Morton order, each as x + 4y + 16z; and the place of each in that order.
_CELLS = np.arange(64).reshape((2,) * 6).transpose(0, 2, 4, 1, 3, 5).ravel()
_PLACES = np.argsort(_CELLS)


def nearest_fragments(
    windows: Windows, distances: np.ndarray, block: Block
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the (n, 3) int32 touched cells in Morton order, and the nearest fragment of each.

    Also returns each fragment's rival: the one that held its cell when it came, or else itself.
    A fragment whose distance is negative has been cut out.
    """
    room, count, rivals = len(distances) // 12 + 64, -1, np.empty(len(distances), np.int32)
    while count < 0:
        buckets = 2 << room.bit_length()
        table = np.zeros(buckets, np.int64), np.empty(buckets, np.int32)
        corners, filled = np.empty((room, 3), np.int32), np.zeros(room, np.int64)
        winners = np.empty(room * 64, np.int32)
        bricks = *table, corners, filled, winners
        count = _draw(windows.corners, windows.masks, distances, *bricks, rivals)
        room *= 3
    order = np.argsort(keys_in_block(corners[:count], (0, 0, 0), block.grid.resolution))
    count = int(np.bitwise_count(filled.view(np.uint64)).sum())
    cells, fragments = np.empty((count, 3), np.int32), np.empty(count, np.intp)
    _list_winners(corners, filled, winners, order, cells.ravel(), fragments)
    return cells, fragments, rivals


@kernel
def _draw(
    window_corners: np.ndarray,
    masks: np.ndarray,
    distances: np.ndarray,
    keys: np.ndarray,
    numbers: np.ndarray,
    corners: np.ndarray,
    filled: np.ndarray,
    winners: np.ndarray,
    rivals: np.ndarray,
) -> int:
    """Offer each fragment to its cell. Return the number of bricks, or -1 if they do not fit.

    `keys` and `numbers` are the hash table. Each brick has a corner, a mask and 64 winners.
    """
    count, fragment = 0, -1
    for window in range(len(masks)):
        x0, y0, z0 = window_corners[window, 0], window_corners[window, 1], window_corners[window, 2]
        mask = masks[window]
        while mask:
            bit, mask, fragment = lowest_bit(mask), mask & (mask - 1), fragment + 1
            if distances[at(fragment)] < 0:
                rivals[at(fragment)] = fragment
                continue
            x, y, z = x0 + (bit & 3), y0 + ((bit >> 2) & 3), z0 + (bit >> 4)
            key = (x | 3) | ((y | 3) << 21) | ((z | 3) << 42)
            bucket = ((key * _GOLDEN) >> 40) & (len(keys) - 1)
            while keys[at(bucket)] != key:  # this ends, for the table stays at least half empty
                if keys[at(bucket)]:
                    bucket = (bucket + 1) & (len(keys) - 1)
                elif count == len(filled):
                    return -1
                else:
                    keys[at(bucket)], numbers[at(bucket)] = key, count
                    corners[count, 0], corners[count, 1], corners[count, 2] = x & ~3, y & ~3, z & ~3
                    count += 1
            brick, place = (
                numbers[at(bucket)],
                _PLACES[at((x & 3) | ((y & 3) << 2) | ((z & 3) << 4))],
            )
            # An empty cell compares the fragment with itself, which saves a branch.
            is_taken = -((filled[at(brick)] >> place) & 1)
            rival = (winners[at(64 * brick + place)] & is_taken) | (fragment & ~is_taken)
            rivals[at(fragment)] = rival
            is_nearer = -widen(distances[at(fragment)] + TIE < distances[at(rival)])
            winners[at(64 * brick + place)] = (fragment & is_nearer) | (rival & ~is_nearer)
            filled[at(brick)] |= 1 << place
    return count


@kernel
def _list_winners(
    corners: np.ndarray,
    filled: np.ndarray,
    winners: np.ndarray,
    order: np.ndarray,
    cells: np.ndarray,
    fragments: np.ndarray,
) -> None:
    count = 0
    for brick in order:
        x, y, z = corners[at(brick), 0], corners[at(brick), 1], corners[at(brick), 2]
        mask = filled[at(brick)]
        while mask:
            place, mask = lowest_bit(mask), mask & (mask - 1)
            cell, fragments[at(count)] = _CELLS[at(place)], winners[at(64 * brick + place)]
            cells[at(3 * count)], cells[at(3 * count + 1)] = x + (cell & 3), y + ((cell >> 2) & 3)
            cells[at(3 * count + 2)] = z + (cell >> 4)
            count += 1
