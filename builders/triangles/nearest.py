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
) -> tuple[np.ndarray | slice, Samples, np.ndarray]:
    """Return the rows of the cover's cells that keep a fragment, and the nearest one of each.

    Also returns the contests, as (n, 2) int32: a fragment, and the rival that held its cell when it
    came. A fragment whose distance is negative has been cut out.
    """
    winners = np.full(len(cover.cells), -1, np.int32)
    contests = np.empty((len(distances) + 1, 2), np.int32)
    count, has_holes = _draw(windows.corners, windows.masks, cover, distances, winners, contests)
    kept = np.flatnonzero(winners >= 0) if has_holes else slice(None)
    return kept, fragments.take(winners[kept]), contests[:count]


@kernel
def _draw(
    corners: np.ndarray,
    masks: np.ndarray,
    cover: Cover,
    distances: np.ndarray,
    winners: np.ndarray,
    contests: np.ndarray,
) -> tuple[int, bool]:
    """Offer each fragment to its cell. Return the count of contests, and if any was cut out."""
    has_holes, fragment, count = False, -1, 0
    for window in range(len(masks)):
        mask, offset = masks[window], offset_of(corners, window)
        while mask:
            cell = at(row_of(cover, window, offset, lowest_bit(mask)))
            mask, fragment = mask & (mask - 1), fragment + 1
            if distances[at(fragment)] < 0:
                has_holes = True
                continue
            # An empty cell compares the fragment with itself, which saves a branch.
            rival = select(winners[cell] < 0, fragment, winners[cell])
            contests[at(count), 0], contests[at(count), 1] = fragment, rival
            count += rival != fragment
            is_nearer = distances[at(fragment)] + TIE < distances[at(rival)]
            winners[cell] = select(is_nearer, fragment, rival)
    return count, has_holes
