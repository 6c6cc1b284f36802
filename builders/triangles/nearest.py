"""Choosing the nearest fragment in each cell, as a z-buffer does. No list of fragments is made.

Of faces that lie on top of each other, the first *sheet* gives the leaves their look. By distance
alone they would take turns from cell to cell, and show speckles.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from svo.builders.triangles.batch import BATCH, get, get_vector, new_batch, put
from svo.builders.triangles.cover import Cover, row_of
from svo.builders.triangles.fragments import (
    BATCH_ROWS,
    PLACE,
    RESULT,
    WINDOW,
    Samples,
    closest,
    locate_batch,
)
from svo.builders.triangles.raster import triangle_of
from svo.builders.triangles.windows import Windows, count_cells
from svo.compiled.jit import at, inline, jit, widen
from svo.treelets.grid import Vector
from svo.vectors import add, cross, dot, greater, lesser, scale, subtract, unit

# A later fragment must be nearer by this much, in squared cells. So of triangles that share an
# edge or are equal, the first wins, whatever their rounding errors.
TIE = np.float32(2.0**-18)
_NEARLY_ONE: Any = np.float32(0.9999)
_MAGNITUDE = 0x7FFFFFFF  # of a float's bits; NaN may have either sign


class Contests(NamedTuple):
    """Fragments that met a rival in their cell, where both lie inside their triangles."""

    later: Samples
    earlier: Samples


def nearest_fragments(
    vertices: np.ndarray, faces: np.ndarray, windows: Windows, cover: Cover
) -> tuple[Samples, Contests]:
    """Return the nearest fragment of each of the cover's cells, and the contests on the way."""
    rows, most = len(cover.cells), count_cells(windows.masks)
    nearest = Samples(np.full(rows, -1, np.int32), np.zeros((rows, 2), np.float32))
    contests = Contests(Samples.empty(most), Samples.empty(most))  # untouched pages cost nothing
    weights, distances = nearest.weights.ravel(), np.zeros(rows, np.int32)
    cells = nearest.triangles, weights, weights.view(np.int32), distances
    batches = new_batch(BATCH_ROWS), np.zeros(2 * BATCH, np.int32)
    count = _draw(vertices, faces, windows, cover, *batches, *cells, contests)
    return nearest, Contests(*(each.first(count) for each in contests))


@inline
def _bits(number: Any) -> int:
    return widen(np.float32(number).view(np.int32))


@inline
def _replace(array: np.ndarray, i: int, mask: int, value: int) -> None:
    array[at(i)] ^= (array[at(i)] ^ value) & mask


@jit
def _draw(
    vertices: np.ndarray,
    faces: np.ndarray,
    windows: Windows,
    cover: Cover,
    batch: np.ndarray,
    sources: np.ndarray,
    triangles: np.ndarray,
    weights: np.ndarray,
    weight_bits: np.ndarray,
    distance_bits: np.ndarray,
    contests: Contests,
) -> int:
    """Offer each fragment to its cell, and return the count of contests.

    Who wins cannot be predicted. So floats are compared and replaced as bits, without a branch.
    """
    later, earlier = contests
    first = contested = 0
    while first < len(windows.masks):
        first, count = locate_batch(vertices, faces, windows, first, batch, sources)
        for i in range(count):  # apart, so that the next loop knows early where it will write
            window = at(get(sources, WINDOW, i))
            put(sources, PLACE, i, row_of(cover, window, get(sources, PLACE, i)))
            put(sources, WINDOW, i, windows.triangles[window])
        for i in range(count):
            triangle, cell = get(sources, WINDOW, i), get(sources, PLACE, i)
            s, t, distance = get_vector(batch, RESULT, i)
            rival, u, v = triangles[at(cell)], weights[at(2 * cell)], weights[at(2 * cell + 1)]
            # One test that rarely passes is much faster than several that often do.
            if lesser(s * t * u * v, _NEARLY_ONE - greater(s + t, u + v)) > 0:
                k, contested = at(contested), contested + 1
                later.triangles[k], later.weights[k, 0], later.weights[k, 1] = triangle, s, t
                earlier.triangles[k], earlier.weights[k, 0], earlier.weights[k, 1] = rival, u, v
            excess = (_bits(distance + TIE) & _MAGNITUDE) - distance_bits[at(cell)]
            wins = (excess | rival) >> 63  # all ones if it is nearer, or the cell is empty
            _replace(triangles, cell, wins, triangle)
            _replace(weight_bits, 2 * cell, wins, _bits(s))
            _replace(weight_bits, 2 * cell + 1, wins, _bits(t))
            _replace(distance_bits, cell, wins, _bits(distance))
    return contested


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
