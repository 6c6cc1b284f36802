"""What the builders for triangles and for points share: they spool first, and bin later."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from svo.builders.binning.bins import Bins
from svo.builders.binning.passes import Overlaps
from svo.builders.binning.spool import Piece, SpooledPiece
from svo.builders.plan import Plan
from svo.builders.protocols import Block, Leaves
from svo.builders.scratch.columns import FACES, Columns
from svo.builders.workers.executor import Resources
from svo.errors import warn
from svo.treelets.grid import Grid, rounding_error


class BinnedBuilder:
    """A treelet builder for primitives that were read from files, in any number and order."""

    noun: str  # of the primitives, in the plural
    plan: Plan
    bins: Bins

    def __init__(self, samples: frozenset[str]) -> None:
        self.samples, self.count = samples, 0
        self.pieces: list[SpooledPiece] = []  # until they are binned
        self._low, self._high = np.full(3, np.inf), np.full(3, -np.inf)

    def add(self, pieces: Sequence[SpooledPiece]) -> None:
        for piece in pieces:
            self.pieces.append(piece)
            self.count += piece.count
            self._low = np.minimum(self._low, piece.bounds[0])
            self._high = np.maximum(self._high, piece.bounds[1])

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return self._low, self._high

    def estimate(self, block: Block) -> float:
        return self.bins.work(block)

    def voxelize(self, block: Block, samples: frozenset[str]) -> Leaves:
        raise NotImplementedError

    @staticmethod
    def overlaps(columns: Columns, block: Block, levels: int, /) -> Iterator[Overlaps]:
        """Yield the cells, so many levels below a block, that each primitive may touch."""
        raise NotImplementedError

    def prepare(self, plan: Plan, resources: Resources) -> None:
        """Bin the primitives. This is called once, when all are read and the grid is chosen."""
        self.plan, pieces, self.pieces = plan, self.pieces, []
        if plan.box is None:  # else primitives are meant to reach outside the grid
            self._warn_of_outsiders(pieces, plan.grid, resources)
        self.bins = Bins(self.noun, pieces, plan, self.overlaps, resources)

    def _warn_of_outsiders(
        self, pieces: Sequence[SpooledPiece], grid: Grid, resources: Resources
    ) -> None:
        reaching = [piece for piece in pieces if np.any(_outside(piece.bounds, grid))]
        dropped, cut = sum(
            resources.executor.map(partial(_count_outsiders, grid), reaching), np.zeros(2, int)
        )
        if dropped:
            warn(f"dropped {dropped:,} of {self.count:,} {self.noun} that lie outside the grid")
        if cut:
            warn(f"cut off {cut:,} of {self.count:,} {self.noun} that reach outside the grid")


def _outside(positions: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Return which coordinates lie below the grid, and which above it."""
    placed, error = grid.grid_from_world(positions), rounding_error(grid)
    return placed < -error, placed > grid.resolution + error


def _count_outsiders(grid: Grid, piece: Piece) -> np.ndarray:
    """Count the primitives that lie wholly beyond a face of the grid, and the others that cross."""
    columns = piece.load(["position", FACES])
    corners = columns.get(FACES, np.arange(len(columns["position"]))[:, None])
    below, above = (side[corners] for side in _outside(columns["position"], grid))
    dropped = np.any(below.all(axis=1) | above.all(axis=1), axis=1)
    return np.array([dropped.sum(), ((below | above).any(axis=(1, 2)) & ~dropped).sum()])
