"""The plan of a build: all that is decided once the inputs have been read."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from svo.builders.protocols import AttributeGenerator
from svo.treelets.grid import Grid
from svo.treelets.layout import Layout

# The most work in one block, in leaves. It does not depend on threads or memory, so neither does
# any byte of the model.
BLOCK_WORK = 1 << 19
LEAN_BLOCKS = 2  # times as much of a plain scan fits, and each block has a fixed cost in Python
USUAL_BYTES_PER_LEAF = 0.3  # for geometry and index; each byte of attributes adds a tenth


@dataclass(frozen=True, eq=False)
class Plan:
    grid: Grid
    up_axis: str
    generators: tuple[AttributeGenerator, ...]
    layout: Layout
    wide: frozenset[str]  # the samples that are float64
    box: np.ndarray | None  # (2, 3) if it is cropped: the lowest cell, and one past the highest
    is_lean: bool  # whether a leaf takes under half the usual memory
    needs_percentiles: bool  # for a colour map

    @property
    def block_work(self) -> int:
        return BLOCK_WORK * (LEAN_BLOCKS if self.is_lean else 1)

    def file_bytes(self, leaves: float) -> float:
        """Estimate the size of a model with this many leaves."""
        return leaves * (USUAL_BYTES_PER_LEAF + self.layout.record_bytes / 10)
