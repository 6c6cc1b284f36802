"""Cutting levels into treelets.

A subtree is built alone, but its upper levels are too small to fill treelets. They stay open, as
its *stem*, and are joined with the stems of its siblings until they no longer fit one slot.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from svo.builders.tree.levels import Level
from svo.compiled.intrinsics import count_bits
from svo.compiled.jit import at, inline, jit
from svo.treelets.codec import Runs
from svo.treelets.layout import MAX_LINKS, Layout
from svo.treelets.writer import Compressed, compress


class Stem(NamedTuple):
    """A chain of unwritten treelets, one for each level from a subtree's root down."""

    top: int  # the level of the root
    levels: tuple[Level, ...]
    links: np.ndarray  # (n, 2) int64, of the last treelet: a written child's number, its roots

    @property
    def key(self) -> int:
        return int(self.levels[0].keys[0])


def pack(top: int, levels: Sequence[Level], layout: Layout) -> tuple[Stem, Compressed]:
    """Compress all of a subtree but its stem. Treelets are numbered from zero, deepest first."""
    capacity = layout.capacity
    open_levels = sum(len(level.keys) <= capacity for level in levels)
    starts = [np.array([0, len(levels[open_levels - 1].keys)])]
    cuts = []
    for level in levels[open_levels - 1 : -1]:
        link_starts, roots, child_starts = _cut(level.keys, level.masks, starts[-1], capacity)
        cuts.append((link_starts, roots))
        starts.append(child_starts)

    runs: list[Runs] = []
    number, links = 0, np.empty((0, 2), np.int64)
    link_starts = np.zeros(len(starts[-1]), np.int64)
    for height in reversed(range(open_levels, len(levels))):
        level, voxel_starts = levels[height], starts.pop()
        runs.append(
            Runs(top + height, number, level.masks, level.values, voxel_starts, link_starts, links)
        )
        link_starts, roots = cuts.pop()
        links = np.column_stack([number + np.arange(len(roots)), roots])
        number += len(roots)
    return Stem(top, tuple(levels[:open_levels]), links), compress(runs, layout)


def close_last(stem: Stem, number: int) -> tuple[Stem, Runs]:
    """Close the stem's last treelet, giving it this number."""
    *rest, level = stem.levels
    starts, link_starts = np.array([0, len(level.keys)]), np.array([0, len(stem.links)])
    runs = Runs(
        stem.top + len(rest), number, level.masks, level.values, starts, link_starts, stem.links
    )
    roots = len(rest[-1].keys) if rest else 0
    return Stem(stem.top, tuple(rest), np.array([[number, roots]])), runs


def joinable_levels(siblings: Sequence[Stem], capacity: int) -> int:
    """Return how many levels of these stems are small enough to share one treelet each.

    Where the stems reach that far it is at least two, for that is 64 voxels and 8 links at most. So
    no sibling group is ever split between two links.
    """
    length = min(len(stem.levels) for stem in siblings)
    while (
        sum(len(stem.levels[length - 1].keys) for stem in siblings) > capacity
        or sum(len(s.links) if len(s.levels) == length else 1 for s in siblings) > MAX_LINKS
    ):
        length -= 1
    return length


def _cut(
    keys: np.ndarray, masks: np.ndarray, starts: np.ndarray, capacity: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Share out each treelet's sibling groups among its child treelets.

    Returns each treelet's first link, each link's count of roots, and each child's first voxel.
    """
    link_starts, groups = np.zeros(len(starts), np.int64), np.empty((2, capacity), np.int64)
    roots, child_starts = np.zeros((2, len(starts) * MAX_LINKS), np.int64)
    _share_out(keys, masks, starts, groups[0], groups[1], link_starts, roots, child_starts)
    return link_starts, roots[: link_starts[-1]], child_starts[: link_starts[-1] + 1]


@inline
def _count_runs(sizes: np.ndarray, count: int, limit: int) -> int:
    runs, filled = 1, 0
    for i in range(count):
        if filled + sizes[i] > limit:
            runs, filled = runs + 1, 0
        filled += sizes[i]
    return runs


@inline
def _even_limit(sizes: np.ndarray, count: int, capacity: int) -> int:
    """Return the least size of a run that needs no more runs than the capacity does.

    Even runs matter because each one's children are cut again: a short last run would leave a
    trail of nearly empty treelets below it.
    """
    runs, total, largest = _count_runs(sizes, count, capacity), 0, 0
    for i in range(count):
        total, largest = total + sizes[i], max(largest, sizes[i])
    low, high = max(total // runs, largest), capacity
    while low < high:
        middle = (low + high) // 2
        low, high = (
            (low, middle) if _count_runs(sizes, count, middle) <= runs else (middle + 1, high)
        )
    return high


@jit
def _share_out(
    keys: np.ndarray,
    masks: np.ndarray,
    starts: np.ndarray,
    members: np.ndarray,
    children: np.ndarray,
    link_starts: np.ndarray,
    roots: np.ndarray,
    child_starts: np.ndarray,
) -> None:
    """`members` and `children` are scratch, for their counts in each group of one treelet."""
    link = -1
    for treelet in range(len(starts) - 1):
        group, parent, size, below = -1, -1, 0, 0
        for i in range(starts[treelet], starts[treelet + 1]):
            is_same = (keys[at(i)] >> 3) == parent
            group, parent = group + 1 - is_same, keys[at(i)] >> 3
            size, below = size * is_same + 1, below * is_same + count_bits(masks[at(i)])
            members[at(group)], children[at(group)] = size, below
        limit = _even_limit(children, group + 1, len(children))
        for i in range(group + 1):
            if i == 0 or child_starts[link + 1] - child_starts[link] + children[i] > limit:
                link += 1
                child_starts[link + 1] = child_starts[link]
            roots[link] += members[i]
            child_starts[link + 1] += children[i]
        link_starts[treelet + 1] = link + 1
