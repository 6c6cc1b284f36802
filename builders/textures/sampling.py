"""Filtering tiled mip maps, through a cache of bounded size.

The filter is what GPU makers call brilinear: bilinear near a whole mip level, and trilinear
between.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from svo.builders.scratch.rows import FileRows
from svo.builders.textures.atlas import neighbours
from svo.builders.textures.mipmaps import TILE, TILE_SHIFT
from svo.builders.textures.texels import NO_TEXELS, add_texel, unpremultiplied
from svo.jit import at, inline, kernel, widen

CACHED_TILES = 4096  # for each thread, which is 16 MiB
_SAMPLES_AT_ONCE = 1 << 16
_TILES_PER_SAMPLE = 8  # at most: two by two on each of two levels
_KEEPS_THIN_PARTS = 1  # a flag among the counts of taps, which are multiples of four
# Samples are at most 1.19 texels of their coarser level apart. So each texel has this weight, along
# both axes, in some sample, and no wire can fall between two.
_UNDER = 0.4
_WHITE: Any = (np.float32(1),) * 4


class _Slots(NamedTuple):
    of_tile: np.ndarray  # (tiles,) int32, and 0 for a tile that has none
    tiles: np.ndarray  # (CACHED_TILES,) int64: the tile in each slot
    texels: np.ndarray  # (CACHED_TILES, TILE²) uint32


class _Taps(NamedTuple):
    """The texels that some samples read, in order: four for each level."""

    counts: np.ndarray  # uint8, for each sample
    places: np.ndarray  # int32, into the slots' texels
    weights: np.ndarray  # float32


class TileCache:
    """The tiles that one thread has used lately. It is emptied whenever it is full.

    Samples come in Morton order, so a tile is seldom needed again once its neighbourhood is done.
    """

    def __init__(self, levels: np.ndarray, files: Sequence[FileRows]) -> None:
        self._levels, self._files = levels, files
        self._firsts = np.cumsum([0, *map(len, files)])
        texels = np.empty((CACHED_TILES, TILE * TILE), np.uint32)
        self._slots = _Slots(
            np.zeros(self._firsts[-1], np.int32), np.empty(CACHED_TILES, np.int64), texels
        )
        most = _TILES_PER_SAMPLE * _SAMPLES_AT_ONCE
        self._taps = _Taps(
            np.empty(_SAMPLES_AT_ONCE, "u1"), np.empty(most, "i4"), np.empty(most, "f4")
        )
        self._filled = 1  # slot 0 stays unused

    def sample(self, lookups: np.ndarray) -> np.ndarray:
        """Return (n, 4) float32 linear RGBA."""
        colors, done = np.empty((len(lookups), 4), np.float32), 0
        while done < len(lookups):
            part = lookups[done : done + _SAMPLES_AT_ONCE]
            count, assigned = _find_taps(self._levels, self._slots, self._filled, part, self._taps)
            self._load(assigned)
            _sum_taps(self._slots.texels.ravel(), self._taps, colors[done : done + count])
            done += count
            if self._filled + _TILES_PER_SAMPLE > CACHED_TILES:
                self._slots.of_tile[self._slots.tiles[1 : self._filled]], self._filled = 0, 1
        return colors

    def _load(self, assigned: int) -> None:
        slots = self._filled + np.argsort(self._slots.tiles[self._filled : assigned])
        tiles, self._filled = self._slots.tiles[slots], assigned
        borders = np.searchsorted(tiles, self._firsts)
        for file in np.flatnonzero(np.diff(borders)).tolist():
            part = slice(borders[file], borders[file + 1])
            for within, window, rows in self._files[file].windows(tiles[part] - self._firsts[file]):
                _copy_tiles(window.view(np.uint32), rows, slots[part][within], self._slots.texels)


@kernel
def _copy_tiles(
    source: np.ndarray, rows: np.ndarray, slots: np.ndarray, texels: np.ndarray
) -> None:
    for k in range(len(rows)):
        read, written = source[rows[k] * TILE * TILE :], texels[slots[k]]
        for i in range(TILE * TILE):
            written[at(i)] = read[at(i)]


@inline
def _tile(level: np.void, u: int, v: int) -> int:
    return at(level["first_tile"] + (v >> TILE_SHIFT) * level["columns"] + (u >> TILE_SHIFT))


@inline
def _place(slot: int, u: int, v: int) -> int:
    return (slot * TILE + (v & (TILE - 1))) * TILE + (u & (TILE - 1))


@kernel
def _find_taps(
    levels: np.ndarray, slots: _Slots, assigned: int, lookups: np.ndarray, taps: _Taps
) -> tuple[int, int]:
    """List the samples' taps, and assign the next free slots to the tiles that have none.

    Returns how many samples were done before the slots ran out, and the first free slot.
    """
    (counts, places, weights), tap = taps, 0
    for i in range(len(lookups)):
        if assigned + _TILES_PER_SAMPLE > len(slots.tiles):
            return i, assigned
        lookup, first_tap, flag = lookups[i], tap, 0
        row, share = widen(lookup["row"]), np.float32(1) - lookup["blend"]
        while row >= 0:
            level = levels[at(row)]
            left, right, after = neighbours(lookup["u"], level["width"], level["wrap_u"])
            top, bottom, below = neighbours(lookup["v"], level["height"], level["wrap_v"])
            before, lower, upper = np.float32(1) - after, share * below, share - share * below
            weights[at(tap)], weights[at(tap + 1)] = before * upper, after * upper
            weights[at(tap + 2)], weights[at(tap + 3)] = before * lower, after * lower
            slot = widen(slots.of_tile[_tile(level, left, top)])
            if (slot > 0) & ((left ^ right) | (top ^ bottom) < TILE):  # all in one tile, as usual
                place, across, down = _place(slot, left, top), right - left, (bottom - top) * TILE
                places[at(tap)], places[at(tap + 1)] = place, place + across
                places[at(tap + 2)], places[at(tap + 3)] = place + down, place + down + across
            else:
                for k in range(4):
                    u, v = right if k & 1 else left, bottom if k & 2 else top
                    tile = _tile(level, u, v)
                    slot = widen(slots.of_tile[tile])
                    if slot == 0:
                        slot, assigned = assigned, assigned + 1
                        slots.of_tile[tile], slots.tiles[at(slot)] = slot, tile
                    places[at(tap + k)] = _place(slot, u, v)
            tap, flag = tap + 4, level["keeps_thin_parts"]
            if lookup["blend"] == 0 or row > lookup["row"]:
                break
            row, share = row + 1, lookup["blend"]
        counts[i] = tap - first_tap + _KEEPS_THIN_PARTS * flag
    return len(lookups), assigned


@kernel
def _sum_taps(texels: np.ndarray, taps: _Taps, colors: np.ndarray) -> None:
    (counts, places, weights), first = taps, 0
    for i in range(len(colors)):
        total = NO_TEXELS
        for _ in range(counts[i] >> 2):
            for k in range(4):
                tap = at(first + k)
                total = add_texel(total, widen(texels[at(places[tap])]), weights[tap])
            first += 4
        color = unpremultiplied(total) if counts[i] else _WHITE
        colors[i, 0], colors[i, 1], colors[i, 2], colors[i, 3] = color
        if counts[i] & _KEEPS_THIN_PARTS:
            colors[i, 3] = max(colors[i, 3], _most_alpha(texels, taps, first - 4))


@inline
def _most_alpha(texels: np.ndarray, taps: _Taps, first: int) -> float:
    """Return the greatest alpha among those of a level's four taps that lie under the sample."""
    weights, most = taps.weights[first : first + 4], 0.0
    least = _UNDER * (weights[0] + weights[1] + weights[2] + weights[3])
    for k in range(4):
        if min(weights[k] + weights[k ^ 1], weights[k] + weights[k ^ 2]) >= least:
            most = max(most, (texels[at(taps.places[first + k])] >> 24) / 255)
    return most
