"""Testing a triangle against the 4 × 4 × 4 cells of a window at once.

A cell in the triangle's box is touched if it overlaps the triangle's plane and its three axis
projections. That is the test of Schwarz and Seidel, "Fast Parallel Surface and Solid Voxelization
on GPUs", 2010. Each part is a linear function of the cell, so SIMD lanes give a mask of bits.

All of it is float32, so each comparison is made twice, with its rounding error added and taken
away. Where the two disagree, as for a face on a cell border, the window is left in doubt.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from svo.builders.triangles.batch import (
    BATCH,
    HALF,
    ONE,
    ZERO,
    get,
    get_vector,
    new_batch,
    put,
    put_vector,
)
from svo.builders.triangles.raster import triangle_of
from svo.compiled.intrinsics import lanes_above, lanes_near
from svo.compiled.jit import at, inline, jit
from svo.treelets.grid import Vector
from svo.vectors import cross, dot, greater, row, subtract

_float32: Any = np.float32
# A value is the result of fewer than 16 roundings of 2**-24 each, those of the corners included.
ROUNDING = _float32(2.0**-20)
_WINDOW_SPAN = _float32(4)  # cells by which a lane can be farther from a corner than the origin is
_TOO_FAR = _float32(2.0**30)  # cells; beyond that a product might overflow
_ALL = _float32(np.inf)
_UNDERFLOW = _float32(1e-30)  # smaller values cannot be told from zero

# The rows of the batch: three corners, four numbers for each of nine edges, and the plane.
_CORNERS, _EDGES, _NORMAL, _PLANE, _ROWS = 0, 9, 45, 48, 52

Masks = tuple[int, int]  # the cells that surely pass a test, and those that may


def clear_untouched(
    vertices: np.ndarray,
    faces: np.ndarray,
    corners: np.ndarray,
    triangles: np.ndarray,
    masks: np.ndarray,
    margin: float,
) -> np.ndarray:
    """Clear the untouched cells from `masks`, and return the numbers of the doubtful windows.

    Those keep their masks. A cell that is within `margin` of being touched is in doubt too.
    """
    doubts = np.empty(len(masks) + 1, np.int32)
    single: Any = np.float32(margin)
    count = _test_all(vertices, faces, corners, triangles, masks, single, new_batch(_ROWS), doubts)
    return doubts[:count]


@inline
def _size(v: Vector) -> float:
    return abs(v[0]) + abs(v[1]) + abs(v[2])


@inline
def _set_up_edge(
    batch: np.ndarray, edge: int, i: int, u: float, v: float, du: float, dv: float, slack: float
) -> None:
    """Set up the test for squares that reach left of a line through (u, v) along (du, dv)."""
    reach = dv * u - du * v + greater(-dv, ZERO) + greater(du, ZERO)
    reach = _ALL if (du == 0) & (dv == 0) else reach  # an edge that is seen end on parts nothing
    put(batch, _EDGES + 4 * edge, i, -dv)
    put(batch, _EDGES + 4 * edge + 1, i, du)
    put(batch, _EDGES + 4 * edge + 2, i, slack - reach)
    put(batch, _EDGES + 4 * edge + 3, i, -slack - reach)


@inline
def _set_up_projection(
    batch: np.ndarray, first: int, i: int, us: Vector, vs: Vector, area: float, error: float
) -> None:
    turn = ONE if area >= 0 else -ONE
    du = turn * (us[1] - us[0]), turn * (us[2] - us[1]), turn * (us[0] - us[2])
    dv = turn * (vs[1] - vs[0]), turn * (vs[2] - vs[1]), turn * (vs[0] - vs[2])
    lengths = abs(du[0]) + abs(dv[0]), abs(du[1]) + abs(dv[1]), abs(du[2]) + abs(dv[2])
    # The winding is lost in rounding if the area is below this. With the wrong one, each edge's
    # function is off by no more than the area, however short that edge is.
    noise = ROUNDING * lengths[0] * lengths[2] + _UNDERFLOW
    _set_up_edge(batch, first, i, us[0], vs[0], du[0], dv[0], lengths[0] * error + noise)
    _set_up_edge(batch, first + 1, i, us[1], vs[1], du[1], dv[1], lengths[1] * error + noise)
    _set_up_edge(batch, first + 2, i, us[2], vs[2], du[2], dv[2], lengths[2] * error + noise)


@inline
def _set_up(batch: np.ndarray, i: int, margin: float) -> None:
    a, b, c = get_vector(batch, _CORNERS, i), get_vector(batch, 3, i), get_vector(batch, 6, i)
    ab, ac = subtract(b, a), subtract(c, a)
    xs, ys, zs, normal = (a[0], b[0], c[0]), (a[1], b[1], c[1]), (a[2], b[2], c[2]), cross(ab, ac)
    far = greater(greater(_size(a), _size(b)), _size(c)) + _WINDOW_SPAN
    error = margin + ROUNDING * far
    _set_up_projection(batch, 0, i, xs, ys, normal[2], error)
    _set_up_projection(batch, 3, i, xs, zs, -normal[1], error)
    _set_up_projection(batch, 6, i, ys, zs, normal[0], error)
    # The normal of a sliver is mostly rounding error, which its own length does not show.
    noise = ROUNDING * HALF * HALF * _size(ab) * _size(ac) * (_size(a) + _WINDOW_SPAN)
    radius, slack = HALF * _size(normal), _size(normal) * error + noise + _UNDERFLOW
    middle = dot(normal, subtract(a, (HALF, HALF, HALF)))
    put_vector(batch, _NORMAL, i, normal)
    put_vector(batch, _PLANE, i, (middle, radius - slack, radius + slack))
    put(batch, _PLANE + 3, i, far)


@inline
def _projection(batch: np.ndarray, first: int, i: int) -> Masks:
    """Find the 4 × 4 squares that a projection overlaps. Bit u + 4v stands for each."""
    sure = maybe = 0xFFFF
    for edge in range(first, first + 3):
        a, b = get(batch, _EDGES + 4 * edge, i), get(batch, _EDGES + 4 * edge + 1, i)
        sure &= lanes_above(a, b, get(batch, _EDGES + 4 * edge + 2, i))
        maybe &= lanes_above(a, b, get(batch, _EDGES + 4 * edge + 3, i))
    return sure, maybe


@inline
def _plane(batch: np.ndarray, i: int) -> Masks:
    """Find the cells that the triangle's plane passes through."""
    (x, y, z), (middle, inner, outer) = get_vector(batch, _NORMAL, i), get_vector(batch, _PLANE, i)
    sure = maybe = 0
    for layer in range(4):
        sure |= lanes_near(x, y, middle, inner) << (16 * layer)
        maybe |= lanes_near(x, y, middle, outer) << (16 * layer)
        middle -= z
    return sure, maybe


@inline
def _extruded(xy: int, xz: int, yz: int) -> int:
    """Return the cells whose three projections are all in these masks of 4 × 4 squares."""
    xz = (xz | (xz << 24)) & 0x000000FF000000FF  # spread the rows of four bits, one to each layer
    xz = (xz | (xz << 12)) & 0x000F000F000F000F
    yz = (yz | (yz << 24)) & 0x000000FF000000FF  # spread the bits, one to each row
    yz = (yz | (yz << 12)) & 0x000F000F000F000F
    yz = (yz | (yz << 6)) & 0x0303030303030303
    yz = (yz | (yz << 3)) & 0x1111111111111111
    # Multiplying copies each layer, row or bit to the three places after it.
    return (xy * 0x0001000100010001) & (xz * 0x1111) & (yz * 0xF)


@jit
def _test_all(
    vertices: np.ndarray,
    faces: np.ndarray,
    corners: np.ndarray,
    triangles: np.ndarray,
    masks: np.ndarray,
    margin: float,
    batch: np.ndarray,
    doubts: np.ndarray,
) -> int:
    doubtful = 0
    for first in range(0, len(masks), BATCH):
        count = min(len(masks) - first, BATCH)
        for i in range(count):
            origin = row(corners, at(first + i))
            a, b, c = triangle_of(vertices, faces, triangles[at(first + i)])
            put_vector(batch, _CORNERS, i, subtract(a, origin))
            put_vector(batch, _CORNERS + 3, i, subtract(b, origin))
            put_vector(batch, _CORNERS + 6, i, subtract(c, origin))
        for i in range(BATCH):
            _set_up(batch, i, margin)
        for i in range(count):
            xy = _projection(batch, 0, i)
            xz = _projection(batch, 3, i)
            yz = _projection(batch, 6, i)
            box, (sure, maybe) = masks[at(first + i)], _plane(batch, i)
            sure &= box & _extruded(xy[0], xz[0], yz[0])
            maybe &= box
            if (xy[0] ^ xy[1]) | (xz[0] ^ xz[1]) | (yz[0] ^ yz[1]):
                maybe &= _extruded(xy[1], xz[1], yz[1])
            else:
                maybe &= _extruded(xy[0], xz[0], yz[0])
            if sure == maybe and get(batch, _PLANE + 3, i) < _TOO_FAR:
                masks[at(first + i)] = sure
            else:
                doubts[at(doubtful)] = first + i
                doubtful += 1
    return doubtful
