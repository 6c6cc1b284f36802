"""Filtering tiled mip maps.

The filter is what GPU makers call brilinear: bilinear near a whole mip level, and trilinear
between.
"""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from svo.builders.sources.materials import Rgba
from svo.builders.textures.atlas import neighbours
from svo.builders.textures.mipmaps import TILE
from svo.builders.textures.texels import NO_TEXELS, add_four, unpremultiplied
from svo.builders.textures.tile_cache import NO_SLOT, Slots, TileCache, place_in, slot_of, tile_at
from svo.compiled.jit import at, inline, jit, widen

# Samples are at most 1.19 texels of their coarser level apart. So each texel has this weight, along
# both axes, in some sample, and no wire can fall between two.
_UNDER = 0.4
_ONE: Any = np.float32(1)
_WHITE: Any = (_ONE,) * 4
_MISSED = -1

Quad = tuple[int, int, int, int]  # two texels of an upper row, and the two below them


def filtered(levels: np.ndarray, cache: TileCache, lookups: np.ndarray) -> np.ndarray:
    """Return (n, 4) float32 linear RGBA."""
    colors, done = np.empty((len(lookups), 4), np.float32), 0
    with contextlib.closing(cache):
        while (done := _filter(levels, cache.slots, lookups, done, colors.ravel())) < len(lookups):
            cache.load_missed()
    return colors


@inline
def _quad(slots: Slots, level: np.void, left: int, right: int, top: int, bottom: int) -> Quad:
    """Return four texels. The first is _MISSED if a tile could not be read."""
    texels, slot = slots.texels, widen(slots.of_tile[tile_at(level, left, top)])
    if (slot != NO_SLOT) & ((left ^ right) | (top ^ bottom) < TILE):  # all in one tile, as usual
        upper, across = place_in(slot, left, top), right - left
        lower = upper + (bottom - top) * TILE
        a, b = widen(texels[at(upper)]), widen(texels[at(upper + across)])
        return a, b, widen(texels[at(lower)]), widen(texels[at(lower + across)])
    quad = 0, 0, 0, 0
    for k in range(4):
        x, y = right if k & 1 else left, bottom if k & 2 else top
        slot = slot_of(slots, level, tile_at(level, x, y))
        if slot == NO_SLOT:
            return _MISSED, 0, 0, 0
        quad = quad[1], quad[2], quad[3], widen(texels[at(place_in(slot, x, y))])
    return quad


@inline
def _most_alpha(quad: Quad, after: float, below: float) -> float:
    """Return the greatest alpha among those of four texels that lie under the sample."""
    has_left, has_right = after <= 1 - _UNDER, after >= _UNDER
    upper = max(quad[0] * has_left, quad[1] * has_right) * (below <= 1 - _UNDER)
    lower = max(quad[2] * has_left, quad[3] * has_right) * (below >= _UNDER)
    return (max(upper, lower) >> 24) / 255


@jit
def _filter(
    levels: np.ndarray, slots: Slots, lookups: np.ndarray, first: int, colors: np.ndarray
) -> int:
    """Go on from sample `first`, and return the one that misses a tile, or else their count."""
    for i in range(first, len(lookups)):
        lookup, least_alpha = lookups[at(i)], 0.0
        total: Rgba = NO_TEXELS
        row, share = widen(lookup["row"]), _ONE - lookup["blend"]
        while row >= 0:
            level = levels[at(row)]
            left, right, after = neighbours(lookup["u"], level["width"], level["wrap_u"])
            top, bottom, below = neighbours(lookup["v"], level["height"], level["wrap_v"])
            quad = _quad(slots, level, left, right, top, bottom)
            if quad[0] == _MISSED:
                return i
            before, lower, upper = _ONE - after, share * below, share - share * below
            weights = before * upper, after * upper, before * lower, after * lower
            total = add_four(total, quad, weights, share)
            if lookup["blend"] == 0 or row > lookup["row"]:
                if level["keeps_thin_parts"]:
                    least_alpha = _most_alpha(quad, after, below)
                break
            row, share = row + 1, lookup["blend"]
        red, green, blue, alpha = unpremultiplied(total) if row >= 0 else _WHITE
        colors[at(4 * i)], colors[at(4 * i + 1)], colors[at(4 * i + 2)] = red, green, blue
        colors[at(4 * i + 3)] = max(alpha, np.float32(least_alpha))
    return len(lookups)
