"""World positions as positions in a grid, with rounding error taken out.

A coordinate that should lie on a cell border, such as 0.3 in cells of 0.1, can come out just below
it. Every coordinate within its rounding error of a border is therefore put on the border.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from svo.jit import inline, kernel
from svo.treelets.grid import Grid, Vector, rounding_error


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
def place(world: float, axis: int, placement: Placement) -> float:
    x = (world - placement.origin[axis]) / placement.voxel_size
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
    placed = positions.astype(np.float64, order="C")
    _place_all(placed, placement)
    return placed


def cells_of_points(placed: np.ndarray, resolution: int) -> np.ndarray:
    """Return the (n, 3) int32 cells of grid coordinates."""
    cells = np.empty(placed.shape, np.int32)
    _find_cells(placed.ravel(), resolution, cells.ravel())
    return cells


@kernel
def _place_all(points: np.ndarray, placement: Placement) -> None:
    for i in range(len(points)):
        for axis in range(3):
            points[i, axis] = place(points[i, axis], axis, placement)


@kernel
def _find_cells(coordinates: np.ndarray, resolution: int, cells: np.ndarray) -> None:
    for i in range(len(cells)):
        cells[i] = cell_of(coordinates[i], resolution)
