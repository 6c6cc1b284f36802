"""Sorting and merging what the builders return, so that each cell appears once, in Morton order."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from svo.builders.protocols import Block, Leaves
from svo.builders.scratch.columns import FOLD, SLAB, Columns, concatenate, conform, take, take_rows
from svo.builders.tree.averages import average_colors, average_normals, average_numbers, majorities
from svo.builders.tree.kinds import palette_of
from svo.compiled.jit import at, jit, widen
from svo.errors import InputError
from svo.treelets.contours import CREASE_BYTES
from svo.treelets.morton import key_of


def sort_keys(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort int64 keys stably, and return them with the int32 order that sorts them.

    The keys of one block differ in few bits. So each has room for its own position, and numpy's
    SIMD sort of plain numbers does the work.
    """
    if len(keys) == 0:
        return keys, np.empty(0, np.int32)
    least, position_bits = int(keys.min()), len(keys).bit_length()
    if (int(keys.max()) - least).bit_length() + position_bits > 63:
        order = np.argsort(keys, kind="stable").astype(np.int32)
        return keys[order], order
    packed, order = np.empty(len(keys), np.int64), np.empty(len(keys), np.int32)
    _pack(keys, least, position_bits, packed)
    packed.sort()
    _unpack(packed, least, position_bits, order)
    return packed, order


def run_starts(keys: np.ndarray, shift: int) -> np.ndarray:
    """Return (runs + 1,) int64: each place where `key >> shift` changes, and the keys' end."""
    starts = np.empty(len(keys) + 1, np.int64)
    return starts[: _find_runs(keys, shift, starts) + 1]


@jit
def _pack(keys: np.ndarray, least: int, position_bits: int, packed: np.ndarray) -> None:
    for i in range(len(keys)):
        packed[i] = ((keys[i] - least) << position_bits) | i


@jit
def _unpack(packed: np.ndarray, least: int, position_bits: int, order: np.ndarray) -> None:
    """Turn the packed numbers back into keys in place, and write their positions to `order`."""
    for i in range(len(packed)):
        order[i] = packed[i] & ((1 << position_bits) - 1)
        packed[i] = (packed[i] >> position_bits) + least


@jit
def _find_runs(keys: np.ndarray, shift: int, starts: np.ndarray) -> int:
    runs, previous = 0, -1
    for i in range(len(keys)):
        starts[at(runs)] = i
        runs += (keys[i] >> shift) != previous
        previous = keys[i] >> shift
    starts[runs] = len(keys)
    return runs


NO_LEAVES = Leaves(np.empty((0, 3), np.int32), {})

_IS_STORED = "is stored"  # no attribute can have this name
_SAMPLE_TYPES = {"color": np.dtype((np.uint8, (3,))), "normal": np.dtype((np.float32, (3,)))}
_SAMPLE_TYPES |= {SLAB: np.dtype((np.uint8, (2,))), FOLD: np.dtype((np.uint8, (CREASE_BYTES,)))}


@dataclass(frozen=True)
class SortedLeaves(Leaves):
    """Leaves that lie in their block, each once and in Morton order. They need no sorting."""

    keys: np.ndarray  # (n,) int64


def sample_type(name: str) -> np.dtype:
    return _SAMPLE_TYPES.get(name, np.dtype(np.float32))


def keys_in_block(cells: np.ndarray, corner: tuple[int, int, int], size: int) -> np.ndarray:
    """Return the Morton keys of (n, 3) int32 cells, with -1 for those outside the block."""
    keys = np.empty(len(cells), np.int64)
    _find_keys(cells.ravel(), corner, size, keys)
    return keys


@jit
def _find_keys(
    cells: np.ndarray, corner: tuple[int, int, int], size: int, keys: np.ndarray
) -> None:
    for i in range(len(keys)):
        x, y, z = widen(cells[at(3 * i)]), widen(cells[at(3 * i + 1)]), widen(cells[at(3 * i + 2)])
        differing = (x ^ corner[0]) | (y ^ corner[1]) | (z ^ corner[2])
        keys[i] = key_of(x, y, z) | -widen(at(differing) >= at(size))


def average_samples(samples: Columns, starts: np.ndarray) -> Columns:
    averages: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
        "color": average_colors,
        "normal": average_normals,
        SLAB: _lone_slabs,
        FOLD: _lone_slabs,
    }
    is_stored = samples.pop(_IS_STORED, None)
    vote = majorities if is_stored is None else partial(_keeping_stored, is_stored)
    averages |= {name: vote for name in samples if palette_of(name)}
    return {
        name: averages.get(name, average_numbers)(values, starts).astype(values.dtype, copy=False)
        for name, values in samples.items()
    }


def _keeping_stored(is_stored: np.ndarray, codes: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """A stored code may stand for many points, so a cell's first model has half a vote more."""
    follows_stored = np.append(False, is_stored[:-1])
    follows_stored[starts[:-1]] = False
    votes = 2 + (is_stored & ~follows_stored)
    return majorities(np.repeat(codes, votes), np.append(0, np.cumsum(votes))[starts])


def _lone_slabs(slabs: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """A cell that several builders share gets another normal, and so stays a whole cube."""
    return slabs[starts[:-1]] * (np.diff(starts) == 1)[:, None]


def merge(
    block: Block,
    parts: Sequence[Leaves],
    samples: frozenset[str],
    wide: frozenset[str],
    stored: Sequence[bool] = (),
) -> tuple[np.ndarray, Leaves]:
    """Return the sorted keys of the block's leaves, and the leaves with every one of `samples`.

    The `wide` samples are float64. `stored` says which parts are of models, whose codes win a tie.
    """
    schema = {"cells": np.dtype((np.int32, (3,)))} | {name: sample_type(name) for name in samples}
    schema |= dict.fromkeys(samples & wide, np.dtype(np.float64))
    columns = concatenate(
        [conform(_checked(part, samples), schema) for part in parts or [NO_LEAVES]]
    )
    if len(parts) == 1 and isinstance(parts[0], SortedLeaves):
        return parts[0].keys, Leaves(columns.pop("cells"), columns)
    if len(parts) > 1 and any(stored):
        columns[_IS_STORED] = np.repeat(stored, [len(part.cells) for part in parts])
    keys = keys_in_block(columns["cells"], block.corner, block.size)
    is_sorted = (keys[1:] > keys[:-1]).all()
    if len(keys) and (keys[0] if is_sorted else keys.min()) < 0:
        columns, keys = take(columns, np.flatnonzero(keys >= 0)), keys[keys >= 0]
        is_sorted = (keys[1:] > keys[:-1]).all()
    if not is_sorted:
        keys, order = sort_keys(keys)
        starts = run_starts(keys, 0)
        cells = take_rows(columns.pop("cells"), order.take(starts[:-1]))
        columns = average_samples(take(columns, order), starts) | {"cells": cells}
        keys = keys[starts[:-1]]
    columns.pop(_IS_STORED, None)
    return keys, Leaves(columns.pop("cells"), columns)


def _checked(leaves: Leaves, samples: frozenset[str]) -> Columns:
    """Check the shapes of a builder's arrays. Compiled code trusts them, and a plug-in may err."""
    columns = {name: np.asarray(leaves.samples[name]) for name in samples & set(leaves.samples)}
    cells = np.asarray(leaves.cells)
    if cells.ndim != 2 or cells.shape[1] != 3 or cells.dtype.kind not in "iu":
        raise InputError(
            f"a builder's cells must be (n, 3) integers, not {cells.shape} {cells.dtype}"
        )
    for name, values in columns.items():
        shape = (len(cells), *sample_type(name).shape)
        if values.shape != shape:
            raise InputError(f"a builder's {name} samples must be {shape}, not {values.shape}")
        if name == "color" and values.dtype.kind == "f" and len(values):
            raise InputError("a builder's color samples must be integers from 0 to 255")
    return columns | {"cells": cells}
