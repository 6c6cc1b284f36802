"""Choosing the nearest fragment in each cell, as a z-buffer does."""

from __future__ import annotations

import numpy as np

from svo.builders.triangles.cover import Cover, offset_of, row_of
from svo.builders.triangles.fragments import Samples
from svo.builders.triangles.windows import Windows
from svo.intrinsics import lowest_bit, select
from svo.jit import at, kernel

# A later fragment must be nearer by this much, in squared cells. So of triangles that share an
# edge or are equal, the first wins, whatever their rounding errors.
TIE = np.float32(2.0**-18)


def nearest_fragments(
    windows: Windows, cover: Cover, fragments: Samples, distances: np.ndarray
) -> tuple[np.ndarray, Samples, np.ndarray]:
    """Return the (n, 3) int32 touched cells in Morton order, and the nearest fragment of each.

    Also returns each fragment's rival: the one that held its cell when it came, or else itself.
    A fragment whose distance is negative has been cut out.
    """
    cells, rivals = cover.cells, np.empty(len(distances), np.int32)
    winners = np.full(len(cells), -1, np.int32)
    if _draw(windows.corners, windows.masks, cover, distances, winners, rivals):
        cells, winners = cells[winners >= 0], winners[winners >= 0]
    return cells, fragments.take(winners), rivals


@kernel
def _draw(
    corners: np.ndarray,
    masks: np.ndarray,
    cover: Cover,
    distances: np.ndarray,
    winners: np.ndarray,
    rivals: np.ndarray,
) -> bool:
    """Offer each fragment to its cell. Return whether any was cut out."""
    has_holes, fragment = False, -1
    for window in range(len(masks)):
        mask, offset = masks[window], offset_of(corners, window)
        while mask:
            cell = at(row_of(cover, window, offset, lowest_bit(mask)))
            mask, fragment = mask & (mask - 1), fragment + 1
            if distances[at(fragment)] < 0:
                rivals[at(fragment)], has_holes = fragment, True
                continue
            # An empty cell compares the fragment with itself, which saves a branch.
            rival = rivals[at(fragment)] = select(winners[cell] < 0, fragment, winners[cell])
            is_nearer = distances[at(fragment)] + TIE < distances[at(rival)]
            winners[cell] = select(is_nearer, fragment, rival)
    return has_holes
