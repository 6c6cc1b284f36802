"""The cube of cells that a model lives in."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from svo.errors import OptionError
from svo.vectors import Vector as Vector

MAX_DEPTH = 21
EPSILON = float(np.finfo(np.float64).eps)
MAX_SNAP = 2.0**-6  # of a cell; beyond that the grid is finer than float64 can place anything

CellBox = tuple[tuple[int, ...], tuple[int, ...]]  # the lowest leaf cell, and one past the highest


def vector(values: ArrayLike) -> Vector:
    x, y, z = np.asarray(values, np.float64).tolist()
    return x, y, z


def checked_vector(values: ArrayLike, what: str) -> Vector:
    """Return a user's argument as three finite floats, or raise an error that names `what`."""
    try:
        if np.shape(values) == (3,) and np.isfinite(checked := vector(values)).all():
            return checked
    except (TypeError, ValueError, OverflowError):
        pass
    raise OptionError(f"{what} must be three finite numbers, not {str(values)[:80]}")


@dataclass(frozen=True)
class Grid:
    """The cube of cells that a model lives in.

    Cell (i, j, k) spans `origin + voxel_size * [i, i + 1)`, and the cube's upper faces are closed.

    Attributes:
        origin: The cube's lowest corner, in world coordinates.
        voxel_size: The side of a leaf cell, in world units.
        depth: The level of the leaves. The cube has `2**depth` cells a side.
    """

    origin: Vector
    voxel_size: float
    depth: int

    @property
    def resolution(self) -> int:
        """The number of cells along one side."""
        return 1 << self.depth

    def grid_from_world(self, points: ArrayLike) -> np.ndarray:
        """Return (..., 3) world `points` as float64 coordinates in cells, without rounding them."""
        return (np.asarray(points, np.float64) - self.origin) / self.voxel_size

    def world_from_grid(self, points: ArrayLike) -> np.ndarray:
        """Return (..., 3) `points` in cells as world coordinates.

        Add 0.5 to a cell for its centre.
        """
        return np.asarray(points, np.float64) * self.voxel_size + self.origin

    def at_level(self, level: int) -> Grid:
        """Return the same cube, cut into `2**level` cells a side."""
        return Grid(self.origin, self.voxel_size * 2.0 ** (self.depth - level), level)


def checked_region(region: ArrayLike) -> np.ndarray:
    """Return a user's box as (2, 3) float64 corners, which may be infinite."""
    try:
        corners = np.asarray(region, np.float64).reshape(2, 3)
    except (TypeError, ValueError):
        corners = np.full((2, 3), np.nan)
    if not (corners[0] <= corners[1]).all():
        raise OptionError("a region is six numbers, its lowest corner and then its highest")
    return corners


def cells_in(region: ArrayLike, grid: Grid) -> np.ndarray:
    """Return the (2, 3) box of the cells that overlap a user's region. It may overhang the grid."""
    low, high = grid.grid_from_world(checked_region(region)).clip(-1, grid.resolution + 1)
    return np.array([np.floor(low), np.maximum(np.ceil(high), np.floor(low) + 1)], np.int64)


def rounding_error(grid: Grid) -> float:
    """Return the error of a grid coordinate, in cells. It comes from four roundings: of the
    position, the origin, the voxel size and their quotient.
    """
    largest = max(map(abs, grid.origin)) / grid.voxel_size + grid.resolution
    return min(4 * EPSILON * largest, MAX_SNAP)
