"""Anti-aliasing, by the corners of the pixels or by many positions in each."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from svo.render.device.framebuffer import Framebuffer
from svo.render.passes.context import RenderContext
from svo.render.passes.hits import Hits
from svo.render.passes.view import reprojection_settings
from svo.render.sampling.budget import BudgetSampler
from svo.render.sampling.piecemeal import PiecemealSampler
from svo.render.sampling.sampler import Cycle, Drawing, FullSampler, History, Sampler, usable
from svo.render.shapes import PACKET, divide_up

SIDE = 5
# The centre first; then by knight's moves, so that every five in a row cover all rows and columns.
OFFSETS = [
    (((i + 2) % SIDE - 2) / SIDE, ((2 * i + i // SIDE + 2) % SIDE - 2) / SIDE)
    for i in range(SIDE**2)
]


class CornerSampler(Sampler):
    """Averages samples at the pixels' corners. Four pixels share each, so it costs no more rays."""

    def __init__(self, context: RenderContext, inner: Sampler) -> None:
        self._context, self._inner = context, inner

    def cast(self, cycle: Cycle) -> list[Hits]:
        self._cycle, corners = cycle, replace(cycle.viewport.shifted(-0.5, -0.5), border=1)
        return self._inner.cast(replace(cycle, viewport=corners))

    def shade(self) -> Framebuffer:
        corners, size = self._inner.shade(), self._cycle.viewport.pixels
        assert corners
        with self._cycle.watch("reuse"):
            self._framebuffer = self._context.framebuffers.new(size)
            pictures = *corners.buffers, *self._framebuffer.buffers
            self._context.program.run_blocks(
                "average_corners", size, *map(np.int32, size), *pictures
            )
        return self._framebuffer

    def finish(self, settled: bool) -> Drawing:
        return self._inner.finish(settled)._replace(framebuffer=self._framebuffer)


class Supersampler(Sampler):
    """Lets `inner` draw a still view until it is exact, then adds shifted samples one by one.

    Those samples take voxels of their own size, for a pixel's would make thin things too thick. The
    depths stay those of the exact picture.

    A moving view gets as many samples in each frame as the `budget` has time for, up to five.
    """

    def __init__(
        self, context: RenderContext, inner: Sampler, budget: BudgetSampler | None
    ) -> None:
        self._budget = budget
        self._context, self._inner, self._full = context, inner, FullSampler(context)
        self._history: History | None = None
        self._count = self._frames = 0  # the samples in the sums, and all frames
        self._fine: Sampler | None = None  # draws the samples, once `inner` has finished this view

    def cast(self, cycle: Cycle) -> list[Hits]:
        self._cycle, self._history = cycle, usable(self._history, cycle)
        at_rest = self._history is not None and self._history.viewport == cycle.viewport
        if not at_rest or (self._is_complete and cycle.uploaded):
            self._count, self._fine = 0, None
        self.wants_extra = self._fine is not None
        self._frames += 1
        # A moving view that is cast in full is smoothed too, by blending jittered frames.
        self._moves = not (at_rest or self._history is None)
        self._blends = self._moves and not self._inner.reuses_frames
        if self._is_complete:
            return []
        offset = OFFSETS[self._frames % len(OFFSETS) if self._blends else self._count]
        viewport, self._sampler = cycle.viewport.shifted(*offset), self._inner
        if self._fine:
            viewport, self._sampler = replace(viewport, detail=SIDE * viewport.detail), self._fine
        return self._sampler.cast(replace(cycle, viewport=viewport))

    def shade(self) -> Framebuffer | None:
        sample = None if self._is_complete else self._sampler.shade()
        if sample and self._blends:
            self._blend(sample)
        self._smoothed = None
        if sample and self._moves and self._budget and self._budget.headroom >= 2:
            self._budget.samples = int(min(self._budget.headroom, SIDE))
            sample = self._smoothed = self._with_more(sample, self._budget.samples)
        return sample

    def finish(self, settled: bool) -> Drawing:
        sample = None if self._is_complete else self._sampler.finish(settled)
        if self._smoothed:
            framebuffer = self._smoothed
        elif sample and not self._fine:
            framebuffer = self._centre = sample.framebuffer
            if sample.is_final and not self._blends:
                target_ms = self._budget.target_ms if self._budget else None
                self._fine = PiecemealSampler(self._context, target_ms)
        elif sample and sample.is_final:
            mean = self._add(sample.framebuffer)
            framebuffer = mean if self._count >= SIDE else self._centre  # fewer would be noisy
        else:
            assert self._history
            framebuffer = self._history.framebuffer
        self._history = History.of(framebuffer, self._cycle)
        return Drawing(framebuffer, self._is_complete, sample.methods if sample else None)

    @property
    def _is_complete(self) -> bool:
        return self._count == len(OFFSETS)

    def _with_more(self, centre: Framebuffer, samples: int) -> Framebuffer:
        """Cast further samples, which request nothing, and return the mean of all."""
        cycle, self._centre = self._cycle, centre
        mean = self._add(centre)
        for offset in OFFSETS[1:samples]:
            self._full.cast(replace(cycle, viewport=cycle.viewport.shifted(*offset)))
            mean = self._add(self._full.shade())
        self._count = 0
        return mean

    def _add(self, sample: Framebuffer) -> Framebuffer:
        """Add a sample to the sums, and return their mean."""
        (columns, rows), self._count = divide_up(sample.size, PACKET), self._count + 1
        with self._cycle.watch("reuse"):
            sums = self._context.buffer("sums", 4 * 4 * PACKET**2 * columns * rows)
            mean = self._context.framebuffers.new(sample.size)
            self._context.program.run_blocks(
                "accumulate", sample.size, *map(np.int32, (*sample.size, self._count)), sums,
                sample.buffers[0], self._centre.buffers[1], *mean.buffers,
            )  # fmt: skip
        return mean

    def _blend(self, framebuffer: Framebuffer) -> None:
        assert self._history
        viewport = self._cycle.viewport
        settings = reprojection_settings(viewport, self._history.viewport)
        with self._cycle.watch("reuse"):
            pictures = *framebuffer.buffers, *self._history.framebuffer.buffers
            self._context.program.run_blocks(
                "blend_with_history", framebuffer.size, viewport.view(), settings, *pictures
            )
