"""Anti-aliasing by accumulating 5 × 5 positions in each pixel, one a frame."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyopencl as cl

from svo.render.canvas import Canvas
from svo.render.reprojection import reuse_settings
from svo.render.reuse.plan import Earlier
from svo.render.stage import Cycle, FullSampler, Sampler, Stage
from svo.render.view import PACKET, divide_up

SIDE = 5
# The centre first; then by knight's moves, so that every five in a row cover all rows and columns.
OFFSETS = [
    (((i + 2) % SIDE - 2) / SIDE, ((2 * i + i // SIDE + 2) % SIDE - 2) / SIDE)
    for i in range(SIDE**2)
]


class Supersampler:
    """`inner` draws the view until its picture is exact, and that picture is the first sample."""

    def __init__(self, stage: Stage, inner: Sampler) -> None:
        self._stage, self._inner, self._full = stage, inner, FullSampler(stage)
        self._sums: cl.Buffer | None = None
        self._earlier: Earlier | None = None
        self._setting: object = None
        self._count = self._frames = 0

    def draw(self, cycle: Cycle) -> None:
        if cycle.setting != self._setting:
            self._setting, self._earlier = cycle.setting, None
        at_rest = self._earlier is not None and self._earlier.shot == cycle.shot
        self._count = (
            self._count if at_rest and not (self._count == len(OFFSETS) and cycle.uploaded) else 0
        )
        self._frames += 1
        # Without a time to hold, a moving view is smoothed too, by blending jittered frames.
        self._blends = (
            not at_rest and self._earlier is not None and isinstance(self._inner, FullSampler)
        )
        if self._count < len(OFFSETS):
            offset = OFFSETS[self._frames % len(OFFSETS) if self._blends else self._count]
            self._sample = replace(cycle, shot=cycle.shot.shifted(*offset))
            (self._full if self._count else self._inner).draw(self._sample)
            cycle.methods = self._sample.methods

    def finish(self, cycle: Cycle, settled: bool) -> tuple[Canvas, bool]:
        if self._count == 0:
            canvas, exact = self._inner.finish(self._sample, settled)
            if self._blends:
                self._blend(cycle, canvas)
            elif exact:
                self._centre = canvas
                self._add(cycle, canvas)
        elif settled and self._count < len(OFFSETS):  # a position that wants more is cast again
            canvas = self._add(cycle, self._full.finish(self._sample, settled)[0])
        else:
            assert self._earlier
            canvas = self._earlier.canvas
        self._earlier = Earlier(canvas, cycle.shot)
        return canvas, self._count == len(OFFSETS)

    def _add(self, cycle: Cycle, sample: Canvas) -> Canvas:
        program, size = self._stage.program, sample.size
        blocks = divide_up(size, PACKET)
        needed = 3 * 4 * PACKET**2 * blocks[0] * blocks[1]
        self._count += 1
        with cycle.watch("reuse"):
            if self._sums is None or self._sums.size != needed:
                self._sums = program.buffer(needed)
            mean = self._stage.canvases.new(size)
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

    def _blend(self, cycle: Cycle, canvas: Canvas) -> None:
        assert self._earlier
        settings = reuse_settings(cycle.shot, self._earlier.shot)
        with cycle.watch("reuse"):
            pictures = *canvas.buffers, *self._earlier.canvas.buffers
            self._stage.program.run_blocks(
                "blend_earlier", canvas.size, cycle.shot.view(), settings, *pictures
            )
