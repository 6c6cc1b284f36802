"""World positions as positions in a grid, with rounding error taken out.

A coordinate that should lie on a cell border, such as 0.3 in cells of 0.1, can come out just below
it. Every coordinate within its rounding error of a border is therefore put on the border.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from svo.compiled.jit import inline, jit
from svo.treelets.grid import Grid, Vector, rounding_error

_ROW = 32  # points that are placed in one inner loop


class Placement(NamedTuple):
    origin: Vector
    voxel_size: float
    resolution: int
    snap: float  # in cells

    @classmethod
    def of(cls, grid: Grid, least_snap: float = 0.0) -> Placement:
        snap = max(rounding_error(grid), least_snap)
        return cls(grid.origin, grid.voxel_size, grid.resolution, snap)


@inline
def _snapped(offset: float, placement: Placement) -> float:
    x = offset / placement.voxel_size
    border = np.rint(x)
    # Adding zero turns -0.0 into 0.0, so that equal positions have equal bits.
    return float(border + 0.0 if abs(x - border) <= placement.snap else x)


@inline
def cell_of(x: float, resolution: int) -> int:
    """Return the cell of a grid coordinate, or -1 or `resolution` outside the closed cube."""
    if x == resolution:
        return resolution - 1
    return int(np.floor(min(max(x, -1.0), resolution)))


def place_points(positions: np.ndarray, placement: Placement) -> np.ndarray:
    """Convert (n, 3) world positions to (n, 3) float64 grid coordinates."""
    positions = np.require(positions, "f4" if positions.dtype == "f4" else "f8", ["C", "W", "A"])
    placed = np.empty(positions.shape)
    _place_all(positions.ravel(), np.array(placement.origin * _ROW), placement, placed.ravel())
    return placed


def cells_of_points(placed: np.ndarray, resolution: int) -> np.ndarray:
    """Return the (n, 3) int32 cells of grid coordinates."""
    cells = np.empty(placed.shape, np.int32)
    _find_cells(placed.ravel(), resolution, cells.ravel())
    return cells


@jit
def _place_all(
    world: np.ndarray, origins: np.ndarray, placement: Placement, placed: np.ndarray
) -> None:
    """All arrays are flat, and `origins` repeats the origin, so that this compiles to SIMD code."""
    for first in range(0, len(world), len(origins)):
        read, written = world[first:], placed[first:]
        for i in range(min(len(origins), len(read))):
            written[i] = _snapped(read[i] - origins[i], placement)


@jit
def _find_cells(coordinates: np.ndarray, resolution: int, cells: np.ndarray) -> None:
    for i in range(len(cells)):
        cells[i] = cell_of(coordinates[i], resolution)
