"""Ray queries: casting and streaming in turn, until every ray has reached a leaf or left."""

from __future__ import annotations

import numpy as np

from svo.arrays.records import answers
from svo.errors import ModelError
from svo.jit import at, kernel, widen
from svo.render.camera import Camera
from svo.render.engine import Engine
from svo.render.passes.queries import cast_queries, make_queries
from svo.render.passes.view import Viewport
from svo.streaming.presort import REQUEST
from svo.treelets.layout import HEADER_WORDS, LEVEL_MASK, LINK_MASK, LINK_SHIFT, MISS, WANTS_MORE
from svo.treelets.morton import keys_of

MOST_RAYS = 1 << 20  # in one launch
RAYS_PER_SLOT = 32  # in one launch, once the buffer has turned out too small for them all


def cast_rays(engine: Engine, origins: np.ndarray, directions: np.ndarray) -> dict[str, np.ndarray]:
    """The engine must have a slot for each level."""
    layout, count = engine.file.layout, len(origins)
    distances, records = np.empty(count), np.zeros((count, layout.record_bytes), np.uint8)
    for first in range(0, count, MOST_RAYS):
        part = slice(first, first + MOST_RAYS)
        queries, distances[part] = make_queries(engine.file.grid, origins[part], directions[part])
        _finish_all(engine, queries, distances[part], records[part])
    distances *= engine.file.grid.voxel_size
    stored = np.ndarray(count, layout.record, records)
    return answers("distance", distances, stored, np.isfinite(distances))


def _finish_all(
    engine: Engine, queries: np.ndarray, distances: np.ndarray, records: np.ndarray
) -> None:
    """The first ray that waits gets its treelet in every turn, so the loop ends."""
    file, client, commands = engine.file, engine.client, engine.context.program.commands
    clip = engine.settings.style.clipped_cells(file.description)
    view = Viewport(Camera(*file.description.bounds), file.grid, (1, 1), clip=clip).view()
    waiting, most = np.flatnonzero(np.isfinite(distances)), MOST_RAYS
    while len(waiting):
        commands.events, rows = [], waiting[:most]
        engine.context.server.upload(*client.take_dirty())
        is_all = len(rows) == len(queries) and most == MOST_RAYS  # and so still in order
        batch = queries if is_all else queries.view(f"V{queries.itemsize}").take(rows)
        hits = cast_queries(engine.context, view, batch)
        requests, words = np.empty(len(rows), REQUEST), client.slots.words
        stored = words.view(np.uint8)[:, file.layout.records_start :]
        results = queries["skip"], distances, records, requests
        left = _settle(words, stored, file.grid.depth, hits, rows, *results)
        if left < 0:
            raise ModelError(f"{file.name}: a ray needs a treelet that is damaged")
        waiting = np.concatenate([rows[:left], waiting[most:]])
        if left and not client.fetch(requests[:left]) and most == MOST_RAYS:
            most, own = RAYS_PER_SLOT * len(words), queries[waiting]
            reached = own["cell"] + own["direction"] * own["skip"][:, None]
            waiting = waiting[
                np.argsort(keys_of(reached.clip(0, file.grid.resolution - 1).astype(int)))
            ]


@kernel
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
