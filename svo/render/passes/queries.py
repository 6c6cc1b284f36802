"""Casting the caller's own rays against what is resident."""

from __future__ import annotations

import math

import numpy as np

from svo.jit import kernel
from svo.render.passes.context import RenderContext
from svo.treelets.grid import Grid, Vector

QUERY = np.dtype(
    [
        ("cell", "i4", (3,)),  # the origin, as a leaf cell
        ("fraction", "f4", (3,)),  # and the way from there
        ("direction", "f4", (3,)),  # of unit length
        ("skip", "f4"),  # the distance that earlier casts have found free
    ]
)
HIT = np.dtype([("depth", "f4"), ("voxel", "u4")])


def make_queries(
    grid: Grid, origins: np.ndarray, directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a QUERY for each ray, and how many cells it was moved on towards the cube.

    That move is made in float64, so a far origin costs no precision. It is infinite for a ray that
    misses the cube, has no direction or is not finite.
    """
    queries, moves = np.zeros(len(origins), QUERY), np.empty(len(origins))
    fields = queries["cell"], queries["fraction"], queries["direction"]
    _place(origins, directions, grid.origin, grid.voxel_size, grid.resolution, *fields, moves)
    return queries, moves


def cast_queries(context: RenderContext, view: np.ndarray, queries: np.ndarray) -> np.ndarray:
    """Return a HIT for each QUERY. The view gives the tree's depth and the clip box."""
    program, hits = context.program, np.empty(len(queries), HIT)
    buffers = context.upload("queries", queries), context.buffer("hits", hits.nbytes)
    rows = -(-len(queries) // (program.group * program.lanes**2))
    items, count = (program.group, rows), np.int32(len(queries))
    program.run("cast_queries", items, context.server.tree, view, buffers[0], count, buffers[1])
    program.commands.wait(program.commands.copy(hits, buffers[1]))
    return hits


@kernel
def _place(
    origins: np.ndarray,
    directions: np.ndarray,
    corner: Vector,
    voxel_size: float,
    side: int,
    cells: np.ndarray,
    fractions: np.ndarray,
    units: np.ndarray,
    moves: np.ndarray,
) -> None:
    for i in range(len(moves)):
        x, y, z = directions[i, 0], directions[i, 1], directions[i, 2]
        largest = max(abs(x), abs(y), abs(z))
        inverse = 1 / (
            largest * math.sqrt((x / largest) ** 2 + (y / largest) ** 2 + (z / largest) ** 2)
        )
        enter, leave = 0.0, math.inf if 0 < inverse < math.inf else -1.0
        for axis in range(3):  # against a cube that is one cell larger on every side
            start, step = (
                (origins[i, axis] - corner[axis]) / voxel_size,
                directions[i, axis] * inverse,
            )
            a, b = (-1 - start) / step, (side + 1 - start) / step
            enter, leave = (
                max(enter, min(a, b)),
                min(leave, max(a, b)) if a != b and start == start else -1.0,
            )
        moves[i] = enter if enter < leave else math.inf
        for axis in range(3 if enter < leave else 0):
            step = directions[i, axis] * inverse
            start = (origins[i, axis] - corner[axis]) / voxel_size + enter * step
            cell = math.floor(min(max(start, -2.0), side + 2.0))
            cells[i, axis], fractions[i, axis], units[i, axis] = cell, start - cell, step
