"""Baked ambient occlusion: how much of the sky each part of the surface sees.

Occlusion depends on the whole model, while blocks are built alone. So the model is first surveyed
at a coarse level, rays are cast there, and each leaf interpolates between the coarse cells near it.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from svo.builders.protocols import Block, Leaves
from svo.builders.tree.averages import average_numbers
from svo.builders.tree.leaves import run_starts
from svo.builders.tree.subtree import Job, SurveyingGenerator
from svo.builders.workers.executor import Resources
from svo.compiled.jit import inline, jit_allocating
from svo.treelets.attributes import Attribute
from svo.treelets.grid import Grid, Vector
from svo.vectors import add, cross, dot, row, scale, unit

MAX_CELLS = 1 << 25  # of the coarse grid around the model's bounds; a byte each, held twice
MAX_SURFACE_CELLS = 1 << 20
RAYS = 32
LIFT = 1.8  # rays start this many cells above the surface, clear of its own steps (√3)
NEAR = 1 / 8  # of the model's size: what is farther away casts no shadow
ROOMY = 0.6  # the mean openness from which a closed space is a room
BATCH = 1 << 13


class OcclusionGenerator(SurveyingGenerator):
    attribute = Attribute("ao", "uint8")
    samples = ("normal",)  # only the survey reads them

    def survey(self, job: Job, blocks: Sequence[Block], resources: Resources) -> None:
        if not blocks:
            return
        grid = blocks[0].grid
        corners = grid.grid_from_world(np.array([builder.bounds() for builder in job.builders]))
        extents = np.ptp(corners.clip(0, grid.resolution), axis=(0, 1))
        self._height = 0
        while _too_fine(extents / 2**self._height + 3):
            self._height += 1
        resources.limits.require_memory(
            3 * MAX_CELLS, "the survey for ambient occlusion", hold=True
        )

        found = resources.executor.map(
            partial(_coarse_cells, job, self._height), blocks, "surveying"
        )
        cells, normals = map(np.concatenate, zip(*found, strict=True))
        if len(cells) == 0:
            return
        first = np.append(True, (cells[1:] != cells[:-1]).any(axis=1))  # a cell may span blocks
        self._low = cells.min(axis=0) - 1
        cells, normals = cells[first] - self._low, normals[first]
        # Zero marks an empty cell, so the same array says both where the surface is and its value.
        solid = np.zeros(cells.max(axis=0) + 2, np.uint8)
        solid[tuple(cells.T)] = 1
        clearance = _clearance(solid)
        parts = [slice(i, i + BATCH) for i in range(0, len(cells), BATCH)]
        task = partial(_openness_of, clearance, cells, normals)
        solid[tuple(cells.T)] = _seen_sides(
            np.vstack(list(resources.executor.map(task, parts, "occluding")))
        )
        self._values = solid

    def leaves(self, grid: Grid, leaves: Leaves) -> np.ndarray:
        return _interpolate(self._values, leaves.cells, self._low, self._height)

    def average(self, values: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return average_numbers(values, starts)


def _coarse_cells(job: Job, height: int, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Return a block's cells so many levels above the leaves, each with one leaf's normal."""
    keys, leaves = job.leaves(block, frozenset(["normal"]))
    firsts = run_starts(keys, 3 * height)[:-1]
    return leaves.cells[firsts] >> height, leaves.samples["normal"][firsts]


def _openness_of(
    clearance: np.ndarray, cells: np.ndarray, normals: np.ndarray, part: slice
) -> np.ndarray:
    return _openness(clearance, cells[part], normals[part])


def _seen_sides(openness: np.ndarray) -> np.ndarray:
    """Choose between each cell's front and, where only that is open to the sky, its back.

    Such cells line a room, or else the inside of a model whose normals point the wrong way. The
    choice is one for all of them, because neighbours that chose for themselves would show streaks.
    """
    front, back = openness[:, 0], openness[:, 1]
    is_shut_in = back > 0
    if not is_shut_in.any() or front[is_shut_in].mean() > 255 * ROOMY:
        return front
    return np.where(is_shut_in, back, front)


def _too_fine(sides: np.ndarray) -> bool:
    return bool(sides.prod() > MAX_CELLS or (sides * np.roll(sides, 1)).sum() > MAX_SURFACE_CELLS)


@jit_allocating
def _clearance(solid: np.ndarray) -> np.ndarray:
    """Return a ray's safe step from each cell: 0 in the surface, else a power of two."""
    clearance = (1 - solid).astype(np.uint8)
    for shift in range(1, 6):
        nx, ny, nz = solid.shape
        near = np.zeros(((nx >> shift) + 3, (ny >> shift) + 3, (nz >> shift) + 3), np.bool_)
        for x, y, z in np.ndindex(nx, ny, nz):
            if solid[x, y, z]:
                i, j, k = x >> shift, y >> shift, z >> shift
                near[i : i + 3, j : j + 3, k : k + 3] = True
        for x, y, z in np.ndindex(nx, ny, nz):
            if not near[(x >> shift) + 1, (y >> shift) + 1, (z >> shift) + 1]:
                clearance[x, y, z] = 1 << shift
    return clearance


@inline
def _distance_to_hit(clearance: np.ndarray, start: Vector, direction: Vector) -> float:
    """March a ray to the first solid cell, and return its distance or infinity.

    The loop ends because each step is at least 0.9 of a cell, which is too short to pass a surface.
    """
    nx, ny, nz = clearance.shape
    distance = 0.0
    while True:
        x, y, z = add(start, scale(direction, distance))
        if not (0 <= x < nx and 0 <= y < ny and 0 <= z < nz):
            return np.inf
        step = clearance[int(x), int(y), int(z)]
        if step == 0:
            return distance
        distance += 0.9 * step


@jit_allocating
def _hemisphere(
    clearance: np.ndarray, centre: Vector, normal: Vector, turn: float
) -> tuple[float, int]:
    """Return how open one side is, from 0 to 1, and how many of its rays leave the model."""
    tangent = unit(cross(normal, (1.0, 0.0, 0.0) if abs(normal[0]) < 0.5 else (0.0, 1.0, 0.0)))
    bitangent, start = cross(normal, tangent), add(centre, scale(normal, LIFT))
    near = NEAR * max(clearance.shape)
    openness, escapes = 0.0, 0
    for ray in range(RAYS):  # a golden-angle spiral on the disc, lifted: cosine-weighted
        radius, angle = np.sqrt((ray + 0.5) / RAYS), turn + ray * np.pi * (3 - np.sqrt(5))
        across = add(scale(tangent, np.cos(angle)), scale(bitangent, np.sin(angle)))
        direction = add(scale(across, radius), scale(normal, np.sqrt(1 - radius * radius)))
        distance = _distance_to_hit(clearance, start, direction)
        openness += min(distance / near, 1.0) ** 2
        escapes += distance == np.inf
    return openness / RAYS, escapes


@jit_allocating
def _openness(clearance: np.ndarray, cells: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Return each cell's openness from 1 to 255, on the side that its normal faces and behind it.

    The second is 0 unless the first side is shut in and the other is not.
    """
    values = np.zeros((len(cells), 2), np.uint8)
    for i in range(len(cells)):
        centre, normal = add(row(cells, i), (0.5, 0.5, 0.5)), unit(row(normals, i))
        normal = normal if dot(normal, normal) > 0 else (0.0, 0.0, 1.0)
        turn = dot(centre, (2.399, 3.883, 5.146))  # neighbours differ, so their errors average out
        openness, escapes = _hemisphere(clearance, centre, normal, turn)
        if escapes == 0:
            behind, escapes = _hemisphere(clearance, centre, scale(normal, -1.0), turn)
            values[i, 1] = max(int(255 * behind + 0.5), 1) if escapes > RAYS // 8 else 0
        values[i, 0] = max(int(255 * openness + 0.5), 1)
    return values


@jit_allocating
def _interpolate(values: np.ndarray, cells: np.ndarray, low: np.ndarray, height: int) -> np.ndarray:
    """Interpolate trilinearly among the occupied coarse cells, of which the leaf's own is one."""
    result = np.empty((len(cells), 1), np.uint8)
    size = 1 / (1 << height)
    for n in range(len(cells)):
        x = (cells[n, 0] + 0.5) * size - 0.5 - low[0]
        y = (cells[n, 1] + 0.5) * size - 0.5 - low[1]
        z = (cells[n, 2] + 0.5) * size - 0.5 - low[2]
        total = weights = 0.0
        for corner in range(8):
            i, j, k = int(x) + (corner & 1), int(y) + (corner >> 1 & 1), int(z) + (corner >> 2)
            weight = (1 - abs(x - i)) * (1 - abs(y - j)) * (1 - abs(z - k)) * (values[i, j, k] > 0)
            total, weights = total + weight * values[i, j, k], weights + weight
        result[n, 0] = int(total / weights + 0.5)
    return result
