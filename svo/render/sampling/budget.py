"""Holding a frame time: one lattice for the whole frame, refined where the error is greatest.

A moving view is cast at every pixel, every second or every fourth, whichever is the finest that
recent frames had time for. A sparse lattice is upsampled, and the rest of the frame's time is spent
on casting the packets that this spoils most. Their number is decided by the clock, once the lattice
has been cast, so a frame that began slowly still ends on time.
"""

from __future__ import annotations

from abc import abstractmethod
from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np
import pyopencl as cl

from svo.compiled.jit import jit_allocating
from svo.render.device.commands import Stopwatch, device_ms
from svo.render.passes.context import RenderContext
from svo.render.passes.view import CAST, SKIPPED
from svo.render.sampling.amortised import RoundSampler
from svo.render.sampling.composition import Composition, Lattice, Method, all_patches
from svo.render.sampling.sampler import Cycle, History

METHOD_OF_STEP = {1: Method.FULL, 2: Method.COARSE, 4: Method.COARSER}
FRAMES = 7  # whose median time counts, so that a brief stall changes nothing
LATE = 1.2  # a lattice is given up once it takes this much of the target without any refinement
FINER = 2.5  # the time of casting a lattice, over that of one with twice the step
LEAST_ERROR = 4  # in levels of brightness; less is not worth a ray
HALF_SHARE = 0.7  # of the spare time at every fourth pixel, for refining that to every second
LAUNCH_PACKETS = 200  # take as long as starting the kernels for them
FIRST_PACKET_MS = 1e-3  # until the time of a packet has been measured
MAX_ROUND = 8  # frames in which a view at rest is cast in full, a part in each


class BudgetSampler(RoundSampler):
    """Holds a target time. At rest it casts a share of the patches in full in each frame, and keeps
    the others, until the picture is exact.
    """

    def __init__(self, context: RenderContext, target_ms: float) -> None:
        super().__init__(context)
        self.target_ms = target_ms
        self._moving_watch: Stopwatch | None = None  # of the previous frame, if that moved

    @abstractmethod
    def _compose_moving(self, cycle: Cycle, history: History | None) -> Composition: ...

    @abstractmethod
    def _learn(self, frame_ms: float) -> None:
        """Take the time of the frame that `_compose_moving` has last returned."""

    def _compose(self, cycle: Cycle, history: History | None, at_rest: bool) -> Composition:
        if self._moving_watch and self._moving_watch.frame_ms:  # else it was interrupted
            with cycle.watch("reuse"):
                self._learn(self._moving_watch.frame_ms)
        self._moving_watch = None if at_rest else cycle.watch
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
        self.step = max(METHOD_OF_STEP)
        self._times: deque[tuple[float, float]] = deque(maxlen=FRAMES)

    def note(self, unrefined_ms: float, casting_ms: float, target_ms: float) -> None:
        """Take the time of a frame without its refinement, and the part of it that was casting."""
        self._times.append((unrefined_ms, casting_ms))
        if len(self._times) <= FRAMES // 2:
            return
        unrefined_ms, casting_ms = map(median, zip(*self._times, strict=True))
        step = self.step
        if unrefined_ms > LATE * target_ms:
            step *= 2
        elif unrefined_ms + (FINER - 1) * casting_ms < target_ms:
            step //= 2
        if step != self.step and step in METHOD_OF_STEP:
            self.step = step
            self._times.clear()


class _Refined(NamedTuple):
    step: int
    packets: int
    events: list[cl.Event]


class FrameBudget(BudgetSampler):
    def __init__(self, context: RenderContext, target_ms: float) -> None:
        super().__init__(context, target_ms)
        self._choice = LatticeChoice()
        # Of recent frames: the time of a refined packet, by the step of its lattice, and that of
        # all else that comes after the first rays.
        self._packet_ms = {step: deque([FIRST_PACKET_MS], FRAMES) for step in (1, 2)}
        self._closing_ms = deque([0.0], FRAMES)

    @property
    def _round(self) -> int:
        return min(self._choice.step**2, MAX_ROUND)

    def _compose_moving(self, cycle: Cycle, history: History | None) -> Composition:
        method = METHOD_OF_STEP[self._choice.step]
        frame = Composition(self._context, cycle, all_patches(cycle.viewport.pixels, method))
        lattice = frame.lattice(self._choice.step)
        self._casting = frame.cast(lattice, masked=False)
        self._refined: list[_Refined] = []
        if lattice.step == 1:
            return frame
        self._context.program.commands.wait(self._casting[-2])  # all but the shading
        self._cast_at_ms = cycle.watch.elapsed()
        spare_ms = self.target_ms - self._cast_at_ms - median(self._closing_ms)
        while lattice.step > 1:
            finer = frame.lattice(lattice.step // 2)
            share_ms = spare_ms if finer.step == 1 else HALF_SHARE * spare_ms
            packets = int(share_ms / median(self._packet_ms[finer.step])) - LAUNCH_PACKETS
            if packets > 0:
                self._refined.append(refined := self._refine(frame, lattice, finer, packets))
                spare_ms -= share_ms * refined.packets / packets
            else:
                frame.upsample(lattice, finer, method)
                spare_ms = 0  # interpolated pixels would tell nothing about the next lattice
            lattice = finer
        return frame

    def _refine(self, frame: Composition, lattice: Lattice, finer: Lattice, most: int) -> _Refined:
        """Upsample a lattice, and cast the packets of the finer one that this spoils most."""
        errors, arrival = frame.estimate_errors(lattice, finer)
        frame.upsample(lattice, finer, METHOD_OF_STEP[self._choice.step])  # while the host chooses
        with frame.cycle.watch("reuse"):
            self._context.program.commands.wait(arrival)
            states = np.zeros(finer.hits.packets[::-1], np.uint8)
            packets = mark_worst(errors, most, states)
            finer.hits.write_states(states)
        return _Refined(finer.step, packets, frame.cast(finer))

    def _learn(self, frame_ms: float) -> None:
        for step, packets, events in self._refined:
            self._packet_ms[step].append(max(device_ms(events), 1e-3) / (packets + LAUNCH_PACKETS))
            frame_ms -= device_ms(events)
        if self._choice.step > 1:
            self._closing_ms.append(frame_ms - self._cast_at_ms)
        self._choice.note(frame_ms, device_ms(self._casting), self.target_ms)


@jit_allocating
def mark_worst(errors: np.ndarray, most: int, states: np.ndarray) -> int:
    """Mark about `most` packets to be cast, those with the greatest errors, and count them."""
    counts = np.zeros(256, np.int64)
    for row in errors:
        for error in row:
            if error >= LEAST_ERROR:
                counts[error] += 1
    least, marked = 256, 0
    while least > LEAST_ERROR and marked + counts[least - 1] // 2 <= most:
        least -= 1
        marked += counts[least]
    for y in range(errors.shape[0]):
        for x in range(errors.shape[1]):
            states[y, x] = CAST if errors[y, x] >= least else SKIPPED
    return marked
