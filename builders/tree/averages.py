"""Averages over runs of rows; run i is `starts[i]:starts[i + 1]`."""

from __future__ import annotations

import math

import numpy as np

from svo.compiled.jit import at, jit
from svo.treelets.attributes import LINEAR_FROM_BYTE, byte_from_linear
from svo.vectors import add, dot, row, set_row, subtract, unit

# Unit vectors whose mean is shorter than this mostly cancel: they are the sides of a thin part.
# The three faces at a cube's corner have a mean of 0.58.
THIN_MEAN = 0.5


def average_colors(colors: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Average (n, 3) uint8 sRGB colours in linear light."""
    flat, count = colors.ravel(), len(starts) - 1
    if np.array_equal(flat[3:], flat[:-3]):
        return colors[:count].copy()  # they are all the same, as in a scan without colour
    means = np.empty((count, 3), np.uint8)
    _mean_colors(flat, starts, means)
    return means


def average_normals(normals: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Sum (n, 3) float32 normals of any length, each with the same weight."""
    units = np.empty((len(normals), 3), np.float32)
    _normalise(normals, units)
    return sum_unit_normals(units, np.arange(len(units), dtype=np.uint32), starts)


def sum_unit_normals(table: np.ndarray, rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Sum the unit normals `table[rows]`.

    Those of a thin part's two sides are flipped to agree, for they would cancel.
    """
    sums = np.empty((len(starts) - 1, 3), np.float32)
    _sum_normals(table, rows, starts, sums)
    return sums


@jit
def _mean_colors(colors: np.ndarray, starts: np.ndarray, means: np.ndarray) -> None:
    for run in range(len(means)):
        red = green = blue = 0.0
        for i in range(starts[run], starts[run + 1]):
            red += LINEAR_FROM_BYTE[colors[at(3 * i)]]
            green += LINEAR_FROM_BYTE[colors[at(3 * i + 1)]]
            blue += LINEAR_FROM_BYTE[colors[at(3 * i + 2)]]
        weight = 1 / (starts[run + 1] - starts[run])
        means[run, 0] = byte_from_linear(red * weight)
        means[run, 1] = byte_from_linear(green * weight)
        means[run, 2] = byte_from_linear(blue * weight)


@jit
def _normalise(normals: np.ndarray, units: np.ndarray) -> None:
    for i in range(len(normals)):
        set_row(units, i, unit(row(normals, i)))


@jit
def _sum_normals(table: np.ndarray, rows: np.ndarray, starts: np.ndarray, sums: np.ndarray) -> None:
    for run in range(len(sums)):
        total, least = (0.0, 0.0, 0.0), THIN_MEAN * (starts[run + 1] - starts[run])
        for i in range(starts[run], starts[run + 1]):
            total = add(total, row(table, rows[at(i)]))
        if dot(total, total) < least * least:
            total = 0.0, 0.0, 0.0
            for i in range(starts[run], starts[run + 1]):
                normal = row(table, rows[at(i)])
                total = subtract(total, normal) if dot(total, normal) < 0 else add(total, normal)
        set_row(sums, run, total)


def average_numbers(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Average rows of any shape as float64. NaN means no value, and is left out of the mean."""
    means = np.empty((len(starts) - 1, *values.shape[1:]))
    values = np.require(
        values, np.float32 if values.dtype == np.float32 else np.float64, ["C", "W", "A"]
    )
    _mean_numbers(values.ravel(), math.prod(values.shape[1:]), starts, means.ravel())
    return means


@jit
def _mean_numbers(values: np.ndarray, width: int, starts: np.ndarray, means: np.ndarray) -> None:
    for k in range(width):
        for run in range(len(starts) - 1):
            total, count = 0.0, 0
            for i in range(starts[run], starts[run + 1]):
                value = values[at(i * width + k)]
                if np.isfinite(value):
                    total, count = total + value, count + 1
            means[at(run * width + k)] = total / count


def majorities(codes: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return each run's most frequent code, the lowest of equals. NaN means none, and loses."""
    codes, counts = codes.reshape(-1), np.diff(starts)
    winners = np.fmin.reduceat(codes, starts[:-1])
    is_mixed = winners < np.fmax.reduceat(codes, starts[:-1])
    if is_mixed.any():
        votes = codes[np.repeat(is_mixed, counts)]
        runs = np.repeat(np.flatnonzero(is_mixed), counts[is_mixed])
        votes = votes[np.lexsort((votes, runs))]
        # NaN sorts last and equals nothing, so each counts once and cannot beat a code.
        firsts = np.flatnonzero(
            np.append(True, (votes[1:] != votes[:-1]) | (runs[1:] != runs[:-1]))
        )
        ranked = firsts[np.lexsort((-np.diff(firsts, append=len(votes)), runs[firsts]))]
        best = ranked[np.append(True, np.diff(runs[ranked]) > 0)]
        winners[runs[best]] = votes[best]
    return winners
