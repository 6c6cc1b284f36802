"""Finding a few points so far from the rest that the grid would be wasted on empty space."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from svo.builders.binning.spool import SpooledPiece
from svo.builders.scratch.columns import bounds_of
from svo.builders.workers.executor import Resources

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
