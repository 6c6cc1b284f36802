"""Anti-aliasing by accumulating 5 × 5 positions in each pixel, one a frame."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyopencl as cl

from svo.render.device.framebuffer import Framebuffer
from svo.render.image_size import PACKET, divide_up
from svo.render.passes.context import Cycle, RenderContext, Sampler
from svo.render.passes.reprojection import reprojection_settings
from svo.render.sampling.full import FullSampler
from svo.render.sampling.plan import History

SIDE = 5
# The centre first; then by knight's moves, so that every five in a row cover all rows and columns.
OFFSETS = [
    (((i + 2) % SIDE - 2) / SIDE, ((2 * i + i // SIDE + 2) % SIDE - 2) / SIDE)
    for i in range(SIDE**2)
]


class Supersampler:
    """Lets `inner` draw a still view until it is exact, then adds one shifted sample a frame."""

    def __init__(self, context: RenderContext, inner: Sampler) -> None:
        self._context, self._inner, self._full = context, inner, FullSampler(context)
        self._sums: cl.Buffer | None = None
        self._history: History | None = None
        self._setting: object = None
        self._count = self._frames = 0

    def draw(self, cycle: Cycle) -> None:
        if cycle.setting != self._setting:
            self._setting, self._history = cycle.setting, None
        at_rest = self._history is not None and self._history.viewport == cycle.viewport
        self._count = (
            self._count if at_rest and not (self._count == len(OFFSETS) and cycle.uploaded) else 0
        )
        self._frames += 1
        # Without a time to hold, a moving view is smoothed too, by blending jittered frames.
        self._blends = (
            not at_rest and self._history is not None and isinstance(self._inner, FullSampler)
        )
        if self._count < len(OFFSETS):
            offset = OFFSETS[self._frames % len(OFFSETS) if self._blends else self._count]
            self._sample = replace(cycle, viewport=cycle.viewport.shifted(*offset))
            (self._full if self._count else self._inner).draw(self._sample)
            cycle.methods = self._sample.methods

    def finish(self, cycle: Cycle, settled: bool) -> tuple[Framebuffer, bool]:
        if self._count == 0:
            framebuffer, exact = self._inner.finish(self._sample, settled)
            if self._blends:
                self._blend(cycle, framebuffer)
            elif exact:
                self._centre = framebuffer
                self._add(cycle, framebuffer)
        elif settled and self._count < len(OFFSETS):  # a position that wants more is cast again
            framebuffer = self._add(cycle, self._full.finish(self._sample, settled)[0])
        else:
            assert self._history
            framebuffer = self._history.framebuffer
        self._history = History(framebuffer, cycle.viewport)
        return framebuffer, self._count == len(OFFSETS)

    def _add(self, cycle: Cycle, sample: Framebuffer) -> Framebuffer:
        program, size = self._context.program, sample.size
        blocks = divide_up(size, PACKET)
        needed = 4 * 4 * PACKET**2 * blocks[0] * blocks[1]
        self._count += 1
        with cycle.watch("reuse"):
            if self._sums is None or self._sums.size != needed:
                self._sums = program.buffer(needed)
            mean = self._context.framebuffers.new(size)
            numbers = map(np.int32, (*size, self._count))
            program.run_blocks(
                "accumulate",
                size,
                *numbers,
                self._sums,
                sample.buffers[0],
                self._centre.buffers[1],
                *mean.buffers,
            )
        return mean

    def _blend(self, cycle: Cycle, framebuffer: Framebuffer) -> None:
        assert self._history
        settings = reprojection_settings(cycle.viewport, self._history.viewport)
        with cycle.watch("reuse"):
            pictures = *framebuffer.buffers, *self._history.framebuffer.buffers
            self._context.program.run_blocks(
                "blend_with_history", framebuffer.size, cycle.viewport.view(), settings, *pictures
            )
