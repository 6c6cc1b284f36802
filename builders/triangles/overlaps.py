"""Which bins a triangle may touch, and how much work it is in each."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from svo.builders.binning.passes import Overlaps
from svo.builders.binning.placement import Placement, place_points
from svo.builders.protocols import Block
from svo.builders.scratch.columns import FACES, Columns
from svo.builders.triangles.raster import Rule, expected_cells, gap, rasterize, triangle_of
from svo.compiled.intrinsics import prefetch
from svo.compiled.jit import AHEAD, at, inline, jit, widen
from svo.treelets.grid import MAX_SNAP, Grid
from svo.treelets.morton import spread
from svo.vectors import box_of, greater, lesser, scale

MAX_PAIRS = 1 << 19  # more than one triangle can have among the 64³ cells of a histogram
TRIANGLE_WORK = 2  # a triangle takes about as much memory and time as this many leaves
_SPREAD = np.array([spread(i) for i in range(64)], np.int32)


def place_vertices(positions: np.ndarray, grid: Grid) -> np.ndarray:
    """Convert (n, 3) world positions to float64 grid coordinates, snapped for the exact rule."""
    return place_points(positions, Placement.of(grid, 2 * gap(grid.resolution)))


def triangle_overlaps(mesh: Columns, block: Block, levels: int) -> Iterator[Overlaps]:
    faces, size, cell_size = mesh[FACES], 1 << levels, block.size >> levels
    vertices = place_vertices(mesh["position"], block.grid)
    if block.level:
        vertices -= block.corner
    # The margin exceeds anything that the exact rule forgives, so no touched leaf is missed.
    rule, first = Rule.generous(MAX_SNAP / cell_size), 0
    scratch = np.empty((size**3, 3), np.int32), np.empty((size, 2))
    while first < len(faces):
        pairs = Overlaps(*(np.empty(MAX_PAIRS, dtype) for dtype in ("i4", "i4", "i8")))
        count, first = _find_pairs(vertices, faces, first, cell_size, rule, *scratch, pairs)
        yield Overlaps(*(array[:count] for array in pairs))


@inline
def _cell_span(least: float, most: float, rule: Rule, size: int) -> tuple[int, int]:
    """Return the first and the last cell of a range of coordinates, within the histogram."""
    first = lesser(greater(least + rule.nudge_low, 0.0), float(size))
    end = lesser(greater(most + rule.nudge_high + 1, 0.0), float(size))
    return int(first), int(end) - 1


@inline
def _key(x: int, y: int, z: int) -> int:
    return _SPREAD[at(x)] | (_SPREAD[at(y)] << 1) | (_SPREAD[at(z)] << 2)


@jit
def _find_pairs(
    vertices: np.ndarray,
    faces: np.ndarray,
    first: int,
    cell_size: int,
    rule: Rule,
    cells: np.ndarray,
    w_ranges: np.ndarray,
    pairs: Overlaps,
) -> tuple[int, int]:
    """Fill `pairs` from triangle `first` on.

    Return their number, and the first triangle left out.
    """
    (rows, keys, work), size, s = pairs, len(w_ranges), 1 / cell_size
    origin = widen(0), widen(0), widen(0)
    count, most_leaves = 0, 3.0 * cell_size * cell_size  # of a plane through one cell
    for number in range(first, len(faces)):
        for k in range(3):  # in a shuffled mesh, every vertex would miss the cache
            prefetch(vertices, 3 * faces[at(min(number + AHEAD, len(faces) - 1)), k] + 1)
        a, b, c = triangle_of(vertices, faces, number)
        leaves = expected_cells(a, b, c)
        low, high = box_of(a, b, c)
        x0, x1 = _cell_span(low[0] * s, high[0] * s, rule, size)
        y0, y1 = _cell_span(low[1] * s, high[1] * s, rule, size)
        z0, z1 = _cell_span(low[2] * s, high[2] * s, rule, size)
        if (x1 < x0) | (y1 < y0) | (z1 < z0):
            continue
        # Most triangles lie in one cell, and for those in a few the box is answer enough.
        found = (x1 - x0 + 1) * (y1 - y0 + 1) * (z1 - z0 + 1)
        is_in_box = (x1 - x0 <= 1) & (y1 - y0 <= 1) & (z1 - z0 <= 1) & (leaves < most_leaves / 4)
        if is_in_box:
            leaves /= found
        else:
            a, b, c = scale(a, s), scale(b, s), scale(c, s)
            found = rasterize((a, b, c), origin, size, rule, w_ranges, cells)
            leaves /= expected_cells(a, b, c)
        if count + found > MAX_PAIRS:
            return count, number
        share, x, y, z = TRIANGLE_WORK + int(lesser(leaves, most_leaves)), x0, y0, z0
        for i in range(found):
            if not is_in_box:
                x, y, z = cells[i, 0], cells[i, 1], cells[i, 2]
            keys[at(count + i)] = _key(x, y, z)
            rows[at(count + i)] = number
            work[at(count + i)] = share
            x, y, z = (x + 1, y, z) if x < x1 else (x0, y + 1, z) if y < y1 else (x0, y0, z + 1)
        count += found
    return count, len(faces)
