"""Adaptive refinement: spending the rest of a frame's time on the worst interpolated packets.

`rate_packets` in expand.cl gives each packet of a sparse method an urgency, in levels of
brightness. How many are cast is decided last, by the clock, so a frame that began slowly still ends
on time.
"""

from __future__ import annotations

from collections import deque
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from svo.jit import at, inline, jit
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


class Tiles(NamedTuple):
    """Counts of packets in each tile of the full lattice, as (rows, columns) uint8."""

    offered: np.ndarray
    spoiled: np.ndarray  # of those; one that is less than plainly so counts in part
    cast: np.ndarray  # the admitted ones, and those that were required


class Refiner:
    def __init__(self) -> None:
        self.deadline_ms: float | None = None  # without one, the usual packets are cast
        self.least_for_half = USUAL_URGENCY // 2
        # How many lone packets recent frames had time for; none if the last was plainly late.
        self.room = 0.0
        self._packet_ms: deque[float] = deque(maxlen=MEMORY)
        self._closing_ms: deque[float] = deque(maxlen=MEMORY)  # of all else after admitting
        self._affordable: deque[float] = deque(maxlen=STEADY)  # packets
        self._work = self._optional = self._left_out = self._admitted_at = 0.0

    def start_over(self) -> None:
        """Forget how much time recent frames had left, for the next ones are of another kind."""
        self._affordable.clear()
        self.least_for_half, self.room = USUAL_URGENCY, 0

    def admit(self, states: np.ndarray, elapsed_ms: float) -> Tiles:
        """Turn each urgency among the full lattice's states into CAST or SKIPPED."""
        tiles = Tiles(*np.zeros((3, len(states) // _SIDE, states.shape[1] // _SIDE), np.uint8))
        required, offered = _survey(states, *tiles[:2], self.deadline_ms is not None)
        fixed, least = LAUNCH_WORK + required / LONE_WORK, USUAL_URGENCY
        if self.deadline_ms is not None and self._packet_ms:
            least = self._threshold(offered, fixed, self.deadline_ms, elapsed_ms)
        _admit(states, least, tiles.cast)
        self._work, self._admitted_at = fixed + offered[least], elapsed_ms
        self._optional = offered[least]
        self._left_out = offered[LEAST_URGENCY] - offered[least]
        return tiles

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
        self.room = steady + fixed - LAUNCH_WORK if affordable >= -reach else 0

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


@inline
def _is_skipped(words: np.ndarray, x: int, y: int) -> bool:
    """Whether a whole tile is, as most are. `words` has each of its rows as one number."""
    marks = words[_SIDE * y, x]
    for row in range(1, _SIDE):
        marks |= words[_SIDE * y + row, x]
    return marks == SKIPPED


@jit
def _survey(
    states: np.ndarray, offered: np.ndarray, spoiled: np.ndarray, weighs: bool
) -> tuple[int, np.ndarray]:
    """Count the packets that must be cast, and for each urgency those that have at least that.

    The packets of a tile share its walk through the tree, so they cost less in company. If it
    `weighs`, each urgency first becomes its geometric mean with the sum of a typical row of its
    tile.
    """
    counts, words = np.zeros(NONE_URGENT + 1, np.int64), states.view(np.uint64)
    tile = np.empty(_SIDE * _SIDE, np.uint8)
    least: Any = np.float32(LEAST_URGENCY)
    rows = tile.view(np.uint64)
    for y, x in np.ndindex(offered.shape):
        if _is_skipped(words, x, y):
            continue
        for row in range(_SIDE):  # side by side, for SIMD
            rows[row] = words[_SIDE * y + row, x]
        total = count = capped = 0
        for i in range(len(tile)):
            urgency = tile[i] * (tile[i] >= LEAST_URGENCY)
            total, count = total + urgency, count + (urgency > 0)
            capped += min(urgency, USUAL_URGENCY)
        offered[y, x], spoiled[y, x] = count, round(capped / USUAL_URGENCY)
        typical = np.float32(min(total / _SIDE, NONE_URGENT - 1))
        for i in range(len(tile) * weighs):
            mean: Any = np.int32(greater(np.sqrt(np.float32(tile[i]) * typical), least))
            tile[i] = np.uint8(mean) if tile[i] >= LEAST_URGENCY else tile[i]
        for row in range(_SIDE):
            words[_SIDE * y + row, x] = rows[row]
            for i in range(_SIDE if rows[row] else 0):
                counts[at(tile[at(_SIDE * row + i)])] += 1
    required = counts[CAST]
    counts[:LEAST_URGENCY] = 0
    for urgency in range(NONE_URGENT - 1, -1, -1):
        counts[urgency] += counts[urgency + 1]
    return required, counts


@jit
def _admit(states: np.ndarray, least: int, cast: np.ndarray) -> None:
    highest_skipped, is_cast = np.uint8(least - 1), np.empty(states.shape[1], np.uint8)
    for y in range(len(cast)):
        is_cast[:] = 0
        for row in states[_SIDE * y : _SIDE * (y + 1)]:  # whole rows at a time, in SIMD
            for i in range(len(row)):
                is_wanted = np.uint8((row[i] == np.uint8(CAST)) | (row[i] > highest_skipped))
                row[i], is_cast[i] = is_wanted * np.uint8(CAST), is_cast[i] + is_wanted
        for x, eight in enumerate(is_cast.view(np.uint64)):
            cast[y, x] = eight * np.uint64(0x0101010101010101) >> np.uint64(56)  # their sum
