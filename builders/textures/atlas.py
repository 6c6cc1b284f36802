"""The tables through which compiled code finds the texels of any material.

They hold records, whose fields lie at constant offsets. Columns would each cost a multiplication.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from svo.builders.sources.materials import Wrap
from svo.compiled.jit import at, inline, widen

_CLAMP, _MIRROR = int(Wrap.CLAMP), int(Wrap.MIRROR)

# A place is a wrapped texture coordinate in fixed point, which takes fewer steps to a texel.
PLACE_BITS = 31
PLACES = 1 << PLACE_BITS

# How a material is textured.
MAPPING = np.dtype(
    [
        ("finest", "i8"),  # the rows of `levels` that it has, or -1 without a texture
        ("coarsest", "i8"),
        ("whole", "f8"),  # the fractional row on which one texel would have the texture's area
        ("has_seams", "i8"),
        ("is_nearest", "i8"),
        ("wrap_u", "i8"),
        ("wrap_v", "i8"),
    ]
)
# A mip level, as some materials use it. The row after it is the next coarser level.
LEVEL = np.dtype(
    [
        ("number", "i8"),
        ("is_finest", "i8"),
        ("keeps_thin_parts", "i8"),  # whether it is filtered, and its alpha cuts holes
        ("wrap_u", "i8"),
        ("wrap_v", "i8"),
        ("width", "i8"),
        ("height", "i8"),
        ("full_width", "i8"),  # that of level 0
        ("full_height", "i8"),
        ("texel_width", "f8"),  # in places
        ("texel_height", "f8"),
        ("span", "f8"),  # the longer side of a texel, in those of level 0
        ("file", "i8"),  # the number of the one that has its tiles
        ("first_tile", "i8"),
        ("columns", "i8"),  # of tiles
        ("first_mark", "i8"),
        ("marks_shift", "i8"),  # by how many levels its marks are coarser than its texels
        ("marks_width", "i8"),
        ("marks_height", "i8"),
    ]
)


class Atlas(NamedTuple):
    """All textures of a build. Their tiles are numbered through, level by level and row by row."""

    mappings: np.ndarray  # (materials,) MAPPING
    levels: np.ndarray  # LEVEL
    marks: np.ndarray  # uint8: a bit for each texel of some levels, set where a seam touches it


@inline
def wrapped(u: float, wrap: int) -> float:
    """Bring a coordinate into the range from 0 to 1. NaN becomes 0."""
    if 0 <= u < 1:
        return u
    if wrap == _MIRROR:
        u = 1 - abs(u - 2 * np.floor(u / 2) - 1)
    elif wrap != _CLAMP:
        u -= np.floor(u)
    return u if 0 <= u <= 1 else 1.0 if u > 1 else 0.0


@inline
def place_of(u: float, wrap: int) -> int:
    return widen(wrapped(np.float64(u), wrap) * PLACES)


@inline
def texel_at(level: np.void, u: int, v: int) -> tuple[int, int]:
    shift = PLACE_BITS + level["number"]
    x, y = widen(u) * level["full_width"] >> shift, widen(v) * level["full_height"] >> shift
    return min(x, level["width"] - 1), min(y, level["height"] - 1)


@inline
def neighbours(place: int, size: int, wrap: int) -> tuple[int, int, Any]:
    """Return the two texels around a place, and the float32 weight of the second."""
    x = widen(place) * size - PLACES // 2
    first, weight = x >> PLACE_BITS, np.float32(x & (PLACES - 1)) * np.float32(1 / PLACES)
    if at(first) < at(size - 1):  # away from the borders, all ways to wrap agree
        return first, first + 1, weight
    if wrap == _CLAMP or wrap == _MIRROR:
        return max(first, 0), max(first, 0), weight
    return size - 1, 0, weight
