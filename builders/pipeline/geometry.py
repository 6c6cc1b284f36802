"""The treelet builders of one build."""

from __future__ import annotations

from collections.abc import Sequence

from svo.builders.binning.binned import BinnedBuilder
from svo.builders.points.builder import PointBuilder
from svo.builders.protocols import Block, TreeletBuilder
from svo.builders.stored.builder import StoredBuilder
from svo.builders.triangles.builder import TriangleBuilder
from svo.builders.workers.resources import Resources
from svo.treelets.grid import Grid


class Geometry:
    """All triangles share one builder, and so do all points. Each model and plug-in is its own."""

    def __init__(self, samples: frozenset[str]) -> None:
        self.triangles = TriangleBuilder(samples)
        self.points = PointBuilder(samples)
        self.models: list[StoredBuilder] = []
        self.plugins: list[TreeletBuilder] = []

    @property
    def builders(self) -> Sequence[TreeletBuilder]:
        """The builders that were given any input."""
        return [*self._binned, *self.models, *self.plugins]

    def prepare(
        self, grid: Grid, up_axis: str, wide: frozenset[str], is_cropped: bool, resources: Resources
    ) -> None:
        """Make every builder ready to voxelise blocks of this grid."""
        for builder in self._binned:
            builder.wide, builder.is_cropped = wide, is_cropped
            builder.prepare(grid, up_axis, resources)
        for model in self.models:
            model.prepare(grid)
        others = [*self.models * (not is_cropped), *self.plugins]
        resources.require_disk(sum(each.estimate(Block(grid)) for each in others))

    @property
    def _binned(self) -> list[BinnedBuilder]:
        return [builder for builder in (self.triangles, self.points) if builder.count]
