"""Placing geometry with the transform of a scene graph."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from svo.builders.scratch.columns import FACES, count_rows
from svo.builders.sources.primitives import CHUNK_ROWS, PART_ROWS, Part, Points, Triangles, shares

Chunk = TypeVar("Chunk", bound=Points | Triangles)

MAX_NESTING = 1024
INSTANCE_BYTES = 512  # of memory for each instance while a scene is read
_LEAST_ROWS = 300  # that a batch counts as, for the fixed cost of reading it


class Instances(NamedTuple):
    part: Part
    rows: int  # about how many primitives it has
    transforms: np.ndarray  # (n, 4, 4)


def instanced_parts(meshes: Iterable[Instances]) -> list[Part]:
    """Deal instances into parts of even size. Each reads a mesh once for many of its copies."""
    groups: list[list[Instances]] = []
    size = PART_ROWS
    for part, rows, transforms in meshes:
        for copies in shares(len(transforms), max(PART_ROWS // max(rows, 1), 1)):
            if size >= PART_ROWS:
                groups.append([])
                size = 0
            groups[-1].append(Instances(part, rows, transforms[copies.start : copies.stop]))
            size += max(rows * len(copies), _LEAST_ROWS)
    return [partial(_chunks, group) for group in groups]


def _chunks(group: list[Instances]) -> Iterator[Points | Triangles]:
    for part, _, transforms in group:
        for chunk in part():
            step = max(CHUNK_ROWS // max(count_rows(chunk.columns), 1), 1)
            for copies in shares(len(transforms), step):
                yield placed(chunk, transforms[copies.start : copies.stop])


def transformed(vectors: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Multiply (..., 3) vectors by (..., 3, 3). Unlike BLAS, this rounds equal rows equally."""
    x, y, z = (vectors[..., axis, None] for axis in range(3))
    return x * matrix[..., 0] + y * matrix[..., 1] + z * matrix[..., 2]


def normal_matrices(linear: np.ndarray) -> np.ndarray:
    """Return what turns normals under (n, 3, 3) matrices."""
    # The inverse transpose times the determinant, which exists also for a flattening transform.
    cofactors = np.cross(np.roll(linear, -1, axis=1), np.roll(linear, -2, axis=1))
    mirrors = (linear[:, 0] * cofactors[:, 0]).sum(axis=1) < 0
    sizes = np.abs(cofactors).max(axis=(1, 2)) * np.where(mirrors, -1, 1)
    return cofactors / sizes[:, None, None]


def placed(chunk: Chunk, transforms: np.ndarray) -> Chunk:
    """Return a copy of a chunk for a (4, 4) transform, or one for each of (n, 4, 4).

    Normals stay perpendicular, and stay outward under a mirroring.
    """
    transforms = np.asarray(transforms, np.float64).reshape(-1, 4, 4)
    if np.array_equal(transforms, [np.eye(4)]):
        return chunk
    mirrors = np.linalg.det(transforms[:, :3, :3]) < 0
    columns, count = {}, len(transforms)
    for name, column in chunk.columns.items():
        for_all = count, *[1] * (column.ndim - 1), 3  # to broadcast a vector of each copy
        if name == "position":
            copies = transformed(column, transforms[:, :3, :3].reshape(*for_all, 3))
            copies += transforms[:, :3, 3].reshape(for_all)
        elif name == "normal":
            turns = normal_matrices(transforms[:, :3, :3])
            copies = transformed(column, turns.reshape(*for_all, 3)).astype(np.float32)
        else:
            copies = np.repeat(column[None], count, axis=0)
        if name == FACES:
            copies += len(chunk.columns["position"]) * np.arange(count, dtype="i4")[:, None, None]
        is_shared = name == "material" or (name == "position" and FACES in chunk.columns)
        if isinstance(chunk, Triangles) and not is_shared and mirrors.any():
            copies[mirrors] = copies[mirrors, :, ::-1]
        columns[name] = copies.reshape(-1, *column.shape[1:])
    return replace(chunk, columns=columns)


def rotation_of(x: ArrayLike, y: ArrayLike, z: ArrayLike, w: ArrayLike) -> np.ndarray:
    """Return the (..., 3, 3) rotation matrices of quaternions of any length."""
    axis, real = np.stack([x, y, z], -1).astype(np.float64), np.asarray(w, np.float64)[..., None]
    cross = np.cross(np.eye(3), axis[..., None, :])
    length = (np.square(axis).sum(axis=-1, keepdims=True) + real * real)[..., None]
    return np.eye(3) + 2 * (real[..., None] * cross + cross @ cross) / np.where(length, length, 1)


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
    return transformed(normals, normal_matrices(transforms[..., :3])).astype(np.float32)
