"""The faces between filled and empty cells, merged into rectangles within each block."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from svo.arrays.selection import CellBlock, Selection, flat_places
from svo.compiled.jit import inline, jit
from svo.export.meshes import Part
from svo.treelets.attributes import DEFAULT_GREY
from svo.treelets.morton import keys_of

_FILLED = 1 << 24  # with a colour in the bits below
_GREY = _FILLED | DEFAULT_GREY * 0x010101
_CHANNELS = np.array([0, 8, 16])


class Rectangles(NamedTuple):
    corners: np.ndarray  # (n, 4, 3) int32 in cells, anticlockwise from outside
    colors: np.ndarray  # (n, 3) uint8


def outer_faces(selection: Selection, with_colors: bool) -> Iterator[Part]:
    """Each rectangle has vertices of its own."""
    count = 0
    for corners, colors in _by_block(selection, with_colors):
        numbers = count + np.arange(4 * len(corners)).reshape(-1, 4)
        yield Part(corners.reshape(-1, 3), colors.repeat(4, axis=0), numbers, corners)
        count += numbers.size


def _by_block(selection: Selection, with_colors: bool) -> Iterator[Rectangles]:
    """A block's upper layers wait for its neighbours, which come later in Morton order."""
    waiting: list[
        tuple[int, int, np.ndarray, np.ndarray]
    ] = []  # a neighbour's key, axis and corner
    for block in selection.blocks():
        found, side = [], len(block.filled)
        below = np.zeros((3, 1, side, side), np.int32)
        while waiting and waiting[0][0] <= block.key:
            key, axis, corner, layer = heapq.heappop(waiting)
            if key == block.key:
                below[axis] = layer
            else:
                found.append(_rectangles(layer, axis, corner))
        looks = _looks(block, with_colors)
        for axis in range(3):
            layers = looks.transpose(np.roll(range(3), -axis))
            upper = layers[:1] if block.is_full else layers
            lower = np.concatenate([below[axis], upper[:-1]])
            found.append(
                _rectangles(lower * (upper == 0) - upper * (lower == 0), axis, block.corner)
            )
            if layers[-1].any():
                corner = block.corner + side * (np.arange(3) == axis)
                key = int(keys_of(corner[None] // side)[0])
                heapq.heappush(waiting, (key, axis, corner, layers[-1:].copy()))
        yield _joined(found, selection)
    for _, axis, corner, layer in sorted(waiting):
        yield _joined([_rectangles(layer, axis, corner)], selection)


def _looks(block: CellBlock, with_colors: bool) -> np.ndarray:
    """Return a number for each cell, which is zero where it is empty."""
    if block.is_full:
        return np.broadcast_to(np.int32(_GREY), block.filled.shape)
    looks = np.full(block.filled.shape, _GREY, np.int32)
    if with_colors and "color" in (block.records.dtype.names or ()):
        colors = block.records["color"] @ (1 << _CHANNELS)
        looks.ravel()[flat_places(block.keys, len(looks))] = colors | _FILLED
    return looks * block.filled


def _rectangles(faces: np.ndarray, axis: int, corner: np.ndarray) -> Rectangles:
    """Merge (layers, u, v) faces. A positive one looks along the axis, and a negative one back."""
    found = np.empty((np.count_nonzero(faces), 6), np.int32)
    layer, u, v, u_end, v_end, look = found[: _merge(np.ascontiguousarray(faces), found)].T
    outline = [(layer, u, v), (layer, u_end, v), (layer, u_end, v_end), (layer, u, v_end)]
    corners = np.roll(np.transpose(outline, (2, 0, 1)), axis, axis=2) + corner
    corners[look < 0] = corners[look < 0, ::-1]
    return Rectangles(
        corners.astype(np.int32), (np.abs(look)[:, None] >> _CHANNELS).astype(np.uint8)
    )


def _joined(parts: list[Rectangles], selection: Selection) -> Rectangles:
    corners, colors = map(np.concatenate, zip(*parts, strict=True))
    return Rectangles(selection.turned(corners, 0), colors)


@jit
def _merge(faces: np.ndarray, found: np.ndarray) -> int:
    """Greedily grow each face along v and then along u, clear what that covers, and count them."""
    count, side = 0, faces.shape[1]
    for layer in range(len(faces)):
        for u in range(side):
            for v in range(side):
                if faces[layer, u, v]:
                    found[count, 0] = layer
                    _grow(faces[layer], u, v, found[count])
                    count += 1
    return count


@inline
def _grow(faces: np.ndarray, u: int, v: int, rectangle: np.ndarray) -> None:
    look, side, u_end, v_end = faces[u, v], len(faces), u + 1, v + 1
    while v_end < side and faces[u, v_end] == look:
        v_end += 1
    k = v
    while u_end < side and faces[u_end, k] == look:
        u_end, k = (u_end + 1, v) if k + 1 == v_end else (u_end, k + 1)
    for i in range(u, u_end):
        for k in range(v, v_end):
            faces[i, k] = 0
    rectangle[1], rectangle[2], rectangle[3], rectangle[4], rectangle[5] = u, v, u_end, v_end, look
