"""Visiting a model's voxels from the root down, in bounded memory."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from svo.compiled.jit import at, jit, widen
from svo.treelets.layout import CHILD_MASK, COUNT_SHIFT, HEADER_WORDS, LINK_MASK, LINK_SHIFT
from svo.treelets.morton import compact
from svo.treelets.reader import TreeletFile, Treelets

BATCH_BYTES = 2 << 20  # of slots; each level of the walk holds one batch


class Voxels(NamedTuple):
    """Whole treelets of one level, in Morton order."""

    level: int
    treelets: int
    keys: np.ndarray  # (n,) int64
    records: np.ndarray  # (n,) of the layout's record type


def walk(file: TreeletFile, last_level: int, box: np.ndarray | None = None) -> Iterator[Voxels]:
    """Yield every voxel down to `last_level`, each level in Morton order.

    `box` is (2, 3): the lowest leaf cell and one past the highest. Treelets whose roots all lie
    outside it are not read.
    """
    if box is None:
        box = np.array([[0] * 3, [file.grid.resolution] * 3])
    return _Walk(file, last_level, box.astype(np.int64)).descend(
        0, file.root, np.zeros(1, np.int64)
    )


class _Walk:
    def __init__(self, file: TreeletFile, last_level: int, box: np.ndarray) -> None:
        self.file, self.last_level, self.box = file, last_level, box
        self.batch = BATCH_BYTES // file.layout.slot_bytes
        # A treelet with two parents would let a small file unfold into an endless one.
        self.visited = np.zeros(file.treelets // 8 + 1, np.uint8)

    def descend(self, level: int, links: np.ndarray, keys: np.ndarray) -> Iterator[Voxels]:
        """Visit the linked treelets and all below them. `keys` are those of all their voxels."""
        start = 0
        for first in range(0, len(links), self.batch):
            batch = links[first : first + self.batch]
            end = start + int(_counts(batch).sum())
            yield from self._visit(level, batch, keys[start:end])
            start = end

    def _visit(self, level: int, links: np.ndarray, keys: np.ndarray) -> Iterator[Voxels]:
        repeated = _mark(self.visited, links["treelet"].astype(np.int64))
        if repeated >= 0:
            raise self.file.damaged_treelet(repeated, "it has two parents")
        treelets = self.file.read_whole(links)
        yield Voxels(level, len(links), keys, self._records(treelets, links, len(keys)))
        if level == self.last_level:
            return
        is_inside = touches(keys, self.file.grid.depth - level, self.box)
        wanted, children = np.zeros(treelets.links.shape, bool), np.empty(8 * len(keys), np.int64)
        count, split = _follow_links(treelets.slots, keys, is_inside, wanted, children)
        if split >= 0:
            number = links["treelet"][split]
            raise self.file.damaged_treelet(number, "its links split a sibling group")
        yield from self.descend(level + 1, treelets.links[wanted], children[:count])

    def _records(self, treelets: Treelets, links: np.ndarray, count: int) -> np.ndarray:
        layout = self.file.layout
        if not layout.attributes:
            return np.empty(count, layout.record)
        used = np.arange(layout.capacity) < _counts(links)[:, None]
        end = layout.records_start + layout.capacity * layout.record_bytes
        records = treelets.slots.view(np.uint8)[:, layout.records_start : end]
        return records.view(f"V{layout.record_bytes}")[used].view(layout.record)


def _counts(links: np.ndarray) -> np.ndarray:
    return links["header"] >> COUNT_SHIFT


@jit
def _follow_links(
    slots: np.ndarray,
    keys: np.ndarray,
    is_inside: np.ndarray,
    wanted: np.ndarray,
    children: np.ndarray,
) -> tuple[int, int]:
    """Mark the links that have a voxel inside, and list the children of all their voxels.

    Returns the number of children, and the row of a treelet that splits a sibling group, or -1.
    """
    count = voxel = 0
    last_row = last_link = -1
    for row in range(len(slots)):
        voxels = widen(slots[row, 0] >> COUNT_SHIFT)
        for i in range(voxels):
            link = widen(slots[row, HEADER_WORDS + i] >> LINK_SHIFT & LINK_MASK)
            is_new = row != last_row or link != last_link
            if is_new and voxel + i and keys[voxel + i] >> 3 == keys[voxel + i - 1] >> 3:
                return count, last_row
            wanted[row, link] |= is_inside[voxel + i]
            last_row, last_link = row, link
        for i in range(voxels):
            node = widen(slots[row, HEADER_WORDS + i])
            mask = node & CHILD_MASK if wanted[row, node >> LINK_SHIFT & LINK_MASK] else 0
            for octant in range(8):
                children[at(count)] = keys[at(voxel + i)] << 3 | octant
                count += mask >> octant & 1
        voxel += voxels
    return count, -1


@jit
def _mark(visited: np.ndarray, numbers: np.ndarray) -> int:
    """Set a bit for each number. Returns one that was set already, or -1."""
    for number in numbers:
        if visited[number >> 3] >> (number & 7) & 1:
            return int(number)
        visited[number >> 3] |= 1 << (number & 7)
    return -1


def touches(keys: np.ndarray, height: int, box: np.ndarray) -> np.ndarray:
    """Return which of these voxels, `height` levels above the leaves, hold a cell of the box."""
    inside = np.ones(len(keys), np.bool_)
    _clear_outside(keys, height, box, inside)
    return inside


@jit
def _clear_outside(keys: np.ndarray, height: int, box: np.ndarray, inside: np.ndarray) -> None:
    for i in range(len(keys)):
        for axis in range(3):
            cell = compact(keys[i] >> axis)
            inside[i] &= (cell << height < box[1, axis]) & (cell + 1 << height > box[0, axis])
