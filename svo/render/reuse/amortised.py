"""Amortised sampling: a part of the pixels in each frame, the rest from the frames before."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from svo.render.canvas import Canvas
from svo.render.reuse.composer import Composer
from svo.render.reuse.plan import PHASES, Method, Plan
from svo.render.stage import Cycle, Sampler, Stage


class Rounds:
    """Counts the frames in a row that showed one view from an unchanged buffer."""

    def __init__(self) -> None:
        self._clean = 0

    def complete(self, cycle: Cycle, at_rest: bool, settled: bool, length: int) -> bool:
        before = 0 if cycle.uploaded else self._clean
        self._clean = before + 1 if at_rest and settled else 0
        return self._clean >= length


class AmortisedSampler:
    """One half lattice a frame is `quarter`; two on a diagonal are `checkerboard`."""

    def __init__(self, stage: Stage, lattices: int) -> None:
        self._composer, self._rounds = Composer(stage), Rounds()
        self._lattices, self._phase = lattices, 0

    def draw(self, cycle: Cycle) -> None:
        self._at_rest = self._composer.begin(cycle)
        plan = Plan.of(cycle.shot.pixels, Method.AMORTISED)
        plan.phases = PHASES[self._phase : self._phase + self._lattices]
        self._phase = (self._phase + self._lattices) % len(PHASES)
        self._canvas = self._composer.draw(cycle, plan).canvas
        cycle.methods = plan.methods

    def finish(self, cycle: Cycle, settled: bool) -> tuple[Canvas, bool]:
        frames = len(PHASES) // self._lattices
        return self._canvas, self._rounds.complete(cycle, self._at_rest, settled, frames)


class CornerSampler:
    """Samples at the pixels' corners, each shared by four pixels: smoother at the same cost."""

    def __init__(self, stage: Stage, inner: Sampler) -> None:
        self._stage, self._inner = stage, inner

    def draw(self, cycle: Cycle) -> None:
        self._corners = replace(cycle, shot=replace(cycle.shot.shifted(-0.5, -0.5), border=1))
        self._inner.draw(self._corners)
        cycle.methods = self._corners.methods

    def finish(self, cycle: Cycle, settled: bool) -> tuple[Canvas, bool]:
        corners, final = self._inner.finish(self._corners, settled)
        size = cycle.shot.pixels
        with cycle.watch("reuse"):
            canvas = self._stage.canvases.new(size)
            self._stage.program.run_blocks(
                "average_corners", size, *map(np.int32, size), *corners.buffers, *canvas.buffers
            )
        return canvas, final
