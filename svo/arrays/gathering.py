"""A selection as whole arrays in memory, unless they cannot fit."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from svo.arrays.selection import Selection
from svo.compiled.jit import jit
from svo.errors import OptionError, warn
from svo.memory import free_memory
from svo.sizes import format_size


def sparse_voxels(selection: Selection) -> dict[str, Any]:
    empty = selection.empty_batch()
    row_bytes = sum(
        math.prod(a.shape[1:]) * a.itemsize for a in [empty.cells, *empty.attributes.values()]
    )
    room = free_memory() / 2  # the batches and their sum exist side by side
    require_room(selection, row_bytes * selection.expected_voxels(), room, "in memory", 4)
    batches = [empty]
    for batch in selection.batches():
        require_room(selection, row_bytes * selection.count, room, "in memory", 4)
        batches.append(batch)
    warn_if_empty(selection, selection.file.name)
    arrays = {"coords": np.concatenate([batch.cells for batch in batches])}
    arrays |= {
        n: np.concatenate([batch.attributes[n] for batch in batches]) for n in empty.attributes
    }
    return facts_of(selection) | arrays


def facts_of(selection: Selection) -> dict[str, Any]:
    """Return what places the cells in the world."""
    facts = {"origin": np.array(selection.grid.origin), "voxel_size": selection.grid.voxel_size}
    return facts | ({"crs": selection.crs} if selection.crs else {})


def dense_cells(selection: Selection, solid: bool) -> np.ndarray:
    low, high = selection.cell_box
    if (low == high).any():
        raise OptionError(f"{selection.file.name}: the region lies outside the model's cube")
    require_room(selection, math.prod((high - low).tolist()), free_memory(), "in memory", 8)
    cells = np.zeros(high - low, bool)
    if not solid:
        for batch in selection.batches():
            _mark(cells, batch.cells, low)
        return cells
    selection.fill()
    for block in selection.blocks():
        start = block.corner - low
        end = np.minimum(start + len(block.filled), cells.shape)
        cells[*map(slice, start.clip(0), end)] = block.filled[
            *map(slice, (-start).clip(0), end - start)
        ]
    return cells


@jit
def _mark(grid: np.ndarray, cells: np.ndarray, low: np.ndarray) -> None:
    for i in range(len(cells)):
        grid[cells[i, 0] - low[0], cells[i, 1] - low[1], cells[i, 2] - low[2]] = True


def require_room(selection: Selection, size: float, room: float, where: str, growth: int) -> None:
    """Refuse a result of this size. It shrinks by the factor `growth` with each level."""
    if size > room:
        level = selection.level - math.ceil(math.log(size / max(room, 1), growth))
        share = (room / size) ** (1 / math.log2(growth))
        raise OptionError(
            f"{selection.file.name}: at level {selection.level} the result takes "
            f"{format_size(size)}, but there is room for {format_size(room)} {where}; choose "
            f"level {max(level, 0)}, or a region about {100 * share:.2g} % as wide"
        )


def warn_if_empty(selection: Selection, name: object) -> None:
    if selection.count == 0:
        low, high = selection.file.description.bounds
        warn(f"{name}: the region holds no voxel; the model spans {low} to {high}")
