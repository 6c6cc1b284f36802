"""The treelet builder for a model whose cells nest in the new grid, and how that grid continues
the cells of the first model among the inputs.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from svo.arrays.selection import Selection
from svo.builders.options import Options
from svo.builders.protocols import Block, Leaves
from svo.builders.scratch.columns import take
from svo.builders.stored.source import samples_of
from svo.builders.tree.leaves import NO_LEAVES
from svo.builders.tree.levels import Level, parents_of
from svo.errors import OptionError
from svo.model import Model, file_of
from svo.storage.files import MemoryFile
from svo.treelets.description import Description
from svo.treelets.grid import MAX_DEPTH, Grid, Vector, rounding_error, vector
from svo.treelets.layout import Layout
from svo.treelets.morton import cells_of, keys_of
from svo.treelets.walk import walk

_ALIGNED = 1e-4  # of a cell


class Alignment(NamedTuple):
    """Cell c of a model lies in cell (c + offset) >> shift of a grid."""

    offset: np.ndarray
    shift: int


def alignment(own: Grid, origin: Vector, voxel_size: float) -> Alignment | None:
    """Return how a model's leaves nest in the cells of a lattice, or None if they do not."""
    shift = round(math.log2(voxel_size / own.voxel_size))
    offset = -own.grid_from_world(origin)
    drift = abs(voxel_size / own.voxel_size / 2.0**shift - 1) * (
        own.resolution + np.abs(offset).max()
    )
    error = max(np.abs(offset - np.rint(offset)).max(), drift)
    is_aligned = 0 <= shift <= own.depth and error <= max(_ALIGNED, 4 * rounding_error(own))
    return Alignment(np.rint(offset).astype(np.int64), shift) if is_aligned else None


def lattice_of(first: Grid, options: Options) -> tuple[Vector, float]:
    return options.origin or first.origin, options.voxel_size or first.voxel_size


def grown_grid(first: Grid, bounds: np.ndarray, options: Options, name: str) -> Grid:
    """Double the first model's cube until it holds the (2, 3) bounds, so that its subtrees fit in.

    A lower depth than that thins the model, unless the voxel size is given. A higher one only makes
    the cube larger.
    """
    origin, voxel_size = lattice_of(first, options)
    depth = max(first.depth - round(math.log2(voxel_size / first.voxel_size)), 1)
    slack = max(rounding_error(first), 2.0**-30)
    low, high = (bounds - origin) / voxel_size + [[slack], [-slack]]
    low, corner = low if options.origin is None else np.zeros(3), np.zeros(3)
    while depth <= MAX_DEPTH and ((low < corner) | (high > corner + 2**depth)).any():
        corner, depth = corner - 2**depth * (low < corner), depth + 1
    if depth > MAX_DEPTH:
        raise OptionError(
            f"{name}: the inputs span more than 2**{MAX_DEPTH} of the first model's cells; give a "
            "--voxel-size that is a power of two larger, or a --region"
        )
    wanted, origin = options.depth or depth, vector(origin + corner * voxel_size)
    if options.voxel_size is None and wanted < depth:
        if depth - wanted > first.depth:
            raise OptionError(
                f"{name}: at depth {wanted} the first model would be less than a cell"
            )
        voxel_size *= 2.0 ** (depth - wanted)
    return Grid(origin, float(voxel_size), int(wanted))


SURVEYED_VOXELS = 1 << 16  # of the level from which the work of blocks is estimated
ALL_SURVEYED_VOXELS = 1 << 20


class StoredBuilder:
    def __init__(self, model: Model, classes: tuple[int, ...] | None = None) -> None:
        """Only leaves of these classes or labels are kept, if the model has any."""
        self._coded = next((n for n in ("classification", "label") if n in model.attributes), None)
        self._classes = classes if self._coded else None
        self._model, self.is_in_memory = model, isinstance(file_of(model).storage, MemoryFile)

    @property
    def description(self) -> Description:
        return file_of(self._model).description

    @property
    def is_filtered(self) -> bool:
        return self._classes is not None

    def bounds(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        return self._model.bounds

    def prepare(self, grid: Grid, models: int) -> None:
        """Choose the level to read, and find from a coarse one where the work lies.

        `models` is how many the build has, which share the memory for that.
        """
        file, counts = file_of(self._model), self.description.level_voxels
        if (nesting := alignment(file.grid, grid.origin, grid.voxel_size)) is None:
            raise OptionError(f"{file.name}: at this depth it would be less than a cell")
        self._offset, self._shift = nesting
        # A coarser level serves as far as its voxels nest too.
        heights = range(1 if self.is_filtered else self._shift + 1)
        self._skipped = max(k for k in heights if not (self._offset % 2**k).any())
        self._level = file.grid.depth - self._skipped
        most = min(SURVEYED_VOXELS, ALL_SURVEYED_VOXELS // models + 1)
        coarse = max(k for k in range(file.grid.depth - self._shift + 1) if counts[k] <= most)
        keys = np.concatenate([each.keys for each in walk(file, coarse) if each.level == coarse])
        height = file.grid.depth - coarse
        self._scale, self._weight = height - self._shift, counts[self._level] / counts[coarse]
        lowest = (cells_of(keys).astype(np.int64) << height) + self._offset
        reaches = [{0, (1 << height) - 1} if each % (1 << height) else {0} for each in self._offset]
        cells = np.vstack([(lowest + reach) >> height for reach in itertools.product(*reaches)])
        is_inside = ((cells >= 0) & (cells << self._scale < grid.resolution)).all(axis=1)
        self._keys = np.unique(keys_of(cells[is_inside]))
        self._reach = (
            np.array([cells.min(axis=0), cells.max(axis=0) + 1]) << self._scale
        ).T.tolist()

    def estimate(self, block: Block) -> float:
        size = block.size
        for start, (low, high) in zip(block.corner, self._reach, strict=True):
            if not low - size < start < high:  # each block asks every model
                return 0
        height = block.grid.depth - block.level - self._scale
        first = int(keys_of(np.array([block.corner]) >> self._scale)[0])
        last = first + 8 ** max(height, 0) - 1
        count = np.searchsorted(self._keys, last, "right") - np.searchsorted(self._keys, first)
        return float(count * self._weight * 4.0 ** min(height, 0))

    def voxelize(self, block: Block, samples: frozenset[str]) -> Leaves:
        selection = Selection(
            file_of(self._model), self._level, self._box(block), with_creases=True
        )
        batches = list(selection.batches())
        if not batches:
            return NO_LEAVES
        cells = np.concatenate([batch.cells for batch in batches]).astype(np.int64)
        found = {
            n: np.concatenate([b.attributes[n] for b in batches]) for n in batches[0].attributes
        }
        if self._coded and self._classes:
            kept = np.flatnonzero(np.isin(found[self._coded], self._classes))
            cells, found = cells[kept], take(found, kept)
        cells = ((cells << self._skipped) + self._offset) >> self._shift
        return Leaves(cells, samples_of(found, samples, self.description))

    def copy(self, block: Block, layout: Layout) -> list[Level] | None:
        """Return the stored levels of a block, or None if it is no subtree of the model."""
        file, box, height = file_of(self._model), self._box(block), block.grid.depth - block.level
        if (self._offset % (block.size << self._shift)).any() or height > self._level:
            return None
        stored = file.layout if file.description.notes.has_creases else file.description
        if self.is_filtered or not set(layout.attributes) <= set(stored.attributes):
            return None
        top, scale = self._level - height, height + self._shift
        theirs, ours = keys_of(
            np.array([box[0] >> scale, np.array(block.corner) >> height])
        ).tolist()
        parts: list[list[tuple[np.ndarray, np.ndarray]]] = [[] for _ in range(height + 1)]
        for level, _, keys, records in walk(file, self._level, box):
            if level >= top:
                below = 3 * (level - top)
                first = np.searchsorted(keys, theirs << below)
                end = np.searchsorted(keys, ((theirs + 1) << below) - 1, "right")
                parts[level - top].append(
                    (keys[first:end] + ((ours - theirs) << below), records[first:end])
                )
        if not parts[-1]:
            return []
        levels: list[Level] = []
        for own in reversed(parts):
            keys = np.concatenate([each for each, _ in own])
            values = tuple(np.concatenate([r[a.name] for _, r in own]) for a in layout.attributes)
            masks = parents_of(levels[0].keys)[1] if levels else np.empty(0, np.uint8)
            levels.insert(0, Level(keys, masks, values))
        return levels if len(levels[0].keys) else []

    def _box(self, block: Block) -> np.ndarray:
        """Return the model's own leaf cells in a block."""
        corners = (np.add(block.corner, [[0], [block.size]]) << self._shift) - self._offset
        return corners.clip(0, self._model.grid.resolution)
