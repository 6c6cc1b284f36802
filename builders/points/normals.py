"""Normals for points that have none: the plane that best fits the leaves nearby.

Each leaf counts once, at the centre of its points. A plane is fitted to the 3 × 3 × 3 cells around
it, and where those are too few or too rough, to ever larger cells, which follows the changing
density of a scan. A fit needs only the *moments* of each cell. They are whole numbers, so their
sums are exact and do not depend on how the cloud was split into bins.
"""

from __future__ import annotations

import numpy as np

from svo.builders.binning.bins import Halos
from svo.builders.protocols import Block
from svo.builders.scratch.columns import Columns, concatenate, take
from svo.builders.scratch.indexing import GOLDEN
from svo.builders.tree.leaves import run_starts
from svo.compiled.jit import at, inline, jit, widen
from svo.treelets.grid import Vector
from svo.treelets.morton import cells_of, compact
from svo.vectors import cross, dot, set_row, unit

HEIGHTS = 0, 1, 2, 4, 6  # of the cells tried, in levels above the leaves
LAST_ROUGH_HEIGHT = 1  # beyond this, a rough fit is the truth about the surface
STEPS = 16  # positions within a leaf
LEAST_LEAVES = 6
FLAT = 0.1  # a fit is good if its thinnest variance is below this share of the next
LINE = 0.02  # and no fit if the second is below this share of the first

_PAIRS = (0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)
_X_DIGITS = 0x1249249249249249  # of a Morton key
_MOMENTS = 4 + len(_PAIRS)  # the count, three sums, six sums of products; about the cell's corner


def halo_moments(keys: np.ndarray, offsets: np.ndarray, bin: Block) -> Columns:
    """Return the moments of the cells on the bin's faces at every height, for its neighbours."""
    parts = []
    for height in HEIGHTS:
        outer = np.flatnonzero(_on_faces(keys, height, bin.size))
        cell_keys, moments = _moments(keys[outer], offsets.take(outer, 0), height)
        parts.append(
            {"key": cell_keys, "moments": moments, "height": np.full(len(moments), height, np.int8)}
        )
    return concatenate(parts)


def _on_faces(keys: np.ndarray, height: int, size: int) -> np.ndarray:
    """Return which leaves lie in a cell of this height on a face of their bin."""
    digits = sum(1 << 3 * level for level in range(height, size.bit_length() - 1))  # those of x
    x, y, z = (keys >> axis & digits for axis in range(3))
    return np.asarray(
        (x == 0) | (y == 0) | (z == 0) | (x == digits) | (y == digits) | (z == digits)
    )


def estimate_normals(keys: np.ndarray, offsets: np.ndarray, bin: Block, halos: Halos) -> np.ndarray:
    """Return (n, 3) float32 normals for a bin's sorted leaves, and +z where no plane fits."""
    normals = np.zeros((len(keys), 3), np.float32)
    normals[:, 2] = 1
    open_rows = np.arange(len(keys))
    for height in HEIGHTS:
        if len(open_rows) == 0:
            break
        low = (np.array(bin.corner) >> height) - 1 << height
        high = (np.array(bin.corner) + bin.size - 1 >> height) + 2 << height
        cell_keys, moments = _moments(keys, offsets, height)
        parts = [{"key": cell_keys, "moments": moments}]
        for halo in halos.of(halos.bins.touching(low.tolist(), high.tolist()), but=bin):
            heights = halo.pop("height")
            cells = cells_of(halo["key"]).astype(np.int64) << height
            near = (heights == height) & ((cells >= low) & (cells < high)).all(axis=1)
            parts.append(take(halo, np.flatnonzero(near)))
        known = concatenate(parts)
        settled = fit_planes(keys, open_rows, height, known["key"], known["moments"], normals)
        open_rows = open_rows[~settled]
    return normals


def _moments(keys: np.ndarray, offsets: np.ndarray, height: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the keys of the cells so many levels above the leaves, and their moments."""
    starts = run_starts(keys, 3 * height)
    moments = np.zeros((len(starts) - 1, _MOMENTS), np.int64)
    _sum_moments(keys, offsets, height, starts, moments)
    return keys[starts[:-1]] >> 3 * height, moments


@jit
def _sum_moments(
    keys: np.ndarray, offsets: np.ndarray, height: int, starts: np.ndarray, moments: np.ndarray
) -> None:
    for cell in range(len(moments)):
        for i in range(starts[cell], starts[cell + 1]):
            within = keys[i] & (1 << 3 * height) - 1
            point = (
                compact(within) * STEPS + int(offsets[i, 0] * STEPS),
                compact(within >> 1) * STEPS + int(offsets[i, 1] * STEPS),
                compact(within >> 2) * STEPS + int(offsets[i, 2] * STEPS),
            )
            moments[cell, 0] += 1
            for axis in range(3):
                moments[cell, 1 + axis] += point[axis]
            for k, (a, b) in enumerate(_PAIRS):
                moments[cell, 4 + k] += point[a] * point[b]


@inline
def _home(key: int, size: int) -> int:
    return (key * GOLDEN >> 36) & (size - 1)


def fit_planes(
    keys: np.ndarray,
    rows: np.ndarray,
    height: int,
    known: np.ndarray,
    moments: np.ndarray,
    normals: np.ndarray,
) -> np.ndarray:
    """Fit a plane to each leaf in `rows`, and return which of them need no larger cells."""
    # The hash table leads from a parent to each run of its children, of which each bin has one.
    table = np.full(1 << max(4 * len(known) - 1, 1).bit_length(), -1, np.int32)
    settled, sums = np.zeros(len(rows), np.bool_), np.empty(_MOMENTS, np.int64)
    _fit_all(keys, rows, height, known, moments, table, sums, normals, settled)
    return settled


@jit
def _fit_all(
    keys: np.ndarray,
    rows: np.ndarray,
    height: int,
    known: np.ndarray,
    moments: np.ndarray,
    table: np.ndarray,
    sums: np.ndarray,
    normals: np.ndarray,
    settled: np.ndarray,
) -> None:
    size = len(table)
    for i in range(len(known)):
        if i == 0 or known[i] >> 3 != known[i - 1] >> 3:
            bucket = _home(known[i] >> 3, size)
            while table[bucket] >= 0:
                bucket = (bucket + 1) & (size - 1)
            table[bucket] = i

    key, normal, roughness = -1, (0.0, 0.0, 0.0), np.inf
    for i in range(len(rows)):
        if keys[rows[i]] >> 3 * height != key:
            key = keys[rows[i]] >> 3 * height
            _sum_around(key, STEPS << height, table, known, moments, sums)
            normal, roughness = _fit(sums)
        if roughness < np.inf:
            set_row(normals, rows[i], normal)
            settled[i] = roughness < FLAT or height > LAST_ROUGH_HEIGHT


@inline
def _sum_around(
    key: int, side: int, table: np.ndarray, known: np.ndarray, moments: np.ndarray, sums: np.ndarray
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
            row = widen(table[at(bucket)])
            while row < len(known) and known[at(row)] >> 3 == parent:
                # A neighbour differs in its last digit. Beyond the parent, all others are too far.
                differs = (known[at(row)] ^ key) & 7
                if (differs & beyond) == beyond:
                    upwards = ~key ^ beyond
                    dx, dy = _step(differs, upwards, side), _step(differs >> 1, upwards >> 1, side)
                    dz = _step(differs >> 2, upwards >> 2, side)
                    _add_shifted(moments, at(row), (dx, dy, dz), sums)
                row += 1
            bucket = (bucket + 1) & (len(table) - 1)


@inline
def _parents_along(key: int, axis: int) -> tuple[int, int]:
    """Return one axis's digits of a cell's parent, and of the nearer of the parent's neighbours.

    Below the grid they wrap around, to a key that no parent has.
    """
    digits = _X_DIGITS << axis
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
def _fit(sums: np.ndarray) -> tuple[Vector, float]:
    """Return the plane's normal and its roughness, which is infinite if there is no plane.

    The roughness is the least principal variance over the middle one.
    """
    if sums[0] < LEAST_LEAVES:
        return (0.0, 0.0, 0.0), np.inf
    n = 1 / sums[0]
    x, y, z = sums[1] * n, sums[2] * n, sums[3] * n
    xx, yy, zz = sums[4] * n - x * x, sums[5] * n - y * y, sums[6] * n - z * z
    xy, xz, yz = sums[7] * n - x * y, sums[8] * n - x * z, sums[9] * n - y * z
    # The variances are the roots of v³ - trace v² + minors v - determinant. From zero, Newton's
    # method climbs to the least of them without overshooting.
    trace, minors = xx + yy + zz, xx * yy + xx * zz + yy * zz - xy * xy - xz * xz - yz * yz
    if minors <= LINE * trace * trace:
        return (0.0, 0.0, 0.0), np.inf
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
    return unit(normal), least / second
