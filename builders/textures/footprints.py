"""Where samples lie in their textures, and on which mip level a texel is as large as a voxel."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from svo.builders.textures.atlas import Atlas, place_of, texel_at
from svo.compiled.jit import at, inline, jit
from svo.vectors import greater, lesser

LEVEL_MARGIN = 0.25  # a sample that is this near to a level reads only that one
_ONE: Any = np.float32(1)

# What a sample reads: a point on a row of `Atlas.levels`, and a share of the row after it.
LOOKUP = np.dtype([("u", "u4"), ("v", "u4"), ("row", "i4"), ("blend", "f4")])
# How a triangle is textured. s and t are the barycentric weights of its corners 1 and 2.
FOOTPRINT = np.dtype(
    [
        *[(name, "f4") for name in ("u", "v", "u_per_s", "v_per_s", "u_per_t", "v_per_t")],
        *[(name, "i4") for name in ("wrap_u", "wrap_v", "is_nearest", "row")],
        ("blend", "f4"),
        # Half the side of the square around each corner that touches the opposite edge. These and
        # the filter's reach are in texels of level 0.
        *[(name, "f4") for name in ("height_0", "height_1", "height_2")],
        ("reach", "f4"),  # -inf without seams
    ]
)


def footprints_of(
    atlas: Atlas, materials: np.ndarray, densities: np.ndarray, corners: np.ndarray
) -> np.ndarray:
    """Return a FOOTPRINT for each triangle, given its (3, 2) texture coordinates."""
    footprints = np.zeros(len(corners), FOOTPRINT)
    _measure(atlas, materials, densities, corners, footprints)
    return footprints


def look_up(
    atlas: Atlas, footprints: np.ndarray, triangles: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each sample's LOOKUP, and the numbers of those that may read across a seam."""
    lookups, doubtful = np.empty(len(triangles), LOOKUP), np.empty(len(triangles), np.int32)
    count = _locate(atlas.levels, footprints, triangles, weights.ravel(), lookups, doubtful)
    return lookups, doubtful[:count]


@inline
def place_on(footprint: np.void, s: float, t: float) -> tuple[int, int]:
    u = footprint["u"] + s * footprint["u_per_s"] + t * footprint["u_per_t"]
    v = footprint["v"] + s * footprint["v_per_s"] + t * footprint["v_per_t"]
    return place_of(u, footprint["wrap_u"]), place_of(v, footprint["wrap_v"])


@inline
def clearance(footprint: np.void, s: float, t: float) -> float:
    """Return how far a filter may reach from a point, and still lie on the triangle."""
    least = lesser(s * footprint["height_1"], t * footprint["height_2"])
    return lesser(least, (_ONE - s - t) * footprint["height_0"])


@inline
def nearer_row(footprint: np.void) -> int:
    return int(footprint["row"] + (footprint["blend"] >= 0.5))


@inline
def read_one(lookup: np.void, level: np.void, row: int, x: int, y: int) -> None:
    """Have a lookup read one texel alone."""
    lookup["u"], lookup["v"] = (x + 0.5) * level["texel_width"], (y + 0.5) * level["texel_height"]
    lookup["row"], lookup["blend"] = row, 0


@jit
def _measure(
    atlas: Atlas,
    materials: np.ndarray,
    densities: np.ndarray,
    corners: np.ndarray,
    footprints: np.ndarray,
) -> None:
    for i in range(len(footprints)):
        own, mapping = footprints[i], atlas.mappings[at(materials[i])]
        row = min(max(mapping["whole"] + densities[i] / 2, mapping["finest"]), mapping["coarsest"])
        blend = (row - int(row) - LEVEL_MARGIN) / (1 - 2 * LEVEL_MARGIN)
        row = int(row) + min(max(blend, 0.0), 1.0)
        own["row"], own["blend"], own["is_nearest"] = row, row - int(row), mapping["is_nearest"]
        own["u"], own["v"], own["reach"] = corners[i, 0, 0], corners[i, 0, 1], -np.inf
        own["u_per_s"], own["v_per_s"] = corners[i, 1, 0] - own["u"], corners[i, 1, 1] - own["v"]
        own["u_per_t"], own["v_per_t"] = corners[i, 2, 0] - own["u"], corners[i, 2, 1] - own["v"]
        own["wrap_u"], own["wrap_v"] = mapping["wrap_u"], mapping["wrap_v"]
        if mapping["has_seams"]:
            _measure_heights(own, atlas.levels[at(math.ceil(row))])


@inline
def _measure_heights(own: np.void, level: np.void) -> None:
    width, height = level["full_width"], level["full_height"]
    ax, ay = own["u_per_s"] * width, own["v_per_s"] * height
    bx, by = own["u_per_t"] * width, own["v_per_t"] * height
    area = abs(ax * by - ay * bx)
    own["height_0"] = area / greater(abs(bx - ax) + abs(by - ay), 1e-30)
    own["height_1"] = area / greater(abs(bx) + abs(by), 1e-30)
    own["height_2"] = area / greater(abs(ax) + abs(ay), 1e-30)
    own["reach"] = level["span"] * (1.5 if level["number"] else 0.5)


@jit
def _locate(
    levels: np.ndarray,
    footprints: np.ndarray,
    triangles: np.ndarray,
    weights: np.ndarray,
    lookups: np.ndarray,
    doubtful: np.ndarray,
) -> int:
    count = 0
    for i in range(len(triangles)):
        own, lookup = footprints[at(triangles[i])], lookups[i]
        s, t = weights[at(2 * i)], weights[at(2 * i + 1)]
        lookup["u"], lookup["v"] = place_on(own, s, t)
        lookup["row"], lookup["blend"] = own["row"], own["blend"]
        doubtful[at(count)], count = i, count + (clearance(own, s, t) <= own["reach"])
        if own["is_nearest"]:
            level = levels[at(nearer_row(own))]
            x, y = texel_at(level, lookup["u"], lookup["v"])
            read_one(lookup, level, nearer_row(own), x, y)
    return count
