"""The tiles that one thread has used lately, and reading those that it lacks.

Compiled code reads a tile at the moment that it misses it. So a filter needs only one pass over its
samples, and finds a new tile in the processor's cache. It returns to Python only for a file that is
not open, or after a read that fell short.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from svo.builders.scratch.files import FileRows, bytes_of
from svo.builders.textures.mipmaps import TILE, TILE_SHIFT
from svo.compiled.intrinsics import read_at
from svo.compiled.jit import at, inline, widen

CACHED_TILES = 1024  # for each thread, which is 4 MiB; at least the eight that a sample can read
MOST_OPEN = 16  # files, for each thread
NO_SLOT = 0
_TILE_BYTES, _CLOSED = 4 * TILE * TILE, -1
_FILE = np.dtype([("descriptor", "i8"), ("origin", "i8")])  # where tile 0 would lie in the file


class Slots(NamedTuple):
    """A ring, in which a new tile takes the place of the oldest.

    Samples come in Morton order, so a tile is seldom needed again once its neighbourhood is done.
    """

    of_tile: np.ndarray  # (tiles,) int32
    tiles: np.ndarray  # int64: the tile in each slot. That of NO_SLOT is the last one asked for
    texels: np.ndarray  # uint32, slot after slot
    newest: np.ndarray  # (1,) int64: a slot
    files: np.ndarray  # _FILE


class TileCache:
    """Its files stay open until `close`, and its tiles beyond that."""

    def __init__(self, files: Sequence[FileRows]) -> None:
        self._files, self._firsts = files, np.cumsum([0, *map(len, files)])
        tiles, count = self._firsts[-1], CACHED_TILES + 1
        table = np.full(len(files), _CLOSED, _FILE)
        table["origin"] = [file.offset for file in files] - _TILE_BYTES * self._firsts[:-1]
        self.slots = Slots(
            np.zeros(tiles + 1, np.int32),
            np.full(count, tiles),  # an empty slot holds the tile after the last
            np.empty(count * TILE * TILE, np.uint32),
            np.zeros(1, np.int64),
            table,
        )

    def load_missed(self) -> None:
        """Read the tile that `slot_of` could not, and leave its file open."""
        of_tile, tiles, texels, (slot,), table = self.slots
        tile, descriptors = int(tiles[NO_SLOT]), table["descriptor"]
        file = int(self._firsts.searchsorted(tile, "right")) - 1
        if descriptors[file] == _CLOSED:
            if np.count_nonzero(descriptors != _CLOSED) == MOST_OPEN:
                self.close()
            descriptors[file] = self._files[file].open()
        target = bytes_of(texels.reshape(len(tiles), -1)[slot])
        self._files[file].read_into(target, tile - int(self._firsts[file]), int(descriptors[file]))
        of_tile[tile], tiles[slot] = slot, tile

    def close(self) -> None:
        descriptors = self.slots.files["descriptor"]
        held, descriptors[:] = descriptors[descriptors != _CLOSED].tolist(), _CLOSED
        for descriptor in held:
            os.close(descriptor)


@inline
def tile_at(level: np.void, x: int, y: int) -> int:
    return at(level["first_tile"] + (y >> TILE_SHIFT) * level["columns"] + (x >> TILE_SHIFT))


@inline
def place_in(slot: int, x: int, y: int) -> int:
    """Return where a texel of a level lies among the slots' texels, given its tile's slot."""
    return (slot * TILE + (y & (TILE - 1))) * TILE + (x & (TILE - 1))


@inline
def slot_of(slots: Slots, level: np.void, tile: int) -> int:
    """Return a tile's slot, and read it if need be. After NO_SLOT, call `load_missed`."""
    of_tile, tiles, texels, newest, files = slots
    if of_tile[tile] != NO_SLOT:
        return widen(of_tile[tile])
    slot = newest[0] = newest[0] + 1 if newest[0] + 1 < len(tiles) else 1
    of_tile[at(tiles[at(slot)])], tiles[at(slot)] = NO_SLOT, len(of_tile) - 1
    file, first, tiles[NO_SLOT] = files[at(level["file"])], slot * TILE * TILE, tile
    offset = file["origin"] + _TILE_BYTES * widen(tile)
    if read_at(file["descriptor"], texels[first : first + TILE * TILE], offset) != _TILE_BYTES:
        return NO_SLOT
    of_tile[tile], tiles[at(slot)] = slot, tile
    return slot
