"""Sorting primitives into blocks on disk, so that each block can be built alone.

A pass counts the work in 64³ cells, which are then merged into the largest blocks that are light
enough. It then copies each primitive to every such *bin* that it touches, keeping the input order.
A bin that is still too heavy is binned again in the same way.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from svo.builders.binning.passes import OverlapFunction, Pass
from svo.builders.binning.runs import BIN, Runs
from svo.builders.binning.spool import Piece, SpooledPiece
from svo.builders.plan import Plan
from svo.builders.protocols import Block
from svo.builders.scratch.columns import Columns, count_rows, schema_of
from svo.builders.scratch.store import NamedArrays, Store, Stored
from svo.builders.tree.leaves import keys_in_block
from svo.builders.workers.executor import Resources
from svo.builders.workers.limits import STORE_BYTES

# A piece of a shuffled input gives a run to every bin, and short runs are slow to read. So where
# pieces would be cut into more runs than this, the first pass makes larger bins for a second.
MAX_RUNS = 384
HISTOGRAM_LEVELS = 6  # a pass cuts its block into 64³ cells
# An input with this many times fewer primitives than a bin holds cannot crowd a small cell. Its
# cells stay so many levels above the leaves, for finer ones would cost more than the build itself.
_SMALL_SHARE, _SMALL_HEIGHT = 16, 4
_SAMPLED_PIECES = 8
_REBINNED_ROWS = 1 << 17  # in one task of a later pass


class Node(NamedTuple):
    work: int
    runs: np.ndarray | None  # its entries for `Runs`; None if the block is split further


class Bins:
    """A sparse octree of blocks, whose leaves are the bins."""

    def __init__(
        self,
        noun: str,
        pieces: Sequence[SpooledPiece],
        plan: Plan,
        overlaps: OverlapFunction,
        resources: Resources,
    ) -> None:
        self.root = root = Block(plan.grid)
        self._plan, self._most_work = plan, plan.block_work
        self._nodes: dict[Block, Node] = {}
        self._tables: list[Stored] = []
        self._row_bytes = _bytes_per_row(pieces)
        is_small = sum(piece.count for piece in pieces) * _SMALL_SHARE <= self._most_work
        levels = _levels_of(root, _SMALL_HEIGHT if is_small else 0)
        heavy = self._bin(Pass(noun, root, pieces, overlaps, resources.store, levels), resources)
        while heavy:
            block = heavy.pop()
            parts: list[Piece] = [*self._runs(block).split(_REBINNED_ROWS)]
            tasks = Pass(noun, block, parts, overlaps, resources.store, _levels_of(block))
            heavy += self._bin(tasks, resources)
        blocks = [block for block, node in self._nodes.items() if node.runs is not None]
        keys = keys_in_block(np.array([b.corner for b in blocks], np.int32), root.corner, root.size)
        self.blocks, self._first_keys = [blocks[i] for i in np.argsort(keys)], np.sort(keys)

    def holder(self, block: Block) -> Block | None:
        """Return the block if it is split, else the bin around it, or None if it is empty."""
        if block in self._nodes:
            return block
        for level in range(block.level - 1, -1, -1):
            size = block.grid.resolution >> level
            x, y, z = (c - c % size for c in block.corner)
            around = Block(block.grid, level, (x, y, z))
            if node := self._nodes.get(around):
                return around if node.runs is not None else None
        return None

    def work(self, block: Block) -> float:
        holder = self.holder(block)
        return self._nodes[holder].work / 4 ** (block.level - holder.level) if holder else 0

    def batches(self, block: Block, names: Iterable[str]) -> Iterator[Columns]:
        """Yield the primitives of the bin around a block.

        Only a single cell has several batches.
        """
        if holder := self.holder(block):
            for runs in self._runs(holder).split(self._most_work):
                yield runs.load(names)

    def holding(self, cells: np.ndarray) -> list[Block]:
        """Return the bins that hold any of (n, 3) cells."""
        keys = keys_in_block(cells, self.root.corner, self.root.size)
        found = np.searchsorted(self._first_keys, keys[keys >= 0], side="right") - 1
        return [self.blocks[i] for i in sorted(set(found.tolist())) if i >= 0]

    def touching(
        self, low: list[int], high: list[int], block: Block | None = None
    ) -> Iterator[Block]:
        """Yield the bins with a cell from `low` up to, but not including, `high`."""
        block = block or self.root
        overlaps = all(
            a - block.size < c < b for a, c, b in zip(low, block.corner, high, strict=True)
        )
        if overlaps and (node := self._nodes.get(block)):
            if node.runs is not None:
                yield block
            else:
                for child in block.children():
                    yield from self.touching(low, high, child)

    def _runs(self, block: Block) -> Runs:
        runs = self._nodes[block].runs
        return Runs(self._tables, _NO_RUNS if runs is None else runs)

    def _bin(self, tasks: Pass, resources: Resources) -> list[Block]:
        """Run one pass, and return the bins that are still too heavy."""
        block, numbers = tasks.block, range(len(tasks.pieces))
        is_first, histogram = block.level == 0, np.zeros((2, 8**tasks.levels), np.int64)
        samples = []
        for number, (counts, pairs) in enumerate(
            resources.executor.map(tasks.count, numbers, "counting" if is_first else None)
        ):
            histogram[:, counts[0]] += counts[1:]
            tasks.pairs.append(pairs)
            if number % (len(numbers) // _SAMPLED_PIECES + 1) == 0:
                samples.append(counts[0])
        if is_first:
            volume = float(block.size >> tasks.levels) ** 3
            leaves = np.minimum(histogram[0] - histogram[1], volume).sum()
            scratch = int(histogram[1].sum()) * self._row_bytes
            resources.limits.require_disk(self._plan.file_bytes(leaves), scratch)

        chosen, tasks.bin_of_cell = self._choose_bins(block, histogram[0], samples)
        tasks.is_kept = bool(histogram[0].sum() > self._most_work)
        size = int(histogram[1].sum()) * self._row_bytes
        tasks.is_cached = is_first and size <= STORE_BYTES
        directories = [_NO_RUNS]
        dealt = resources.executor.map(tasks.deal, numbers, "binning" if is_first else None)
        for tables, piece, pairs in zip(dealt, tasks.pieces, tasks.pairs, strict=True):
            for directory, table in tables:
                directories.append(np.insert(directory, directory.shape[1], len(self._tables), 1))
                self._tables.append(table)
            # At once, so that the next tables can take their memory.
            for stored in pairs:
                resources.store.discard(stored)
            if isinstance(piece, SpooledPiece):
                resources.store.discard(piece.stored)
        entries = np.concatenate(directories)
        entries = entries[np.argsort(entries[:, BIN], kind="stable")]
        borders = np.searchsorted(entries[:, BIN], np.arange(1, len(chosen)))
        for (each, work), runs in zip(chosen, np.split(entries, borders), strict=True):
            self._nodes[each] = Node(work, runs)
        return [each for each, work in chosen if work > self._most_work and each.size > 1]

    def _choose_bins(
        self, block: Block, work: np.ndarray, samples: list[np.ndarray]
    ) -> tuple[list[tuple[Block, int]], np.ndarray]:
        """Return the bins with their work, and the number of each cell's bin."""
        sums, limit = np.append(0, np.cumsum(work)), self._most_work
        while True:
            parts = list(_partition(block, 0, len(work), sums, limit))
            chosen = [(each, total) for each, first, total in parts if first is not None]
            firsts = [first for _, first, _ in parts if first is not None]
            lengths = np.diff([0, *firsts[1:], len(work)])
            bin_of_cell = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
            runs = np.mean([np.count_nonzero(np.bincount(bin_of_cell[cells])) for cells in samples])
            if runs <= MAX_RUNS or len(samples) == 1 or 2 * limit >= sums[-1]:
                break
            limit *= 2
        self._nodes |= {each: Node(total, None) for each, first, total in parts if first is None}
        return chosen or [(block, 0)], bin_of_cell


_NO_RUNS = np.empty((0, 6), np.int64)


def _levels_of(block: Block, least_height: int = 0) -> int:
    return min(max(block.grid.depth - block.level - least_height, 1), HISTOGRAM_LEVELS)


def _partition(
    block: Block, first: int, cells: int, sums: np.ndarray, limit: int
) -> Iterator[tuple[Block, int | None, int]]:
    """Yield each block that has work, its first cell or None if it is split, and that work."""
    work = int(sums[first + cells] - sums[first])
    if work > limit and cells > 1:
        yield block, None, work
        for octant, child in enumerate(block.children()):
            yield from _partition(child, first + octant * cells // 8, cells // 8, sums, limit)
    elif work:
        yield block, first, work


def _bytes_per_row(pieces: Sequence[SpooledPiece]) -> float:
    return sum(piece.nbytes for piece in pieces) / sum(piece.count for piece in pieces)


BINS_PER_TASK = 8


class Halos:
    """What each bin must tell its neighbours, so that normals show no seam between blocks.

    A halo is a few columns of any kind. Its rows are stored whole, so that it takes one read.
    """

    def __init__(
        self, noun: str, bins: Bins, halo_of: Callable[[Block], Columns], resources: Resources
    ) -> None:
        self.bins = bins
        self._places: dict[Block, tuple[Stored, str]] = {}
        blocks = bins.blocks if len(bins.blocks) > 1 else []
        groups = [blocks[i : i + BINS_PER_TASK] for i in range(0, len(blocks), BINS_PER_TASK)]
        task = partial(_store_halos, noun, halo_of, resources.store)
        for group, stored in zip(
            groups, resources.executor.map(task, groups, "joining"), strict=True
        ):
            self._places |= {block: (stored, str(k)) for k, block in enumerate(group)}

    def of(self, blocks: Iterable[Block], but: Block) -> list[Columns]:
        """Return the halos of these bins but one, as a list of one table or of none."""
        places = (self._places[block] for block in blocks if block != but)
        parts = [stored[name][:] for stored, name in places]
        if not parts:
            return []
        rows = np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)
        return [{name: rows[name] for name in rows.dtype.names or ()}]


def _store_halos(
    noun: str, halo_of: Callable[[Block], Columns], store: Store, blocks: Sequence[Block]
) -> Stored:
    def make() -> NamedArrays:
        for number, halo in enumerate(map(halo_of, blocks)):
            rows = np.empty(count_rows(halo), list(schema_of(halo).items()))
            for name, column in halo.items():
                rows[name] = column
            yield str(number), rows

    return store.cached(store.keep("-".join(map(str, ["halos", noun, *blocks[0].corner])), make))
