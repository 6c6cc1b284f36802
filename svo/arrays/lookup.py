"""Finding the voxels at points. Only the treelets on the way to them are read, each once."""

from __future__ import annotations

import numpy as np

from svo.arrays.records import answers
from svo.intrinsics import count_bits
from svo.jit import at, kernel, widen
from svo.treelets.grid import Vector, rounding_error
from svo.treelets.layout import FIRST_SHIFT, HEADER_WORDS, LINK_MASK, LINK_SHIFT
from svo.treelets.morton import key_of
from svo.treelets.reader import TreeletFile
from svo.treelets.walk import BATCH_BYTES


def look_up(file: TreeletFile, points: np.ndarray, level: int) -> dict[str, np.ndarray]:
    grid, keys = file.grid, np.empty(len(points), np.int64)
    _find_keys(points, grid.origin, grid.voxel_size, grid.resolution, rounding_error(grid), keys)
    rows, keys = _sorted(keys, 3 * grid.depth)
    outside = np.searchsorted(keys, 0)
    rows, keys = rows[outside:], keys[outside:]
    search = _Search(file, level, len(points))
    # Each point is at a voxel of a treelet, by its row, its key and those two numbers.
    places = np.zeros((len(rows), 4), np.int64)
    places[:, 0], places[:, 1] = rows, keys
    search.descend(0, file.root[: len(rows)], places)
    records = np.ndarray(len(points), file.layout.record, search.bytes)
    return answers("occupied", search.is_found, records, search.is_found)


def _sorted(keys: np.ndarray, key_bits: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows in the order of their keys, and those keys."""
    row_bits = len(keys).bit_length()
    if key_bits + row_bits > 63:
        rows = np.argsort(keys)
        return rows, keys[rows]
    both = (keys << row_bits) | np.arange(len(keys))  # numbers sort much faster than indices do
    both.sort()
    return both & ((1 << row_bits) - 1), both >> row_bits


class _Search:
    def __init__(self, file: TreeletFile, level: int, count: int) -> None:
        self._file, self._level = file, level
        self.is_found = np.zeros(count, bool)
        self.bytes = np.zeros(count * file.layout.record_bytes, np.uint8)

    def descend(self, level: int, links: np.ndarray, places: np.ndarray) -> None:
        layout, batch = self._file.layout, BATCH_BYTES // self._file.layout.slot_bytes
        firsts = np.searchsorted(places[:, 2], range(0, len(links) + batch, batch)).tolist()
        for number, first in enumerate(range(0, len(links), batch)):
            treelets = self._file.read_whole(links[first : first + batch])
            own = places[firsts[number] : firsts[number + 1]]
            if level == self._level:
                stored = treelets.slots.view(np.uint8)[:, layout.records_start :]
                _copy_records(stored, first, own, layout.record_bytes, self.bytes, self.is_found)
                continue
            used, shift = (
                np.empty(treelets.links.size, np.int64),
                3 * (self._file.grid.depth - level - 1),
            )
            kept, linked = _step(treelets.slots, first, shift, own, used)
            self.descend(level + 1, treelets.links.ravel()[used[:linked]], own[:kept])


@kernel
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


@kernel
def _step(
    slots: np.ndarray, first: int, shift: int, places: np.ndarray, used: np.ndarray
) -> tuple[int, int]:
    """Move the points to their children, and drop those that have none.

    Returns how many are left, and how many links they use. In Morton order the links ascend.
    """
    kept = linked = 0
    for i in range(len(places)):
        treelet, octant = places[i, 2] - first, (places[i, 1] >> shift) & 7
        node = widen(slots[at(treelet), at(HEADER_WORDS + places[i, 3])])
        if (node >> octant) & 1:
            link = treelet * HEADER_WORDS + ((node >> LINK_SHIFT) & LINK_MASK)
            if linked == 0 or used[linked - 1] != link:
                used[linked], linked = link, linked + 1
            child = (node >> FIRST_SHIFT) + count_bits(node & ((1 << octant) - 1))
            places[kept, 0], places[kept, 1] = places[i, 0], places[i, 1]
            places[kept, 2], places[kept, 3] = linked - 1, child
            kept += 1
    return kept, linked


@kernel
def _copy_records(
    stored: np.ndarray,
    first: int,
    places: np.ndarray,
    width: int,
    records: np.ndarray,
    is_found: np.ndarray,
) -> None:
    for i in range(len(places)):
        row, source = places[i, 0], stored[at(places[i, 2] - first)]
        is_found[at(row)] = True
        for k in range(width):
            records[at(row * width + k)] = source[at(places[i, 3] * width + k)]
