"""The levels of an octree, each made from the one below."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from svo.builders.protocols import AttributeGenerator, Leaves
from svo.compiled.jit import at, jit
from svo.errors import InputError
from svo.treelets.grid import Grid

Generators = Sequence[AttributeGenerator]


class Level(NamedTuple):
    """The voxels of one level, in Morton order."""

    keys: np.ndarray  # (n,) int64
    masks: np.ndarray  # (n,) uint8 child masks; empty for leaves
    values: tuple[np.ndarray, ...]  # (n, components) for each attribute


def leaf_level(grid: Grid, keys: np.ndarray, leaves: Leaves, generators: Generators) -> Level:
    values = tuple(_stored(g, g.leaves(grid, leaves), len(keys)) for g in generators)
    return Level(keys, np.empty(0, np.uint8), values)


def parent_level(level: Level, generators: Generators) -> Level:
    keys, masks, starts = parents_of(level.keys)
    values = tuple(
        _stored(generator, generator.average(children, starts), len(keys))
        for generator, children in zip(generators, level.values, strict=True)
    )
    return Level(keys, masks, values)


def parents_of(children: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the keys and the masks of the parents of ascending keys, and their `run_starts`."""
    keys, starts = np.empty((2, len(children) + 1), np.int64)
    masks = np.empty(len(children), np.uint8)
    count = _find_parents(children, keys, masks, starts)
    return keys[:count].copy(), masks[:count], starts[: count + 1]


def join_levels(levels: Sequence[Level]) -> Level:
    keys, masks, values = zip(*levels, strict=True)
    joined = tuple(np.concatenate(parts) for parts in zip(*values, strict=True))
    return Level(np.concatenate(keys), np.concatenate(masks), joined)


def _stored(generator: AttributeGenerator, values: np.ndarray, rows: int) -> np.ndarray:
    """Check a generator's result, and convert it to the type of its attribute."""
    attribute, values = generator.attribute, np.asarray(values)
    dtype = np.dtype(attribute.dtype)
    if values.shape[:1] != (rows,) or values.size != rows * attribute.components:
        raise InputError(
            f"the generator of {attribute.name} returned {values.shape} values "
            f"in place of {(rows, attribute.components)}"
        )
    if dtype.kind in "iu" and values.dtype != dtype:
        values = np.clip(np.rint(np.nan_to_num(values)), np.iinfo(dtype).min, np.iinfo(dtype).max)
    return np.ascontiguousarray(values, dtype).reshape(rows, attribute.components)


@jit
def _find_parents(
    children: np.ndarray, keys: np.ndarray, masks: np.ndarray, starts: np.ndarray
) -> int:
    parent, key, mask = -1, -1, 0
    starts[0] = 0
    for i, child in enumerate(children):
        is_first = (child >> 3) != key
        parent, key = parent + is_first, child >> 3
        mask = (mask & (is_first - 1)) | (1 << (child & 7))
        keys[at(parent)], masks[at(parent)], starts[at(parent + 1)] = key, mask, i + 1
    return parent + 1
