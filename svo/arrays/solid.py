"""Solid fill: the cells that the outside cannot reach through the faces of empty cells.

Space is cut into *elements*: the octree's empty cubes above the level of the blocks, and the
occupied blocks. One pass over the blocks joins the parts of empty space in a union-find forest. It
keeps a number for each part, and the faces whose neighbours are still to come, but no cell.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from svo.arrays.cavities import NO_PART, Cavities, root_of, unite
from svo.compiled.jit import jit, jit_allocating
from svo.errors import OptionError
from svo.memory import free_memory
from svo.sizes import format_size
from svo.treelets.morton import cells_of, keys_of
from svo.treelets.reader import TreeletFile
from svo.treelets.walk import touches, walk

BLOCK_HEIGHT = 6  # levels, so that a row of a block's cells fits 64 bits


class SurfaceBlock(NamedTuple):
    key: int  # of the block, among the voxels that are as large
    keys: np.ndarray  # (n,) of its voxels, counted within it
    records: np.ndarray


def block_height(level: int) -> int:
    return min(level, BLOCK_HEIGHT)


def surface_blocks(file: TreeletFile, level: int, box: np.ndarray) -> Iterator[SurfaceBlock]:
    """Yield in Morton order, and whole, the occupied blocks that touch a box of leaf cells."""
    height, below = block_height(level), file.grid.depth - level
    side = 1 << (height + below)
    box = np.array([box[0] // side * side, -(-box[1] // side) * side])
    waiting: list[SurfaceBlock] = []
    for voxels in walk(file, level, box):
        if voxels.level < level:
            continue
        owners = voxels.keys >> 3 * height
        starts = np.flatnonzero(np.diff(owners, prepend=-1))
        is_inside = touches(owners[starts], height + below, box)
        for first, end in np.column_stack([starts, np.append(starts[1:], len(owners))])[is_inside]:
            if waiting and waiting[0].key != owners[first]:
                yield _joined(waiting)
                waiting = []
            own = voxels.keys[first:end] & (8**height - 1)
            waiting.append(SurfaceBlock(int(owners[first]), own, voxels.records[first:end]))
    if waiting:
        yield _joined(waiting)


def _joined(parts: list[SurfaceBlock]) -> SurfaceBlock:
    _, keys, records = zip(*parts, strict=True)
    return SurfaceBlock(parts[0].key, np.concatenate(keys), np.concatenate(records))


OUTSIDE = 0  # among the parts. Element e is part e + 1, and the parts of the blocks follow
_OCCUPIED = -1  # in place of an element's scale
_BYTES_PER_BLOCK = 600


class Solid:
    """Whether a cell is enclosed depends on the whole model, so this reads all of a level."""

    def __init__(
        self, file: TreeletFile, level: int, advance: Callable[[int], object] = int
    ) -> None:
        self._file, self._level, self._top = file, level, level - block_height(level)
        self._cavities = Cavities(1 << block_height(level))
        self._keys, self._scales = _elements(file, self._top)
        self._firsts = np.zeros(len(self._keys), np.int64)  # of each block's parts
        self._is_enclosed = self._connect(advance)
        self._is_enclosed[1 + np.flatnonzero(self._scales == _OCCUPIED)] = False

    @property
    def encloses_anything(self) -> bool:
        return bool(self._is_enclosed.any())

    def least_cells(self, box: np.ndarray) -> float:
        """Return how many cells of the level in a box of leaf cells are in enclosed empty cubes."""
        rows = np.flatnonzero(self._is_enclosed[1 : 1 + len(self._keys)])
        scale = self._file.grid.depth - self._top
        low = cells_of(self._keys[rows]).astype(np.int64) << scale
        high = low + (1 << (scale + self._scales[rows, None]))
        sides = (np.minimum(high, box[1]) - np.maximum(low, box[0])).clip(0).astype(float)
        return float(sides.prod(axis=1).sum() / 8.0 ** (self._file.grid.depth - self._level))

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Return which of (n, 3) points in the level's grid lie inside.

        For a point in an occupied cell, the seven cells around its nearest corner vote. They are
        less than a cell away, so they agree unless the surface is that near.
        """
        points = points.clip(-1, 1 << self._level)
        cells = np.floor(points).astype(np.int32)
        sides = self._sides(cells)
        rows = np.flatnonzero(sides == 0)
        towards = np.where(points[rows] % 1 < 0.5, np.int32(-1), np.int32(1))
        around = cells[rows] + towards * cells_of(np.arange(1, 8))[:, None]
        sides[rows] = self._sides(around.reshape(-1, 3)).reshape(7, -1).sum(axis=0)
        return sides < 0

    def _sides(self, cells: np.ndarray) -> np.ndarray:
        """Return -1 for each enclosed cell, 0 for an occupied one, and 1 for any other."""
        sides, side = np.ones(len(cells), np.int8), self._cavities.side
        rows = np.flatnonzero((cells >> self._level == 0).all(axis=1))
        if len(rows) == 0:
            return sides
        order = np.argsort(keys := keys_of(cells[rows]))
        rows, keys = rows[order], keys[order]
        owners, cells = keys // side**3, cells[rows]
        sides[rows[self._is_enclosed[np.searchsorted(self._keys, owners, "right")]]] = -1
        box = np.array([cells.min(axis=0), cells.max(axis=0) + 1])
        below = self._file.grid.depth - self._level
        for block in surface_blocks(self._file, self._level, box << below):
            own = slice(*np.searchsorted(owners, [block.key, block.key + 1]))
            if own.start < own.stop:
                grid = np.where(self._filled(block), np.int8(-1), np.int8(1))
                grid[tuple(cells_of(block.keys).T)] = 0
                sides[rows[own]] = grid[tuple((cells[own] % side).T)]
        return sides

    def _filled(self, block: SurfaceBlock) -> np.ndarray:
        self._cavities.label(block.keys)
        first = self._firsts[np.searchsorted(self._keys, block.key)]
        return self._cavities.filled(self._is_enclosed[first:])

    def blocks(self, box: np.ndarray) -> Iterator[tuple[SurfaceBlock, np.ndarray | None]]:
        """Yield the solid blocks in a box of leaf cells, each with its cells or None for all."""
        done = 0
        for block in surface_blocks(self._file, self._level, box):
            element = int(np.searchsorted(self._keys, block.key))
            yield from self._full_blocks(range(done, element), box)
            yield block, self._filled(block)
            done = element + 1
        yield from self._full_blocks(range(done, len(self._keys)), box)

    def _full_blocks(self, elements: range, box: np.ndarray) -> Iterator[tuple[SurfaceBlock, None]]:
        nothing = np.empty(0, np.int64), np.empty(0, self._file.layout.record)
        is_full = self._is_enclosed[1:][elements.start : elements.stop]
        below = self._file.grid.depth - self._top
        for element in elements.start + np.flatnonzero(is_full):
            stack = [(int(self._keys[element]), int(self._scales[element]))]
            while stack:
                key, scale = stack.pop()
                if not touches(np.array([key >> 3 * scale]), below + scale, box)[0]:
                    continue
                if scale == 0:
                    yield SurfaceBlock(key, *nothing), None
                else:
                    stack += [(key + (k << 3 * (scale - 1)), scale - 1) for k in range(7, -1, -1)]

    def _connect(self, advance: Callable[[int], object]) -> np.ndarray:
        """Return for each part whether it is enclosed."""
        neighbours = _neighbours(self._keys, self._scales, self._top)
        count, cavities = 1 + len(self._keys), self._cavities
        parents, is_empty = np.arange(2 * count), np.append(True, self._scales != _OCCUPIED)
        for across in neighbours.reshape(6, -1):
            _unite_all(
                parents,
                np.where(is_empty[1:] & is_empty[across], across, NO_PART),
                np.arange(1, count),
            )
        waiting: dict[
            tuple[int, int], np.ndarray
        ] = {}  # faces, by the part beyond them and the axis
        whole = np.array([[0] * 3, [self._file.grid.resolution] * 3])
        for block in surface_blocks(self._file, self._level, whole):
            element = int(np.searchsorted(self._keys, block.key))
            cavities.label(block.keys)
            faces, self._firsts[element] = cavities.faces(count), count
            if (count := count + cavities.count) > len(parents):
                parents = np.append(parents, np.arange(len(parents), 2 * count))
            for axis, upper in np.ndindex(3, 2):
                face, beyond = faces[axis, upper].ravel(), int(neighbours[axis, upper, element])
                if is_empty[beyond]:
                    _unite_all(parents, face, np.full(len(face), beyond))
                elif upper:
                    waiting[beyond, axis] = face.copy()
                else:
                    _unite_all(parents, face, waiting.pop((element + 1, axis)))
            advance(len(block.keys))
        return _roots(parents[:count]) != OUTSIDE


def finest_closed_level(file: TreeletFile, below: int) -> int | None:
    return next((k for k in range(below - 1, 1, -1) if Solid(file, k).encloses_anything), None)


def _elements(file: TreeletFile, top: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each element's first key among the blocks, ascending, and its scale in blocks."""
    if (needed := _BYTES_PER_BLOCK * file.description.level_voxels[top]) > (room := free_memory()):
        levels = sum(_BYTES_PER_BLOCK * n <= room for n in file.description.level_voxels)
        raise OptionError(
            f"{file.name}: filling it takes {format_size(needed)} of memory; choose level "
            f"{levels - 1 + block_height(file.grid.depth)} or lower"
        )
    occupied = np.concatenate([each.keys for each in walk(file, top) if each.level == top])
    keys, scales = [occupied], [np.full(len(occupied), _OCCUPIED)]
    for scale in range(top):
        parents = np.unique(occupied >> 3)
        empty = np.setdiff1d(
            ((parents[:, None] << 3) + np.arange(8)).ravel(), occupied, assume_unique=True
        )
        keys.append(empty << 3 * scale)
        scales.append(np.full(len(empty), scale))
        occupied = parents
    order = np.argsort(joined := np.concatenate(keys))
    return joined[order], np.concatenate(scales)[order]


def _neighbours(keys: np.ndarray, scales: np.ndarray, top: int) -> np.ndarray:
    """Return (3, 2, elements): the part beyond the lowest corner of each lower and upper face.

    Of two elements that share a face, the smaller one finds the other.
    """
    corners, found = cells_of(keys).astype(np.int64), np.empty((3, 2, len(keys)), np.int64)
    for axis, upper in np.ndindex(3, 2):
        beyond = corners.copy()
        beyond[:, axis] += 1 << np.maximum(scales, 0) if upper else -1
        is_inside = beyond[:, axis] >> top == 0
        holders = np.searchsorted(keys, keys_of(beyond * is_inside[:, None]), side="right")
        found[axis, upper] = np.where(is_inside, holders, OUTSIDE)
    return found


@jit
def _unite_all(parents: np.ndarray, these: np.ndarray, those: np.ndarray) -> None:
    for i in range(len(these)):
        is_new = i == 0 or these[i] != these[i - 1] or those[i] != those[i - 1]
        if is_new and these[i] != NO_PART and those[i] != NO_PART:
            unite(parents, these[i], those[i])


@jit_allocating
def _roots(parents: np.ndarray) -> np.ndarray:
    for item in range(len(parents)):
        parents[item] = root_of(parents, item)
    return parents
