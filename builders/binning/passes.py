"""One pass of binning: counting the work in a block's cells, and dealing its primitives to bins.

Both steps are tasks, one for each piece. What the second writes is kept for a resumed build,
unless the input is so small that it can wait in memory.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from svo.builders.binning.runs import DIRECTORY, sorted_tables
from svo.builders.binning.spool import Piece
from svo.builders.protocols import Block
from svo.builders.scratch.columns import FACES, Columns, count_rows
from svo.builders.scratch.store import NamedArrays, Store, Stored, load
from svo.compiled.jit import at, jit

_SPARE_ROWS = 1 << 14


class Overlaps(NamedTuple):
    """Pairs of a primitive and a cell that it may touch, ordered by primitive."""

    rows: np.ndarray  # (n,) int32
    cells: np.ndarray  # (n,) int32 Morton keys within the block
    work: np.ndarray  # (n,) int64: the leaves that it adds there, plus its own weight


# Given primitives, a block and a number of levels below it, this yields the pairs in batches.
OverlapFunction = Callable[[Columns, Block, int], Iterator[Overlaps]]


@dataclass
class Pass:
    """The tasks that bin the primitives of one block. Their item is the number of a piece."""

    noun: str
    block: Block
    pieces: Sequence[Piece]
    overlaps: OverlapFunction
    store: Store
    levels: int  # of its cells below the block
    # These four are set between the steps.
    pairs: list[list[Stored]] = field(default_factory=list)  # of each piece
    bin_of_cell: np.ndarray | None = None  # (cells,) int32
    is_kept: bool = True
    is_cached: bool = False  # whether what is kept also stays in memory, as far as it fits

    def count(self, number: int) -> tuple[np.ndarray, list[Stored]]:
        """Return a piece's (3, n) int64 cells, work and counts, and its stored pairs."""
        histogram = np.zeros((8**self.levels, 2), np.int64)
        touched, count, pairs = np.empty(8**self.levels + 1, np.int64), 0, []
        columns = self.pieces[number].load(["position", FACES])
        for rows, cells, work in self.overlaps(columns, self.block, self.levels):
            count = _add_pairs(cells, work, histogram, touched, count)
            pairs.append(self.store.put({"rows": rows.copy(), "cells": cells.copy()}))
        return np.vstack([touched[:count], histogram[touched[:count]].T]), pairs

    def deal(self, number: int) -> list[tuple[np.ndarray, Stored]]:
        """Sort a piece by bin, and return each table with its directory. There is usually one."""

        def tables() -> Iterator[Columns]:
            assert self.bin_of_cell is not None
            columns = self.pieces[number].load()
            most_rows = 2 * count_rows(columns) + _SPARE_ROWS
            for pairs in map(load, self.pairs[number]):
                bins = self.bin_of_cell.take(pairs["cells"])
                yield from sorted_tables(columns, pairs["rows"], bins, most_rows)

        made: Columns = {}

        def make() -> NamedArrays:
            for place, table in enumerate(tables()):
                named = {f"{place}/{name}": column for name, column in table.items()}
                made.update(named if self.is_cached and place == 0 else {})
                yield from named.items()

        if not self.is_kept:
            return [(table.pop(DIRECTORY), self.store.put(table)) for table in tables()]
        name = "bins", self.noun, self.block.level, *self.block.corner, number
        stored = self.store.keep("-".join(map(str, name)), make)
        found = []
        for _, group in itertools.groupby(stored, lambda key: key.partition("/")[0]):
            keys = {key.partition("/")[2]: key for key in group}
            directory = stored[keys.pop(DIRECTORY)][:]
            table: Stored = {name: stored[key] for name, key in keys.items()}
            if self.is_cached:
                at_hand = {name: made[key] for name, key in keys.items() if key in made}
                table = self.store.cached(table, at_hand)
            found.append((directory, table))
        return found


@jit
def _add_pairs(
    cells: np.ndarray, work: np.ndarray, histogram: np.ndarray, touched: np.ndarray, count: int
) -> int:
    for i in range(len(cells)):
        cell = at(cells[i])
        touched[at(count)] = cell
        count += histogram[cell, 1] == 0
        histogram[cell, 0] += work[i]
        histogram[cell, 1] += 1
    return count
