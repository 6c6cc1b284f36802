"""Families: all the blocks under one voxel, which a worker builds and joins as one task.

The model's bytes are the same as from single blocks, but less is left for the one writing process.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from svo.builders.protocols import Block
from svo.builders.tree.assembly import Assembler, Progress
from svo.builders.tree.subtree import Job, Subtree
from svo.treelets.writer import Compressed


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
