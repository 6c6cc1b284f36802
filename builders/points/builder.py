"""Points in, leaves out: each leaf is the average of the points in its cell."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from svo.builders.binning.binned import BinnedBuilder
from svo.builders.binning.bins import Halos
from svo.builders.binning.passes import Overlaps
from svo.builders.binning.placement import Placement, cells_of_points, place_points
from svo.builders.binning.spool import SpooledPiece
from svo.builders.plan import Plan
from svo.builders.points.normals import estimate_normals, halo_moments
from svo.builders.protocols import Block, Leaves
from svo.builders.scratch.columns import COLORLESS, Columns
from svo.builders.tree.averages import average_colors
from svo.builders.tree.leaves import NO_LEAVES, keys_in_block, merge, run_starts
from svo.builders.workers.executor import Resources

POINT_WORK = 2  # a point takes about as much memory as this many leaves, and makes one at most
_OFFSETS = "offset x", "offset y", "offset z"  # within the cell; no attribute can have these names


class PointBuilder(BinnedBuilder):
    noun = "points"
    lacks_normals = False  # whether any point has none of its own
    has_colors = False  # whether any point has one

    @staticmethod
    def overlaps(columns: Columns, block: Block, levels: int) -> Iterator[Overlaps]:
        grid, count = block.grid, len(columns["position"])
        cells = cells_of_points(
            place_points(columns["position"], Placement.of(grid)), grid.resolution
        )
        keys = keys_in_block(cells, block.corner, block.size)
        rows = np.arange(count, dtype=np.int32)
        if keys.min(initial=0) < 0:
            rows, keys = rows[keys >= 0], keys[keys >= 0]
        keys >>= 3 * (grid.depth - block.level - levels)
        keys &= 8**levels - 1
        yield Overlaps(rows, keys.astype(np.int32), np.full(len(rows), POINT_WORK))

    def add(self, pieces: Sequence[SpooledPiece]) -> None:
        super().add(pieces)
        self.has_colors |= any(piece.has_colors for piece in pieces)

    def prepare(self, plan: Plan, resources: Resources) -> None:
        if self.has_colors:
            for piece in self.pieces:
                piece.marks_colorless = True
        super().prepare(plan, resources)
        if self.lacks_normals:
            self._halos = Halos(self.noun, self.bins, self._halo, resources)

    def voxelize(self, block: Block, samples: frozenset[str]) -> Leaves:
        if "normal" not in samples or not self.lacks_normals:
            return self._points(block, samples)
        home = self.bins.holder(block) or block
        leaves, keys, offsets = self._leaves(home, samples)
        normals = leaves.samples["normal"]
        estimated = estimate_normals(keys, offsets, home, self._halos)
        # A cloud has no inside. Normals face the sky in a survey, and else away from the middle.
        middle = block.grid.grid_from_world(np.mean(self.bounds(), axis=0))
        outward = np.array([0, 0, 1]) if self.plan.up_axis == "z" else leaves.cells - middle
        estimated[(estimated * outward).sum(axis=1) < 0] *= -1
        np.copyto(normals, estimated, where=~are_known(normals)[:, None])
        return leaves

    def _points(self, block: Block, samples: frozenset[str]) -> Leaves:
        """Return a row for each point.

        A cell with more than a block's worth uses only the first.
        """
        columns = next(self.bins.batches(block, samples | {"position", COLORLESS}), None)
        if columns is None:
            return NO_LEAVES
        columns = {name: column[: self.plan.block_work] for name, column in columns.items()}
        placed = place_points(columns.pop("position"), Placement.of(block.grid))
        cells = cells_of_points(placed, block.grid.resolution)
        if (lacking := columns.pop(COLORLESS, None)) is not None and "color" in columns:
            _lend_colors(keys_in_block(cells, block.corner, block.size), columns["color"], lacking)
        if samples.issuperset(_OFFSETS):
            columns |= dict(zip(_OFFSETS, (placed - cells).astype(np.float32).T, strict=True))
        return Leaves(cells, columns)

    def _leaves(
        self, block: Block, samples: frozenset[str]
    ) -> tuple[Leaves, np.ndarray, np.ndarray]:
        """Return the leaves, their keys, and the (n, 3) mean point within each one's cell."""
        samples = samples.union(_OFFSETS)
        keys, leaves = merge(block, [self._points(block, samples)], samples, self.plan.wide)
        return leaves, keys, np.column_stack([leaves.samples[name] for name in _OFFSETS])

    def _halo(self, block: Block) -> Columns:
        return halo_moments(*self._leaves(block, frozenset())[1:], block)


def _lend_colors(keys: np.ndarray, colors: np.ndarray, lacking: np.ndarray) -> None:
    """Give each point that lacks a colour the mean of its cell, so that it does not dilute it."""
    lenders, takers = np.flatnonzero(~lacking), np.flatnonzero(lacking)
    if len(lenders) and len(takers):
        lenders = lenders[np.argsort(keys[lenders], kind="stable")]
        starts = run_starts(keys[lenders], 0)
        means, cells = average_colors(colors[lenders], starts), keys[lenders[starts[:-1]]]
        places = np.minimum(np.searchsorted(cells, keys[takers]), len(cells) - 1)
        shared = cells[places] == keys[takers]
        colors[takers[shared]] = means[places[shared]]


def are_known(normals: np.ndarray) -> np.ndarray:
    """Return which normals have a direction."""
    lengths = np.einsum("ij,ij->i", normals, normals)
    return (lengths > 0) & (lengths < np.inf)
