"""What the build manager asks of treelet builders and attribute generators.

These are public: docs/plugins.md describes them for other packages.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from svo.treelets.attributes import Attribute
from svo.treelets.grid import Grid


@dataclass(frozen=True)
class Block:
    """The cube of leaf cells under one voxel, which is the unit of work of a build.

    Attributes:
        grid: The grid of the whole model.
        level: The voxel's level in the octree. Level 0 is the whole grid.
        corner: The block's lowest leaf cell.
    """

    grid: Grid
    level: int = 0
    corner: tuple[int, int, int] = (0, 0, 0)

    @property
    def size(self) -> int:
        """The number of leaf cells along one side."""
        return self.grid.resolution >> self.level

    def children(self) -> list[Block]:
        """Return the eight blocks one level down, in Morton order."""
        (x, y, z), half = self.corner, self.size // 2
        corners = [(x + i, y + j, z + k) for k in (0, half) for j in (0, half) for i in (0, half)]
        return [Block(self.grid, self.level + 1, corner) for corner in corners]


@dataclass(frozen=True)
class Leaves:
    """Occupied cells, and what the input looks like in each.

    A builder may list cells in any order and more than once. A generator gets each cell once.

    Attributes:
        cells: (n, 3) integer coordinates in the whole grid.
        samples: An array for each name, with one row for each cell. "color" is (n, 3) uint8 sRGB,
            "normal" is (n, 3) floats of any length, "contour" is (n, 2) floats if the builder
            has contours, and all others are (n,) floats.
    """

    cells: np.ndarray
    samples: Mapping[str, np.ndarray]


@runtime_checkable
class TreeletBuilder(Protocol):
    """The protocol of an object that finds the cells that an input touches.

    Its methods are called from several threads at once, and it must be picklable to run on a
    cluster. `svo.build` raises an `SvoError` if they return arrays of the wrong shape.

    A builder that sets `has_contours = True` is also asked for the sample "contour": for each cell,
    the least and the greatest height of its surface above the cell's centre, along its "normal" and
    in world units.
    """

    def bounds(self) -> tuple[ArrayLike, ArrayLike]:
        """Return the lowest and the highest corner of the input, in world coordinates."""

    def estimate(self, block: Block) -> float:
        """Return roughly how many leaves `block` holds, and zero only if it surely holds none."""

    def voxelize(self, block: Block, samples: frozenset[str]) -> Leaves:
        """Return the leaves of `block`, with those of the named `samples` that the input has."""


@runtime_checkable
class AttributeGenerator(Protocol):
    """The protocol of an object that gives every voxel the value of one attribute.

    Its methods are called from several threads at once, and it must be picklable to run on a
    cluster. `svo.build` raises an `SvoError` if they return arrays of the wrong shape.
    """

    @property
    def attribute(self) -> Attribute:
        """The name and type of what is stored."""

    @property
    def samples(self) -> tuple[str, ...]:
        """The names of the samples that `leaves` reads."""

    def leaves(self, grid: Grid, leaves: Leaves) -> np.ndarray:
        """Return (n, components) values for the n `leaves`, whose cells lie in `grid`."""

    def average(self, values: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Return one row for each parent, from the `values` of the level below.

        The children of parent i are the rows from entry i of `starts` up to the next entry.
        """
