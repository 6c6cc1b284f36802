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
from svo.compiled.jit import at, inline, jit, jit_allocating
from svo.treelets.attributes import Attribute
from svo.treelets.grid import Grid, Vector
from svo.vectors import add, cross, dot, lesser, row, scale, set_row, unit

MAX_CELLS = 1 << 25  # of the coarse grid around the model's bounds; a byte each, held twice
MAX_SURFACE_CELLS = 1 << 20
RAYS = 32
# In a cell's spans along the normal. Its centre may lie half of one below the surface, and the
# surface's own steps rise by one. Rays start above those.
LIFT = 1.55
NEAR = 1 / 8  # of the model's size: what is farther away casts no shadow
ROOMY = 0.6  # the mean openness from which a closed space is a room
STEP_LEVELS = 5  # a ray steps by up to 2**5 cells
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
    values = np.zeros((len(cells[part]), 2), np.uint8)
    _openness(clearance, np.empty((RAYS, 4)), cells[part], normals[part], values)
    return values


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


def _clearance(solid: np.ndarray) -> np.ndarray:
    """Return a ray's safe step from each cell: 0 in the surface, else a power of two.

    A step of 2**k is safe where the block of that size and the 26 around it are empty.
    """
    occupied = [solid.view(np.bool_)]
    for _ in range(STEP_LEVELS):
        blocks = np.pad(occupied[-1], [(0, side % 2) for side in occupied[-1].shape])
        blocks = blocks[::2] | blocks[1::2]
        blocks = blocks[:, ::2] | blocks[:, 1::2]
        occupied.append(blocks[..., ::2] | blocks[..., 1::2])
    steps = np.ones(occupied[-1].shape, np.uint8)
    for level in range(STEP_LEVELS, 0, -1):
        near = np.pad(occupied[level], 1)
        near = near[:-2] | near[1:-1] | near[2:]
        near = near[:, :-2] | near[:, 1:-1] | near[:, 2:]
        near = near[..., :-2] | near[..., 1:-1] | near[..., 2:]
        steps = np.maximum(steps, ~near * np.uint8(1 << level))
        nx, ny, nz = occupied[level - 1].shape
        steps = steps.repeat(2, 2)[..., :nz].repeat(2, 1)[:, :ny].repeat(2, 0)[:nx]
    steps[occupied[0]] = 0
    return steps


def _spiral() -> np.ndarray:
    """Return cosine-weighted directions: a golden-angle spiral on the disc, lifted to the dome."""
    share, angle = (np.arange(RAYS) + 0.5) / RAYS, np.arange(RAYS) * np.pi * (3 - np.sqrt(5))
    return np.column_stack(
        [share**0.5 * np.cos(angle), share**0.5 * np.sin(angle), (1 - share) ** 0.5]
    )


_SPIRAL = _spiral()


@inline
def _hemisphere(
    clearance: np.ndarray, rays: np.ndarray, start: Vector, normal: Vector, turn: float, enough: int
) -> tuple[float, bool]:
    """Return how open one side is, from 0 to 1, and whether `enough` of its rays leave the model.

    The rays take their steps in turn and without branches, so their cache misses overlap. A row of
    `rays` is a direction and a distance. A step is at least 0.9 cells, which passes no surface.
    """
    across = unit(cross(normal, (1.0, 0.0, 0.0) if abs(normal[0]) < 0.5 else (0.0, 1.0, 0.0)))
    tangent = add(scale(across, np.cos(turn)), scale(cross(normal, across), np.sin(turn)))
    bitangent, (nx, ny, nz) = cross(normal, tangent), clearance.shape
    for i in range(RAYS):
        u, v, w = row(_SPIRAL, i)
        set_row(rays, i, add(add(scale(tangent, u), scale(bitangent, v)), scale(normal, w)))
        rays[i, 3] = 0
    near, openness, escapes, flying = NEAR * max(nx, ny, nz), 0.0, 0, RAYS
    while flying:
        count, flying = flying, 0
        reach = near if escapes >= enough else np.inf
        for i in range(count):
            direction, distance = row(rays, i), rays[i, 3]
            x, y, z = add(start, scale(direction, distance))
            is_in = (x >= 0) & (x < nx) & (y >= 0) & (y < ny) & (z >= 0) & (z < nz)
            step = clearance[at(x * is_in), at(y * is_in), at(z * is_in)]
            flies = is_in & (step > 0) & (distance < reach)
            share = lesser(distance / near, 1.0) if is_in else 1.0
            openness, escapes = openness + share * share * (not flies), escapes + (not is_in)
            set_row(rays, at(flying), direction)
            rays[at(flying), 3], flying = distance + 0.9 * step, flying + flies
    return openness / RAYS, escapes >= enough


@jit
def _openness(
    clearance: np.ndarray,
    rays: np.ndarray,
    cells: np.ndarray,
    normals: np.ndarray,
    values: np.ndarray,
) -> None:
    """Find each cell's openness from 1 to 255, on the side that its normal faces and behind it.

    The second stays 0 unless the first side is shut in and the other is not.
    """
    for i in range(len(cells)):
        centre, normal = add(row(cells, i), (0.5, 0.5, 0.5)), unit(row(normals, i))
        normal = normal if dot(normal, normal) > 0 else (0.0, 0.0, 1.0)
        turn = dot(centre, (2.399, 3.883, 5.146))  # neighbours differ, so their errors average out
        lift = LIFT * (abs(normal[0]) + abs(normal[1]) + abs(normal[2]))
        for side in range(2):
            start, enough = add(centre, scale(normal, lift)), 1 + side * (RAYS // 8)
            openness, sees_sky = _hemisphere(clearance, rays, start, normal, turn, enough)
            if side == 0 or sees_sky:
                values[i, side] = max(int(255 * openness + 0.5), 1)
            if sees_sky:
                break
            normal = scale(normal, -1.0)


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
