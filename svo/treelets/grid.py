"""The cube of cells that a model lives in."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from svo.errors import OptionError
from svo.vectors import Vector as Vector

MAX_DEPTH = 21


def vector(values: ArrayLike) -> Vector:
    x, y, z = np.asarray(values, np.float64).tolist()
    return x, y, z


def checked_vector(values: ArrayLike, what: str) -> Vector:
    """Of a user's argument."""
    try:
        if np.shape(values) == (3,) and np.isfinite(checked := vector(values)).all():
            return checked
    except (TypeError, ValueError, OverflowError):
        pass
    raise OptionError(f"{what} must be three finite numbers, not {str(values)[:80]}")


@dataclass(frozen=True)
class Grid:
    """Cell (i, j, k) spans `origin + voxel_size * [i, i + 1)`; the upper faces are closed."""

    origin: Vector
    voxel_size: float
    depth: int

    @property
    def resolution(self) -> int:
        """Cells along one side."""
        return 1 << self.depth

    def grid_from_world(self, points: ArrayLike) -> np.ndarray:
        return (np.asarray(points, np.float64) - self.origin) / self.voxel_size

    def world_from_grid(self, points: ArrayLike) -> np.ndarray:
        return np.asarray(points, np.float64) * self.voxel_size + self.origin

    def at_level(self, level: int) -> Grid:
        """The same cube, cut into `2**level` cells a side."""
        return Grid(self.origin, self.voxel_size * 2.0 ** (self.depth - level), level)
