"""The task of a build: one block in, its compressed treelets out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from svo.builders.protocols import Block, Leaves, TreeletBuilder
from svo.builders.tree.leaves import merge
from svo.builders.tree.levels import Generators, Level, leaf_level, parent_level
from svo.builders.tree.packing import Stem, pack
from svo.builders.tree.summary import Summary
from svo.builders.workers.resources import Resources
from svo.treelets.layout import Layout
from svo.treelets.writer import Frames


class Subtree(NamedTuple):
    stem: Stem
    frames: Frames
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

    builders: Sequence[TreeletBuilder]
    generators: Generators
    layout: Layout
    wide: frozenset[str]  # the samples that are float64
    box: np.ndarray | None  # (2, 3): the lowest cell to keep, and one past the highest
    is_sampled: bool  # whether a colour map needs percentiles
    copiers: Sequence[Copier] = ()  # those of the builders whose subtrees may be taken as they are

    def run_surveys(self, blocks: Sequence[Block], resources: Resources) -> None:
        for generator in self.generators:
            if isinstance(generator, SurveyingGenerator):
                generator.survey(self, blocks, resources)

    def leaves(self, block: Block, samples: frozenset[str]) -> tuple[np.ndarray, Leaves]:
        parts = [b.voxelize(block, samples) for b in self.builders if b.estimate(block) > 0]
        keys, leaves = merge(block, parts, samples, self.wide)
        if self.box is None:
            return keys, leaves
        inside = ((self.box[0] <= leaves.cells) & (leaves.cells < self.box[1])).all(axis=1)
        kept = {name: values[inside] for name, values in leaves.samples.items()}
        return keys[inside], Leaves(leaves.cells[inside], kept)

    def subtree(self, block: Block) -> Subtree | None:
        if (levels := self._copied(block)) is None:
            levels = self._built(block)
        if not levels:
            return None
        stem, frames = pack(block.level, levels, self.layout)
        summary = Summary.of(block.level, levels, self.layout.attributes, self.is_sampled)
        return Subtree(stem, frames, summary)

    def _built(self, block: Block) -> list[Level]:
        samples = frozenset(name for generator in self.generators for name in generator.samples)
        keys, leaves = self.leaves(block, samples)
        levels = [leaf_level(block.grid, keys, leaves, self.generators)] if len(keys) else []
        for _ in range(block.level, block.grid.depth) if levels else ():
            levels.insert(0, parent_level(levels[0], self.generators))
        return levels

    def _copied(self, block: Block) -> list[Level] | None:
        """Return the stored levels of an uncropped block that one model alone fills."""
        if not self.copiers:
            return None
        present = [builder for builder in self.builders if builder.estimate(block) > 0]
        corners = np.add(block.corner, [[0], [block.size]])
        if self.box is not None and not np.array_equal(corners.clip(*self.box), corners):
            return None
        copier = next((each for each in self.copiers if list(map(id, present)) == [id(each)]), None)
        return copier.copy(block, self.layout) if copier else None
