"""The records of voxels as an array for each attribute."""

from __future__ import annotations

import numpy as np

from svo.compiled.jit import jit, widen
from svo.errors import OptionError
from svo.treelets.attributes import decode_normals
from svo.treelets.contours import CREASE

_FACTORS = np.array([np.nan, 1], np.float32)  # by whether a row was found, which no CPU can predict


def attributes_of(records: np.ndarray, with_creases: bool = False) -> dict[str, np.ndarray]:
    """Each is (n, components), or (n,) for one component. Normals become unit vectors."""
    attributes = {}
    for name in records.dtype.names or ():
        if name == CREASE and not with_creases:
            continue
        values = _packed(records[name])
        values = decode_normals(values) if name == "normal" else values
        attributes[name] = values[:, 0] if values.shape[1] == 1 else values
    return attributes


def _packed(field: np.ndarray) -> np.ndarray:
    """Copy a field out of its records. numpy is slow at rows of a few bytes."""
    packed = np.empty(field.shape, field.dtype)
    _copy_rows(field.view(np.uint8), packed.view(np.uint8))
    return packed


@jit
def _copy_rows(source: np.ndarray, target: np.ndarray) -> None:
    for k in range(source.shape[1]):
        for i in range(len(source)):
            target[i, k] = source[i, k]


@jit
def _blank(rows: np.ndarray, is_found: np.ndarray) -> None:
    for k in range(rows.shape[1]):
        for i in range(len(rows)):
            rows[i, k] *= _FACTORS[widen(is_found[i])]


def answers(
    key: str, answer: np.ndarray, records: np.ndarray, is_found: np.ndarray
) -> dict[str, np.ndarray]:
    """Return a query's answer under a key, and the attributes of what it found.

    Where it found nothing the records must be zero, and floats become NaN. An attribute that is
    named like the key gets a `_`.
    """
    results = {key: answer}
    for name, values in attributes_of(records).items():
        if values.dtype.kind == "f":
            rows = values if values.ndim == 2 else values[:, None]
            _blank(rows, is_found)
        results[name + "_" * (name.rstrip("_") == key)] = values
    return results


def checked_points(values: object, what: str) -> np.ndarray:
    """Return a user's argument as (n, 3) float64."""
    try:
        points = np.asarray(values, np.float64)
    except (TypeError, ValueError) as error:
        raise OptionError(f"the {what} must be numbers of shape (n, 3)") from error
    if points.shape != (3,) and points.shape[1:] != (3,):
        raise OptionError(f"the {what} must have the shape (n, 3), not {points.shape}")
    return points.reshape(-1, 3)
