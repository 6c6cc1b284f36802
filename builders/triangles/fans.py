"""Fans: the faces around each vertex, with their mean normal, and whether they have a crease.

Each face is weighted by its angle at the vertex (Thürmer and Wüthrich, "Computing Vertex Normals
from Polygonal Facets", 1998). A face at one of its vertices is a *wedge*.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from svo.builders.triangles.raster import triangle_of
from svo.compiled.jit import at, inline, jit
from svo.vectors import cross, dot, row, scale, set_row, subtract, unit

CREASE_DEGREES = 44  # a 45° chamfer stays hard, a ten-sided cylinder is round
# If all faces at a vertex are within half of that angle from their mean, no two meet at one.
ALL_SMOOTH = np.float32(np.cos(np.radians(CREASE_DEGREES / 2)))
SMOOTH, NO_WEDGE = -2, -1  # in place of a fan's last wedge: it has no crease, or its list ends


class Fans(NamedTuple):
    """Fan 0 is a spare one, for the vertices that do not matter. Wedge 4f + k is face f's kth."""

    facets: np.ndarray  # (faces, 6) float32: the unit normal, and the angle at each corner
    means: np.ndarray  # (fans, 3) float32 unit normals
    last: np.ndarray  # (fans,) int32: SMOOTH, or where the list of its wedges begins
    earlier: np.ndarray  # (4 * faces,) int32: the next in each listed wedge's list


def find_fans(
    vertices: np.ndarray, faces: np.ndarray, fan_of: np.ndarray, count: int, spare_faces: int = 0
) -> Fans:
    """Gather `count` fans. `fan_of` is int32, and names one for each vertex."""
    rows = len(faces) + spare_faces
    fans = Fans(
        np.empty((rows, 6), np.float32),
        np.zeros((count, 3), np.float32),
        np.empty(count, np.int32),
        np.empty(4 * rows, np.int32),  # pages that stay untouched cost nothing
    )
    _sum_wedges(vertices, faces, fan_of, fans.facets, fans.means)
    _list_creases(faces, fan_of, *fans)
    return fans


@inline
def _single(rows: np.ndarray, i: int) -> Any:
    """Return three float32 as they are, for `row` would widen them."""
    return rows[i, 0], rows[i, 1], rows[i, 2]


@inline
def _angle(sine: float, cosine: float) -> Any:
    """Return an angle in right angles, within 5 % of one. It is far cheaper than atan2."""
    return np.float32(1 - cosine / (sine + abs(cosine)))


@inline
def _add_to(sums: np.ndarray, fan: int, normal: Any, angle: float) -> None:
    sums[fan, 0] += normal[0] * angle
    sums[fan, 1] += normal[1] * angle
    sums[fan, 2] += normal[2] * angle


@jit
def _sum_wedges(
    vertices: np.ndarray,
    faces: np.ndarray,
    fan_of: np.ndarray,
    facets: np.ndarray,
    sums: np.ndarray,
) -> None:
    for i in range(len(faces)):
        a, b, c = triangle_of(vertices, faces, i)
        ab, bc, ca = subtract(b, a), subtract(c, b), subtract(a, c)
        area = cross(ca, ab)
        sine = np.sqrt(dot(area, area))
        if not 0 < sine < np.inf:
            facets[i] = 0
            continue
        set_row(facets, i, scale(area, 1 / sine))
        facets[i, 3] = _angle(sine, -dot(ca, ab))
        facets[i, 4] = _angle(sine, -dot(ab, bc))
        facets[i, 5] = _angle(sine, -dot(bc, ca))
    for i in range(len(faces)):
        normal, first, second, third = _single(facets, i), facets[i, 3], facets[i, 4], facets[i, 5]
        _add_to(sums, at(fan_of[at(faces[i, 0])]), normal, first)
        _add_to(sums, at(fan_of[at(faces[i, 1])]), normal, second)
        _add_to(sums, at(fan_of[at(faces[i, 2])]), normal, third)


@jit
def _list_creases(
    faces: np.ndarray,
    fan_of: np.ndarray,
    facets: np.ndarray,
    means: np.ndarray,
    last: np.ndarray,
    earlier: np.ndarray,
) -> None:
    """Turn the sums into means, and list the wedges of the fans that may have a crease."""
    for fan in range(len(means)):
        mean = unit(row(means, fan))
        set_row(means, fan, mean)
        last[fan] = SMOOTH if dot(mean, mean) > 0 else NO_WEDGE
    for i in range(len(faces)):
        normal = _single(facets, i)
        for k in range(3):
            fan = at(fan_of[at(faces[i, k])])
            if (dot(normal, _single(means, fan)) < ALL_SMOOTH) & (fan > 0) and facets[i, 3 + k] > 0:
                last[fan] = NO_WEDGE
    last[0], has_creases = SMOOTH, False
    for fan in range(len(last)):
        has_creases |= last[fan] != SMOOTH
    if has_creases:
        for i in range(len(faces)):
            for k in range(3):
                fan = at(fan_of[at(faces[i, k])])
                if last[fan] != SMOOTH:
                    earlier[at(4 * i + k)], last[fan] = last[fan], 4 * i + k
