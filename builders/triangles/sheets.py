"""Faces that lie on top of each other, of which the first gives the leaves their look.

By distance alone they would take turns from cell to cell, and show speckles.
"""

from __future__ import annotations

import math

import numpy as np

from svo.builders.triangles.fragments import Samples, closest
from svo.builders.triangles.nearest import Contests
from svo.builders.triangles.raster import triangle_of
from svo.compiled.jit import at, inline, jit, widen
from svo.treelets.grid import Vector
from svo.vectors import add, cross, dot, scale, subtract, unit

GAP = 1 / 3  # in cells: faces that are nearer to each other coincide
_PARALLEL = math.cos(math.radians(5))
# Two faces overlap if a cell's centre lies this far inside both. Neighbours that meet at the
# angle above cannot, for the centre is at most √3 / 2 away from them.
_INSET = 0.1


def on_first_sheets(
    vertices: np.ndarray, faces: np.ndarray, contests: Contests, points: Samples
) -> tuple[np.ndarray, Samples]:
    """Return the rows of the `points` that an earlier face lies on, and their samples on that."""
    pairs = np.empty(len(contests.later.triangles), np.int64)
    pairs = np.sort(pairs[: _list_overlaps(vertices, faces, *contests, pairs)])
    if len(pairs) == 0:
        return pairs, points.first(0)
    pairs = pairs[np.diff(pairs, prepend=-1) > 0]
    starts = np.searchsorted(pairs >> 32, np.arange(len(faces) + 1))
    rows = np.flatnonzero(np.diff(starts).take(points.triangles))
    moved = points.take(rows)
    _move(vertices, faces, starts, pairs & 0xFFFFFFFF, *moved)
    return rows, moved


@inline
def _normal_if_inside(
    vertices: np.ndarray, faces: np.ndarray, triangle: int, s: float, t: float
) -> Vector:
    """Return a triangle's unit normal if a point lies well inside it, and else zero."""
    a, b, c = triangle_of(vertices, faces, triangle)
    ab, ac, bc = subtract(b, a), subtract(c, a), subtract(c, b)
    normal = cross(ab, ac)
    least = min(s * s / dot(ac, ac), t * t / dot(ab, ab), (1 - s - t) ** 2 / dot(bc, bc))
    return unit(normal) if least * dot(normal, normal) > _INSET**2 else (0.0, 0.0, 0.0)


@jit
def _list_overlaps(
    vertices: np.ndarray, faces: np.ndarray, later: Samples, earlier: Samples, pairs: np.ndarray
) -> int:
    """List each overlap of parallel triangles, with the later one in the upper half of a word."""
    count, last = 0, -1
    for i in range(len(pairs)):
        ours, theirs = widen(later.triangles[i]), widen(earlier.triangles[i])
        pair = (ours << 32) | theirs
        if pair != last:
            s, t = later.weights[i, 0], later.weights[i, 1]
            u, v = earlier.weights[i, 0], earlier.weights[i, 1]
            normal = _normal_if_inside(vertices, faces, ours, s, t)
            if abs(dot(normal, _normal_if_inside(vertices, faces, theirs, u, v))) > _PARALLEL:
                pairs[at(count)], last, count = pair, pair, count + 1
    return count


@jit
def _move(
    vertices: np.ndarray,
    faces: np.ndarray,
    starts: np.ndarray,
    earlier: np.ndarray,
    triangles: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Move each sample to the nearest point of its triangle's earliest partner within GAP.

    A partner that it lies squarely on comes before one whose edge it only lies beside.
    """
    for i in range(len(triangles)):
        a, b, c = triangle_of(vertices, faces, triangles[i])
        across = add(scale(subtract(b, a), weights[i, 0]), scale(subtract(c, a), weights[i, 1]))
        point, least = add(a, across), GAP**2
        for other in earlier[starts[triangles[i]] : starts[triangles[i] + 1]]:
            a, b, c = triangle_of(vertices, faces, other)
            s, t, distance = closest(subtract(point, a), subtract(b, a), subtract(c, a))
            if distance < least:
                triangles[i], weights[i, 0], weights[i, 1], least = other, s, t, distance
                if s > 0 and t > 0 and s + t < 0.9999:
                    break
