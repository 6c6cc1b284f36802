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
    """The cube of leaf cells under one voxel: the unit of work of a build."""

    grid: Grid
    level: int = 0
    corner: tuple[int, int, int] = (0, 0, 0)  # its lowest leaf cell

    @property
    def size(self) -> int:
        """Leaf cells along one side."""
        return self.grid.resolution >> self.level

    def children(self) -> list[Block]:
        """The eight halves, in Morton order."""
        (x, y, z), half = self.corner, self.size // 2
        corners = [(x + i, y + j, z + k) for k in (0, half) for j in (0, half) for i in (0, half)]
        return [Block(self.grid, self.level + 1, corner) for corner in corners]


@dataclass(frozen=True)
class Leaves:
    """Occupied cells, and what the input looks like in each.

    `cells` is (n, 3) integers in the whole grid. Each sample has one row for each cell: `color` is
    (n, 3) uint8 sRGB, `normal` is (n, 3) floats of any length, and all others are (n,) floats.
    A builder may list cells in any order and more than once. A generator gets each cell once.
    """

    cells: np.ndarray
    samples: Mapping[str, np.ndarray]


@runtime_checkable
class TreeletBuilder(Protocol):
    """Finds the cells that an input touches. Called from several threads at once."""

    def bounds(self) -> tuple[ArrayLike, ArrayLike]:
        """The lowest and the highest corner of the input, in world coordinates."""

    def estimate(self, block: Block) -> float:
        """Roughly how many leaves the block holds; zero only if it holds none for certain."""

    def voxelize(self, block: Block, samples: frozenset[str]) -> Leaves:
        """The block's leaves, with those of the named samples that this input has."""


@runtime_checkable
class AttributeGenerator(Protocol):
    """Gives every voxel one attribute. Called from several threads at once."""

    @property
    def attribute(self) -> Attribute: ...

    @property
    def samples(self) -> tuple[str, ...]:
        """The samples that `leaves` reads."""

    def leaves(self, grid: Grid, leaves: Leaves) -> np.ndarray:
        """(n, components) values for the leaves."""

    def average(self, values: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """One row for each parent; the children of parent i are `starts[i]:starts[i + 1]`."""
