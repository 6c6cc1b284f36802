"""The task of a build: one block in, its compressed treelets out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from svo.builders.plan import Plan
from svo.builders.protocols import Block, Leaves, TreeletBuilder
from svo.builders.tree.leaves import merge
from svo.builders.tree.levels import Level, leaf_level, parent_level
from svo.builders.tree.packing import Stem, pack
from svo.builders.tree.summary import Summary
from svo.builders.workers.executor import Resources
from svo.treelets.layout import Layout
from svo.treelets.writer import Compressed


class Subtree(NamedTuple):
    stem: Stem
    compressed: Compressed
    summary: Summary


class Copier(Protocol):
    def copy(self, block: Block, layout: Layout) -> list[Level] | None:
        """Return a block's levels from its root down, or None if they have to be built."""


class SurveyingGenerator(ABC):
    """An attribute generator whose values depend on the whole model, not on one block alone."""

    @abstractmethod
    def survey(self, job: Job, blocks: Sequence[Block], resources: Resources) -> None:
        """Look at all blocks, once, before the first leaf is asked for."""


@dataclass(frozen=True)
class Job:
    """All that a worker needs besides the block. It is sent to each worker of a cluster once."""

    plan: Plan
    builders: Sequence[TreeletBuilder]
    copiers: Sequence[Copier] = ()  # those of the builders whose subtrees may be taken as they are
    models: Sequence[TreeletBuilder] = ()  # those that read a stored model

    def run_surveys(self, blocks: Sequence[Block], resources: Resources) -> None:
        for generator in self.plan.generators:
            if isinstance(generator, SurveyingGenerator):
                generator.survey(self, blocks, resources)

    def leaves(self, block: Block, samples: frozenset[str]) -> tuple[np.ndarray, Leaves]:
        present = [builder for builder in self.builders if builder.estimate(block) > 0]
        parts, models = [each.voxelize(block, samples) for each in present], {*map(id, self.models)}
        stored = [id(each) in models for each in present]
        keys, leaves = merge(block, parts, samples, self.plan.wide, stored)
        if self.plan.box is None:
            return keys, leaves
        inside = ((self.plan.box[0] <= leaves.cells) & (leaves.cells < self.plan.box[1])).all(
            axis=1
        )
        kept = {name: values[inside] for name, values in leaves.samples.items()}
        return keys[inside], Leaves(leaves.cells[inside], kept)

    def subtree(self, block: Block) -> Subtree | None:
        if (levels := self._copied(block)) is None:
            levels = self._built(block)
        if not levels:
            return None
        stem, compressed = pack(block.level, levels, self.plan.layout)
        summary = Summary.of(
            block.level, levels, self.plan.layout.attributes, self.plan.needs_percentiles
        )
        return Subtree(stem, compressed, summary)

    def _built(self, block: Block) -> list[Level]:
        samples = frozenset(
            name for generator in self.plan.generators for name in generator.samples
        )
        keys, leaves = self.leaves(block, samples)
        if len(keys) == 0:
            return []
        levels = [leaf_level(block.grid, keys, leaves, self.plan.generators)]
        for _ in range(block.level, block.grid.depth):
            levels.insert(0, parent_level(levels[0], self.plan.generators))
        return levels

    def _copied(self, block: Block) -> list[Level] | None:
        """Return the stored levels of an uncropped block that one model alone fills."""
        if not self.copiers:
            return None
        present = [builder for builder in self.builders if builder.estimate(block) > 0]
        corners = np.add(block.corner, [[0], [block.size]])
        if self.plan.box is not None and not np.array_equal(corners.clip(*self.plan.box), corners):
            return None
        copier = next((each for each in self.copiers if list(map(id, present)) == [id(each)]), None)
        return copier.copy(block, self.plan.layout) if copier else None
