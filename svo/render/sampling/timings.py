"""The result of drawing a plan: the picture, and the times and counts taken on the way."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyopencl as cl

from svo.render.device.commands import device_ms
from svo.render.device.framebuffer import Framebuffer
from svo.render.sampling.patches import LONE_WORK, work_in
from svo.render.sampling.plan import Method
from svo.render.sampling.refinement import Tiles


class Cast(NamedTuple):
    events: list[cl.Event]
    states: np.ndarray  # that it left
    step: int


class Fill(NamedTuple):
    events: list[cl.Event]
    patches: np.ndarray  # (rows, columns) bool


@dataclass
class ComposedFrame:
    """A frame that is queued.

    The device fills it in, so it is valid only once the frame has ended.
    """

    framebuffer: Framebuffer
    casts: list[Cast] = field(default_factory=list)  # these two only if the plan was timed
    fills: list[Fill] = field(default_factory=list)
    casting: list[cl.Event] = field(default_factory=list)  # of sparse lattices that refine no other
    planned: list[cl.Event] = field(default_factory=list)  # of the full one, without a refiner
    enlarging: list[cl.Event] = field(default_factory=list)  # of the coarse lattices
    refining: list[cl.Event] = field(default_factory=list)  # of what a refiner admitted
    half_refining: list[cl.Event] = field(default_factory=list)  # if the half lattice did only that
    tiles: Tiles | None = None  # what a refiner was offered, and what it admitted

    def milliseconds(self, methods: np.ndarray) -> np.ndarray:
        """Return each patch's time as (2, rows, columns): in the passes of its sparse method, and
        in the finer lattices that refine or replace those.
        """
        times = np.zeros((2, *methods.shape))
        for events, patches in self.fills:
            times[0] += _shared(events, patches)
        for events, states, step in self.casts:
            work = work_in(states, step, methods.shape)
            if step == 1:
                work[methods != Method.FULL] *= LONE_WORK
            is_later = (step == 1) | ((step == 2) & (methods == Method.COARSER))
            times += np.array([~is_later, is_later]) * _shared(events, work)
        return times


def _shared(events: list[cl.Event], shares: np.ndarray) -> np.ndarray:
    return shares * (device_ms(events) / max(shares.sum(), 1e-9))
