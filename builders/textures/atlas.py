"""The tables through which compiled code finds the texels of any material."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from svo.builders.sources.materials import Wrap
from svo.jit import inline

_CLAMP, _MIRROR = int(Wrap.CLAMP), int(Wrap.MIRROR)

# How a material is textured. A material without a texture has a `last_level` of -1.
MAPPING = np.dtype(
    [
        ("level_0", "i8"),  # the row of `levels` that its texture's level 0 would have
        ("finest_level", "i8"),
        ("last_level", "i8"),
        ("seam_level", "i8"),  # the finest on which the seams are marked, or -1 without any
        ("width", "i8"),  # of level 0
        ("height", "i8"),
        ("wrap_u", "i8"),
        ("wrap_v", "i8"),
        ("is_nearest", "i8"),
        ("is_cut", "i8"),  # whether its alpha cuts holes
    ]
)
FIRST_TILE, WIDTH, HEIGHT, FIRST_MARK = range(4)  # the columns of `Atlas.levels`


class Atlas(NamedTuple):
    """All textures of a build. Their tiles are numbered through, level by level and row by row."""

    mappings: np.ndarray  # (materials,) MAPPING
    levels: np.ndarray  # (n, 4) int64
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
def neighbours(u: float, size: int, wrap: int) -> tuple[int, int, float]:
    """Return the two texels around a coordinate, and the weight of the second."""
    x = u * size - 0.5
    if 0 <= x < size - 1:  # away from the borders, all ways to wrap agree
        return int(x), int(x) + 1, x - int(x)
    x = wrapped(u, wrap) * size - 0.5
    first = int(np.floor(x))
    if wrap == _CLAMP or wrap == _MIRROR:
        return max(first, 0), min(first + 1, size - 1), x - first
    return (first if first >= 0 else size - 1), (first + 1 if first + 1 < size else 0), x - first
