"""The cells that triangles touch, as bit masks of *windows* of 4 × 4 × 4 cells.

A small triangle has its box cut into windows, and mostly needs just one. A large one gets the
aligned windows that it passes through. SIMD lanes test nearly all windows, and the exact rasteriser
settles the few that those leave in doubt.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from svo.builders.protocols import Block
from svo.builders.triangles.raster import Cell, Rule, gap, rasterize, triangle_of
from svo.builders.triangles.separating_axes import clear_untouched
from svo.compiled.jit import at, inline, jit, widen
from svo.treelets.grid import MAX_SNAP
from svo.vectors import box_of, greater, lesser, scale

SIDE = 4
SMALL = 3 * SIDE  # the most cells along each side of a small triangle's box
_GENEROUS = Rule.generous(MAX_SNAP)


class Windows(NamedTuple):
    """Windows in the order of their triangles."""

    corners: np.ndarray  # (n, 3) int32: the lowest cell
    triangles: np.ndarray  # (n,) int32
    masks: np.ndarray  # (n,) int64: bit x + 4y + 16z is set where the cell is touched


def count_cells(masks: np.ndarray) -> int:
    return int(np.bitwise_count(masks.view(np.uint64)).sum())


def find_windows(vertices: np.ndarray, faces: np.ndarray, block: Block, expected: float) -> Windows:
    """Find the cells of a block that a mesh touches. Its vertices come from `place_vertices`."""
    resolution, room, count = block.grid.resolution, len(faces) + int(expected) // 4 + SIDE**3, -1
    w_ranges = np.empty((max(block.size // SIDE, SIDE), 2))
    while count < 0:
        windows = Windows(*(np.empty(room, row) for row in (("i4", 3), "i4", "i8")))
        scratch, cube = np.empty((room, 3), np.int32), (block.corner, block.size, resolution)
        count = _list_windows(vertices, faces, *cube, _GENEROUS, w_ranges, scratch, *windows)
        room *= 4
    windows = Windows(*(array[:count] for array in windows))
    # The exact rule moves borders by up to a gap, which the lanes must not decide about.
    doubts = clear_untouched(vertices, faces, *windows, 4 * gap(resolution))
    _settle(vertices, faces, doubts, Rule.exact(resolution), w_ranges, scratch, *windows)
    return windows


@inline
def _cell_range(least: float, most: float, low: int, size: int, resolution: int) -> tuple[int, int]:
    """Return the first and the end cell of a range of coordinates, cut to a block's side."""
    first = int(lesser(greater(least, float(low)), float(low + size)))
    end = int(lesser(greater(most, low - 1.0), low + size - 1.0) + 1)
    return first - ((least == resolution) & (first == resolution)), end  # the upper face is closed


@inline
def _box_mask(columns: int, rows: int, layers: int) -> int:
    """Return the mask of a window's lowest cells, from 1 to 4 along each axis."""
    layer = (((1 << columns) - 1) * 0x1111) & ((1 << (4 * rows)) - 1)
    return (layer * 0x0001000100010001) & ~(-2 << (16 * layers - 1))


@jit
def _list_windows(
    vertices: np.ndarray,
    faces: np.ndarray,
    corner: Cell,
    size: int,
    resolution: int,
    generous: Rule,
    w_ranges: np.ndarray,
    aligned: np.ndarray,
    corners: np.ndarray,
    triangles: np.ndarray,
    masks: np.ndarray,
) -> int:
    """List the windows, masked to their triangles' boxes. Return -1 if there are too many."""
    count, coarse_corner = 0, (corner[0] >> 2, corner[1] >> 2, corner[2] >> 2)
    for number in range(len(faces)):
        a, b, c = triangle_of(vertices, faces, number)
        least, most = box_of(a, b, c)
        x0, x1 = _cell_range(least[0], most[0], corner[0], size, resolution)
        y0, y1 = _cell_range(least[1], most[1], corner[1], size, resolution)
        z0, z1 = _cell_range(least[2], most[2], corner[2], size, resolution)
        if (x1 <= x0) | (y1 <= y0) | (z1 <= z0):
            continue
        is_small = (x1 - x0 <= SMALL) & (y1 - y0 <= SMALL) & (z1 - z0 <= SMALL)
        total = ((x1 - x0 + 3) >> 2) * ((y1 - y0 + 3) >> 2) * ((z1 - z0 + 3) >> 2)
        if not is_small:
            shrunk = scale(a, 1 / SIDE), scale(b, 1 / SIDE), scale(c, 1 / SIDE)
            total = rasterize(shrunk, coarse_corner, size >> 2, generous, w_ranges, aligned)
        if count + total > len(masks):
            return -1

        x, y, z = x0, y0, z0
        for i in range(total):
            if not is_small:
                x, y, z = SIDE * aligned[i, 0], SIDE * aligned[i, 1], SIDE * aligned[i, 2]
            low = max(x, x0), max(y, y0), max(z, z0)
            columns, rows = min(x + SIDE, x1) - low[0], min(y + SIDE, y1) - low[1]
            layers = min(z + SIDE, z1) - low[2]
            if (columns > 0) & (rows > 0) & (layers > 0):
                corners[at(count), 0], corners[at(count), 1], corners[at(count), 2] = low
                triangles[at(count)], masks[at(count)] = number, _box_mask(columns, rows, layers)
                count += 1
            x += SIDE  # on to the next window of a small triangle's box
            if x >= x1:
                x, y = x0, y + SIDE
                if y >= y1:
                    y, z = y0, z + SIDE
    return count


@jit
def _settle(
    vertices: np.ndarray,
    faces: np.ndarray,
    doubts: np.ndarray,
    rule: Rule,
    w_ranges: np.ndarray,
    cells: np.ndarray,
    corners: np.ndarray,
    triangles: np.ndarray,
    masks: np.ndarray,
) -> None:
    for window in doubts:
        x, y, z = widen(corners[window, 0]), widen(corners[window, 1]), widen(corners[window, 2])
        triangle, touched = triangle_of(vertices, faces, triangles[window]), 0
        for i in range(rasterize(triangle, (x, y, z), widen(SIDE), rule, w_ranges, cells)):
            touched |= 1 << (cells[i, 0] - x + 4 * (cells[i, 1] - y) + 16 * (cells[i, 2] - z))
        masks[window] &= touched
