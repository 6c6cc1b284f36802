"""The plain sampler, which casts a ray for every pixel of every frame."""

from __future__ import annotations

from svo.render.device.framebuffer import Framebuffer
from svo.render.passes.context import Cycle, RenderContext


class FullSampler:
    """Casts and shades every pixel anew, and keeps nothing between frames."""

    def __init__(self, context: RenderContext) -> None:
        self._context = context

    def draw(self, cycle: Cycle) -> None:
        hits = self._context.lattice("full", cycle.viewport.pixels)
        with cycle.watch("raycast"):
            hits.cast(cycle.viewport.view(), cycle.shading)
        cycle.cast.append(hits)

    def shade(self, cycle: Cycle) -> Framebuffer:
        with cycle.watch("shade"):
            framebuffer = self._context.framebuffers.new(cycle.viewport.pixels)
            cycle.cast[-1].shade(cycle.shading, framebuffer.buffers)
        return framebuffer

    def finish(self, cycle: Cycle, settled: bool) -> tuple[Framebuffer, bool]:
        return cycle.delivered or self.shade(cycle), settled
