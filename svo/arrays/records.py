"""The records of voxels as an array for each attribute."""

from __future__ import annotations

import numpy as np

from svo.errors import OptionError
from svo.treelets.attributes import decode_normals


def attributes_of(records: np.ndarray) -> dict[str, np.ndarray]:
    """Each is (n, components), or (n,) for one component. Normals become unit vectors."""
    attributes = {}
    for name in records.dtype.names or ():
        values = decode_normals(records[name]) if name == "normal" else records[name]
        attributes[name] = values[:, 0] if values.shape[1] == 1 else values
    return attributes


def answers(
    key: str, answer: np.ndarray, records: np.ndarray, is_found: np.ndarray
) -> dict[str, np.ndarray]:
    """Return a query's answer under a key, and the attributes of what it found.

    Where it found nothing they are zero, or NaN for floats. One named like the key gets a `_`.
    """
    results = {key: answer}
    for name, values in attributes_of(records).items():
        values = np.ascontiguousarray(values)
        values[~is_found] = np.nan if values.dtype.kind == "f" else 0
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
