"""Writing subtrees as they arrive, and growing the top of the tree over them.

A *family* is all the blocks under one voxel, which a worker builds and joins as one task. The bytes
are the same as from single blocks, but less is left for the one writing process.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from svo.builders.protocols import Block
from svo.builders.tree.levels import Generators, join_levels, parent_level
from svo.builders.tree.packing import Stem, close_last, joinable_levels
from svo.builders.tree.subtree import Job, Subtree
from svo.builders.tree.summary import Summary
from svo.treelets.codec import Runs
from svo.treelets.layout import Layout
from svo.treelets.writer import Compressed, compress


@dataclass
class Progress:
    """The state of a build between two subtrees. Its size depends on the depth alone."""

    blocks: int = 0  # how many are done, in Morton order
    stems: list[Stem] = field(default_factory=list)  # those whose parents are not complete
    summary: Summary | None = None


class Assembler:
    def __init__(
        self,
        write: Callable[[Compressed], None],
        written: int,
        layout: Layout,
        generators: Generators,
        progress: Progress,
    ) -> None:
        """`written` is the number of treelets before the first that goes to `write`."""
        self.progress, self._write, self._written = progress, write, written
        self._layout, self._generators = layout, generators

    def add(self, subtree: Subtree | None, blocks: int = 1) -> None:
        """Take the result of the next block, or of the next family of blocks, in Morton order."""
        progress = self.progress
        progress.blocks += blocks
        if subtree is None:
            return
        stem, compressed, summary = subtree
        progress.summary = progress.summary.plus(summary) if progress.summary else summary
        while progress.stems and not _under_parent_of(progress.stems[-1], stem):
            self._join_last_siblings()
        progress.stems.append(stem._replace(links=stem.links + np.array([self._written, 0])))
        self._append(compressed)

    def join_up_to(self, level: int) -> Stem:
        """Join all stems under their common ancestor on this level, and give that one up."""
        while self.progress.stems[-1].top > level:
            self._join_last_siblings()
        return self.progress.stems.pop()

    def finish(self) -> Summary | None:
        """Write the top of the tree, the root last. None if there was no leaf at all."""
        if self.progress.stems:
            self._shorten([self.join_up_to(0)], 0)
        return self.progress.summary

    def _append(self, compressed: Compressed) -> None:
        self._write(compressed)
        self._written += len(compressed.entries)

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
                stem, runs = close_last(stem, self._written + len(closed))
                closed.append(runs)
            shortened.append(stem)
        self._append(compress(closed, self._layout))
        return shortened


def _under_parent_of(stem: Stem, other: Stem) -> bool:
    return other.top >= stem.top and other.key >> 3 * (other.top - stem.top + 1) == stem.key >> 3


class Family(NamedTuple):
    level: int  # of the voxel
    blocks: list[Block]  # in Morton order
    work: float


def families(blocks: Sequence[tuple[Block, float]], done: int, most_work: float) -> list[Family]:
    """Group a model's blocks, each given with its work, leaving out the first that are `done`."""

    def under(level: int, members: Sequence[int]) -> Iterator[Family]:
        own, work = [blocks[i][0] for i in members], sum(blocks[i][1] for i in members)
        if members[0] >= done and (len(own) == 1 or work <= most_work):
            yield Family(own[0].level if len(own) == 1 else level, own, work)
        elif members[-1] >= done:
            size = own[0].grid.resolution >> (level + 1)
            octants = itertools.groupby(members, lambda i: [c // size for c in blocks[i][0].corner])
            for _, octant in octants:
                yield from under(level + 1, list(octant))

    return list(under(0, range(len(blocks)))) if blocks else []


def build_family(job: Job, family: Family) -> Subtree | None:
    if len(family.blocks) == 1:
        return job.subtree(family.blocks[0])
    written: list[Compressed] = []
    progress = Progress()
    assembler = Assembler(written.append, 0, job.plan.layout, job.plan.generators, progress)
    for block in family.blocks:
        assembler.add(job.subtree(block))
    if progress.summary is None:
        return None
    stem = assembler.join_up_to(family.level)
    data, entries = zip(*written, strict=True)
    return Subtree(stem, Compressed(b"".join(data), np.concatenate(entries)), progress.summary)
