"""Getting dirty slots into few copies: one staged block, or ranges by their share of payload.

Frames use the staged block. The ranges are those of Weißig, "Erstellung, Segmentierung und
Out-Of-Core-Speichermanagement von Sparse Voxel Octrees", 2013, and `svo bench` compares the two.
"""

from __future__ import annotations

import numpy as np

from svo.compiled.jit import jit
from svo.treelets.layout import HEADER_WORDS


def merge_ranges(dirty: np.ndarray, payload_ratio: float) -> np.ndarray:
    """Return ranges that cover the ascending dirty slots, as (n, 2) first and end slots.

    A range takes in the next dirty slot as long as `payload_ratio` of it stays dirty. 0 gives a
    single range, 1 joins only neighbours, and anything above 1 gives one copy a slot.
    """
    ranges = np.empty((len(dirty), 2), np.int64)
    return ranges[: _merge(dirty, float(payload_ratio), ranges)]


@jit
def _merge(dirty: np.ndarray, payload_ratio: float, ranges: np.ndarray) -> int:
    count = payload = 0
    for slot in dirty:
        if count == 0 or payload + 1 < payload_ratio * (slot + 1 - ranges[count - 1, 0]):
            ranges[count, 0], count, payload = slot, count + 1, 0
        ranges[count - 1, 1], payload = slot + 1, payload + 1
    return count


@jit
def stage_slots(words: np.ndarray, dirty: np.ndarray, filled: np.ndarray, out: np.ndarray) -> None:
    """Lay out ascending slots as `scatter.cl` wants them. The `filled` are among the `dirty`."""
    width, whole = words.shape[1], 0
    for i, slot in enumerate(dirty):
        if whole < len(filled) and filled[whole] == slot:
            number, length, whole = whole, width, whole + 1
            start = len(dirty) + number * width
        else:
            number, length = len(filled) + i - whole, HEADER_WORDS
            start = len(dirty) + len(filled) * width + (i - whole) * HEADER_WORDS
        out[number], read, written = slot, words[slot], out[start:]
        for k in range(length):
            written[k] = read[k]
