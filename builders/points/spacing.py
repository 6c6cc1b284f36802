"""How far apart the points of a cloud are, and which few lie so far from the rest that the grid
would be wasted on empty space. Each is found in one pass without holding the cloud.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from svo.builders.binning.placement import Placement, cells_of_points, place_points
from svo.builders.binning.spool import SpooledPiece
from svo.builders.scratch.columns import bounds_of
from svo.builders.tree.leaves import keys_in_block
from svo.builders.workers.executor import Resources
from svo.compiled.jit import inline, jit
from svo.treelets.grid import Grid, Vector
from svo.vectors import row, set_row

PROBES = 64
NEIGHBOURS = 16
_SCANNED_NEAR = 1024
# Randomly placed points leave a share exp(-n) of the cells on a surface empty if there are n to
# a cell's face. The depth is rounded down from here, so n ends between 2.5 and 10.
POINTS_PER_FACE = 2.5


def closed_voxel_size(pieces: Sequence[SpooledPiece], resources: Resources) -> float | None:
    """Return the least voxel size at which surfaces look closed, or None if all points coincide."""
    ends = np.cumsum([piece.count for piece in pieces])
    chosen = np.random.default_rng(0).integers(ends[-1], size=PROBES)
    probes, reaches = np.empty((3, PROBES)), np.empty(PROBES)
    for i, home in enumerate(np.searchsorted(ends, chosen, "right")):
        first = int(chosen[i] - ends[home]) + pieces[home].count
        positions = pieces[home].stored["position"]
        probes[:, i] = positions[first : first + 1][0]
        # Points that were scanned just before and after mostly lie near, and bound the search.
        around = positions[max(first - _SCANNED_NEAR, 0) : first + _SCANNED_NEAR]
        reaches[i] = _nearest(around, probes[:, [i]])[0, -1]

    nearest = np.full((PROBES, NEIGHBOURS), np.inf)
    task = partial(_nearest_in, probes, reaches)
    for found in resources.executor.map(task, pieces, "measuring"):
        nearest = np.sort(np.hstack([nearest, found]), axis=1)[:, :NEIGHBOURS]
    counts = np.isfinite(nearest).sum(axis=1)
    if not counts.all():
        return None
    if counts.min() < NEIGHBOURS:  # so few points form no surface, and are only kept apart
        return float(np.sqrt(nearest.min())) / 4
    area_per_point = np.pi * nearest[:, -1] / NEIGHBOURS
    # The sparser parts decide, but not the stray points.
    return float(np.sqrt(POINTS_PER_FACE * np.quantile(area_per_point, 0.75)))


def usual_spacing(pieces: Sequence[SpooledPiece], resources: Resources) -> float | None:
    size = closed_voxel_size(pieces, resources)
    return size and size / POINTS_PER_FACE**0.5


def _nearest_in(probes: np.ndarray, reaches: np.ndarray, piece: SpooledPiece) -> np.ndarray:
    """Search only for the probes whose squared `reaches` meet the piece's box."""
    is_near = ((probes.T - probes.T.clip(*piece.bounds)) ** 2).sum(axis=1) <= reaches
    nearest = np.full((PROBES, NEIGHBOURS), np.inf)
    if is_near.any():
        nearest[is_near] = _nearest(piece.load(["position"])["position"], probes[:, is_near])
    return nearest


def _nearest(positions: np.ndarray, probes: np.ndarray) -> np.ndarray:
    """Return each of (3, n) probes' least squared distances, ascending. Duplicates count once."""
    nearest, probes = np.full((probes.shape[1], NEIGHBOURS), np.inf), probes.copy()
    found = np.full((probes.shape[1], NEIGHBOURS, 3), np.nan)
    _search(positions, probes, nearest, found, nearest[:, -1].copy(), np.empty(probes.shape[1]))
    return nearest


@jit
def _search(
    positions: np.ndarray,
    probes: np.ndarray,
    nearest: np.ndarray,
    found: np.ndarray,
    limits: np.ndarray,
    distances: np.ndarray,
) -> None:
    for i in range(len(positions)):
        x, y, z = row(positions, i)
        closer = 0
        for p in range(len(limits)):  # vectorises, and is all that most points need
            distances[p] = (
                (probes[0, p] - x) ** 2 + (probes[1, p] - y) ** 2 + (probes[2, p] - z) ** 2
            )
            closer += (distances[p] < limits[p]) & (distances[p] > 0)
        if closer:
            for p in range(len(limits)):
                if 0 < distances[p] < limits[p]:
                    _insert(nearest[p], found[p], distances[p], (x, y, z))
                    limits[p] = nearest[p, -1]


@inline
def _insert(nearest: np.ndarray, found: np.ndarray, distance: float, point: Vector) -> None:
    for k in range(NEIGHBOURS):
        if row(found, k) == point:
            return
    k = NEIGHBOURS - 1
    while k > 0 and nearest[k - 1] > distance:
        nearest[k] = nearest[k - 1]
        set_row(found, k, row(found, k - 1))
        k -= 1
    nearest[k] = distance
    set_row(found, k, point)


KEPT_SHARE = 0.9  # of the points, which `--keep-points` gives a cell of their own
KEPT_PROBES = 1 << 16  # tell that share to about a thousandth
_ALONE = np.iinfo(np.int64).max


def keeping_depth(pieces: Sequence[SpooledPiece], finest: Grid, resources: Resources) -> int:
    """Return the least depth of a cube that keeps the points. Those that coincide count as one.

    A point is alone from the level on at which its Morton key parts from the two nearest keys.
    """
    step = -(-sum(piece.count for piece in pieces) // KEPT_PROBES)
    drawn = resources.executor.map(partial(_probe_keys, finest, step), pieces)
    probes = np.sort(np.concatenate(list(drawn)))
    least = np.full(len(probes), _ALONE)
    for own in resources.executor.map(partial(_partings, finest, probes), pieces, "measuring"):
        least = np.minimum(least, own)
    # Three bits to a level: a point is alone at a depth if it differs within those of that depth.
    depths = range(1, finest.depth)
    shares = ((d, np.mean(least >> (3 * (finest.depth - d)) > 0)) for d in depths)
    return next((depth for depth, share in shares if share >= KEPT_SHARE), finest.depth)


def _keys_in(grid: Grid, positions: np.ndarray) -> np.ndarray:
    cells = cells_of_points(place_points(positions, Placement.of(grid)), grid.resolution)
    return keys_in_block(cells, (0, 0, 0), grid.resolution)


def _probe_keys(grid: Grid, step: int, piece: SpooledPiece) -> np.ndarray:
    """Draw at random, for every so many points might be the same beam of a scanner."""
    rows = np.random.default_rng(0).choice(piece.count, -(-piece.count // step), replace=False)
    return _keys_in(grid, piece.stored["position"].take(np.sort(rows), axis=0))


def _partings(grid: Grid, probes: np.ndarray, piece: SpooledPiece) -> np.ndarray:
    """Return the least bits in which each probe differs from another key of a piece."""
    keys = np.sort(_keys_in(grid, piece.load(["position"])["position"]))
    places = [np.searchsorted(keys, probes) - 1, np.searchsorted(keys, probes, "right")]
    differences = keys.take(places, mode="clip") ^ probes
    return np.asarray(np.where(differences > 0, differences, _ALONE).min(axis=0))


SAMPLED_PIECES, SAMPLED_POINTS = 64, 256  # and from each of those
MOST_STRAYS = 0.05  # of all points
# Shell k holds the points up to 2**k times the core's size from its middle. Strays lie beyond so
# many empty ones, so they cost the grid at least three levels.
EMPTY_SHELLS = 4
_SHELLS = 64


class Strays(NamedTuple):
    number: int
    piece: SpooledPiece  # one that holds some
    example: np.ndarray
    others: np.ndarray  # the (2, 3) box around all other points


def find_strays(pieces: Sequence[SpooledPiece], resources: Resources) -> Strays | None:
    """Look at a sample, and at every point only if the bounds are far wider than that."""
    low, middle, high = np.quantile(_sample(pieces), [0.1, 0.5, 0.9], axis=0)
    size = float((high - low).max())
    reach = max(float(np.abs(piece.bounds - middle).max()) for piece in pieces)
    if not 0 < size < reach / 2**EMPTY_SHELLS:
        return None
    found = list(resources.executor.map(partial(_shells_of, middle, size), pieces))
    counts = np.sum([counts for counts, _, _ in found], axis=0)
    shells = np.flatnonzero(counts)
    for last in shells[:-1][np.diff(shells) > EMPTY_SHELLS]:
        if (count := int(counts[last + 1 :].sum())) <= MOST_STRAYS * counts.sum():
            boxes = np.vstack([box for _, own, _ in found for k, box in own.items() if k <= last])
            home = next(i for i, (own, _, _) in enumerate(found) if own[last + 1 :].any())
            return Strays(count, pieces[home], found[home][2], bounds_of(boxes))
    return None


def _sample(pieces: Sequence[SpooledPiece]) -> np.ndarray:
    """Return about evenly spread points, with as many from each piece as its size deserves."""
    ends = np.cumsum([piece.count for piece in pieces])
    homes = np.searchsorted(ends, (np.arange(SAMPLED_PIECES) + 0.5) / SAMPLED_PIECES * ends[-1])
    samples = []
    for home, times in zip(*np.unique(homes, return_counts=True), strict=True):
        rows = np.linspace(0, pieces[home].count - 1, times * SAMPLED_POINTS).astype(np.int64)
        samples.append(pieces[home].stored["position"].take(rows, axis=0))
    return np.vstack(samples).astype(np.float64)


def _shells_of(
    middle: np.ndarray, size: float, piece: SpooledPiece
) -> tuple[np.ndarray, dict[int, np.ndarray], np.ndarray]:
    """Return each shell's number of points, their boxes, and the farthest point."""
    points = piece.load(["position"])["position"]
    with np.errstate(over="ignore"):
        distances = np.abs(points - middle).max(axis=1) / size
    shells = np.ceil(np.log2(distances.clip(1, 2.0 ** (_SHELLS - 1)))).astype(np.intp)
    counts = np.bincount(shells, minlength=_SHELLS)
    boxes = {k: bounds_of(points[shells == k]) for k in np.flatnonzero(counts).tolist()}
    return counts, boxes, points[distances.argmax()]
