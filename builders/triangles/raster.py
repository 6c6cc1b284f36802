"""The exact rasteriser: the cells that a triangle touches, at a cost that follows their number.

The triangle is seen along the axis w that it faces most, and cut into rows one cell high along v.
The piece in a row is a convex polygon, so within each column u it touches every cell between its
least and its greatest w. Those are found by walking the polygon's edges. No normal is divided by,
so lines and points need no special case.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from svo.compiled.jit import at, inline, jit
from svo.treelets.grid import EPSILON, Vector
from svo.vectors import add, box_of, cross, greater, lesser, row, scale, subtract

Cell = tuple[int, int, int]
Triangle = tuple[Vector, Vector, Vector]


class Rule(NamedTuple):
    """Where a cell begins and ends, in cells."""

    begin: float  # row or column i spans [i + begin, i + end]
    end: float
    nudge_low: float  # added to the ends of a range before they are rounded down to cells
    nudge_high: float
    closed_top: float  # the coordinate of the upper face that belongs to the last cell

    @classmethod
    def exact(cls, resolution: int) -> Rule:
        """Return the rule for half-open cells, in which an edge through a corner touches only its
        owners.

        A border is left out by stopping short of it, by far more than the rounding error that the
        nudge forgives. Corners must be snapped to borders by `2 * gap`, so that none is lost there.
        """
        error = 16 * EPSILON * resolution  # two interpolations of a few roundings each
        return cls(0.0, 1 - gap(resolution), error, error, float(resolution))

    @classmethod
    def generous(cls, margin: float) -> Rule:
        """Return the rule for cells that are grown by a margin on every side."""
        return cls(-margin, 1 + margin, -margin, margin, np.inf)


def gap(resolution: int) -> float:
    return 2.0**16 * EPSILON * resolution


@inline
def triangle_of(vertices: np.ndarray, faces: np.ndarray, number: int) -> Triangle:
    a, b, c = at(faces[at(number), 0]), at(faces[at(number), 1]), at(faces[at(number), 2])
    return row(vertices, a), row(vertices, b), row(vertices, c)


@inline
def _cell(x: float, nudge: float, rule: Rule, low: int, high: int) -> int:
    """Return the cell of a coordinate, clamped to one step outside `low <= cell < high`."""
    if abs(x - rule.closed_top) <= rule.nudge_high:
        x -= 0.5
    return int(np.floor(lesser(greater(x + nudge, low - 1.0), float(high))))


@inline
def _cells(least: float, most: float, rule: Rule, low: int, high: int) -> tuple[int, int]:
    """Return the first and end cell of a range of coordinates, cut to `low <= cell < high`."""
    first = _cell(least, rule.nudge_low, rule, low, high)
    last = _cell(most, rule.nudge_high, rule, low, high)
    return max(first, low), min(last + 1, high)


@inline
def _span(cell: int, rule: Rule, least: float, most: float) -> tuple[float, float]:
    """Return the part of a range of coordinates that lies in one row or column."""
    end = cell + 1.0 if cell + 1 == rule.closed_top else cell + rule.end
    return lesser(greater(cell + rule.begin, least), most), lesser(greater(end, least), most)


@inline
def _at_row(p: Vector, q: Vector, v: float, flat: Vector) -> Vector:
    """Return the point of the edge pq at height v, or `flat` if the edge has no height."""
    if q[1] == p[1]:
        return flat
    return add(p, scale(subtract(q, p), (v - p[1]) / (q[1] - p[1])))


@inline
def _walk_edge(
    p: Vector, q: Vector, rule: Rule, first: int, end: int, w_ranges: np.ndarray
) -> None:
    """Widen the w range of each column from `first` to `end` that the edge crosses."""
    if q[0] < p[0]:
        p, q = q, p
    upright = q[0] - p[0] < EPSILON**2
    slope = 0.0 if upright else (q[2] - p[2]) / (q[0] - p[0])
    begin, stop = _cells(p[0], q[0], rule, first, end)
    for column in range(begin, stop):
        left, right = _span(column, rule, p[0], q[0])
        a = p[2] + (left - p[0]) * slope
        b = q[2] if upright else p[2] + (right - p[0]) * slope
        i = np.uint64(column - first)
        w_ranges[i, 0] = lesser(w_ranges[i, 0], lesser(a, b))
        w_ranges[i, 1] = greater(w_ranges[i, 1], greater(a, b))


@inline
def _facing_axis(a: Vector, b: Vector, c: Vector) -> int:
    x, y, z = cross(subtract(b, a), subtract(c, a))
    x, y, z = abs(x), abs(y), abs(z)
    return 0 if x > y and x > z else 1 if y > z else 2


@inline
def _ordered(a: Vector, b: Vector, c: Vector) -> Triangle:
    if b[1] < a[1]:
        a, b = b, a
    if c[1] < b[1]:
        b, c = c, b
    if b[1] < a[1]:
        a, b = b, a
    return a, b, c


@jit
def rasterize(
    triangle: Triangle, corner: Cell, size: int, rule: Rule, w_ranges: np.ndarray, cells: np.ndarray
) -> int:
    """Write the touched cells of a cube to `cells`, and return their number.

    Cells past the end of the array are counted but not written. `w_ranges` is (size, 2) scratch.
    The cube only limits the loops, so a cell gets the same answer in whichever cube it lies.
    """
    (a, b, c), count = triangle, 0
    w = _facing_axis(a, b, c)
    u, v = (w + 1) % 3, (w + 2) % 3
    a, b, c = _ordered((a[u], a[v], a[w]), (b[u], b[v], b[w]), (c[u], c[v], c[w]))
    first_row, end_row = _cells(a[1], c[1], rule, corner[v], corner[v] + size)
    for line in range(first_row, end_row):
        bottom, top = _span(line, rule, a[1], c[1])
        # The polygon: up the long edge ac, and back down through b if the row holds it.
        p0, p1 = _at_row(a, c, bottom, a), _at_row(a, c, top, c)
        p2 = _at_row(a, b, top, b) if top < b[1] else _at_row(b, c, top, b)
        p4 = _at_row(a, b, bottom, b) if bottom < b[1] else _at_row(b, c, bottom, b)
        has_b = bottom <= b[1] <= top
        p3 = b if has_b else p4
        least = lesser(lesser(lesser(p0[0], p1[0]), lesser(p2[0], p3[0])), p4[0])
        most = greater(greater(greater(p0[0], p1[0]), greater(p2[0], p3[0])), p4[0])
        first, end = _cells(least, most, rule, corner[u], corner[u] + size)
        for i in range(end - first):
            w_ranges[i, 0], w_ranges[i, 1] = np.inf, -np.inf
        for _ in range(4 + has_b):  # each turn walks one edge, and rotates the polygon
            _walk_edge(p0, p1, rule, first, end, w_ranges)
            p0, p1, p2, p3, p4 = p1, p2, p3, p4 if has_b else p0, p0
        for i in range(end - first):
            near, far = _cells(w_ranges[i, 0], w_ranges[i, 1], rule, corner[w], corner[w] + size)
            for layer in range(near, far):
                if count < len(cells):
                    cells[count, u], cells[count, v], cells[count, w] = first + i, line, layer
                count += 1
    return count


@inline
def expected_cells(a: Vector, b: Vector, c: Vector) -> float:
    """Return how many cells the triangle touches, averaged over all positions of the grid."""
    x, y, z = cross(subtract(b, a), subtract(c, a))
    low, high = box_of(a, b, c)
    dx, dy, dz = subtract(high, low)
    return 1 + (abs(x) + abs(y) + abs(z)) / 2 + dx + dy + dz
