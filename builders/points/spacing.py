"""How far apart the points of a cloud are, found in one pass without holding the cloud."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from svo.builders.binning.spool import SpooledPiece
from svo.builders.workers.executor import Resources
from svo.compiled.jit import inline, jit
from svo.treelets.grid import Vector
from svo.vectors import row, set_row

PROBES = 64
NEIGHBOURS = 16
# Randomly placed points leave a share exp(-n) of the cells on a surface empty if there are n to
# a cell's face. The depth is rounded down from here, so n ends between 2.5 and 10.
POINTS_PER_FACE = 2.5


def closed_voxel_size(pieces: Sequence[SpooledPiece], resources: Resources) -> float | None:
    """Return the least voxel size at which surfaces look closed, or None if all points coincide."""
    ends = np.cumsum([piece.count for piece in pieces])
    chosen = np.random.default_rng(0).integers(ends[-1], size=PROBES)
    probes = np.empty((3, PROBES))
    for i, home in enumerate(np.searchsorted(ends, chosen, "right")):
        first = int(chosen[i] - ends[home]) + pieces[home].count
        probes[:, i] = pieces[home].stored["position"][first : first + 1][0]

    nearest = np.full((PROBES, NEIGHBOURS), np.inf)
    for found in resources.executor.map(partial(_nearest_in, probes), pieces, "measuring"):
        nearest = np.sort(np.hstack([nearest, found]), axis=1)[:, :NEIGHBOURS]
    counts = np.isfinite(nearest).sum(axis=1)
    if not counts.all():
        return None
    if counts.min() < NEIGHBOURS:  # so few points form no surface, and are only kept apart
        return float(np.sqrt(nearest.min())) / 4
    area_per_point = np.pi * nearest[:, -1] / NEIGHBOURS
    # The sparser parts decide, but not the stray points.
    return float(np.sqrt(POINTS_PER_FACE * np.quantile(area_per_point, 0.75)))


def _nearest_in(probes: np.ndarray, piece: SpooledPiece) -> np.ndarray:
    return _nearest(piece.load(["position"])["position"], probes)


def _nearest(positions: np.ndarray, probes: np.ndarray) -> np.ndarray:
    """Return each of (3, n) probes' least squared distances, ascending. Duplicates count once."""
    nearest = np.full((probes.shape[1], NEIGHBOURS), np.inf)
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
