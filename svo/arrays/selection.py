"""The voxels of one level within a region, read without the treelets that lie outside it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from svo.arrays.records import attributes_of
from svo.arrays.solid import Solid, block_height, finest_closed_level, surface_blocks
from svo.errors import OptionError, warn
from svo.treelets.attributes import DEFAULT_GREY
from svo.treelets.grid import Grid, cells_in, vector
from svo.treelets.morton import cells_of
from svo.treelets.reader import TreeletFile
from svo.treelets.walk import touches, walk

_COUNTED_VOXELS = 1 << 16  # that an estimate goes down to
# The quarter turns about x that bring one up axis to the other, for column vectors.
_TURNS = {
    ("z", "y"): np.array([(1, 0, 0), (0, 0, 1), (0, -1, 0)], np.int32),
    ("y", "z"): np.array([(1, 0, 0), (0, 0, -1), (0, 1, 0)], np.int32),
}


class Batch(NamedTuple):
    cells: np.ndarray  # (n, 3) int32 at the selected level, in Morton order
    attributes: dict[str, np.ndarray]  # (n, components), or (n,) for one; normals as unit vectors


class CellBlock(NamedTuple):
    """A cube of the selected level's cells, before any turn."""

    key: int
    corner: np.ndarray  # its lowest cell
    filled: np.ndarray  # (side, side, side) bool, which is False outside the region
    is_full: bool
    keys: np.ndarray  # of its voxels, counted within it; some may lie outside the region
    records: np.ndarray


def checked_level(file: TreeletFile, level: int | None) -> int:
    depth = file.grid.depth
    if level is not None and not (isinstance(level, Integral) and 0 <= level <= depth):
        raise OptionError(f"{file.name}: the level must be from 0 to {depth}, not {level}")
    return depth if level is None else int(level)


@dataclass
class Selection:
    file: TreeletFile
    level: int
    box: np.ndarray  # (2, 3) leaf cells: the lowest, and one past the highest
    advance: Callable[[int], object] = int
    count: int = 0  # of the last pass over the batches or the blocks
    solid: Solid | None = None
    turn: np.ndarray | None = None  # (3, 3), of everything but the blocks
    with_creases: bool = False  # among the attributes of the batches

    @classmethod
    def of(cls, file: TreeletFile, level: int | None, region: ArrayLike | None) -> Selection:
        whole = np.array([[0] * 3, [file.grid.resolution] * 3])
        box = whole if region is None else cells_in(region, file.grid).clip(*whole)
        return cls(file, checked_level(file, level), box)

    def fill(self, may_be_open: bool = False) -> None:
        """Add the enclosed cells."""
        self.solid = Solid(self.file, self.level, self.advance)
        if not (may_be_open or self.solid.encloses_anything):
            closed = finest_closed_level(self.file, self.level)
            advice = f"it is closed at level {closed}" if closed else "it is at every level"
            warn(f"{self.file.name}: nothing is enclosed, so its surface may be open; {advice}")

    def stand_up(self, up_axis: str) -> None:
        self.turn = _TURNS.get((self.file.description.up_axis, up_axis))

    @property
    def crs(self) -> str | None:
        return self.file.description.notes.crs if self.turn is None else None

    @property
    def is_whole(self) -> bool:
        return bool(np.ptp(self.box, axis=0).min() == self.file.grid.resolution)

    @property
    def grid(self) -> Grid:
        grid = self.file.grid.at_level(self.level)
        if self.turn is None:
            return grid
        corners = grid.world_from_grid([[0] * 3, [grid.resolution] * 3]) @ self.turn.T
        return Grid(vector(corners.min(axis=0)), grid.voxel_size, grid.depth)

    def turned(self, places: np.ndarray, size: int) -> np.ndarray:
        """Turn (..., 3) cells, which have a size of 1, or corners of cells, which have 0."""
        if self.turn is None:
            return places
        return places @ self.turn.T + (self.turn.min(axis=1) < 0) * np.int32(2**self.level - size)

    @property
    def cell_box(self) -> np.ndarray:
        """The (2, 3) box of the region's cells at the selected level, before any turn."""
        height = self.file.grid.depth - self.level
        low = self.box[0] >> height
        return np.array([low, np.where(self.box[1] > self.box[0], -(-self.box[1] >> height), low)])

    @property
    def cell_bounds(self) -> np.ndarray:
        """The (2, 3) box of cells at the selected level, outside which there is no voxel."""
        height, box = self.file.grid.depth - self.level, self.cell_box
        low, high = np.array(self.file.description.cell_bounds)
        low, high = np.maximum(low >> height, box[0]), np.minimum(-(-high >> height), box[1])
        return np.sort(self.turned(np.array([low, np.maximum(high, low + 1)]), 0), axis=0)

    def expected_voxels(self) -> float:
        """Return the count of surface voxels. For a region it is scaled up from a coarse level."""
        counts, depth = self.file.description.level_voxels, self.file.grid.depth
        if self.is_whole:
            return counts[self.level]
        found = np.zeros(depth + 1)
        for last in range(min(self.level, 6), self.level + 2, 2):
            last, found[:] = min(last, self.level), 0
            for voxels in walk(self.file, last, self.box):
                found[voxels.level] += touches(voxels.keys, depth - voxels.level, self.box).sum()
            if found[last] > _COUNTED_VOXELS / 16:
                break
        return float(found[last] * counts[self.level] / counts[last])

    def empty_batch(self) -> Batch:
        return self._batch(np.empty(0, np.int64), np.empty(0, self.file.layout.record))

    def batches(self) -> Iterator[Batch]:
        if self.solid:
            yield from (self._solid_batch(block) for block in self.blocks() if block.filled.any())
            return
        self.count = 0
        for voxels in walk(self.file, self.level, self.box):
            if voxels.level == self.level:
                inside = touches(voxels.keys, self.file.grid.depth - self.level, self.box)
                self.advance(len(inside))
                if count := int(inside.sum()) * self._has_cells:
                    self.count += count
                    rows = slice(None) if count == len(inside) else inside
                    yield self._batch(voxels.keys[rows], voxels.records[rows])

    def blocks(self) -> Iterator[CellBlock]:
        """Yield the blocks in Morton order."""
        side, self.count = 1 << block_height(self.level), 0
        everything = np.ones((side,) * 3, bool)
        found = (
            self.solid.blocks(self.box)
            if self.solid
            else (
                (each, _dense(each.keys, side))
                for each in surface_blocks(self.file, self.level, self.box)
            )
        )
        if not self._has_cells:
            return
        for (key, keys, records), cells in found:
            corner = cells_of(np.array([key]))[0] * side
            filled, (low, high) = everything if cells is None else cells, self.cell_box - corner
            if low.max() > 0 or high.min() < side:
                kept = tuple(map(slice, low.clip(0), high))
                filled, whole = np.zeros_like(everything), filled
                filled[kept] = whole[kept]
            self.count += int(np.count_nonzero(filled))
            self.advance(len(keys))
            yield CellBlock(key, corner, filled, filled is everything, keys, records)

    @property
    def _has_cells(self) -> bool:
        return bool((self.box[0] < self.box[1]).all())

    def _batch(self, keys: np.ndarray, records: np.ndarray) -> Batch:
        attributes = attributes_of(records, self.with_creases)
        if self.turn is not None and "normal" in attributes:
            attributes["normal"] = attributes["normal"] @ self.turn.T.astype(np.float32)
        return Batch(self.turned(cells_of(keys), 1), attributes)

    def _solid_batch(self, block: CellBlock) -> Batch:
        """The inner cells are grey, and their other attributes are zero, or NaN for floats."""
        side = len(block.filled)
        is_kept = block.filled.ravel()[_morton_order(side)]
        keys, is_surface = np.flatnonzero(is_kept), np.zeros(side**3, bool)
        is_surface[block.keys] = True
        records, is_inner = np.zeros(len(keys), block.records.dtype), ~is_surface[keys]
        records[~is_inner] = block.records[is_kept[block.keys]]
        batch = self._batch(keys + block.key * side**3, records)
        for name, values in batch.attributes.items():
            blank = np.nan if values.dtype.kind == "f" and name != "normal" else 0
            values[is_inner] = DEFAULT_GREY if name == "color" else blank
        return batch


def _dense(keys: np.ndarray, side: int) -> np.ndarray:
    filled = np.zeros(side**3, bool)
    filled[flat_places(keys, side)] = True
    return filled.reshape(side, side, side)


def flat_places(keys: np.ndarray, side: int) -> np.ndarray:
    """Return where the keys of a block's cells lie in its flattened [x, y, z] array."""
    return _morton_order(side)[keys]


@cache
def _morton_order(side: int) -> np.ndarray:
    return cells_of(np.arange(side**3)) @ np.array([side * side, side, 1])
