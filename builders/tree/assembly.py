"""Writing subtrees as they arrive, and growing the top of the tree over them."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from svo.builders.tree.levels import Generators, join_levels, parent_level
from svo.builders.tree.packing import Stem, close_last, joinable_levels
from svo.builders.tree.subtree import Subtree
from svo.builders.tree.summary import Summary
from svo.treelets.codec import Runs
from svo.treelets.layout import Layout
from svo.treelets.writer import ModelWriter, compress


@dataclass
class Progress:
    """The state of a build between two subtrees. Its size depends on the depth alone."""

    blocks: int = 0  # how many are done, in Morton order
    stems: list[Stem] = field(default_factory=list)  # those whose parents are not complete
    summary: Summary | None = None


class Assembler:
    def __init__(
        self, writer: ModelWriter, layout: Layout, generators: Generators, progress: Progress
    ) -> None:
        self.progress = progress
        self._writer, self._layout, self._generators = writer, layout, generators

    def add(self, subtree: Subtree | None) -> None:
        """Take the next block's result. Blocks must come in Morton order."""
        progress = self.progress
        progress.blocks += 1
        if subtree is None:
            return
        stem, frames, summary = subtree
        progress.summary = progress.summary.plus(summary) if progress.summary else summary
        while progress.stems and not _under_parent_of(progress.stems[-1], stem):
            self._join_last_siblings()
        first_number = self._writer.position.treelets
        self._writer.append(frames)
        progress.stems.append(stem._replace(links=stem.links + np.array([first_number, 0])))

    def finish(self) -> Summary | None:
        """Write the top of the tree, the root last. None if there was no leaf at all."""
        stems = self.progress.stems
        if stems:
            while stems[-1].top > 0:
                self._join_last_siblings()
            self._shorten([stems.pop()], 0)
        return self.progress.summary

    def _join_last_siblings(self) -> None:
        stems = self.progress.stems
        top = stems[-1].top
        siblings = [stem for stem in stems if stem.top == top]  # the stack holds one path
        del stems[-len(siblings) :]
        length = joinable_levels(siblings, self._layout.capacity)
        siblings = self._shorten(siblings, length)
        levels = [join_levels(parts) for parts in zip(*(s.levels for s in siblings), strict=True)]
        root = parent_level(levels[0], self._generators)
        stems.append(Stem(top - 1, (root, *levels), np.concatenate([s.links for s in siblings])))
        assert self.progress.summary
        self.progress.summary.level_voxels[top - 1] += 1

    def _shorten(self, stems: list[Stem], length: int) -> list[Stem]:
        """Write the treelets below so many levels. They are compressed in one call."""
        shortened: list[Stem] = []
        closed: list[Runs] = []
        for stem in stems:
            while len(stem.levels) > length:
                stem, runs = close_last(stem, self._writer.position.treelets + len(closed))
                closed.append(runs)
            shortened.append(stem)
        self._writer.append(compress(closed, self._layout))
        return shortened


def _under_parent_of(stem: Stem, other: Stem) -> bool:
    return other.top >= stem.top and other.key >> 3 * (other.top - stem.top + 1) == stem.key >> 3
