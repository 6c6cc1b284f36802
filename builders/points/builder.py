"""Points in, leaves out: each leaf is the average of the points in its cell.

Normals and radii depend on the neighbours. For them, each bin is first merged into leaves and then
fitted, once, however many blocks share it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from svo.builders.binning.binned import BinnedBuilder
from svo.builders.binning.passes import Overlaps
from svo.builders.binning.placement import Placement, cells_of_points, place_points
from svo.builders.binning.spool import SpooledPiece
from svo.builders.plan import Plan
from svo.builders.points.normals import STEP_BITS, Cloud, fit_surfaces, halo_moments
from svo.builders.points.spacing import usual_spacing
from svo.builders.protocols import Block, Leaves
from svo.builders.scratch.columns import COLORLESS, RADIUS, Columns, concatenate, count_rows, take
from svo.builders.scratch.store import Store, Stored
from svo.builders.tree.averages import average_colors
from svo.builders.tree.leaves import NO_LEAVES, SortedLeaves, keys_in_block, merge, run_starts
from svo.builders.workers.executor import Resources
from svo.treelets.morton import keys_of

POINT_WORK = 2  # a point takes about as much memory as this many leaves, and makes one at most
_OFFSETS = "offset x", "offset y", "offset z"  # within the cell; no attribute can have these names
_KEYS, _POINTS = "leaf keys", "leaf points"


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
        samples = frozenset(name for each in plan.generators for name in each.samples)
        spacing = usual_spacing(self.pieces, resources) if RADIUS in samples else None
        has_normals = any("normal" in piece.stored for piece in self.pieces)
        super().prepare(plan, resources)
        self._leaves: dict[Block, Stored] = {}
        if self.lacks_normals or RADIUS in samples:
            merged = samples - {RADIUS} if has_normals else samples - {RADIUS, "normal"}
            self._leaves = self._for_each_bin("merging", partial(self._merge, merged), resources)
            fit = partial(self._fit, samples, (spacing or 0) / plan.grid.voxel_size)
            for bin, fitted in self._for_each_bin("fitting", fit, resources).items():
                self._leaves[bin] = self._leaves[bin] | fitted

    def voxelize(self, block: Block, samples: frozenset[str]) -> Leaves:
        if not self._leaves:
            return self._points(block, samples)
        if not (stored := self._leaves.get(self.bins.holder(block) or block)):
            return NO_LEAVES
        keys, least = stored[_KEYS][:], int(keys_of(np.array([block.corner]))[0])
        last = least + block.size**3 - 1
        rows = slice(np.searchsorted(keys, least), np.searchsorted(keys, last, "right"))
        found = {name: stored[name][rows] for name in samples & stored.keys()}
        return SortedLeaves(stored[_POINTS][rows] >> STEP_BITS, found, keys[rows])

    def _for_each_bin(
        self, step: str, task: Callable[[Block], Columns], resources: Resources
    ) -> dict[Block, Stored]:
        bins = self.bins.blocks
        stored = partial(_stored, task, resources.store, step if len(bins) > 1 else None)
        return dict(zip(bins, resources.executor.map(stored, bins, step), strict=True))

    def _merge(self, samples: frozenset[str], bin: Block) -> Columns:
        """Reduce a bin's points to leaves, and add its halos. No later step reads the points."""
        samples = samples.union(_OFFSETS)
        keys, leaves = merge(bin, [self._points(bin, samples)], samples, self.plan.wide)
        columns, points = dict(leaves.samples), leaves.cells << STEP_BITS
        for axis, name in enumerate(_OFFSETS):
            steps = (columns.pop(name) * (1 << STEP_BITS)).astype(np.int32)
            points[:, axis] += steps.clip(0, (1 << STEP_BITS) - 1)
        halos = halo_moments(Cloud(keys, points), bin)
        return columns | {_KEYS: keys, _POINTS: points} | {f"halo {h}": halos[h] for h in halos}

    def _fit(self, samples: frozenset[str], spacing: float, bin: Block) -> Columns:
        stored, grid = self._leaves[bin], bin.grid
        cloud = Cloud(stored[_KEYS][:], stored[_POINTS][:])
        normals, radii = fit_surfaces(cloud, partial(self._halos_around, bin), spacing)
        normals[~are_known(normals), 2] = 1
        # A cloud has no inside. Normals face the sky in a survey, and else away from the middle.
        facing = normals[:, 2]
        if self.plan.up_axis != "z":
            middle = grid.grid_from_world(np.mean(self.bounds(), axis=0))
            facing = np.einsum("ij,ij->i", normals, (cloud.points >> STEP_BITS) - middle)
        normals *= np.where(facing < 0, np.float32(-1), np.float32(1))[:, None]
        if "normal" in stored:
            own = stored["normal"][:]
            normals = np.where(are_known(own)[:, None], own, normals)
        fitted = {"normal": normals, RADIUS: _rounded(radii * np.float32(grid.voxel_size))}
        return {name: fitted[name] for name in sorted(samples & fitted.keys())}

    def _halos_around(self, bin: Block, height: int) -> list[np.ndarray]:
        low = [((each >> height) - 1) << height for each in bin.corner]
        high = [(((each + bin.size - 1) >> height) + 2) << height for each in bin.corner]
        others = (each for each in self.bins.touching(low, high) if each != bin)
        return [self._leaves[each][f"halo {height}"][:] for each in others]

    def _points(self, block: Block, samples: frozenset[str]) -> Leaves:
        """Return a row for each point, or for a sample of them in a crowded cell."""
        batches = self.bins.batches(block, samples | {"position", COLORLESS})
        step = math.ceil(self.bins.work(block) / POINT_WORK / self.plan.block_work)
        if not (parts := list(batches if step <= 1 else _thinned(batches, step))):
            return NO_LEAVES
        columns = concatenate(parts)
        placed = place_points(columns.pop("position"), Placement.of(block.grid))
        cells = cells_of_points(placed, block.grid.resolution)
        if (lacking := columns.pop(COLORLESS, None)) is not None and "color" in columns:
            _lend_colors(keys_in_block(cells, block.corner, block.size), columns["color"], lacking)
        if samples.issuperset(_OFFSETS):
            columns |= dict(zip(_OFFSETS, (placed - cells).astype(np.float32).T, strict=True))
        return Leaves(cells, columns)


def _thinned(batches: Iterable[Columns], step: int) -> Iterator[Columns]:
    """Take one point of each `step`, and from a random place, for a file's order has patterns."""
    random = np.random.default_rng(0)
    for columns in batches:
        rows = np.arange(0, count := count_rows(columns), step)
        yield take(columns, np.minimum(rows + random.integers(0, step, len(rows)), count - 1))


def _stored(task: Callable[[Block], Columns], store: Store, step: str | None, bin: Block) -> Stored:
    """Run a task. With the name of its `step`, the result is kept for a resumed build."""
    if step is None:
        return store.put(task(bin))
    name = "-".join(map(str, [step, bin.level, *bin.corner]))
    return {**store.keep(name, lambda: task(bin).items())}


def _rounded(radii: np.ndarray) -> np.ndarray:
    """Keep three bits of each mantissa. A spacing is known no better, and they compress well."""
    return ((radii.view(np.int32) + (1 << 19)) & -(1 << 20)).view(np.float32)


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
