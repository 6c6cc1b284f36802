"""Finding the voxels at points. Only the treelets on the way to them are read, each once."""

from __future__ import annotations

import bisect

import numpy as np

from svo.arrays.records import answers
from svo.compiled.intrinsics import count_bits
from svo.compiled.jit import at, jit, widen
from svo.treelets.grid import Vector, rounding_error
from svo.treelets.layout import FIRST_SHIFT, HEADER_WORDS, LINK_MASK, LINK_SHIFT
from svo.treelets.morton import key_of
from svo.treelets.reader import TreeletFile
from svo.treelets.walk import BATCH_BYTES

# A run is the sorted points that lie in one voxel: the first and one past the last, the treelet's
# place among those of its level, and the voxel's in that treelet.
FIRST, END, TREELET, VOXEL = range(4)
MOST_POINTS = 1 << 22  # that are sorted together


def look_up(file: TreeletFile, points: np.ndarray, level: int) -> dict[str, np.ndarray]:
    is_found = np.zeros(len(points), bool)
    records = np.zeros((len(points), file.layout.record_bytes), np.uint8)
    for first in range(0, len(points), MOST_POINTS):
        part = slice(first, first + MOST_POINTS)
        _Search(file, level, points[part], is_found[part], records[part]).run()
    stored = np.ndarray(len(points), file.layout.record, records)
    return answers("occupied", is_found, stored, is_found)


class _Search:
    def __init__(
        self,
        file: TreeletFile,
        level: int,
        points: np.ndarray,
        is_found: np.ndarray,
        records: np.ndarray,
    ) -> None:
        self._file, self._level, self._results = file, level, (is_found, records)
        grid, keys = file.grid, np.empty(len(points), np.int64)
        snap = rounding_error(grid)
        _find_keys(points, grid.origin, grid.voxel_size, grid.resolution, snap, keys)
        self._rows, self._keys = sorted_rows(keys, 3 * grid.depth)

    def run(self) -> None:
        outside, count = np.searchsorted(self._keys, 0), len(self._keys)
        if outside < count:
            self._descend(0, self._file.root, np.array([(outside, count, 0, 0)], np.int32))

    def _descend(self, level: int, links: np.ndarray, runs: np.ndarray) -> None:
        layout, batch = self._file.layout, BATCH_BYTES // self._file.layout.slot_bytes
        for first in range(0, len(links), batch):
            treelets = self._file.read_whole(links[first : first + batch])
            count = bisect.bisect_left(runs[:, TREELET], first + batch)
            own, runs = runs[:count], runs[count:]
            if level == self._level:
                stored = treelets.slots.view(np.uint8)[:, layout.records_start :]
                _copy_records(stored, first, own, self._rows, *self._results)
                continue
            used = np.empty(treelets.links.size + 1, np.int64)
            parts = np.empty((min(8 * count, own[-1, END] - own[0, FIRST]) + 1, 4), np.int32)
            shift = 3 * (self._file.grid.depth - level - 1)
            kept, linked = _split(treelets.slots, first, self._keys, shift, own, parts, used)
            self._descend(level + 1, treelets.links.ravel()[used[:linked]], parts[:kept])


def sorted_rows(keys: np.ndarray, key_bits: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows in the order of their keys, and those keys. It may work in place."""
    row_bits = len(keys).bit_length()
    if key_bits + row_bits > 63:
        rows = np.argsort(keys).astype(np.int32)
        return rows, keys[rows]
    rows = np.arange(len(keys), dtype=np.int32)
    keys <<= row_bits  # numbers sort much faster than indices do
    keys |= rows
    keys.sort()
    np.bitwise_and(keys, (1 << row_bits) - 1, out=rows, casting="unsafe")
    keys >>= row_bits
    return rows, keys


@jit
def _find_keys(
    points: np.ndarray, origin: Vector, voxel_size: float, side: int, snap: float, keys: np.ndarray
) -> None:
    """As in a build, what is within rounding of a border lies on it. Outside, the key is -1."""
    for i in range(len(points)):
        key = 0
        for axis in range(3):
            x = (points[i, axis] - origin[axis]) / voxel_size + snap
            key |= key_of(min(int(x), side - 1), 0, 0) << axis if 0 <= x <= side + 2 * snap else -1
        keys[i] = key


@jit
def _split(
    slots: np.ndarray,
    first: int,
    keys: np.ndarray,
    shift: int,
    runs: np.ndarray,
    parts: np.ndarray,
    used: np.ndarray,
) -> tuple[int, int]:
    """Split the runs among their voxels' children, and drop the points that are in none.

    Returns how many parts there are, and how many links they use. In Morton order the links ascend.
    """
    kept = linked = 0
    for run in range(len(runs)):
        treelet, start, end = runs[run, TREELET] - first, widen(runs[run, FIRST]), runs[run, END]
        node = widen(slots[at(treelet), at(HEADER_WORDS + runs[run, VOXEL])])
        link = treelet * HEADER_WORDS + ((node >> LINK_SHIFT) & LINK_MASK)
        while start < end:
            child, stop = keys[at(start)] >> shift, start + 1
            while stop < end and keys[at(stop)] >> shift == child:
                stop += 1
            is_there = (node >> (child & 7)) & 1
            used[at(linked)] = link
            linked += is_there & ((linked == 0) | (used[at(max(linked - 1, 0))] != link))
            part = parts[at(kept)]
            part[FIRST], part[END], part[TREELET] = start, stop, linked - 1
            part[VOXEL] = (node >> FIRST_SHIFT) + count_bits(node & ((1 << (child & 7)) - 1))
            start, kept = stop, kept + is_there
    return kept, linked


@jit
def _copy_records(
    stored: np.ndarray,
    first: int,
    runs: np.ndarray,
    rows: np.ndarray,
    is_found: np.ndarray,
    records: np.ndarray,
) -> None:
    width = records.shape[1]
    for run in range(len(runs)):
        source = stored[at(runs[run, TREELET] - first)]
        for i in range(runs[run, FIRST], runs[run, END]):
            is_found[at(rows[i])] = True
            for k in range(width):
                records[at(rows[i]), k] = source[at(runs[run, VOXEL] * width + k)]
