"""The voxels of one level, a cubic block at a time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from svo.treelets.reader import TreeletFile
from svo.treelets.walk import touches, walk

BLOCK_HEIGHT = 6  # levels, so that a row of a block's cells fits 64 bits


class SurfaceBlock(NamedTuple):
    key: int  # of the block, among the voxels that are as large
    keys: np.ndarray  # (n,) of its voxels, counted within it
    records: np.ndarray


def block_height(level: int) -> int:
    return min(level, BLOCK_HEIGHT)


def surface_blocks(file: TreeletFile, level: int, box: np.ndarray) -> Iterator[SurfaceBlock]:
    """Yield in Morton order, and whole, the occupied blocks that touch a box of leaf cells."""
    height, below = block_height(level), file.grid.depth - level
    side = 1 << (height + below)
    box = np.array([box[0] // side * side, -(-box[1] // side) * side])
    waiting: list[SurfaceBlock] = []
    for voxels in walk(file, level, box):
        if voxels.level < level:
            continue
        owners = voxels.keys >> 3 * height
        starts = np.flatnonzero(np.diff(owners, prepend=-1))
        is_inside = touches(owners[starts], height + below, box)
        for first, end in np.column_stack([starts, np.append(starts[1:], len(owners))])[is_inside]:
            if waiting and waiting[0].key != owners[first]:
                yield _joined(waiting)
                waiting = []
            own = voxels.keys[first:end] & (8**height - 1)
            waiting.append(SurfaceBlock(int(owners[first]), own, voxels.records[first:end]))
    if waiting:
        yield _joined(waiting)


def _joined(parts: list[SurfaceBlock]) -> SurfaceBlock:
    _, keys, records = zip(*parts, strict=True)
    return SurfaceBlock(parts[0].key, np.concatenate(keys), np.concatenate(records))
