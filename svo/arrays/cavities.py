"""The connected parts of the empty cells in one block, found as runs of bits along z."""

from __future__ import annotations

import numpy as np

from svo.compiled.intrinsics import count_bits, lowest_bit
from svo.compiled.jit import inline, jit
from svo.treelets.morton import compact

NO_PART = -1  # of an occupied cell


class Cavities:
    """Labels one block after another, in arrays that it keeps."""

    def __init__(self, side: int) -> None:
        self.side, self.count = side, 0
        self.rows = np.empty(side * side, np.int64)  # bit z of row x * side + y is an occupied cell
        self._starts = np.empty(side * side + 1, np.int64)  # each row's first run
        self._runs, self._parts = np.empty((2, side * side * (side + 1) // 2), np.int64)

    def label(self, keys: np.ndarray) -> None:
        """Number the parts between the voxels of these keys from 0 to `count`."""
        self.count = _label(keys, self.side, self.rows, self._starts, self._runs, self._parts)

    def faces(self, first: int) -> np.ndarray:
        """Return the (3, 2, side, side) parts on the lower and upper faces, from `first` on."""
        faces = np.full((3, 2, self.side, self.side), NO_PART)
        _mark_faces(self._starts, self._runs, self._parts, first, faces)
        return faces

    def filled(self, is_enclosed: np.ndarray) -> np.ndarray:
        """Return (side, side, side) bool: the occupied cells, and those of the enclosed parts."""
        rows, runs = self.rows.copy(), slice(self._starts[-1])
        owners = np.arange(len(rows)).repeat(np.diff(self._starts))
        np.add.at(rows, owners, self._runs[runs] * is_enclosed[self._parts[runs]])
        bits = np.unpackbits(rows.astype("<i8").view(np.uint8), bitorder="little")
        return bits.view(bool).reshape(self.side, self.side, 64)[..., : self.side]


@inline
def root_of(parents: np.ndarray, item: int) -> int:
    while parents[item] != item:
        parents[item] = parents[parents[item]]
        item = parents[item]
    return item


@inline
def unite(parents: np.ndarray, a: int, b: int) -> None:
    """The lower root stays one, so an item's parent never comes after it."""
    a, b = root_of(parents, a), root_of(parents, b)
    parents[max(a, b)] = min(a, b)


@inline
def _unite_rows(
    starts: np.ndarray, runs: np.ndarray, parts: np.ndarray, row: int, other: int
) -> None:
    i, j = starts[row], starts[other]
    while i < starts[row + 1] and j < starts[other + 1]:
        if runs[i] & runs[j]:
            unite(parts, i, j)
        ends_first = np.uint64(runs[i]) < np.uint64(runs[j])
        i, j = i + ends_first, j + (not ends_first)


@jit
def _label(
    keys: np.ndarray,
    side: int,
    rows: np.ndarray,
    starts: np.ndarray,
    runs: np.ndarray,
    parts: np.ndarray,
) -> int:
    for row in range(len(rows)):
        rows[row] = 0
    for key in keys:
        rows[compact(key) * side + compact(key >> 1)] |= 1 << compact(key >> 2)
    count = starts[0] = 0
    for row in range(len(rows)):
        empty = ~rows[row] & ((2 << (side - 1)) - 1)
        while empty:
            rest = empty & (empty + (empty & -empty))  # the carry clears the lowest run
            runs[count], parts[count] = empty ^ rest, count
            empty, count = rest, count + 1
        starts[row + 1] = count
        if row % side:
            _unite_rows(starts, runs, parts, row, row - 1)
        if row >= side:
            _unite_rows(starts, runs, parts, row, row - side)
    found = 0
    for run in range(count):  # a parent comes first, and so has its number already
        is_root = parts[run] == run
        parts[run], found = found if is_root else parts[parts[run]], found + is_root
    return found


@jit
def _mark_faces(
    starts: np.ndarray, runs: np.ndarray, parts: np.ndarray, first: int, faces: np.ndarray
) -> None:
    side = faces.shape[2]
    for row in range(side * side):
        x, y = row // side, row % side
        for run in range(starts[row], starts[row + 1]):
            low, part = lowest_bit(runs[run]), first + parts[run]
            end = low + count_bits(runs[run])
            for upper in range(2):
                border = upper * (side - 1)
                if low <= border < end:
                    faces[2, upper, x, y] = part
                if x == border:
                    for z in range(low, end):
                        faces[0, upper, y, z] = part
                if y == border:
                    for z in range(low, end):
                        faces[1, upper, x, z] = part
