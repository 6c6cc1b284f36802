"""The cells that windows cover, in Morton order, and the cell of each fragment among them.

The windows' masks are merged into aligned bricks of 4 × 4 × 4 cells behind a hash table. So nothing
is sorted but the bricks, and a cell's row is found by counting the bits before its own.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from svo.builders.protocols import Block
from svo.builders.scratch.indexing import GOLDEN
from svo.builders.tree.leaves import keys_in_block, sort_keys
from svo.builders.triangles.windows import Windows, count_cells
from svo.compiled.intrinsics import count_bits, lowest_bit
from svo.compiled.jit import at, inline, jit, widen

_XYZ = np.arange(64)[:, None] >> [0, 2, 4] & 3  # of each bit of a mask
# The bits of a mask in Morton order, and the place of each bit in that order.
_BITS = np.arange(64).reshape((2,) * 6).transpose(0, 2, 4, 1, 3, 5).ravel()
_PLACES = np.argsort(_BITS)
_OFFSETS = _XYZ[_BITS].astype(np.int32)
# A window reaches into up to eight bricks. These tables go by where in a brick its corner lies.
# The first gives each bit's brick, from 0 to 7, and below that its place there.
_MOVED = _XYZ[:, None] + _XYZ
_LANDINGS = ((_MOVED >> 2) @ [64, 128, 256] + _PLACES[(_MOVED & 3) @ [1, 4, 16]]).astype(np.uint16)
# The second gives the bits that fall into each of those bricks.
_PARTS = (_LANDINGS[:, None] >> 6 == np.arange(8)[:, None]) @ (1 << np.arange(64))


class Cover(NamedTuple):
    cells: np.ndarray  # (n, 3) int32: those that any window has a bit for
    keys: np.ndarray  # (n,) int64 of those
    homes: np.ndarray  # (windows, 8) int32: the bricks that each window has bits in
    bricks: np.ndarray  # (bricks, 2) int64: the row of the first cell, and the mask in Morton order


def find_cover(windows: Windows, block: Block) -> Cover:
    # Small triangles share a brick among several windows. Large ones fill a dozen of its cells.
    room, count = max(len(windows.masks) // 2, count_cells(windows.masks) // 12) + 64, -1
    homes = np.empty((len(windows.masks), 8), np.int32)
    while count < 0:
        buckets = 2 << room.bit_length()
        table = np.zeros(buckets, np.int64), np.empty(buckets, np.int32)
        corners, masks = np.empty((room, 3), np.int32), np.zeros(room, np.int64)
        count = _merge(windows.corners, windows.masks, *table, corners, masks, homes)
        room *= 3
    firsts, order = sort_keys(keys_in_block(corners[:count], (0, 0, 0), block.grid.resolution))
    cells = np.empty((count_cells(masks[:count]), 3), np.int32)
    keys, bricks = np.empty(len(cells), np.int64), np.empty((count, 2), np.int64)
    _list_cells(corners, masks, order, firsts, bricks, cells.ravel(), keys)
    return Cover(cells, keys, homes, bricks)


@inline
def row_of(cover: Cover, window: int, place: int) -> int:
    """Return the row in `cells` of a window's bit. `place` is that bit plus 64 × `offset_of`."""
    landing = widen(_LANDINGS[at(place >> 6), at(place & 63)])
    brick, before = at(cover.homes[window, at(landing >> 6)]), (1 << (landing & 63)) - 1
    return widen(cover.bricks[brick, 0] + count_bits(cover.bricks[brick, 1] & before))


@inline
def offset_of(corners: np.ndarray, i: int) -> int:
    """Return the bit that a window's corner has in its brick."""
    return widen((corners[i, 0] & 3) | ((corners[i, 1] & 3) << 2) | ((corners[i, 2] & 3) << 4))


@jit
def _merge(
    window_corners: np.ndarray,
    window_masks: np.ndarray,
    keys: np.ndarray,
    numbers: np.ndarray,
    corners: np.ndarray,
    masks: np.ndarray,
    homes: np.ndarray,
) -> int:
    """Return the number of bricks, or -1 if they do not fit. `keys` and `numbers` are the table."""
    count = 0
    for i in range(len(window_masks)):
        left, offset = window_masks[i], offset_of(window_corners, i)
        while left:
            side = widen(_LANDINGS[at(offset), at(lowest_bit(left))]) >> 6
            dx, dy, dz = (side & 1) << 2, (side & 2) << 1, side & 4
            x, y = (window_corners[i, 0] + dx) | 3, (window_corners[i, 1] + dy) | 3
            z = (window_corners[i, 2] + dz) | 3
            key = x | (y << 21) | (z << 42)
            bucket = ((key * GOLDEN) >> 40) & (len(keys) - 1)
            while keys[at(bucket)] != key:  # this ends, for the table stays at least half empty
                if keys[at(bucket)]:
                    bucket = (bucket + 1) & (len(keys) - 1)
                elif count == len(masks):
                    return -1
                else:
                    keys[at(bucket)], numbers[at(bucket)] = key, count
                    corners[count, 0], corners[count, 1], corners[count, 2] = x - 3, y - 3, z - 3
                    count += 1
            part, brick = left & _PARTS[at(offset), at(side)], numbers[at(bucket)]
            masks[at(brick)] |= _rotated(part, (offset - dx - 4 * dy - 16 * dz) & 63)
            homes[i, at(side)], left = brick, left ^ part
    return count


@inline
def _rotated(bits: int, by: int) -> int:
    return widen((at(bits) << at(by)) | (at(bits) >> at(-by & 63)))


@inline
def _swapped(bits: int, mask: int, distance: int) -> int:
    """Exchange the masked bits with those so far above them."""
    differing = (bits ^ (bits >> distance)) & mask
    return bits ^ differing ^ (differing << distance)


@inline
def _in_morton_order(mask: int) -> int:
    """Reorder the six digits of each bit's place, from x x y y z z to x y z x y z."""
    mask = _swapped(mask, 0x0C0C0C0C0C0C0C0C, 2)  # x y x y z z
    mask = _swapped(mask, 0x0000F0F00000F0F0, 12)  # x y z y x z
    return _swapped(mask, 0x0000FF000000FF00, 8)


@jit
def _list_cells(
    corners: np.ndarray,
    masks: np.ndarray,
    order: np.ndarray,
    first_keys: np.ndarray,
    bricks: np.ndarray,
    cells: np.ndarray,
    keys: np.ndarray,
) -> None:
    count = 0
    for i in range(len(order)):
        brick, first_key = order[i], first_keys[i]
        x, y, z = corners[at(brick), 0], corners[at(brick), 1], corners[at(brick), 2]
        mask = _in_morton_order(masks[at(brick)])
        bricks[at(brick), 0], bricks[at(brick), 1] = count, mask
        while mask:
            place, mask = at(lowest_bit(mask)), mask & (mask - 1)
            cells[at(3 * count)] = x + _OFFSETS[place, 0]
            cells[at(3 * count + 1)] = y + _OFFSETS[place, 1]
            cells[at(3 * count + 2)] = z + _OFFSETS[place, 2]
            keys[at(count)], count = first_key + widen(place), count + 1
