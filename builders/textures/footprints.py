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
from svo.treelets.grid import Vector
from svo.vectors import greater, lesser

LEVEL_MARGIN = 0.25  # a sample that is this near to a level reads only that one
_MOVES = 0.01, 0.5, 1.0, 1.5  # in texels; even the first leaves the triangle's edge

Point = tuple[float, float]
Corners = tuple[Point, Point, Point]
# The edges of a triangle as (a, b, c), where a u + b v + c is positive on the inner side.
Lines = tuple[Vector, Vector, Vector]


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
def _inset_line(start: Point, end: Point, turn: float, reach_u: float, reach_v: float) -> Vector:
    a, b = turn * (start[1] - end[1]), turn * (end[0] - start[0])
    return a, b, -a * start[0] - b * start[1] - abs(a) * reach_u - abs(b) * reach_v


@inline
def _inset(corners: Corners, reach_u: float, reach_v: float) -> Lines:
    """Return the lines around those points whose whole box, of this reach, a triangle holds."""
    a, b, c = corners
    turn = math.copysign(1.0, (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0]))
    return (
        _inset_line(a, b, turn, reach_u, reach_v),
        _inset_line(b, c, turn, reach_u, reach_v),
        _inset_line(c, a, turn, reach_u, reach_v),
    )


@inline
def _holds(lines: Lines, point: Point) -> bool:
    (p, q, r), (u, v) = lines, point
    first, second = p[0] * u + p[1] * v + p[2], q[0] * u + q[1] * v + q[2]
    return lesser(lesser(first, second), r[0] * u + r[1] * v + r[2]) > 0


@inline
def _is_near_seam(atlas: Atlas, mapping: np.void, level: int, point: Point) -> bool:
    """Whether the bilinear filter of a level reads a marked texel."""
    x, y = _texel_at(atlas, mapping, level, point)
    is_near = _is_marked(atlas, mapping, level, x, y)
    if level and not is_near:  # on level 0, a texel that the seam runs through is in the chart
        width, height = _size_of(atlas, mapping, level)
        left, right, _ = neighbours(point[0], width, mapping["wrap_u"])
        top, bottom, _ = neighbours(point[1], height, mapping["wrap_v"])
        for x, y in ((left, top), (right, top), (left, bottom), (right, bottom)):
            is_near |= _is_marked(atlas, mapping, level, x, y)
    return is_near


@inline
def _safe_texel(
    atlas: Atlas, mapping: np.void, level: int, corners: Corners, point: Point
) -> tuple[int, int, int]:
    """Return the coarsest level, up to this one, and a texel there that is the chart's."""
    du = (corners[0][0] + corners[1][0] + corners[2][0]) / 3 - point[0]
    dv = (corners[0][1] + corners[1][1] + corners[2][1]) / 3 - point[1]
    while True:
        width, height = _size_of(atlas, mapping, level)
        lines = _inset(corners, 1 / width, 1 / height)
        per_texel = 1 / greater(abs(du) * width, abs(dv) * height)
        for move in _MOVES:
            share = lesser(move * per_texel, 1.0)
            moved = point[0] + share * du, point[1] + share * dv
            x, y = _texel_at(atlas, mapping, level, moved)
            if level == 0 or not _is_marked(atlas, mapping, level, x, y) or _holds(lines, moved):
                return level, x, y
        if level == mapping["finest_level"]:
            return level, x, y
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
    end = 0
    while end < len(triangles):
        first, triangle = end, at(triangles[at(end)])
        while end < len(triangles) and triangles[at(end)] == triangles[at(first)]:
            end += 1
        mapping, own = atlas.mappings[at(materials[triangle])], corner_uvs[triangle]
        wanted = _level_of(densities[triangle], mapping)
        corners = _point_of(own, 0), _point_of(own, 1), _point_of(own, 2)
        coarser, nearer, has_seams = (
            math.ceil(wanted),
            int(wanted + 0.5),
            mapping["seam_level"] >= 0,
        )
        width, height = _size_of(atlas, mapping, coarser) if has_seams else (1, 1)
        reach = 1.5 if coarser else 0.5
        lines = _inset(corners, reach / width, reach / height)
        for i in range(first, end):
            levels[at(i)], point = wanted, _point_of(uvs, at(i))
            if (
                has_seams
                and not _holds(lines, point)
                and _is_near_seam(atlas, mapping, coarser, point)
            ):
                level, x, y = _safe_texel(atlas, mapping, nearer, corners, point)
            elif mapping["is_nearest"]:
                level, (x, y) = nearer, _texel_at(atlas, mapping, nearer, point)
            else:
                continue
            width, height = _size_of(atlas, mapping, level)
            levels[at(i)], uvs[at(i), 0], uvs[at(i), 1] = (
                level,
                (x + 0.5) / width,
                (y + 0.5) / height,
            )


@inline
def _point_of(uvs: np.ndarray, i: int) -> Point:
    return np.float64(uvs[i, 0]), np.float64(uvs[i, 1])
