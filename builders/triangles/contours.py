"""The contour of each leaf: the slab across its normal that holds all triangles of its cell.

`kernels/contour.cl` says how it is stored. It is rounded outwards, so it opens no hole.
"""

from __future__ import annotations

import math

import numpy as np

from svo.builders.protocols import Block
from svo.builders.tree.leaves import keys_in_block
from svo.builders.triangles.raster import triangle_of
from svo.builders.triangles.windows import Windows
from svo.compiled.intrinsics import lowest_bit
from svo.compiled.jit import at, inline, jit
from svo.treelets.attributes import CONTOUR_STEPS, decode_normals, encode_normals
from svo.treelets.grid import Vector
from svo.treelets.morton import key_of
from svo.vectors import cross, dot, row, set_row, subtract

HALF_CELL = 0.5 + 2.0**-10  # a triangle that only grazes a cell must leave something in it
MARGIN = 1 / 8  # in steps, for the raycaster's rounding
_MOST_CORNERS = 3 + 6  # each face of the cell adds one at most


def find_contours(
    vertices: np.ndarray,
    faces: np.ndarray,
    windows: Windows,
    cells: np.ndarray,
    normals: np.ndarray,
    block: Block,
) -> np.ndarray:
    """Return (n, 2) uint8 for cells in Morton order, whose `normals` are not yet encoded."""
    stored = decode_normals(encode_normals(normals)).astype(np.float64)
    stored /= np.abs(stored).sum(axis=1, keepdims=True)  # so that a cell spans 1
    heights = np.tile((np.inf, -np.inf), (len(cells), 1))
    keys, polygons = keys_in_block(cells, block.corner, block.size), np.empty((2, _MOST_CORNERS, 3))
    _widen(vertices, faces, *windows, keys, stored, polygons, heights)
    heights[heights[:, 0] > heights[:, 1]] = -1, 1
    low, high = (CONTOUR_STEPS * (heights + 0.5)).T
    low = np.floor(low - MARGIN).clip(0, CONTOUR_STEPS - 1)
    high = np.ceil(high + MARGIN).clip(low + 1, CONTOUR_STEPS)
    return np.column_stack([low, CONTOUR_STEPS - (high - low)]).astype(np.uint8)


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
def _heights(
    corners: tuple, centre: Vector, normal: Vector, polygons: np.ndarray
) -> tuple[float, float]:
    """Return the least and the greatest height of a triangle's part in the cell around a centre."""
    count, low, high = 3, math.inf, -math.inf
    for k in range(3):
        set_row(polygons[0], k, subtract(corners[k], centre))
    for axis in range(3):
        count = _clip(polygons[0], count, axis, 1.0, polygons[1])
        count = _clip(polygons[1], count, axis, -1.0, polygons[0])
    for k in range(count):
        height = dot(row(polygons[0], k), normal)
        low, high = min(low, height), max(high, height)
    return low, high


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
def _widen(
    vertices: np.ndarray,
    faces: np.ndarray,
    corners: np.ndarray,
    triangles: np.ndarray,
    masks: np.ndarray,
    keys: np.ndarray,
    normals: np.ndarray,
    polygons: np.ndarray,
    heights: np.ndarray,
) -> None:
    """Widen each leaf's range of heights by each triangle that touches it."""
    leaf = 0
    if len(keys) == 0:
        return
    for window in range(len(masks)):
        (a, b, c), mask = triangle_of(vertices, faces, triangles[window]), masks[window]
        across = cross(subtract(b, a), subtract(c, a))
        while mask and dot(across, across) > 0:  # a line or a point alone is drawn as a cube
            bit, mask = lowest_bit(mask), mask & (mask - 1)
            x, y = corners[window, 0] + (bit & 3), corners[window, 1] + ((bit >> 2) & 3)
            z = corners[window, 2] + (bit >> 4)
            leaf = _find(keys, key_of(x, y, z), leaf)
            if keys[leaf] != key_of(x, y, z):  # it was cut out
                continue
            low, high = _heights(
                (a, b, c), (x + 0.5, y + 0.5, z + 0.5), row(normals, leaf), polygons
            )
            heights[leaf, 0], heights[leaf, 1] = (
                min(heights[leaf, 0], low),
                max(heights[leaf, 1], high),
            )
