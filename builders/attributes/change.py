"""The attribute `change`: how far each leaf lies from the surface of another model.

That surface is taken to be a disc at each of its leaves, across the leaf's normal. So two scans of
the same ground show no change, although their points lie apart. A leaf that lies beside the nearest
disc, more than above or below it, is over a gap in the other's data and gets no value.
"""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from svo.arrays.distance import nearest_leaves
from svo.builders.coordinates.conversion import UNCHANGED
from svo.builders.coordinates.world import World
from svo.builders.protocols import Leaves
from svo.builders.sources.georeference import Georeference
from svo.builders.tree.averages import average_numbers
from svo.errors import warn
from svo.model import Model, file_of
from svo.treelets.description import CHANGE, Notes, unit_of
from svo.treelets.grid import Grid

REACH = 0.25  # of the other's diagonal; what is further from it has no data nearby
CELL_RADIUS = 3**0.5 / 2
GAP_RADII = 2  # a gap is wider than so many discs' radii, plus the height above them


class ChangeGenerator:
    attribute = CHANGE
    samples = ()

    def __init__(self, other: Model) -> None:
        self.other, self._conversion, self._scale = other, UNCHANGED, 1.0
        self._reach = REACH * math.dist(*other.bounds)
        self.name = file_of(other).name
        if "normal" not in other.attributes:
            warn(f"{self.name}: it has no normals, so the change has no sign")

    def relate(self, notes: Notes, bounds: np.ndarray, name: str) -> None:
        """Find the way from the new model's coordinates, in which it has these bounds, to the
        other's.
        """
        theirs, world = file_of(self.other).description.notes, World(None)
        if bool(notes.crs) != bool(theirs.crs):
            warn(
                f"{self.name if notes.crs else name}: it declares no coordinate system, so it is "
                "compared as if it were in the other's"
            )
        for own, box, path in ((theirs, self.other.bounds, self.name), (notes, bounds, name)):
            x, y, _ = np.mean(box, axis=0).tolist()
            declared = Georeference(own.crs, unit=own.unit, axes=own.patient_axes)
            self._conversion = world.conversion(declared, lambda at=(x, y): at, Path(path))  # type: ignore[misc]
        if (old := unit_of(theirs)) and (new := unit_of(notes)):
            self._scale = old / new
        (low, high), (other_low, other_high) = self._conversion.box(bounds), self.other.bounds
        if np.maximum(low - other_high, other_low - high).max() > self._reach:
            warn(f"{name}: it does not overlap {self.name}, so no leaf gets a change")

    def leaves(self, grid: Grid, leaves: Leaves) -> np.ndarray:
        file, change = file_of(self.other), np.full(len(leaves.cells), np.nan, np.float32)
        size, centres = file.grid.voxel_size, grid.world_from_grid(leaves.cells + 0.5)
        points = file.grid.grid_from_world(self._conversion.points(centres))
        rows = np.flatnonzero(np.isfinite(points).all(axis=1))
        squares, cells = nearest_leaves(file, points[rows], self._reach / size, 1)
        rows, squares, cells = (each[cells[:, 0] >= 0] for each in (rows, squares, cells))
        distances, found = (
            np.sqrt(squares),
            self.other.lookup(file.grid.world_from_grid(cells + 0.5)),
        )
        if "normal" in found:
            heights = np.einsum("ij,ij->i", points[rows] - cells - 0.5, found["normal"])
            beside = np.sqrt(np.maximum(squares - heights**2, 0))
            radii = np.fmax(
                found["radius"] / size if file.description.notes.has_radius else 0, CELL_RADIUS
            )
            distances = np.copysign(np.hypot(heights, np.maximum(beside - radii, 0)), heights)
            distances[beside > GAP_RADII * radii + np.abs(heights)] = np.nan
        change[rows] = distances * (size * self._scale)
        return change

    def average(self, values: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return average_numbers(values, starts)
