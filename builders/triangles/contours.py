"""The contour of each leaf: the slab across its normal that holds all triangles of its cell.

Where two faces meet in a cell or lie in it back to back, the leaf also gets a *crease*: the second
face's normal and colour, and a thin slab for each face. docs/format.md says how both are stored.
All slabs are rounded outwards, so they open no hole.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from svo.builders.protocols import Block
from svo.builders.tree.leaves import keys_in_block
from svo.builders.triangles.fragments import Samples, closest
from svo.builders.triangles.raster import triangle_of
from svo.builders.triangles.windows import Windows, count_cells
from svo.compiled.intrinsics import lowest_bit
from svo.compiled.jit import at, inline, jit
from svo.treelets.attributes import encode_normals
from svo.treelets.contours import (
    CREASE_BYTES,
    ENDS_ABOVE,
    ENDS_BELOW,
    decode_slabs,
    encode_slabs,
    slab_axes,
)
from svo.treelets.grid import Vector
from svo.treelets.morton import key_of
from svo.vectors import add, cross, dot, row, set_row, subtract, unit

HALF_CELL = 0.5 + 2.0**-10  # a triangle that only grazes a cell must leave something in it
_CENTRE = 0.5, 0.5, 0.5
_MOST_CORNERS = 3 + 6  # each face of the cell adds one at most

# The likeness of two triangles is the cosine of their angle. For those that face away from each
# other it is a little less, so that a board's two sides are two faces unless it also has a rim.
_OPPOSITE = 0.9
_SAME_FACE = 0.91  # about 25°
_SMOOTH = math.cos(math.radians(12))  # between shading normals, which one slab serves as well
_LEAST_RIVAL = 2.0**-10  # which is far above the rounding of a clipped triangle without area


class Pieces(NamedTuple):
    """Each pair of a leaf and a triangle that touches it, in the order of the triangles."""

    leaves: np.ndarray
    triangles: np.ndarray


class Contours:
    """Those of a block's `cells`, in Morton order. Each looks like its `nearest` triangle."""

    def __init__(
        self,
        mesh: tuple[np.ndarray, np.ndarray],
        windows: Windows,
        cells: np.ndarray,
        nearest: np.ndarray,
        normals: np.ndarray,
        block: Block,
    ) -> None:
        self._mesh, self._cells, self._nearest = mesh, cells, nearest
        self._axes = slab_axes(encode_normals(normals))
        pieces = Pieces(*np.empty((2, count_cells(windows.masks)), np.int32))
        keys = keys_in_block(cells, block.corner, block.size)
        count = _list_pieces(*windows, keys, pieces)
        self._pieces = Pieces(pieces.leaves[:count], pieces.triangles[:count])

        heights, scores = np.tile((np.inf, -np.inf), (len(cells), 1)), np.zeros(len(cells))
        rivals = Samples.empty(len(cells))
        _widen(*mesh, self._pieces, cells, nearest, self._axes, _room(), heights, scores, rivals)
        self.slabs = encode_slabs(heights)  # (n, 2) uint8
        self._creased = np.flatnonzero(scores > _LEAST_RIVAL)
        self.second_faces = rivals.take(self._creased)  # a point on each, for its looks

    def creases(self, normals: np.ndarray, colors: np.ndarray | int) -> np.ndarray:
        """Return (n, CREASE_BYTES) uint8, from the normals and colours of the `second_faces`."""
        rows, count, codes = self._creased, len(self._creased), encode_normals(normals)
        axes = np.stack([self._axes[rows], slab_axes(codes)], axis=1)
        places = np.full(len(self._cells), -1, np.int32)
        places[rows] = np.arange(count)
        own = np.flatnonzero(places[self._pieces.leaves] >= 0)
        pieces = Pieces(places[self._pieces.leaves[own]], self._pieces.triangles[own])
        leaders = np.column_stack([self._nearest[rows], self.second_faces.triangles])
        heights = np.tile((np.inf, -np.inf), (count, 2, 2, 1))  # by face, and then by axis
        _part_faces(*self._mesh, pieces, self._cells[rows], leaders, axes, _room(), heights)

        first, second = encode_slabs(heights[:, 0, 0]), encode_slabs(heights[:, 1, 1])
        (low, high), (least, most) = decode_slabs(second).T, heights[:, 0, 1].T
        second[:, 0] |= (ENDS_BELOW * (least > low) + ENDS_ABOVE * (most < high)).astype(np.uint8)
        found = np.empty((count, CREASE_BYTES), np.uint8)
        found[:, :6], found[:, 6:] = np.hstack([codes.view(np.uint8), second, first]), colors
        cosines = axes.prod(axis=1).sum(axis=1) / np.linalg.norm(axes, axis=2).prod(axis=1)
        creases = np.zeros((len(self._cells), CREASE_BYTES), np.uint8)
        creases[rows[cosines < _SMOOTH]] = found[cosines < _SMOOTH]
        return creases


def _room() -> np.ndarray:
    return np.empty((2, _MOST_CORNERS, 3))


@inline
def _clip(source: np.ndarray, count: int, axis: int, sign: float, target: np.ndarray) -> int:
    """Cut a convex polygon at one face of the cell, and return its number of corners."""
    kept = 0
    for i in range(count):
        p, q = source[i], source[i + 1 if i + 1 < count else 0]
        a, b = HALF_CELL - sign * p[axis], HALF_CELL - sign * q[axis]
        if a >= 0 and kept < _MOST_CORNERS:
            set_row(target, kept, (p[0], p[1], p[2]))
            kept += 1
        if a * b < 0 and kept < _MOST_CORNERS:
            for k in range(3):
                target[kept, k] = p[k] + (q[k] - p[k]) * (a / (a - b))
            kept += 1
    return kept


@inline
def _in_cell(corners: tuple, centre: Vector, room: np.ndarray) -> int:
    """Put a triangle's part in a cell into `room[0]`, from the centre, and count its corners."""
    count = 3
    for k in range(3):
        set_row(room[0], k, subtract(corners[k], centre))
    for axis in range(3):
        count = _clip(room[0], count, axis, 1.0, room[1])
        count = _clip(room[1], count, axis, -1.0, room[0])
    return count


@inline
def _hold(polygon: np.ndarray, axis: Vector, heights: np.ndarray) -> None:
    """Widen a least and a greatest height until they hold a polygon."""
    for k in range(len(polygon)):
        height = dot(row(polygon, k), axis)
        heights[0], heights[1] = min(heights[0], height), max(heights[1], height)


@inline
def _width(polygon: np.ndarray) -> float:
    """Return about the square root of its area."""
    total = (0.0, 0.0, 0.0)
    for k in range(2, len(polygon)):
        start = row(polygon, 0)
        sides = subtract(row(polygon, k - 1), start), subtract(row(polygon, k), start)
        total = add(total, cross(sides[0], sides[1]))
    return math.sqrt(math.sqrt(dot(total, total)))


@inline
def _facing(corners: tuple) -> Vector:
    return unit(cross(subtract(corners[1], corners[0]), subtract(corners[2], corners[0])))


@inline
def _likeness(facing: Vector, vertices: np.ndarray, faces: np.ndarray, triangle: int) -> float:
    cosine = dot(facing, _facing(triangle_of(vertices, faces, triangle)))
    return max(cosine, -_OPPOSITE * cosine)


@inline
def _find(keys: np.ndarray, key: int, near: int) -> int:
    """Return where a key is or would be, by galloping from the place of the one before."""
    low, high, reach = near, near + 1, 1
    while low > 0 and keys[at(low)] > key:
        low, high, reach = max(low - reach, 0), low, 2 * reach
    while high < len(keys) and keys[at(high)] <= key:
        low, high, reach = high, min(high + reach, len(keys)), 2 * reach
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if keys[at(middle)] <= key else (low, middle)
    return low


@jit
def _list_pieces(
    corners: np.ndarray, triangles: np.ndarray, masks: np.ndarray, keys: np.ndarray, pieces: Pieces
) -> int:
    leaf = count = 0
    for window in range(len(masks)):
        mask = masks[window]
        while mask:
            bit, mask = lowest_bit(mask), mask & (mask - 1)
            x, y = corners[window, 0] + (bit & 3), corners[window, 1] + ((bit >> 2) & 3)
            key = key_of(x, y, corners[window, 2] + (bit >> 4))
            leaf = _find(keys, key, leaf)
            pieces.leaves[count], pieces.triangles[count] = leaf, triangles[window]
            count += keys[leaf] == key  # else it was cut out
    return count


@jit
def _widen(
    vertices: np.ndarray,
    faces: np.ndarray,
    pieces: Pieces,
    cells: np.ndarray,
    nearest: np.ndarray,
    axes: np.ndarray,
    room: np.ndarray,
    heights: np.ndarray,
    scores: np.ndarray,
    rivals: Samples,
) -> None:
    """Widen each leaf's range of heights by each of its pieces.

    Its rival is the piece that is the largest and the least like its nearest triangle.
    """
    for i in range(len(pieces.leaves)):
        leaf, triangle = at(pieces.leaves[i]), pieces.triangles[i]
        corners, centre = triangle_of(vertices, faces, triangle), add(row(cells, leaf), _CENTRE)
        facing = _facing(corners)
        if dot(facing, facing) == 0:  # a line or a point alone is drawn as a cube
            continue
        polygon = room[0, : _in_cell(corners, centre, room)]
        _hold(polygon, row(axes, leaf), heights[leaf])
        if triangle == nearest[leaf]:
            continue
        likeness = _likeness(facing, vertices, faces, nearest[leaf])
        score = _width(polygon) * (1 - likeness) if likeness < _SAME_FACE else 0.0
        if score > scores[leaf]:
            a, b, c = corners
            s, t, _ = closest(subtract(centre, a), subtract(b, a), subtract(c, a))
            scores[leaf], rivals.triangles[leaf] = score, triangle
            rivals.weights[leaf, 0], rivals.weights[leaf, 1] = s, t


@jit
def _part_faces(
    vertices: np.ndarray,
    faces: np.ndarray,
    pieces: Pieces,
    cells: np.ndarray,
    leaders: np.ndarray,
    axes: np.ndarray,
    room: np.ndarray,
    heights: np.ndarray,
) -> None:
    """Give each piece to the face whose leading triangle it is more like, and measure both."""
    for i in range(len(pieces.leaves)):
        leaf, corners = at(pieces.leaves[i]), triangle_of(vertices, faces, pieces.triangles[i])
        facing = _facing(corners)
        if dot(facing, facing) == 0:
            continue
        first = _likeness(facing, vertices, faces, leaders[leaf, 0])
        face = int(_likeness(facing, vertices, faces, leaders[leaf, 1]) > first)
        polygon = room[0, : _in_cell(corners, add(row(cells, leaf), _CENTRE), room)]
        for axis in range(2):
            _hold(polygon, row(axes[leaf], axis), heights[leaf, face, axis])
