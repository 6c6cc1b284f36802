"""Merging dirty slots into few copies."""

from __future__ import annotations

import numpy as np

from svo.jit import jit

DEFAULT_PAYLOAD_RATIO = 0.6


@jit
def merge_ranges(dirty: np.ndarray, payload_ratio: float) -> np.ndarray:
    """(n, 2) first and end slots that cover the ascending dirty slots.

    A range takes in the next dirty slot as long as this share of it stays dirty. 0 gives a single
    range, 1 joins only neighbours, and anything above 1 gives one copy a slot.
    """
    ranges = np.empty((len(dirty), 2), np.int64)
    count = payload = 0
    for slot in dirty:
        if count == 0 or payload + 1 < payload_ratio * (slot + 1 - ranges[count - 1, 0]):
            ranges[count, 0], count, payload = slot, count + 1, 0
        ranges[count - 1, 1], payload = slot + 1, payload + 1
    return ranges[:count]
