"""Posing a mesh by the joints of its skin."""

from __future__ import annotations

import numpy as np

from svo.builders.sources.instances import normal_matrices, transformed


def blended_joints(matrices: np.ndarray, joints: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return each vertex's (n, 3, 4) transform, from its (n, k) joints and their weights."""
    totals = weights.sum(axis=1, keepdims=True, dtype=np.float64)
    blended = np.where(totals[..., None] > 0, 0, np.eye(3, 4))  # one without a weight stays
    for joint, weight in zip(joints.T, (weights / np.where(totals > 0, totals, 1)).T, strict=True):
        used = np.where(weight != 0, joint, 0).astype(np.int64)
        if not 0 <= used.min(initial=0) <= used.max(initial=0) < len(matrices):
            raise ValueError("a vertex refers to a joint that its skin does not have")
        blended += weight[:, None, None] * matrices[used, :3]
    return blended


def posed_positions(positions: np.ndarray, transforms: np.ndarray) -> np.ndarray:
    return transformed(positions, transforms[..., :3]) + transforms[..., 3]


def posed_normals(normals: np.ndarray, transforms: np.ndarray) -> np.ndarray:
    return transformed(normals, normal_matrices(transforms[..., :3])[0]).astype(np.float32)
