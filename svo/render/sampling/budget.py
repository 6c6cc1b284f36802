"""Holding a frame time: one lattice for the whole frame, refined where the error is greatest.

A moving view is cast at every pixel, every second or every fourth, whichever is the finest that
recent frames had time for. A sparse lattice is upsampled, and the rest of the frame's time is spent
on casting the packets that this spoils most. Their number is decided by the clock, once the lattice
has been cast, so a frame that began slowly still ends on time.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections import deque
from statistics import fmean, median
from typing import NamedTuple

import numpy as np
import pyopencl as cl

from svo.compiled.jit import at, inline, jit_allocating, widen
from svo.render.device.commands import Stopwatch
from svo.render.passes.context import RenderContext
from svo.render.passes.view import CAST, SKIPPED, TILE
from svo.render.sampling.amortised import RoundSampler
from svo.render.sampling.composition import Composition, Lattice, Method, all_patches
from svo.render.sampling.sampler import Cycle, History
from svo.render.shapes import PACKET

METHOD_OF_STEP = {1: Method.FULL, 2: Method.COARSE, 4: Method.COARSER}
FRAMES = 16  # whose times count
STALLS = 3  # the slowest of those are ignored
# By the step of a lattice: the share of the target that it may take without any refinement. Every
# second pixel may be somewhat late, because every fourth loses much more of the picture.
ALLOWED = {1: 1.05, 2: 1.2, 4: math.inf}
FINER = {2: 3.5, 4: 2.5}  # the time of casting the next finer lattice, over that of this one
HYSTERESIS = 0.9  # of its allowed time, which a finer lattice must be expected to keep to
# In levels of brightness: a smaller error is not worth a ray, and a larger one looks no worse.
LEAST_ERROR, MAX_ERROR = 4, 32
HALF_SHARE = 0.7  # of the spare time at every fourth pixel, for refining that to every second
LAUNCH_PACKETS = 300  # take as long as estimating the errors and starting the kernels
FIRST_PACKET_MS = 1e-3  # until the time of a packet has been measured
MAX_ROUND = 8  # frames in which a view at rest is cast in full, a part in each


class BudgetSampler(RoundSampler):
    """Holds a target time. At rest it casts a share of the patches in full in each frame, and keeps
    the others, until the picture is exact.
    """

    def __init__(self, context: RenderContext, target_ms: float) -> None:
        super().__init__(context)
        self.target_ms = target_ms
        self.samples = 1  # of each pixel in this frame; a sampler around this one may add some
        self._moving_watch: Stopwatch | None = None  # of the previous frame, if that moved

    @property
    def headroom(self) -> float:
        """How many frames with every pixel cast fit the target, or 0 if this one is sparse."""
        return 0

    @abstractmethod
    def _compose_moving(self, cycle: Cycle, history: History | None) -> Composition: ...

    @abstractmethod
    def _learn(self, frame_ms: float) -> None:
        """Take the time of the frame that `_compose_moving` has last returned."""

    def _compose(self, cycle: Cycle, history: History | None, at_rest: bool) -> Composition:
        if self._moving_watch and self._moving_watch.frame_ms:  # else it was interrupted
            with cycle.watch("reuse"):
                self._learn(self._moving_watch.frame_ms / self.samples)
        self._moving_watch, self.samples = None if at_rest else cycle.watch, 1
        if not (history and at_rest):
            return self._compose_moving(cycle, history)
        methods = all_patches(cycle.viewport.pixels, Method.KEPT)
        rows, columns = np.indices(methods.shape)
        methods[(columns + 3 * rows - self._frames) % self._round == 0] = Method.FULL
        frame = Composition(self._context, cycle, methods)
        frame.keep(history)
        frame.mark(frame.full, Method.FULL)
        frame.cast(frame.full)
        return frame


class LatticeChoice:
    """Chooses the step of the lattice from the times of recent frames."""

    def __init__(self) -> None:
        self.step = 2
        self.unrefined_ms = math.inf  # of a usual frame with this step
        self._times: deque[tuple[float, float]] = deque(maxlen=FRAMES)

    def note(self, unrefined_ms: float, casting_ms: float, target_ms: float) -> None:
        """Take the time of a frame without its refinement, and the part of it that was casting."""
        self._times.append((unrefined_ms, casting_ms))
        if len(self._times) <= STALLS:
            return
        self.unrefined_ms, casting_ms = map(fmean, zip(*sorted(self._times)[:-STALLS], strict=True))
        if self.unrefined_ms > ALLOWED[self.step] * target_ms:
            self._change_to(2 * self.step)
        elif self.step > 1:
            finer_ms = self.unrefined_ms + (FINER[self.step] - 1) * casting_ms
            if finer_ms < HYSTERESIS * ALLOWED[self.step // 2] * target_ms:
                self._change_to(self.step // 2)

    def _change_to(self, step: int) -> None:
        self.step, self.unrefined_ms = step, math.inf
        self._times.clear()


class _Refined(NamedTuple):
    step: int
    packets: int
    events: list[cl.Event]


class FrameBudget(BudgetSampler):
    def __init__(self, context: RenderContext, target_ms: float) -> None:
        super().__init__(context, target_ms)
        self._choice = LatticeChoice()
        # Of recent frames: the time of a refined packet, by the step of its lattice, and how long
        # after the planned end of refinement the frame ended.
        self._packet_ms = {step: deque([FIRST_PACKET_MS], FRAMES // 2) for step in (1, 2)}
        self._closing_ms = deque([0.0, 0.0], FRAMES)

    @property
    def headroom(self) -> float:
        if self._choice.step > 1:
            return 0
        return max(HYSTERESIS * self.target_ms / self._choice.unrefined_ms, 1)

    @property
    def _round(self) -> int:
        return min(self._choice.step**2, MAX_ROUND)

    def _compose_moving(self, cycle: Cycle, history: History | None) -> Composition:
        method = METHOD_OF_STEP[self._choice.step]
        frame = Composition(self._context, cycle, all_patches(cycle.viewport.pixels, method))
        lattice = frame.lattice(self._choice.step)
        self._casting, self._refined = frame.raycast(lattice), list[_Refined]()
        if lattice.step == 1:
            self._casting += frame.shade(lattice)
            return frame
        states, arrival = self._context.download(
            "states", lattice.hits.states, lattice.hits.packets
        )
        self._casting += frame.shade(lattice)
        with cycle.watch("reuse"):
            self._context.program.commands.wait(arrival)
            frame.skip_sky(states, lattice.step)
        self._planned_ms = cycle.watch.elapsed()
        spare_ms = self._deadline_ms() - self._planned_ms
        while lattice.step > 1:
            finer = frame.lattice(lattice.step // 2)
            share_ms = spare_ms if finer.step == 1 else HALF_SHARE * spare_ms
            times = self._packet_ms[finer.step]
            packets = int(share_ms / median(times)) - LAUNCH_PACKETS
            if packets > 0:
                self._refined.append(refined := self._refine(frame, lattice, finer, packets))
                spare_ms -= (spent_ms := (refined.packets + LAUNCH_PACKETS) * median(times))
                self._planned_ms += spent_ms
            else:
                frame.upsample(lattice, finer, method)
                times.append(min(times))  # so that a slow spell cannot end refinement for good
                spare_ms = 0  # interpolated pixels would tell nothing about the next lattice
            lattice = finer
        return frame

    def _deadline_ms(self) -> float:
        """Return when refinement must end, so that a usual frame is on time, a slow one nearly."""
        usual_ms, slow_ms = median(self._closing_ms), sorted(self._closing_ms)[-2]
        return min(self.target_ms - usual_ms, ALLOWED[2] * self.target_ms - slow_ms)

    def _refine(self, frame: Composition, lattice: Lattice, finer: Lattice, most: int) -> _Refined:
        """Upsample a lattice, and cast the packets of the finer one that this spoils most."""
        with frame.cycle.watch("reuse") as estimating:
            errors, arrival = frame.estimate_errors(lattice, finer)
        frame.upsample(lattice, finer, METHOD_OF_STEP[self._choice.step])  # while the host chooses
        with frame.cycle.watch("reuse"):
            self._context.program.commands.wait(arrival)
            states = np.zeros(finer.hits.packets[::-1], np.uint8)
            packets = mark_worst(errors, min(most, errors.size), states)
            finer.hits.write_states(states)
        return _Refined(finer.step, packets, estimating + frame.cast(finer))

    def _learn(self, frame_ms: float) -> None:
        if self._choice.step == 1:  # its commands may still be running
            self._choice.note(frame_ms, 0, self.target_ms)
            return
        self._closing_ms.append(frame_ms - self._planned_ms)
        device_ms = self._context.program.commands.device_ms
        for step, packets, events in self._refined:
            if refining_ms := device_ms(events):  # else the driver gave no times
                self._packet_ms[step].append(refining_ms / (packets + LAUNCH_PACKETS))
            frame_ms -= refining_ms
        self._choice.note(frame_ms, device_ms(self._casting) or frame_ms, self.target_ms)


@inline
def _rank_tile(errors: np.ndarray, left: int, ranks: np.ndarray, counts: np.ndarray) -> None:
    """Rank the packets of the tile that begins at a column of these rows, from 0 to 255."""
    side, total = TILE // PACKET, 0
    for y in range(side):
        for x in range(side):
            total += min(widen(errors[y, at(left + x)]), MAX_ERROR)
    if total == 0:
        return
    for y in range(side):
        for x in range(side):
            error = min(widen(errors[y, at(left + x)]), MAX_ERROR)
            if error >= LEAST_ERROR:
                rank = int(255 / MAX_ERROR * math.sqrt(error * total / side**2))
                ranks[y, at(left + x)] = rank
                counts[at(rank)] += 1


@jit_allocating
def mark_worst(errors: np.ndarray, most: int, states: np.ndarray) -> int:
    """Mark about `most` packets to be cast, and count them. `states` must be all SKIPPED.

    The packets of a tile share their walk through the tree, so they are cheaper in company. Each is
    therefore ranked by the geometric mean of its own error and of its tile's mean.
    """
    counts, side = np.zeros(256, np.int64), TILE // PACKET
    for top in range(0, errors.shape[0], side):
        for left in range(0, errors.shape[1], side):
            _rank_tile(errors[top : top + side], left, states[top : top + side], counts)
    highest_skipped, marked = 255, 0
    while highest_skipped > 0 and marked + counts[highest_skipped] // 2 <= most:
        marked, highest_skipped = marked + counts[highest_skipped], highest_skipped - 1
    ranks, limit = states.reshape(-1), np.uint8(highest_skipped)
    for i in range(len(ranks)):
        ranks[i] = CAST if ranks[i] > limit else SKIPPED
    return marked
