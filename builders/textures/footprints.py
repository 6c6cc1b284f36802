"""Choosing each sample's mip level and place, so that its filter stays within its own chart.

A texel that no seam touches, and that holds a point of a triangle, lies wholly in that triangle's
chart. So a sample near a seam is moved towards the middle of its triangle, and then to finer
levels, until it finds such a texel. It then reads that one alone.
"""

from __future__ import annotations

import math

import numpy as np

from svo.builders.textures.atlas import FIRST_MARK, HEIGHT, WIDTH, Atlas, neighbours, wrapped
from svo.jit import at, inline, kernel

LEVEL_MARGIN = 0.25  # a sample that is this near to a level reads only that one
_MOVES = 0.01, 0.5, 1.0, 1.5  # in texels; even the first leaves the triangle's edge

Point = tuple[float, float]
Corners = tuple[Point, Point, Point]


@inline
def _level_of(density: float, mapping: np.void) -> float:
    """Return the mip level on which a texel is as large as a voxel, or -1 without a texture."""
    level = (density + math.log2(max(mapping["width"] * mapping["height"], 1))) / 2
    level = min(max(level, mapping["finest_level"]), mapping["last_level"])
    blend = (level - int(level) - LEVEL_MARGIN) / (1 - 2 * LEVEL_MARGIN)
    return int(level) + min(max(blend, 0.0), 1.0)


@inline
def _size_of(atlas: Atlas, mapping: np.void, level: int) -> tuple[int, int]:
    row = at(mapping["level_0"] + level)
    return atlas.levels[row, WIDTH], atlas.levels[row, HEIGHT]


@inline
def _texel_at(atlas: Atlas, mapping: np.void, level: int, point: Point) -> tuple[int, int]:
    width, height = _size_of(atlas, mapping, level)
    x = int(wrapped(point[0], mapping["wrap_u"]) * mapping["width"]) >> level
    y = int(wrapped(point[1], mapping["wrap_v"]) * mapping["height"]) >> level
    return min(x, width - 1), min(y, height - 1)


@inline
def _is_marked(atlas: Atlas, mapping: np.void, level: int, x: int, y: int) -> bool:
    up = max(mapping["seam_level"] - level, 0)
    width, height = _size_of(atlas, mapping, level + up)
    bit = atlas.levels[at(mapping["level_0"] + level + up), FIRST_MARK]
    bit += min(y >> up, height - 1) * width + min(x >> up, width - 1)
    return bool((atlas.marks[at(bit >> 3)] >> (bit & 7)) & 1)


@inline
def _holds(corners: Corners, point: Point, reach_u: float, reach_v: float) -> bool:
    """Whether a triangle holds the whole box around a point."""
    least, most = np.inf, -np.inf
    for k in range(3):
        (au, av), (bu, bv) = corners[k], corners[(k + 1) % 3]
        side = (bu - au) * (point[1] - av) - (bv - av) * (point[0] - au)
        reach = abs(bu - au) * reach_v + abs(bv - av) * reach_u
        least, most = min(least, side - reach), max(most, side + reach)
    return least > 0 or most < 0


@inline
def _may_bleed(atlas: Atlas, mapping: np.void, level: int, corners: Corners, point: Point) -> bool:
    """Whether the bilinear filter of a level may reach beyond the chart."""
    width, height = _size_of(atlas, mapping, level)
    x, y = _texel_at(atlas, mapping, level, point)
    is_near = _is_marked(atlas, mapping, level, x, y)
    if level:  # on level 0, a texel that the seam runs through is a part of the chart
        left, right, _ = neighbours(point[0], width, mapping["wrap_u"])
        top, bottom, _ = neighbours(point[1], height, mapping["wrap_v"])
        for x, y in ((left, top), (right, top), (left, bottom), (right, bottom)):
            is_near |= _is_marked(atlas, mapping, level, x, y)
    reach = 1.5 if level else 0.5
    return is_near and not _holds(corners, point, reach / width, reach / height)


@inline
def _safe_texel(
    atlas: Atlas, mapping: np.void, level: int, corners: Corners, point: Point
) -> tuple[int, Point]:
    """Return the coarsest level, up to this one, and a point there whose texel is the chart's."""
    du = (corners[0][0] + corners[1][0] + corners[2][0]) / 3 - point[0]
    dv = (corners[0][1] + corners[1][1] + corners[2][1]) / 3 - point[1]
    while True:
        width, height = _size_of(atlas, mapping, level)
        for move in _MOVES:
            share = min(move / max(abs(du) * width, abs(dv) * height), 1.0)
            moved = point[0] + share * du, point[1] + share * dv
            x, y = _texel_at(atlas, mapping, level, moved)
            is_own = level == 0 or not _is_marked(atlas, mapping, level, x, y)
            if is_own or _holds(corners, moved, 1 / width, 1 / height):
                return level, moved
        if level == mapping["finest_level"]:
            return level, moved
        level -= 1


@kernel
def choose_footprints(
    atlas: Atlas,
    materials: np.ndarray,
    densities: np.ndarray,
    corner_uvs: np.ndarray,
    triangles: np.ndarray,
    uvs: np.ndarray,
    levels: np.ndarray,
) -> None:
    """Fill the samples' `levels`, and move their `uvs`. The first three have a row a triangle."""
    triangle, wanted, mapping = -1, -1.0, atlas.mappings[0]
    for i in range(len(triangles)):
        if triangles[i] != triangle:
            triangle = triangles[i]
            mapping = atlas.mappings[at(materials[at(triangle)])]
            wanted = _level_of(densities[at(triangle)], mapping)
        levels[i], level, is_single = wanted, int(wanted + 0.5), mapping["is_nearest"] != 0
        point: tuple[float, float] = np.float64(uvs[i, 0]), np.float64(uvs[i, 1])
        if mapping["seam_level"] >= 0:
            own = corner_uvs[at(triangle)]
            corners = (
                (np.float64(own[0, 0]), np.float64(own[0, 1])),
                (np.float64(own[1, 0]), np.float64(own[1, 1])),
                (np.float64(own[2, 0]), np.float64(own[2, 1])),
            )
            if _may_bleed(atlas, mapping, math.ceil(wanted), corners, point):
                (level, point), is_single = _safe_texel(atlas, mapping, level, corners, point), True
        if is_single:
            width, height = _size_of(atlas, mapping, level)
            x, y = _texel_at(atlas, mapping, level, point)
            levels[i], uvs[i, 0], uvs[i, 1] = level, (x + 0.5) / width, (y + 0.5) / height
