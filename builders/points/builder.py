"""Points in, leaves out: each leaf is the average of the points in its cell."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from svo.builders.binned import BinnedBuilder
from svo.builders.bins import Cover
from svo.builders.columns import Columns
from svo.builders.leaves import NO_LEAVES, merge
from svo.builders.placement import Placement, cell_of, cells_of_points, place, place_points
from svo.builders.points.normals import estimate_normals, rim_moments
from svo.builders.primitives import Points
from svo.builders.protocols import Block, Leaves
from svo.builders.resources import Resources
from svo.builders.rims import Rims
from svo.jit import jit
from svo.treelets.grid import Grid
from svo.treelets.morton import key_of

POINT_WORK = 2  # a point takes about as much memory as this many leaves, and makes one at most
_OFFSETS = "offset x", "offset y", "offset z"  # within the cell; no attribute can have these names


class PointBuilder(BinnedBuilder):
    noun = "points"
    up_axis = "y"

    def __init__(self, resources: Resources) -> None:
        super().__init__(resources)
        self._lacks_normals = False

    def add(self, points: Points, samples: frozenset[str]) -> int:
        columns = {n: c for n, c in points.columns.items() if n in samples or n == "position"}
        if "normal" in samples and not self._lacks_normals:
            self._lacks_normals = "normal" not in columns or not _known(columns["normal"]).all()
        return self.keep(columns)

    def cover(self, positions: np.ndarray, block: Block, levels: int) -> Iterator[Cover]:
        shift = block.grid.depth - block.level - levels
        yield _cover(positions, Placement.of(block.grid), block.corner, block.size, shift)

    def prepare(self, grid: Grid, samples: frozenset[str], resources: Resources) -> None:
        super().prepare(grid, samples, resources)
        if self._lacks_normals:
            self._rims = Rims(self.bins, self._rim, resources)

    def voxelize(self, block: Block, samples: frozenset[str]) -> Leaves:
        if "normal" not in samples or not self._lacks_normals:
            return self._points(block, samples)
        home = self.bins.holder(block) or block
        leaves, keys, offsets = self._leaves(home, samples)
        normals = leaves.samples["normal"]
        estimated = estimate_normals(keys, offsets, home, self._rims)
        # A cloud has no inside. Normals face the sky in a survey, and else away from the middle.
        middle = block.grid.grid_from_world(np.mean(self.bounds(), axis=0))
        outward = np.array([0, 0, 1]) if self.up_axis == "z" else leaves.cells - middle
        estimated[(estimated * outward).sum(axis=1) < 0] *= -1
        np.copyto(normals, estimated, where=~_known(normals)[:, None])
        return leaves

    def _points(self, block: Block, samples: frozenset[str]) -> Leaves:
        """One row for each point. A cell with more than a block's worth is judged by the first."""
        columns = next(self.bins.batches(block, samples | {"position"}), None)
        if columns is None:
            return NO_LEAVES
        placed = place_points(columns.pop("position"), Placement.of(block.grid))
        cells = cells_of_points(placed, block.grid.resolution)
        if samples.issuperset(_OFFSETS):
            columns |= dict(zip(_OFFSETS, (placed - cells).astype(np.float32).T, strict=True))
        return Leaves(cells, columns)

    def _leaves(
        self, block: Block, samples: frozenset[str]
    ) -> tuple[Leaves, np.ndarray, np.ndarray]:
        """With their keys, and the (n, 3) centres of their points within their cells."""
        samples = samples.union(_OFFSETS)
        keys, leaves = merge(block, [self._points(block, samples)], samples)
        return leaves, keys, np.column_stack([leaves.samples[name] for name in _OFFSETS])

    def _rim(self, block: Block) -> Columns:
        return rim_moments(*self._leaves(block, frozenset())[1:], block)


def _known(normals: np.ndarray) -> np.ndarray:
    lengths = np.einsum("ij,ij->i", normals, normals)
    return (lengths > 0) & (lengths < np.inf)


@jit
def _cover(
    positions: np.ndarray, placement: Placement, corner: tuple[int, int, int], size: int, shift: int
) -> Cover:
    rows, keys = np.empty(len(positions), np.int32), np.empty(len(positions), np.int32)
    count = 0
    for i in range(len(positions)):
        x = cell_of(place(positions[i, 0], 0, placement), placement.resolution) ^ corner[0]
        y = cell_of(place(positions[i, 1], 1, placement), placement.resolution) ^ corner[1]
        z = cell_of(place(positions[i, 2], 2, placement), placement.resolution) ^ corner[2]
        if 0 <= x | y | z < size:
            rows[count], keys[count] = i, key_of(x >> shift, y >> shift, z >> shift)
            count += 1
    return Cover(rows[:count], keys[:count], np.full(count, POINT_WORK))
