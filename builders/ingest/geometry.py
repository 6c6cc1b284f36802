"""The treelet builders of one build."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from svo.builders.binning.binned import BinnedBuilder
from svo.builders.plan import Plan
from svo.builders.points.builder import PointBuilder
from svo.builders.protocols import Block, TreeletBuilder
from svo.builders.stored.builder import StoredBuilder
from svo.builders.triangles.builder import TriangleBuilder
from svo.builders.workers.executor import Resources
from svo.errors import InputError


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

    def bounds(self, name: str) -> np.ndarray:
        """Return the (2, 3) box around all of them. `name` stands for the inputs in an error."""
        corners = np.array([builder.bounds() for builder in self.builders], np.float64)
        if corners.shape[1:] != (2, 3) or not np.isfinite(corners).all():
            raise InputError(f"{name}: a builder's bounds must be two finite corners")
        return np.array([corners[:, 0].min(axis=0), corners[:, 1].max(axis=0)])

    def prepare(self, plan: Plan, resources: Resources) -> None:
        """Make every builder ready to voxelise the plan's blocks."""
        for builder in self._binned:
            builder.prepare(plan, resources)
        for model in self.models:
            model.prepare(plan.grid, len(self.models))
        leaves = sum(each.estimate(Block(plan.grid)) for each in self.plugins)
        if plan.box is None:  # else a model's estimate would be far too high
            leaves += sum(each.estimate(Block(plan.grid)) for each in self.models)
        resources.limits.require_disk(plan.file_bytes(leaves))

    @property
    def _binned(self) -> list[BinnedBuilder]:
        return [builder for builder in (self.triangles, self.points) if builder.count]
