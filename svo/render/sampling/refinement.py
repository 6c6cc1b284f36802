"""Adaptive refinement: spending the rest of a frame's time on the worst interpolated packets.

`rate_packets` in expand.cl gives each packet of a sparse method an urgency, in levels of
brightness. How many are cast is decided last, by the clock, so a frame that began slowly still ends
on time.
"""

from __future__ import annotations

from collections import deque
from statistics import median
from typing import Any

import numpy as np

from svo.jit import jit
from svo.render.image_size import PACKET
from svo.render.passes.view import CAST, LEAST_URGENCY, SKIPPED, TILE
from svo.render.sampling.patches import LONE_WORK
from svo.vectors import greater

USUAL_URGENCY = 16  # from here on a packet is plainly spoiled
NONE_URGENT = 256
# A packet of the half lattice mends four times the area, and so needs a quarter of the urgency. The
# usual ones are given up only in frames that are late without any other.
HALF_WORTH = 4
STEP = 1.5  # the factor by which the half lattice's threshold may change in a frame
# Packets that come and go would flicker. So their number is the median of what the last STEADY
# frames had time for, unless this frame would then end over SLACK late or twice that early.
STEADY, SLACK = 7, 0.12
LAUNCH_WORK = 300  # of starting the kernels, in lone packets
MEMORY = 5  # frames
_SIDE = TILE // PACKET


class Refiner:
    def __init__(self) -> None:
        self.deadline_ms: float | None = None  # without one, the usual packets are cast
        self.least_for_half = USUAL_URGENCY // 2
        self.is_short = False  # whether the last frame was plainly late without any refinement
        self._packet_ms: deque[float] = deque(maxlen=MEMORY)
        self._closing_ms: deque[float] = deque(maxlen=MEMORY)  # of all else after admitting
        self._affordable: deque[float] = deque(maxlen=STEADY)  # packets
        self._work = self._optional = self._left_out = self._admitted_at = 0.0

    def start_over(self) -> None:
        """Forget how much time recent frames had left, for the next ones are of another kind."""
        self._affordable.clear()
        self.least_for_half = USUAL_URGENCY

    def admit(self, states: np.ndarray, elapsed_ms: float) -> None:
        """Turn each urgency among the full lattice's states into CAST or SKIPPED."""
        if self.deadline_ms is not None:
            _weigh_by_tile(states)
        required, offered = _count(states.ravel())
        fixed, least = LAUNCH_WORK + required / LONE_WORK, USUAL_URGENCY
        if self.deadline_ms is not None and self._packet_ms:
            least = self._threshold(offered, fixed, self.deadline_ms, elapsed_ms)
        _admit(states.ravel(), least)
        self._work, self._admitted_at = fixed + offered[least], elapsed_ms
        self._optional = offered[least]
        self._left_out = offered[LEAST_URGENCY] - offered[least]

    def _threshold(
        self, offered: np.ndarray, fixed: float, deadline_ms: float, elapsed_ms: float
    ) -> int:
        """Return the least urgency of those packets that come nearest to filling the time.

        This also sets that of the half lattice for the next frame.
        """
        packet_ms = median(self._packet_ms)
        self._affordable.append((deadline_ms - elapsed_ms - median(self._closing_ms)) / packet_ms)
        affordable, steady = self._affordable[-1] - fixed, median(self._affordable) - fixed
        reach = SLACK * deadline_ms / packet_ms
        self.is_short = affordable < -reach

        def least_for(packets: float) -> int:
            return max(int(np.abs(offered - packets).argmin()), LEAST_URGENCY)

        half = min(least_for(steady) / HALF_WORTH, USUAL_URGENCY)
        if steady < 0:
            half = self.least_for_half * STEP
        half = max(half, self.least_for_half / STEP, LEAST_URGENCY)
        self.least_for_half = round(min(half, NONE_URGENT))
        return least_for(min(max(steady, affordable - 2 * reach), affordable + reach))

    def learn(self, cast_ms: float, frame_ms: float) -> float:
        """Record the time that the admitted packets took, and that of their whole frame.

        Returns how much longer the frame would have been with all packets that were offered.
        """
        self._packet_ms.append(max(cast_ms, 1e-3) / self._work)
        self._closing_ms.append(frame_ms - self._admitted_at - cast_ms)
        return self._left_out * median(self._packet_ms)

    @property
    def optional_ms(self) -> float:
        """The time of the packets that the last learned frame admitted, but could have left out."""
        return self._optional * self._packet_ms[-1]


@jit
def _weigh_by_tile(states: np.ndarray) -> None:
    """Replace each urgency by its geometric mean with the sum of a typical row of its tile.

    The packets of a tile share its walk through the tree, so they cost less in company.
    """
    least: Any = np.float32(LEAST_URGENCY)
    sums = np.empty(states.shape[1], np.float32)
    for top in range(0, len(states), _SIDE):  # whole rows at a time, in SIMD
        sums[:] = 0
        for row in states[top : top + _SIDE]:
            for i in range(len(row)):
                sums[i] += np.float32(row[i]) if row[i] >= LEAST_URGENCY else np.float32(0)
        for tile in sums.reshape(-1, _SIDE):
            tile[:] = min(tile.sum() / _SIDE, NONE_URGENT - 1)
        for row in states[top : top + _SIDE]:
            for i in range(len(row)):
                mean = np.uint8(np.int32(greater(np.sqrt(np.float32(row[i]) * sums[i]), least)))
                row[i] = mean if row[i] >= LEAST_URGENCY else row[i]


@jit
def _count(states: np.ndarray) -> tuple[int, np.ndarray]:
    """Count the packets that must be cast, and for each urgency those that have at least that."""
    counts = np.zeros(NONE_URGENT + 1, np.int64)
    for i, eight in enumerate(states.view(np.uint64)):  # most are SKIPPED; rows are whole tiles
        for k in range(8 if eight else 0):
            counts[states[8 * i + k]] += 1
    required = counts[CAST]
    counts[:LEAST_URGENCY] = 0
    for urgency in range(NONE_URGENT - 1, -1, -1):
        counts[urgency] += counts[urgency + 1]
    return required, counts


@jit
def _admit(states: np.ndarray, least: int) -> None:
    highest_skipped, cast, skipped = np.uint8(least - 1), np.uint8(CAST), np.uint8(SKIPPED)
    for i in range(len(states)):
        states[i] = cast if (states[i] == cast) | (states[i] > highest_skipped) else skipped
