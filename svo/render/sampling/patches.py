"""Converting between the patches of a plan and the packets of a lattice."""

from __future__ import annotations

import numpy as np

from svo.jit import inline, jit
from svo.render.image_size import PACKET, divide_up
from svo.render.passes.hits import Hits
from svo.render.passes.view import CAST, EMPTY, PATCH, SKIPPED, TILE

EMPTY_LOAD = 0.02  # the work of rays that meet nothing, against that of rays that hit
LONE_WORK = 3  # of a lone packet that grazes an edge, against one among its neighbours
_TILES = PATCH // TILE  # along one side of a patch


def states_for(hits: Hits, patches: np.ndarray, step: int) -> np.ndarray:
    """Return the packet states that cast the chosen patches.

    Packets in the padding stay skipped.
    """
    states = np.full(hits.packets[::-1], SKIPPED, np.uint8)
    columns, rows = divide_up(hits.size, PACKET)
    _mark(states, rows, columns, patches, PATCH // step // PACKET)
    return states


def work_in(states: np.ndarray, step: int, shape: tuple[int, ...]) -> np.ndarray:
    """Return a cast's work in each patch, in packets with hits, from the states it left."""
    return _work(states, shape, PATCH // step // PACKET)


@inline
def share_of_patch(counts: np.ndarray, y: int, x: int) -> float:
    """Turn counts of packets in each tile of the full lattice into a share of one patch's."""
    total = 0
    for row in range(y * _TILES, min((y + 1) * _TILES, len(counts))):
        for column in range(x * _TILES, min((x + 1) * _TILES, counts.shape[1])):
            total += counts[row, column]
    return total / (PATCH // PACKET) ** 2


@jit
def shares_of_patches(counts: np.ndarray) -> np.ndarray:
    shares = np.empty((-(-len(counts) // _TILES), -(-counts.shape[1] // _TILES)))
    for y, x in np.ndindex(shares.shape):
        shares[y, x] = share_of_patch(counts, y, x)
    return shares


@jit
def _mark(states: np.ndarray, rows: int, columns: int, patches: np.ndarray, each: int) -> None:
    for y, x in np.ndindex(patches.shape):
        if patches[y, x]:
            for row in range(y * each, min((y + 1) * each, rows)):
                line = states[row, x * each : min((x + 1) * each, columns)]
                for i in range(len(line)):
                    line[i] = CAST


@jit
def _work(states: np.ndarray, shape: tuple[int, ...], each: int) -> np.ndarray:
    work = np.zeros(shape)
    cast, empty = np.empty(states.shape[1], np.uint8), np.empty(states.shape[1], np.uint8)
    for y in range(shape[0]):
        cast[:] = empty[:] = 0
        for row in range(y * each, min((y + 1) * each, len(states))):  # down first, in SIMD
            for i in range(len(cast)):
                cast[i] += states[row, i] >= CAST
                empty[i] += states[row, i] == EMPTY
        for i in range(len(cast)):
            work[y, i // each] += cast[i] + EMPTY_LOAD * empty[i]
    return work
