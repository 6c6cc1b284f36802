"""What the model's description needs to know of its voxels, gathered block by block."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from svo.builders.tree.kinds import palette_of
from svo.builders.tree.levels import Level
from svo.compiled.jit import jit
from svo.treelets.attributes import Attribute, is_scalar
from svo.treelets.description import Span
from svo.treelets.morton import X_BITS, cells_of

SAMPLED_LEAVES = 2048
SPAN_PERCENTILES = 2, 98
MOST_CODES = 256


class Summary(NamedTuple):
    """Its columns are a leaf's cell and then each attribute, with NaN for all but scalars."""

    level_voxels: np.ndarray  # (depth + 1,) int64
    low: np.ndarray  # (columns,) float64: the least values among the leaves
    high: np.ndarray  # the greatest; NaN in both where there is no value
    # A random sample is the leaves with the least hashes, whatever blocks they were built in.
    hashes: np.ndarray  # (n,) uint64, ascending
    sample: np.ndarray  # (n, columns) float64
    codes: np.ndarray  # (n, 2) float64: a column, and a code that occurs in it

    @classmethod
    def of(
        cls, top: int, levels: Sequence[Level], attributes: Sequence[Attribute], is_sampled: bool
    ) -> Summary:
        """Sum up a block's levels, the first of which is level `top` of the model."""
        keys = levels[-1].keys
        hashes = _hashed(keys if is_sampled else keys[:0])
        rows = _least(hashes)
        extremes, sample = [_bounds_of(keys)], [cells_of(keys[rows]).astype(np.float64)]
        codes = [np.empty((0, 2))]
        for attribute, values in zip(attributes, levels[-1].values, strict=True):
            if palette_of(attribute.name) and is_scalar(attribute):
                found = np.unique(values[np.isfinite(values)])[: MOST_CODES + 1]
                codes.append(np.column_stack([np.full(len(found), 2 + len(extremes)), found]))
            is_mapped = is_scalar(attribute)
            extremes.append(_extremes_of(values) if is_mapped else np.full((2, 1), np.nan))
            sample.append(values[rows] if is_mapped else np.full((len(rows), 1), np.nan))
        counts = [0] * top + [len(level.keys) for level in levels]
        low, high = np.hstack(extremes)
        return cls(np.array(counts), low, high, hashes[rows], np.hstack(sample), np.vstack(codes))

    def plus(self, other: Summary) -> Summary:
        hashes = np.concatenate([self.hashes, other.hashes])
        rows = _least(hashes)
        return Summary(
            self.level_voxels + other.level_voxels,
            np.fmin(self.low, other.low),
            np.fmax(self.high, other.high),
            hashes[rows],
            np.vstack([self.sample, other.sample])[rows],
            _lowest_codes(np.vstack([self.codes, other.codes])),
        )

    def codes_in(self, column: int) -> list[float]:
        """Return the codes that occur, or none if they are too many to list."""
        codes = self.codes[self.codes[:, 0] == column, 1]
        return codes.tolist() if len(codes) <= MOST_CODES else []

    def span(self, column: int) -> Span:
        """Return the values that a colour map should span, so that outliers do not squeeze it."""
        values = np.sort(self.sample[np.isfinite(self.sample[:, column]), column])
        if len(values):
            first, last = np.multiply(SPAN_PERCENTILES, (len(values) - 1) / 100)
            low, high = values[int(np.ceil(first))], values[int(last)]
            if low < high:
                return float(low), float(high)
        return float(self.low[column]), float(self.high[column])


def _lowest_codes(codes: np.ndarray) -> np.ndarray:
    codes = np.unique(codes, axis=0) if len(codes) else codes
    ranks = np.arange(len(codes)) - np.searchsorted(codes[:, 0], codes[:, 0])
    return codes[ranks <= MOST_CODES]


def _bounds_of(keys: np.ndarray) -> np.ndarray:
    """Return the lowest and the highest cell along each axis, as (2, 3) float64."""
    return cells_of(np.array(_extreme_keys(keys))).astype(np.float64)


@jit
def _extreme_keys(keys: np.ndarray) -> tuple[int, int]:
    """The bits of one axis keep their order within a key, so they can be compared in place."""
    x0 = x1 = keys[0] & X_BITS
    y0 = y1 = keys[0] & X_BITS << 1
    z0 = z1 = keys[0] & X_BITS << 2
    for i in range(len(keys)):
        x, y, z = keys[i] & X_BITS, keys[i] & X_BITS << 1, keys[i] & X_BITS << 2
        x0, y0, z0 = min(x0, x), min(y0, y), min(z0, z)
        x1, y1, z1 = max(x1, x), max(y1, y), max(z1, z)
    return x0 | y0 | z0, x1 | y1 | z1


def _hashed(keys: np.ndarray) -> np.ndarray:
    """Mix the bits of Morton keys. Each step can be undone, so no two hashes are equal."""
    mixed = (keys.view(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    return (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)


def _least(hashes: np.ndarray) -> np.ndarray:
    rows = np.arange(len(hashes))
    if len(hashes) > SAMPLED_LEAVES:
        rows = np.argpartition(hashes, SAMPLED_LEAVES)[:SAMPLED_LEAVES]
    return rows[np.argsort(hashes[rows])]


def _extremes_of(values: np.ndarray) -> np.ndarray:
    """Return the least and the greatest finite value as (2, 1) float64, or NaN without one."""
    finite = values[np.isfinite(values)]
    return np.array([[finite.min()], [finite.max()]] if len(finite) else [[np.nan]] * 2, np.float64)
