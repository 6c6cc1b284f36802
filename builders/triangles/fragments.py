"""Fragments: each is one triangle in one cell, sampled as near to its centre as can be."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from svo.builders.triangles.batch import BATCH, ONE, ZERO, get, get_vector, new_batch, put_vector
from svo.builders.triangles.raster import triangle_of
from svo.builders.triangles.windows import Windows, count_cells
from svo.intrinsics import count_bits, lowest_bit
from svo.jit import at, inline, kernel
from svo.treelets.grid import Vector
from svo.vectors import cross, dot, greater, lesser, scale, subtract

# The rows of the batch. The centre and the edges start at the triangle's first corner.
_CENTRE, _AB, _AC, _RESULT, _ROWS = 0, 3, 6, 9, 12


class Samples(NamedTuple):
    """Points on triangles."""

    triangles: np.ndarray  # (n,) int32
    weights: np.ndarray  # (n, 2) float32: the barycentric weights of corners 1 and 2

    @classmethod
    def empty(cls, count: int) -> Samples:
        return cls(np.empty(count, np.int32), np.empty((count, 2), np.float32))

    def take(self, rows: np.ndarray) -> Samples:
        taken = Samples.empty(len(rows))
        _gather(*self, rows.astype(np.int32, copy=False), *taken)
        return taken


def find_fragments(
    vertices: np.ndarray, faces: np.ndarray, windows: Windows
) -> tuple[Samples, np.ndarray]:
    """Return a sample for each set bit of the windows, in order, and its squared distance."""
    count = count_cells(windows.masks)
    samples, distances = Samples.empty(count), np.empty(count, np.float32)
    _locate(
        vertices,
        faces,
        *windows,
        new_batch(_ROWS),
        samples.triangles,
        samples.weights.ravel(),
        distances,
    )
    return samples, distances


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


@kernel
def _locate(
    vertices: np.ndarray,
    faces: np.ndarray,
    corners: np.ndarray,
    window_triangles: np.ndarray,
    masks: np.ndarray,
    batch: np.ndarray,
    triangles: np.ndarray,
    weights: np.ndarray,
    distances: np.ndarray,
) -> None:
    done = window = 0
    while window < len(masks):
        count = 0
        while window < len(masks) and count + count_bits(masks[at(window)]) <= BATCH:
            number, mask = window_triangles[at(window)], masks[at(window)]
            a, b, c = triangle_of(vertices, faces, number)
            x, y, z = corners[at(window), 0], corners[at(window), 1], corners[at(window), 2]
            start = subtract(a, (0.5, 0.5, 0.5))
            ab, ac = _narrow(subtract(b, a)), _narrow(subtract(c, a))
            while mask:
                bit = lowest_bit(mask)
                cell = x + (bit & 3), y + ((bit >> 2) & 3), z + (bit >> 4)
                put_vector(batch, _CENTRE, count, subtract(cell, start))
                put_vector(batch, _AB, count, ab)
                put_vector(batch, _AC, count, ac)
                triangles[at(done + count)] = number
                mask, count = mask & (mask - 1), count + 1
            window += 1
        for i in range(BATCH):
            edges = get_vector(batch, _AB, i), get_vector(batch, _AC, i)
            put_vector(
                batch, _RESULT, i, closest(get_vector(batch, _CENTRE, i), edges[0], edges[1])
            )
        for i in range(count):
            weights[at(2 * (done + i))] = get(batch, _RESULT, i)
            weights[at(2 * (done + i) + 1)] = get(batch, _RESULT + 1, i)
            distances[at(done + i)] = get(batch, _RESULT + 2, i)
        done += count


@inline
def _narrow(v: Vector) -> Any:
    return np.float32(v[0]), np.float32(v[1]), np.float32(v[2])


@kernel
def _gather(
    triangles: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    their_triangles: np.ndarray,
    their_weights: np.ndarray,
) -> None:
    for i in range(len(rows)):
        row = at(rows[i])
        their_triangles[i] = triangles[row]
        their_weights[i, 0], their_weights[i, 1] = weights[row, 0], weights[row, 1]


@kernel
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
            a, b, c = (
                values[at(first + k)],
                values[at(first + width + k)],
                values[at(first + 2 * width + k)],
            )
            blended[at(width * i + k)] = a + s * (b - a) + t * (c - a)
