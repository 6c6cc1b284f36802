"""Choosing the nearest fragment in each cell, as a z-buffer does. No list of fragments is made."""

from __future__ import annotations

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
    locate_batch,
)
from svo.builders.triangles.windows import Windows, count_cells
from svo.compiled.jit import at, inline, jit, widen
from svo.vectors import greater, lesser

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
