"""Getting dirty slots into few copies: ranges by their share of payload, or one staged block.

The payload ratio is that of Weißig, "Erstellung, Segmentierung und Out-Of-Core-Speichermanagement
von Sparse Voxel Octrees", 2013.
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from svo.jit import kernel
from svo.treelets.layout import HEADER_WORDS

DEFAULT_PAYLOAD_RATIO = 0.6


def merge_ranges(dirty: np.ndarray, payload_ratio: float, max_gap: float) -> np.ndarray:
    """Return ranges that cover the ascending dirty slots, as (n, 2) first and end slots.

    A range takes in the next dirty slot as long as `payload_ratio` of it stays dirty. 0 gives a
    single range, 1 joins only neighbours, and anything above 1 gives one copy a slot. No range
    bridges more than `max_gap` clean slots in a row.
    """
    ranges = np.empty((len(dirty), 2), np.int64)
    return ranges[: _merge(dirty, float(payload_ratio), float(max_gap), ranges)]


@kernel
def _merge(dirty: np.ndarray, payload_ratio: float, max_gap: float, ranges: np.ndarray) -> int:
    count = payload = 0
    for slot in dirty:
        if (
            count == 0
            or slot - ranges[count - 1, 1] > max_gap
            or payload + 1 < payload_ratio * (slot + 1 - ranges[count - 1, 0])
        ):
            ranges[count, 0], count, payload = slot, count + 1, 0
        ranges[count - 1, 1], payload = slot + 1, payload + 1
    return count


@kernel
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


class Race:
    """Chooses between ranges and staging by their measured times, for each size of upload."""

    RETRY = 24  # uploads of a size, after which the other way is timed again, if it is as fast
    MOST_PATIENCE = 4  # a slower one waits longer in proportion, up to this
    GAIN = 0.3

    def __init__(self) -> None:
        self._costs: dict[tuple[int, bool], float] = {}  # seconds a slot, by size and way
        self._turns: Counter[int] = Counter()

    def is_staging_next(self, slots: int) -> bool:
        size = _size_class(slots)
        self._turns[size] += 1
        ranges, staged = self._costs.get((size, False), np.inf), self._costs.get((size, True), 0)
        lag = max(ranges, staged) / max(min(ranges, staged), 1e-12) if ranges < np.inf else 1
        if is_retry := self._turns[size] >= self.RETRY * min(lag, self.MOST_PATIENCE):
            self._turns[size] = 0
        return (staged <= ranges) != is_retry

    def add(self, is_staged: bool, slots: int, seconds: float) -> None:
        """A stall, such as a kernel's first launch, is forgotten at the first faster upload."""
        key, cost = (_size_class(slots), is_staged), seconds / slots
        known = self._costs.get(key, cost)
        self._costs[key] = min(cost, known + self.GAIN * (min(cost, 2 * known) - known))


def _size_class(slots: int) -> int:
    return slots.bit_length() // 2


class RatioFit:
    """The payload ratio that suits a device, from the times of its recent uploads.

    An upload takes `per_call * copies + per_slot * slots`, fitted by least squares. A gap is worth
    copying while it costs less than the call that it saves.
    """

    MEMORY = 0.98  # the weight that earlier uploads keep with each new one
    LEAST_UPLOADS = 8

    def __init__(self) -> None:
        self._moments, self._uploads = np.zeros((3, 3)), 0

    def add(self, copies: int, slots: int, seconds: float) -> None:
        # Scaled by its time, so that one slow upload does not outweigh all others.
        sample = np.array([copies, slots, seconds]) / max(seconds, 1e-9)
        self._moments = self.MEMORY * self._moments + np.outer(sample, sample)
        self._uploads += 1

    def costs(self) -> tuple[float, float] | None:
        """Return the seconds for a call and a slot, or None until uploads tell them apart."""
        (cc, cs, ct), (_, ss, st), _ = self._moments.tolist()
        determinant = cc * ss - cs * cs
        if self._uploads < self.LEAST_UPLOADS or determinant <= 1e-3 * cc * ss:
            return None
        per_call, per_slot = (ct * ss - st * cs) / determinant, (st * cc - ct * cs) / determinant
        return (per_call, per_slot) if per_call > 0 and per_slot > 0 else None

    def rule(self) -> tuple[float, float]:
        """Return the payload ratio and the greatest gap for `merge_ranges`."""
        if (costs := self.costs()) is None:
            return DEFAULT_PAYLOAD_RATIO, np.inf
        gap = costs[0] / costs[1]
        return 1 / (1 + gap), gap
