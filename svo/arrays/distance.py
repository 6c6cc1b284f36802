"""The nearest leaf to each of many points, in bounded memory.

Points that lie together go down the tree together, a level at a time, so each treelet is read once
for them all. On the first way down, each point takes only its nearest child, which finds a leaf
that is nearly the nearest. On the second it takes every child that could hold a nearer one. The
leaves themselves are not read, because their parents' masks tell where they are.
"""

from __future__ import annotations

import bisect
import math
from concurrent.futures import ThreadPoolExecutor
from numbers import Real
from typing import NamedTuple

import numpy as np

from svo.arrays.lookup import sorted_rows
from svo.arrays.selection import Selection
from svo.compiled.intrinsics import count_bits
from svo.compiled.jit import at, inline, jit, widen
from svo.errors import OptionError, warn
from svo.memory import available_cores
from svo.treelets.layout import FIRST_SHIFT, HEADER_WORDS, LINK_MASK, LINK_SHIFT
from svo.treelets.morton import keys_of
from svo.treelets.reader import TreeletFile
from svo.vectors import Vector, greater, row

MOST_POINTS = 1 << 20  # that are sorted at once
TOGETHER = 1 << 16  # points that go down at once
_BATCH_BYTES = 1 << 20  # of slots, which each level holds
_MOST_RUNS = 1 << 16
# A run is the points that may have their nearest leaf in one voxel: the first and one past the last
# in a list, the treelet's place among those of its level, the voxel's in that, and its lowest cell.
FIRST, END, TREELET, VOXEL, CORNER = range(5)


class Nearest(NamedTuple):
    squares: np.ndarray  # (n,) float64: the squared distance to the leaf's centre, in cells
    cells: np.ndarray  # (n, 3) int32 of that leaf, and -1 where none is within the limit


def distances(
    file: TreeletFile, points: np.ndarray, signed: bool, limit: float | None
) -> np.ndarray:
    if limit is not None and not (isinstance(limit, Real) and limit >= 0):
        raise OptionError(f"the limit must be a distance that is not negative, not {limit!r}")
    grid, found = file.grid, np.full(len(points), np.nan)
    reach, selection = math.inf if limit is None else limit, Selection.of(file, None, None)
    if signed:
        selection.fill()
    for first in range(0, len(points), MOST_POINTS):
        placed = grid.grid_from_world(points[first : first + MOST_POINTS])
        rows = np.flatnonzero(np.isfinite(placed @ np.ones(3)))
        placed = placed if len(rows) == len(placed) else placed[rows]
        squares, cells = nearest_leaves(file, placed, reach / grid.voxel_size, available_cores())
        lengths = np.where(cells[:, 0] < 0, np.inf, np.sqrt(squares) * grid.voxel_size)
        if selection.solid and selection.solid.encloses_anything:
            lengths[selection.solid.holds(placed)] *= -1
        found[first + rows] = lengths
    if unknown := int(np.isnan(found).sum()):
        warn(f"{unknown:,} of the points are not finite, so their distance is NaN")
    return found


def nearest_leaves(file: TreeletFile, points: np.ndarray, limit: float, threads: int) -> Nearest:
    """`points` are finite and (n, 3) float64. They and the limit are in the grid's coordinates."""
    grid, count = file.grid, len(points)
    keys = keys_of(points.clip(0, grid.resolution - 1).astype(np.int32))
    order, _ = sorted_rows(keys, 3 * grid.depth)
    bound = np.nextafter(limit * limit, np.inf)
    nearest = Nearest(np.empty(count), np.empty((count, 3), np.int32))

    def search(rows: np.ndarray) -> None:
        own = Nearest(np.full(len(rows), bound), np.full((len(rows), 3), -1, np.int32))
        placed, everyone = points.take(rows, axis=0), np.arange(len(rows), dtype=np.int32)
        root = np.array([(0, len(rows), 0, 0, 0, 0, 0)], np.int32)
        for is_greedy in (True, False):
            _Search(file, placed, own, is_greedy).descend(0, file.root, root, everyone)
        nearest.squares[rows], nearest.cells[rows] = own

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(search, (order[i : i + TOGETHER] for i in range(0, count, TOGETHER))))
    return nearest


class _Search(NamedTuple):
    file: TreeletFile
    points: np.ndarray
    nearest: Nearest
    is_greedy: bool

    def descend(self, level: int, links: np.ndarray, runs: np.ndarray, rows: np.ndarray) -> None:
        batch = _BATCH_BYTES // self.file.layout.slot_bytes
        size, choices = 1 << (self.file.grid.depth - level - 1), np.empty(len(self.points), np.int8)
        parts = np.empty((_MOST_RUNS, runs.shape[1]), np.int32)
        kept, used = np.empty(16 * len(self.points), np.int32), np.empty(_MOST_RUNS, np.int64)
        for first in range(0, len(links), batch):
            treelets = self.file.read_whole(links[first : first + batch])
            count = bisect.bisect_left(runs[:, TREELET], first + batch)
            own, runs = runs[:count], runs[count:]
            while len(own):
                state = self.points, *self.nearest, self.is_greedy, choices
                done, made, linked = _split(
                    treelets.slots, first, size, own, rows, *state, parts, kept, used
                )
                own, children = own[done:], treelets.links.ravel()[used[:linked]]
                if made:
                    self.descend(level + 1, children, parts[:made], kept)


@inline
def _child_corner(runs: np.ndarray, run: int, child: int, size: int) -> tuple[int, int, int]:
    x, y, z = runs[run, CORNER], runs[run, CORNER + 1], runs[run, CORNER + 2]
    return x + size * (child & 1), y + size * ((child >> 1) & 1), z + size * (child >> 2)


@inline
def _squares(point: Vector, corner: tuple[int, int, int], size: int) -> tuple[float, float]:
    """Return the least and the greatest squared distance to the centres of a voxel's cells."""
    middle, half = size / 2, (size - 1) / 2
    x, y = abs(point[0] - corner[0] - middle), abs(point[1] - corner[1] - middle)
    z = abs(point[2] - corner[2] - middle)
    u, v, w = greater(x - half, 0.0), greater(y - half, 0.0), greater(z - half, 0.0)
    x, y, z = x + middle, y + middle, z + middle  # of its cube, so that a centre is surely nearer
    return u * u + v * v + w * w, x * x + y * y + z * z


@jit
def _split(
    slots: np.ndarray,
    first: int,
    size: int,
    runs: np.ndarray,
    rows: np.ndarray,
    points: np.ndarray,
    bounds: np.ndarray,
    cells: np.ndarray,
    is_greedy: bool,
    choices: np.ndarray,
    parts: np.ndarray,
    kept: np.ndarray,
    used: np.ndarray,
) -> tuple[int, int, int]:
    """Hand the runs' points on to the children, of this `size`, that lie within their `bounds`.

    It stops when `parts` or `kept` may be full, and returns how many runs it has done, how many
    parts it has made, and how many links those use.
    """
    made = linked = count = 0
    for run in range(len(runs)):
        start, end, treelet = runs[run, FIRST], runs[run, END], runs[run, TREELET] - first
        if made + 8 > len(parts) or count + 8 * (end - start) >= len(kept):
            return run, made, linked
        node = widen(slots[at(treelet), at(HEADER_WORDS + runs[run, VOXEL])])
        link = treelet * HEADER_WORDS + ((node >> LINK_SHIFT) & LINK_MASK)
        for i in range(start, end if is_greedy else start):
            least, number = np.inf, at(rows[at(i)])
            for child in range(8):
                gap = _squares(row(points, number), _child_corner(runs, run, child, size), size)[0]
                is_nearer = (gap < least) & ((node >> child) & 1 == 1)
                least, choices[number] = (gap, child) if is_nearer else (least, choices[number])
        for child in range(8):
            corner, before = _child_corner(runs, run, child, size), count
            for i in range(start, end if (node >> child) & 1 else start):
                number = at(rows[at(i)])
                gap, reach = _squares(row(points, number), corner, size)
                is_near = gap < bounds[number]
                if size > 1:
                    kept[at(count)] = number
                    count += is_near & ((not is_greedy) | (choices[number] == child))
                    bounds[number] = min(bounds[number], reach * (1 + 1e-12))
                elif is_near:
                    bounds[number] = gap
                    cells[number, 0], cells[number, 1], cells[number, 2] = corner
            if count > before:
                if linked == 0 or used[linked - 1] != link:  # in Morton order the links ascend
                    used[linked], linked = link, linked + 1
                voxel = (node >> FIRST_SHIFT) + count_bits(node & ((1 << child) - 1))
                for k, value in enumerate((before, count, linked - 1, voxel, *corner)):
                    parts[made, k] = value
                made += 1
    return len(runs), made, linked
