"""The voxels of one level within a region, read without the treelets that lie outside it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from svo.errors import OptionError
from svo.treelets.attributes import decode_normals
from svo.treelets.grid import Grid, checked_region
from svo.treelets.morton import cells_of
from svo.treelets.reader import TreeletFile
from svo.treelets.walk import touches, walk


class Batch(NamedTuple):
    cells: np.ndarray  # (n, 3) int32 at the selected level, in Morton order
    attributes: dict[str, np.ndarray]  # (n, components), or (n,) for one; normals as unit vectors


@dataclass
class Selection:
    file: TreeletFile
    level: int
    box: np.ndarray  # (2, 3) leaf cells: the lowest, and one past the highest
    advance: Callable[[int], object] = int
    count: int = 0  # of the last pass over the batches

    @classmethod
    def of(cls, file: TreeletFile, level: int | None, region: ArrayLike | None) -> Selection:
        grid = file.grid
        if level is not None and not (isinstance(level, Integral) and 0 <= level <= grid.depth):
            raise OptionError(f"{file.name}: the level must be from 0 to {grid.depth}, not {level}")
        box = (
            np.array([[0] * 3, [grid.resolution] * 3])
            if region is None
            else _cells_in(region, grid)
        )
        return cls(file, grid.depth if level is None else int(level), box)

    @property
    def grid(self) -> Grid:
        return self.file.grid.at_level(self.level)

    @property
    def cell_bounds(self) -> np.ndarray:
        """The (2, 3) box of cells at the selected level, outside which there is no voxel."""
        height = self.file.grid.depth - self.level
        low, high = np.array(self.file.description.cell_bounds)
        low, high = (
            np.maximum(low >> height, self.box[0] >> height),
            -np.maximum(-high >> height, -self.box[1] >> height),
        )
        return np.array([low, np.maximum(high, low + 1)])

    def empty_batch(self) -> Batch:
        return _batch(np.empty(0, np.int64), np.empty(0, self.file.layout.record))

    def batches(self) -> Iterator[Batch]:
        self.count = 0
        for voxels in walk(self.file, self.level, self.box):
            if voxels.level == self.level:
                inside = touches(voxels.keys, self.file.grid.depth - self.level, self.box)
                self.advance(len(inside))
                if count := int(inside.sum()):
                    self.count += count
                    rows = slice(None) if count == len(inside) else inside
                    yield _batch(voxels.keys[rows], voxels.records[rows])


def _batch(keys: np.ndarray, records: np.ndarray) -> Batch:
    attributes = {}
    for name in records.dtype.names or ():
        values = decode_normals(records[name]) if name == "normal" else records[name]
        attributes[name] = values[:, 0] if values.shape[1] == 1 else values
    return Batch(cells_of(keys), attributes)


def _cells_in(region: ArrayLike, grid: Grid) -> np.ndarray:
    low, high = grid.grid_from_world(checked_region(region)).clip(-1, grid.resolution + 1)
    return np.array([np.floor(low), np.maximum(np.ceil(high), np.floor(low) + 1)], np.int64)
