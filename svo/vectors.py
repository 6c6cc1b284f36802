"""Three floats in a tuple, which numba keeps in registers."""

from __future__ import annotations

import numpy as np

from svo.compiled.jit import inline

Vector = tuple[float, float, float]


@inline
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inline
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def scale(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inline
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def lesser(a: float, b: float) -> float:
    """Return the minimum in one instruction. `min` takes several, for the sake of NaN."""
    return a if a < b else b


@inline
def greater(a: float, b: float) -> float:
    return a if a > b else b


@inline
def box_of(a: Vector, b: Vector, c: Vector) -> tuple[Vector, Vector]:
    """Return the lowest and the highest corner of the box around three points."""
    low = lesser(a[0], b[0]), lesser(a[1], b[1]), lesser(a[2], b[2])
    high = greater(a[0], b[0]), greater(a[1], b[1]), greater(a[2], b[2])
    return (
        (lesser(low[0], c[0]), lesser(low[1], c[1]), lesser(low[2], c[2])),
        (greater(high[0], c[0]), greater(high[1], c[1]), greater(high[2], c[2])),
    )


@inline
def unit(a: Vector) -> Vector:
    """Return the vector scaled to length 1, or zero if it has no direction."""
    length = np.sqrt(dot(a, a))
    return scale(a, 1 / length) if 0 < length < np.inf else (0.0, 0.0, 0.0)


@inline
def row(rows: np.ndarray, i: int) -> Vector:
    """Return row i of an (n, 3) array as a vector of float64."""
    return np.float64(rows[i, 0]), np.float64(rows[i, 1]), np.float64(rows[i, 2])


@inline
def set_row(rows: np.ndarray, i: int, a: Vector) -> None:
    rows[i, 0], rows[i, 1], rows[i, 2] = a
