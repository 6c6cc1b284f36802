"""Keeping each sample's filter within its own chart.

A texel that no seam touches, and that holds a point of a triangle, lies wholly in that triangle's
chart. So a sample near a seam is moved towards the middle of its triangle, and then to finer
levels, until it finds such a texel. It then reads that one alone.

How far a sample gets cannot be predicted. So each step is a pass over the list of those that are
left, which shortens that list without a branch.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from svo.builders.textures.atlas import Atlas, neighbours, texel_at
from svo.builders.textures.footprints import clearance, nearer_row, place_on, read_one
from svo.compiled.jit import at, inline, jit, widen
from svo.vectors import greater, lesser

_MOVES = 0.01, 0.5, 1.0, 1.5  # in texels; even the first leaves the triangle's edge
_THIRD: Any = 1 / 3


def keep_in_charts(
    atlas: Atlas,
    footprints: np.ndarray,
    triangles: np.ndarray,
    weights: np.ndarray,
    lookups: np.ndarray,
    doubtful: np.ndarray,
) -> None:
    """Move those of the `doubtful` lookups that would read across a seam."""
    if len(doubtful):
        near = doubtful[: _keep_near_seams(atlas, footprints, triangles, lookups, doubtful)]
        _move(atlas, footprints, triangles, weights.ravel(), lookups, near)


@inline
def _is_marked(marks: np.ndarray, level: np.void, x: int, y: int) -> int:
    x = min(x >> level["marks_shift"], level["marks_width"] - 1)
    y = min(y >> level["marks_shift"], level["marks_height"] - 1)
    bit = level["first_mark"] + y * level["marks_width"] + x
    return widen(marks[at(bit >> 3)]) >> (bit & 7) & 1


@jit
def _keep_near_seams(
    atlas: Atlas,
    footprints: np.ndarray,
    triangles: np.ndarray,
    lookups: np.ndarray,
    listed: np.ndarray,
) -> int:
    """Keep those samples listed whose bilinear filter reads a marked texel. Return their count."""
    (_, levels, marks), kept = atlas, 0
    for i in listed:
        own = footprints[at(triangles[at(i)])]
        level = levels[at(own["row"] + (own["blend"] > 0))]
        u, v = lookups[at(i)]["u"], lookups[at(i)]["v"]
        is_near = 0
        if level["number"]:  # on level 0, a texel that the seam runs through is in the chart
            left, right, _ = neighbours(u, level["width"], level["wrap_u"])
            top, bottom, _ = neighbours(v, level["height"], level["wrap_v"])
            for y in (top, bottom):
                is_near |= _is_marked(marks, level, left, y) | _is_marked(marks, level, right, y)
        # Only for odd sizes can the sample's own texel be another than those four.
        if level["span"] != 1 << level["number"] or not level["number"]:
            x, y = texel_at(level, u, v)
            is_near |= _is_marked(marks, level, x, y)
        listed[at(kept)], kept = i, kept + is_near
    return kept


@jit
def _move(
    atlas: Atlas,
    footprints: np.ndarray,
    triangles: np.ndarray,
    weights: np.ndarray,
    lookups: np.ndarray,
    listed: np.ndarray,
) -> None:
    (_, levels, marks), count, step = atlas, len(listed), 0
    while count:
        finer, move, left = step // len(_MOVES), _MOVES[step % len(_MOVES)], 0
        for k in range(count):
            i = listed[k]
            own, s, t = footprints[at(triangles[at(i)])], weights[at(2 * i)], weights[at(2 * i + 1)]
            row = nearer_row(own) - finer
            level, ds, dt = levels[at(row)], _THIRD - s, _THIRD - t
            across = abs(ds * own["u_per_s"] + dt * own["u_per_t"]) * level["width"]
            down = abs(ds * own["v_per_s"] + dt * own["v_per_t"]) * level["height"]
            share = lesser(move / greater(across, down), 1.0)
            s, t = s + share * ds, t + share * dt
            u, v = place_on(own, s, t)
            x, y = texel_at(level, u, v)
            read_one(lookups[at(i)], level, row, x, y)
            goes_on = _is_marked(marks, level, x, y) & (clearance(own, s, t) <= level["span"])
            is_last = (level["number"] == 0) | (level["is_finest"] & (move == _MOVES[-1]))
            listed[at(left)], left = i, left + (goes_on & ~is_last)
        count, step = left, step + 1
