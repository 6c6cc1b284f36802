"""The surface around each leaf of a cloud: the normal of the best plane, and the size of its disc.

Each leaf counts once, at the centre of its points. A plane is fitted to the 3 × 3 × 3 cells around
it, first to large cells and then to ever smaller ones, for as long as those hold enough leaves. So
the neighbourhood follows the density of a scan, and all leaves of a cell share one fit.

A fit needs only the *moments* of each cell. They are whole numbers, so their sums are exact and do
not depend on how the cloud was split into bins.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from svo.builders.protocols import Block
from svo.builders.scratch.columns import take_rows
from svo.builders.scratch.indexing import GOLDEN
from svo.builders.tree.leaves import run_starts
from svo.compiled.jit import at, inline, jit, widen
from svo.treelets.grid import Vector
from svo.treelets.morton import X_BITS
from svo.vectors import cross, dot, row, set_row, unit

HEIGHTS = range(8, -1, -1)  # of the cells, in levels above the leaves
STEP_BITS = 4  # of a position within its leaf
LEAST_LEAVES = 6  # for a plane
AMPLE_LEAVES = 24  # for a spacing, and for a plane in cells of half the size
# A fit's roughness is its least variance over the next. Within a few cells it is mostly rounding,
# so there only a flat fit replaces a wider one.
FLAT, LAST_ROUNDED_HEIGHT = 0.1, 1
SCATTERED = 0.27  # from this roughness on there is no surface; a right-angled edge has up to 1/4
LINE = 0.02  # there is no plane if the middle variance is below this share of the greatest
# Radii in spacings. Discs of radius r leave a share exp(-π r²) of a random surface open, and each
# such hole loads what lies behind it. Where the surface bends, large discs would stick out.
FLAT_RADIUS, BENT_RADIUS, SCATTERED_RADIUS = 1.7, 1.35, 0.5

# A cell's row has its count, three sums and six sums of products about its corner, and its key.
_PAIRS = (0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)
_KEY = 4 + len(_PAIRS)


class Cloud(NamedTuple):
    """The leaves of one bin, in Morton order."""

    keys: np.ndarray  # (n,) int64
    points: np.ndarray  # (n, 3) int32 positions in the grid, with STEP_BITS below the cell


class Surfaces(NamedTuple):
    normals: np.ndarray  # (n, 3) float32, and zero where no plane fits
    radii: np.ndarray  # (n,) float32, in cells


def halo_moments(cloud: Cloud, bin: Block) -> dict[int, np.ndarray]:
    """Return, for each height, the rows of the cells on the faces that other bins may touch."""
    low, high = np.array(bin.corner), np.add(bin.corner, bin.size - 1)
    faces = np.where([low > 0, high < bin.grid.resolution - 1], [low, high], -1)
    halos = {}
    for height in HEIGHTS:
        rows = np.empty(len(cloud.keys) + 1, np.int32)
        rows = rows[: _find_outer(cloud.points, height + STEP_BITS, faces >> height, rows)]
        cloud = Cloud(cloud.keys.take(rows), take_rows(cloud.points, rows))
        halos[height] = _moments(cloud, run_starts(cloud.keys, 3 * height), height)
    return halos


def fit_surfaces(
    cloud: Cloud, halos_at: Callable[[int], list[np.ndarray]], usual_spacing: float
) -> Surfaces:
    """`halos_at` gives the neighbours' halos at a height. What lies on no surface is given no more
    than the `usual_spacing` of the cloud, in cells, so that strays stay small.
    """
    count = len(cloud.keys)
    radii = np.full(count, SCATTERED_RADIUS * usual_spacing, np.float32)
    surfaces, is_open = Surfaces(np.zeros((count, 3), np.float32), radii), np.ones(count, np.bool_)
    for height in HEIGHTS:
        if not is_open.any():
            break
        starts = run_starts(cloud.keys, 3 * height)
        known = np.concatenate([_moments(cloud, starts, height), *halos_at(height)])
        # The hash table leads from a parent to each run of its children, of which each bin has one.
        table = np.full(1 << (2 * len(known)).bit_length(), -1, np.int32)
        _index(known, table)
        sums = np.empty(_KEY, np.int64)
        _fit_cells(starts, height, known, table, sums, usual_spacing, is_open, *surfaces)
    return surfaces


@jit
def _find_outer(points: np.ndarray, shift: int, faces: np.ndarray, rows: np.ndarray) -> int:
    count = 0
    for i in range(len(points)):
        is_outer = False
        for axis in range(3):
            cell = points[i, axis] >> shift
            is_outer |= (cell == faces[0, axis]) | (cell == faces[1, axis])
        rows[at(count)] = i
        count += is_outer
    return count


def _moments(cloud: Cloud, starts: np.ndarray, height: int) -> np.ndarray:
    moments = np.empty((len(starts) - 1, _KEY + 1), np.int64)
    _sum_moments(*cloud, height, starts, moments)
    return moments


@jit
def _sum_moments(
    keys: np.ndarray, points: np.ndarray, height: int, starts: np.ndarray, moments: np.ndarray
) -> None:
    within = (1 << (height + STEP_BITS)) - 1
    for cell in range(len(moments)):
        u = v = w = xx = yy = zz = xy = xz = yz = 0
        for i in range(starts[cell], starts[cell + 1]):
            x, y, z = (
                points[at(i), 0] & within,
                points[at(i), 1] & within,
                points[at(i), 2] & within,
            )
            u, v, w, xx, yy, zz = u + x, v + y, w + z, xx + x * x, yy + y * y, zz + z * z
            xy, xz, yz = xy + x * y, xz + x * z, yz + y * z
        count, key = starts[cell + 1] - starts[cell], keys[at(starts[cell])] >> (3 * height)
        for k, value in enumerate((count, u, v, w, xx, yy, zz, xy, xz, yz, key)):
            moments[cell, k] = value


@inline
def _home(key: int, size: int) -> int:
    return (key * GOLDEN >> 36) & (size - 1)


@jit
def _index(known: np.ndarray, table: np.ndarray) -> None:
    for i in range(len(known)):
        if i == 0 or known[i, _KEY] >> 3 != known[i - 1, _KEY] >> 3:
            bucket = _home(known[i, _KEY] >> 3, len(table))
            while table[at(bucket)] >= 0:
                bucket = (bucket + 1) & (len(table) - 1)
            table[at(bucket)] = i


@jit
def _fit_cells(
    starts: np.ndarray,
    height: int,
    known: np.ndarray,
    table: np.ndarray,
    sums: np.ndarray,
    usual_spacing: float,
    is_open: np.ndarray,
    normals: np.ndarray,
    radii: np.ndarray,
) -> None:
    """Fit the open cells of one height, which come first in `known`, and close the sparse ones."""
    for cell in range(len(starts) - 1):
        first = at(starts[cell])
        if not is_open[first]:
            continue
        _sum_around(known[cell, _KEY], 1 << (height + STEP_BITS), table, known, sums)
        (normal, roughness, spacing), is_ample = _fit(sums), sums[0] >= AMPLE_LEAVES
        wider, radius = row(normals, first), float(radii[first])
        is_rounded = height <= LAST_ROUNDED_HEIGHT and roughness >= FLAT and dot(wider, wider) > 0
        if is_rounded or roughness == np.inf:
            normal = wider
        if is_ample and roughness < SCATTERED:
            radius = (FLAT_RADIUS if roughness < FLAT else BENT_RADIUS) * spacing
        elif is_ample and roughness < np.inf:
            radius = SCATTERED_RADIUS * min(spacing, usual_spacing)
        for i in range(starts[cell], starts[cell + 1]):
            set_row(normals, at(i), normal)
            radii[at(i)], is_open[at(i)] = radius, is_ample


@inline
def _sum_around(
    key: int, side: int, table: np.ndarray, known: np.ndarray, sums: np.ndarray
) -> None:
    """Sum the moments of the 27 cells around one, relative to that cell's corner.

    They lie under 8 parents: its own, and the next on its own side along each axis.
    """
    sums[:] = 0
    xs, ys, zs = _parents_along(key, 0), _parents_along(key, 1), _parents_along(key, 2)
    for beyond in range(8):  # a bit for each axis along which the parent is the next one
        parent = xs[beyond & 1] | ys[(beyond >> 1) & 1] | zs[beyond >> 2]
        bucket = _home(parent, len(table))
        while table[at(bucket)] >= 0:
            i = widen(table[at(bucket)])
            while i < len(known) and known[at(i), _KEY] >> 3 == parent:
                # A neighbour differs in its last digit. Beyond the parent, all others are too far.
                differs = (known[at(i), _KEY] ^ key) & 7
                if (differs & beyond) == beyond:
                    upwards = ~key ^ beyond
                    dx, dy = _step(differs, upwards, side), _step(differs >> 1, upwards >> 1, side)
                    dz = _step(differs >> 2, upwards >> 2, side)
                    _add_shifted(known, at(i), (dx, dy, dz), sums)
                i += 1
            bucket = (bucket + 1) & (len(table) - 1)


@inline
def _parents_along(key: int, axis: int) -> tuple[int, int]:
    """Return one axis's digits of a cell's parent, and of the nearer of the parent's neighbours.

    Below the grid they wrap around, to a key that no parent has.
    """
    digits = X_BITS << axis
    own = (key >> 3) & digits
    return own, ((own | ~digits) + 1 if (key >> axis) & 1 else own - 1) & digits


@inline
def _step(differs: int, upwards: int, side: int) -> int:
    return (differs & 1) * (side if upwards & 1 else -side)


@inline
def _add_shifted(
    moments: np.ndarray, i: int, shift: tuple[int, int, int], sums: np.ndarray
) -> None:
    """Add the moments that a cell's leaves would have if each were moved by `shift`."""
    count, (dx, dy, dz), x, y, z = moments[i, 0], shift, moments[i, 1], moments[i, 2], moments[i, 3]
    u, v, w = x + count * dx, y + count * dy, z + count * dz
    sums[0], sums[1], sums[2], sums[3] = sums[0] + count, sums[1] + u, sums[2] + v, sums[3] + w
    sums[4] += moments[i, 4] + dx * (x + u)  # these six are in the order of _PAIRS
    sums[5] += moments[i, 5] + dy * (y + v)
    sums[6] += moments[i, 6] + dz * (z + w)
    sums[7] += moments[i, 7] + dx * y + dy * u
    sums[8] += moments[i, 8] + dx * z + dz * u
    sums[9] += moments[i, 9] + dy * z + dz * v


@inline
def _fit(sums: np.ndarray) -> tuple[Vector, float, float]:
    """Return the plane's normal, its roughness, and the spacing of its leaves in cells.

    The roughness is infinite if there is no plane.
    """
    if sums[0] < LEAST_LEAVES:
        return (0.0, 0.0, 0.0), np.inf, 0.0
    n = 1 / sums[0]
    x, y, z = sums[1] * n, sums[2] * n, sums[3] * n
    xx, yy, zz = sums[4] * n - x * x, sums[5] * n - y * y, sums[6] * n - z * z
    xy, xz, yz = sums[7] * n - x * y, sums[8] * n - x * z, sums[9] * n - y * z
    # The variances are the roots of v³ - trace v² + minors v - determinant. From zero, Newton's
    # method climbs to the least of them without overshooting.
    trace, minors = xx + yy + zz, xx * yy + xx * zz + yy * zz - xy * xy - xz * xz - yz * yz
    if minors <= LINE * trace * trace:
        return (0.0, 0.0, 0.0), np.inf, 0.0
    determinant, least = dot((xx, xy, xz), cross((xy, yy, yz), (xz, yz, zz))), 0.0
    for _ in range(5):
        value = ((least - trace) * least + minors) * least - determinant
        least -= value / ((3 * least - 2 * trace) * least + minors)
    rest = trace - least
    second = (rest - np.sqrt(max(rest * rest - 4 * (minors - least * rest), 0.0))) / 2
    a, b, c = (xx - least, xy, xz), (xy, yy - least, yz), (xz, yz, zz - least)
    normal = cross(a, b)
    for other in (cross(b, c), cross(c, a)):
        normal = other if dot(other, other) > dot(normal, normal) else normal
    # Points that fill a rectangle have a variance of a twelfth of each side's square.
    area = 12 * np.sqrt(second * (rest - second))
    return unit(normal), least / second, np.sqrt(area * n) / (1 << STEP_BITS)
