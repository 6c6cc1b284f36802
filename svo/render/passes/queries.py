"""Ray queries: casting and streaming in turn, until every ray has reached a leaf or left."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from svo.arrays.records import answers
from svo.compiled.jit import at, jit, widen
from svo.errors import ModelError
from svo.render.camera import Camera
from svo.render.passes.context import RenderContext
from svo.render.passes.view import TIGHT, Loose, Viewport, is_loose
from svo.render.style import Style
from svo.streaming.presort import REQUEST
from svo.treelets.description import Description
from svo.treelets.grid import MAX_DEPTH, Grid, Vector, rounding_error
from svo.treelets.layout import HEADER_WORDS, LEVEL_MASK, LINK_MASK, LINK_SHIFT, MISS, WANTS_MORE
from svo.treelets.morton import keys_of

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
    grid: Grid, origins: np.ndarray, directions: np.ndarray, margin: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Return a QUERY for each ray, and how many cells it was moved on towards the cube.

    That move is made in float64, so a far origin costs no precision. It is infinite for a ray that
    misses the cube, has no direction or is not finite. Discs may reach `margin` cells beyond it.
    """
    queries, moves = np.zeros(len(origins), QUERY), np.empty(len(origins))
    fields = queries["cell"], queries["fraction"], queries["direction"]
    cube = grid.origin, grid.voxel_size, grid.resolution, 1.0 + min(margin, 1 << MAX_DEPTH)
    _place(origins, directions, *cube, *fields, moves)
    return queries, moves


def cast_queries(context: RenderContext, view: np.ndarray, queries: np.ndarray) -> np.ndarray:
    """Return a HIT for each QUERY. The view gives the tree's depth and the clip box."""
    program, hits = context.program, np.empty(len(queries), HIT)
    buffers = context.upload("queries", queries), context.buffer("hits", hits.nbytes)
    rows = -(-len(queries) // (program.group * program.lanes**2))
    items, count = (program.group, rows), np.int32(len(queries))
    arguments = context.server.tree, view, buffers[0], count, buffers[1]
    if is_loose(view):
        program.run("cast_loose_queries", items, *arguments, context.server.hidden)
    else:
        program.run("cast_queries", items, *arguments)
    program.commands.wait(program.commands.copy(hits, buffers[1]))
    return hits


@jit
def _place(
    origins: np.ndarray,
    directions: np.ndarray,
    corner: Vector,
    voxel_size: float,
    side: int,
    margin: float,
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
        for axis in range(3):  # against the cube, grown by the margin
            start = (origins[i, axis] - corner[axis]) / voxel_size
            step = directions[i, axis] * inverse
            a, b = (-margin - start) / step, (side + margin - start) / step
            enter = max(enter, min(a, b))
            leave = min(leave, max(a, b)) if a != b and start == start else -1.0
        moves[i] = enter if enter < leave else math.inf
        if moves[i] == math.inf:
            continue
        for axis in range(3):
            step = directions[i, axis] * inverse
            start = (origins[i, axis] - corner[axis]) / voxel_size + enter * step
            cell = math.floor(min(max(start, -1 - margin), side + 1 + margin))
            cells[i, axis], fractions[i, axis], units[i, axis] = cell, start - cell, step


MOST_RAYS = 1 << 20  # in one launch
RAYS_PER_SLOT = 32  # in one launch, once the buffer has turned out too small for them all
_FLOAT32_ERROR = 2.0**-19  # of a distance, after the roundings of a traversal
_LOOSE_SLOTS = 4096  # grown voxels overlap, so one ray needs several treelets of each level at once


def least_slots(style: Style, description: Description) -> int:
    """Return how many slots let a ray reach its leaf."""
    return _LOOSE_SLOTS if _loose(style, description) != TIGHT else description.grid.depth + 1


def _loose(style: Style, description: Description) -> Loose:
    return Loose.of(replace(style, far=None), description)


def cast_rays(
    context: RenderContext, style: Style, origins: np.ndarray, directions: np.ndarray
) -> dict[str, np.ndarray]:
    """The client must have the `least_slots`."""
    file, description = context.client.file, context.client.file.description
    clip, loose = style.clipped_cells(description), _loose(style, description)
    view = Viewport(Camera(*description.bounds), file.grid, (1, 1), clip=clip, loose=loose).view()
    context.server.upload_hidden(style.hidden_keys(description))
    margin = loose.disc_scale * description.ranges.get("radius", (0, 0))[1]
    layout, count = file.layout, len(origins)
    distances, records = np.empty(count), np.zeros((count, layout.record_bytes), np.uint8)
    for first in range(0, count, MOST_RAYS):
        part = slice(first, first + MOST_RAYS)
        queries, distances[part] = make_queries(file.grid, origins[part], directions[part], margin)
        _finish_all(context, view, queries, distances[part], records[part])
        grid, rays = file.grid, (origins[part], directions[part])
        _snap(
            *rays,
            grid.origin,
            grid.voxel_size,
            grid.resolution,
            rounding_error(grid),
            distances[part],
        )
    distances *= file.grid.voxel_size
    stored = np.ndarray(count, layout.record, records)
    return answers("distance", distances, stored, np.isfinite(distances))


@jit
def _snap(
    origins: np.ndarray,
    directions: np.ndarray,
    corner: Vector,
    voxel_size: float,
    side: int,
    rounding: float,
    distances: np.ndarray,
) -> None:
    """Find the distance to each cube's face again in float64, so that a lookup finds its cell.

    A cell's upper faces belong to its neighbours, so a hit on one is put just beyond it.
    """
    for i in range(len(distances)):
        found, length = (
            distances[i],
            math.hypot(math.hypot(directions[i, 0], directions[i, 1]), directions[i, 2]),
        )
        error = _FLOAT32_ERROR * (min(found, side) + 1) if 0 < found < math.inf else 0.0
        for axis in range(3):
            start, step = (
                (origins[i, axis] - corner[axis]) / voxel_size,
                directions[i, axis] / length,
            )
            face = np.rint(start + found * step)
            if abs((face - start) / step - found) < error:
                error = abs((face - start) / step - found)
                distances[i] = max((face - start - 4 * rounding * (step < 0)) / step, 0.0)


def _finish_all(
    context: RenderContext,
    view: np.ndarray,
    queries: np.ndarray,
    distances: np.ndarray,
    records: np.ndarray,
) -> None:
    """The first ray that waits gets its treelet in every turn. While none finishes in a full
    buffer, ever fewer are cast, until those keep what they need. So the loop ends.
    """
    file, client, commands = context.client.file, context.client, context.program.commands
    waiting, most = np.flatnonzero(np.isfinite(distances)), MOST_RAYS
    while len(waiting):
        commands.events, rows = [], waiting[:most]
        context.server.upload(*client.take_dirty())
        is_all = len(rows) == len(queries) and most == MOST_RAYS  # and so still in order
        batch = queries if is_all else queries.view(f"V{queries.itemsize}").take(rows)
        hits = cast_queries(context, view, batch)
        requests, words = np.empty(len(rows), REQUEST), client.slots.words
        stored = words.view(np.uint8)[:, file.layout.records_start :]
        results = queries["skip"], distances, records, requests
        left = _settle(words, stored, file.grid.depth, hits, rows, *results)
        if left < 0:
            raise ModelError(f"{file.name}: a ray needs a treelet that is damaged")
        waiting = np.concatenate([rows[:left], waiting[most:]])
        if not left or client.fetch(requests[:left]):
            continue
        if most < MOST_RAYS:
            most = max(most // 2, 1) if left == len(rows) and is_loose(view) else most
        else:
            most, own = RAYS_PER_SLOT * len(words), queries[waiting]
            reached = own["cell"] + own["direction"] * own["skip"][:, None]
            waiting = waiting[
                np.argsort(keys_of(reached.clip(0, file.grid.resolution - 1).astype(int)))
            ]


@jit
def _settle(
    words: np.ndarray,
    stored: np.ndarray,
    depth: int,
    hits: np.ndarray,
    rows: np.ndarray,
    skips: np.ndarray,
    distances: np.ndarray,
    records: np.ndarray,
    requests: np.ndarray,
) -> int:
    """Take the final hits. Move the other rows to the front, each with a request, and count them.

    Returns -1 if a ray has ended above the leaves, at a broken link.
    """
    left, width = 0, records.shape[1]
    for i in range(len(hits)):
        row, voxel = rows[i], widen(hits[i]["voxel"])
        slot, word = divmod(voxel & (WANTS_MORE - 1), words.shape[1])
        if voxel & WANTS_MORE:
            requests[left]["slot"] = slot
            requests[left]["link"] = (words[slot, word] >> LINK_SHIFT) & LINK_MASK
            skips[row], rows[left], left = hits[i]["depth"], row, left + 1
            continue
        distances[row] += hits[i]["depth"]
        if voxel != MISS:
            if words[slot, 0] & LEVEL_MASK != depth:
                return -1
            for k in range(width):
                records[row, k] = stored[slot, at((word - HEADER_WORDS) * width + k)]
    return left
