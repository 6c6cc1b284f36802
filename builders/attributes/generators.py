"""The attribute generators that store a sample as it is: colour, normal and named scalars."""

from __future__ import annotations

import numpy as np

from svo.builders.protocols import Leaves
from svo.builders.scratch.columns import FOLD, RADIUS, SLAB
from svo.builders.tree.averages import average_colors, average_numbers, majorities, sum_unit_normals
from svo.builders.tree.kinds import palette_of
from svo.treelets.attributes import Attribute, encode_normals, normal_of_each_code
from svo.treelets.contours import COLORED_CREASE, CONTOUR, PLAIN_CREASE
from svo.treelets.description import DISC_RADIUS
from svo.treelets.grid import Grid


class ColorGenerator:
    attribute = Attribute("color", "uint8", 3)
    samples = ("color",)

    def leaves(self, grid: Grid, leaves: Leaves) -> np.ndarray:
        return leaves.samples["color"]

    def average(self, values: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return average_colors(values, starts)


class NormalGenerator:
    attribute = Attribute("normal", "int8", 2)
    samples = ("normal",)

    def leaves(self, grid: Grid, leaves: Leaves) -> np.ndarray:
        return encode_normals(leaves.samples["normal"])

    def average(self, values: np.ndarray, starts: np.ndarray) -> np.ndarray:
        codes = values.view(np.uint16).ravel()
        return encode_normals(sum_unit_normals(normal_of_each_code(), codes, starts))


class ScalarGenerator:
    """A number from the source, such as lidar intensity. NaN where an input has none."""

    def __init__(self, name: str, dtype: str = "float32") -> None:
        self.attribute = Attribute(name, dtype)
        self.samples = (name,)
        self.palette = palette_of(name)  # if its values are codes

    def leaves(self, grid: Grid, leaves: Leaves) -> np.ndarray:
        return leaves.samples[self.attribute.name]

    def average(self, values: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return (majorities if self.palette else average_numbers)(values, starts)


class ContourGenerator:
    """A slab for each leaf of a surface. Zeros stand for the whole cube, as on all inner voxels."""

    attribute = CONTOUR
    samples = (SLAB, "normal")

    def leaves(self, grid: Grid, leaves: Leaves) -> np.ndarray:
        return leaves.samples[SLAB]

    def average(self, values: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return np.zeros((len(starts) - 1, 2), np.uint8)


class CreaseGenerator:
    """The second face of each leaf that has one. Zeros stand for none."""

    samples = (FOLD, *ContourGenerator.samples)

    def __init__(self, has_color: bool) -> None:
        self.attribute = COLORED_CREASE if has_color else PLAIN_CREASE

    def leaves(self, grid: Grid, leaves: Leaves) -> np.ndarray:
        return leaves.samples[FOLD][:, : self.attribute.components]

    def average(self, values: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return np.zeros((len(starts) - 1, self.attribute.components), np.uint8)


class RadiusGenerator:
    """The radius of each point's disc, and NaN for other leaves. A voxel has the greatest below it,
    which bounds how far its discs reach.
    """

    attribute = DISC_RADIUS
    samples = (RADIUS,)

    def leaves(self, grid: Grid, leaves: Leaves) -> np.ndarray:
        return leaves.samples[RADIUS]

    def average(self, values: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return np.fmax.reduceat(values.ravel(), starts[:-1])
