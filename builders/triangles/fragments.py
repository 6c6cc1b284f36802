"""Fragments: each is one triangle in one cell, sampled as near to its centre as can be."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from svo.builders.triangles.batch import (
    BATCH,
    ONE,
    ZERO,
    get,
    get_vector,
    new_batch,
    put_in_eight,
    put_vector,
)
from svo.builders.triangles.cover import offset_of
from svo.builders.triangles.raster import triangle_of
from svo.builders.triangles.windows import Windows, count_cells
from svo.compiled.intrinsics import count_bits, lowest_bit, put_eight
from svo.compiled.jit import at, inline, jit
from svo.treelets.grid import Vector
from svo.vectors import add, cross, dot, greater, lesser, row, scale, subtract

# The rows of the batch. The centre and the edges start at the triangle's first corner.
_CENTRE, _AB, _AC, RESULT, BATCH_ROWS = 0, 3, 6, 9, 12
WINDOW, PLACE = range(2)  # the rows of its sources


class Samples(NamedTuple):
    """Points on triangles."""

    triangles: np.ndarray  # (n,) int32
    weights: np.ndarray  # (n, 2) float32: the barycentric weights of corners 1 and 2

    @classmethod
    def empty(cls, count: int) -> Samples:
        return cls(np.empty(count, np.int32), np.empty((count, 2), np.float32))

    def first(self, count: int) -> Samples:
        return Samples(self.triangles[:count], self.weights[:count])

    def take(self, rows: np.ndarray) -> Samples:
        return Samples(self.triangles.take(rows), self.weights.take(rows, axis=0))


def find_fragments(vertices: np.ndarray, faces: np.ndarray, windows: Windows) -> Samples:
    """Return a sample for each set bit of the windows, in order."""
    samples, sources = Samples.empty(count_cells(windows.masks)), np.zeros(2 * BATCH, np.int32)
    _list_all(vertices, faces, windows, new_batch(BATCH_ROWS), sources, samples)
    return samples


def without(windows: Windows, fragments: np.ndarray) -> Windows:
    """Return the windows less some of their fragments, which are given by ascending numbers."""
    masks = windows.masks.copy()
    _clear_bits(masks, fragments)
    return windows._replace(masks=masks)


def interpolate(values: np.ndarray, samples: Samples) -> np.ndarray:
    """Blend (triangles, 3, k) float32 values at the corners into (samples, k) float32."""
    blended = np.empty((len(samples.triangles), values.shape[2]), np.float32)
    # The length of a tuple is a part of its type, so each k gets a loop of its own, unrolled.
    _blend(values.ravel(), tuple(range(values.shape[2])), *samples, blended.ravel())
    return blended


@inline
def _on_edge(p: Vector, edge: Vector) -> tuple[float, float]:
    """Return how far along an edge p's closest point lies, and its squared distance.

    The edge starts at the origin.
    """
    along = lesser(greater(dot(p, edge) / dot(edge, edge), ZERO), ONE)  # NaN becomes 0
    offset = subtract(p, scale(edge, along))
    return along, dot(offset, offset)


@inline
def closest(p: Vector, ab: Vector, ac: Vector) -> Vector:
    """Return the closest point's weights of corners 1 and 2, and its squared distance."""
    normal = cross(ab, ac)
    inverse, turned = ONE / dot(normal, normal), cross(normal, p)
    s, t = dot(turned, ac) * inverse, -dot(turned, ab) * inverse  # NaN without area: not inside
    on_ab, from_ab = _on_edge(p, ab)
    on_ac, from_ac = _on_edge(p, ac)
    on_bc, from_bc = _on_edge(subtract(p, ab), subtract(ac, ab))
    best = (on_ab, ZERO, from_ab) if from_ab <= from_ac else (ZERO, on_ac, from_ac)
    best = best if best[2] <= from_bc else (ONE - on_bc, on_bc, from_bc)
    height = dot(p, normal)
    is_inside = (s >= 0) & (t >= 0) & (s + t <= ONE) & (inverse > 0)
    return (s, t, height * height * inverse) if is_inside else best


@inline
def locate_batch(
    vertices: np.ndarray,
    faces: np.ndarray,
    windows: Windows,
    window: int,
    batch: np.ndarray,
    sources: np.ndarray,
) -> tuple[int, int]:
    """Locate the fragments of as many windows as fit. Return the next window, and their count.

    The batch's RESULT is then that of `closest`. `sources` is a batch of int32, with the WINDOW and
    the PLACE of each fragment for `row_of`.
    """
    (corners, triangles, masks), count = windows, 0
    while window < len(masks) and count + count_bits(masks[at(window)]) <= BATCH - 8:
        mask, offset = masks[at(window)], offset_of(corners, at(window)) << 6
        a, b, c = triangle_of(vertices, faces, triangles[at(window)])
        lowest = _narrow(subtract(row(corners, at(window)), subtract(a, (0.5, 0.5, 0.5))))
        ab, ac = _narrow(subtract(b, a)), _narrow(subtract(c, a))
        # Eight at a time, and some in vain: a loop over the bits would end unpredictably.
        column, count = count, count + count_bits(mask)
        while mask:
            put_in_eight(batch, _CENTRE, column, lowest)
            put_in_eight(batch, _AB, column, ab)
            put_in_eight(batch, _AC, column, ac)
            put_eight(sources, WINDOW * BATCH + column, window)
            for k in range(8):
                sources[at(PLACE * BATCH + column + k)] = offset + lowest_bit(mask)
                mask &= mask - 1
            column += 8
        window += 1
    for i in range(BATCH):
        place = sources[PLACE * BATCH + i]
        steps = _narrow((place & 3, place >> 2 & 3, place >> 4 & 3))
        centre = add(get_vector(batch, _CENTRE, i), steps)
        edges = get_vector(batch, _AB, i), get_vector(batch, _AC, i)
        put_vector(batch, RESULT, i, closest(centre, edges[0], edges[1]))
    return window, count


@jit
def _list_all(
    vertices: np.ndarray,
    faces: np.ndarray,
    windows: Windows,
    batch: np.ndarray,
    sources: np.ndarray,
    samples: Samples,
) -> None:
    done = window = 0
    while window < len(windows.masks):
        window, count = locate_batch(vertices, faces, windows, window, batch, sources)
        for i in range(count):
            samples.triangles[at(done + i)] = windows.triangles[at(get(sources, WINDOW, i))]
            samples.weights[at(done + i), 0] = get(batch, RESULT, i)
            samples.weights[at(done + i), 1] = get(batch, RESULT + 1, i)
        done += count


@jit
def _clear_bits(masks: np.ndarray, numbers: np.ndarray) -> None:
    number = cleared = 0
    for window in range(len(masks)):
        left = masks[window]
        while left and cleared < len(numbers):
            if numbers[cleared] == number:
                masks[window], cleared = masks[window] ^ (left & -left), cleared + 1
            left, number = left & (left - 1), number + 1


@inline
def _narrow(v: Vector) -> Any:
    return np.float32(v[0]), np.float32(v[1]), np.float32(v[2])


@jit
def _blend(
    values: np.ndarray,
    components: tuple[int, ...],
    triangles: np.ndarray,
    weights: np.ndarray,
    blended: np.ndarray,
) -> None:
    width = len(components)
    for i in range(len(triangles)):
        first, s, t = 3 * width * triangles[i], weights[i, 0], weights[i, 1]
        for k in range(width):
            a = values[at(first + k)]
            b = values[at(first + width + k)]
            c = values[at(first + 2 * width + k)]
            blended[at(width * i + k)] = a + s * (b - a) + t * (c - a)
