"""Drawing one exact picture of a still view over several frames.

A picture with fine voxels is slow, and most of its packets are content at the first attempt. So a
frame casts only those that are still waiting, and no more of them than its target time allows.
"""

from __future__ import annotations

import numpy as np

from svo.render.device.framebuffer import Framebuffer
from svo.render.passes.context import RenderContext
from svo.render.passes.hits import Hits
from svo.render.passes.view import CAST, SKIPPED, TILE
from svo.render.sampling.sampler import Cycle, Drawing, Sampler
from svo.render.shapes import PACKET, divide_up

FIRST_SHARE = 1 / 8  # of the packets in a frame, until their time is known
_GOLDEN = (5**0.5 - 1) / 2  # steps of this spread the rows evenly, so sky and ground are mixed


class PiecemealSampler(Sampler):
    """The view must stay the same until a drawing is final. The next frame starts another."""

    def __init__(self, context: RenderContext, target_ms: float | None) -> None:
        self._context, self._target_ms = context, target_ms
        self._share = FIRST_SHARE if target_ms else 1.0
        self._framebuffer: Framebuffer | None = None
        self._timed: Cycle | None = None  # the last one, if it cast its whole share

    def cast(self, cycle: Cycle) -> list[Hits]:
        size = cycle.viewport.pixels
        hits = self._hits = self._context.lattice("full", size)
        if self._framebuffer is None:
            self._framebuffer, (columns, rows) = (
                self._context.framebuffers.new(size),
                divide_up(size, PACKET),
            )
            self._waiting = np.zeros(hits.packets[::-1], bool)
            self._waiting[:rows, :columns] = True
        self._cycle = cycle
        with cycle.watch("raycast"):
            self._taken = self._choose()
            hits.write_states(np.where(self._taken, np.uint8(CAST), np.uint8(SKIPPED)))
            hits.cast(cycle.viewport.view(), cycle.shading, masked=True)
        with cycle.watch("readback"):
            self._states = [
                self._context.download(f"waiting {number}", each.states, hits.packets)
                for number, each in enumerate([hits, *hits.followers])
            ]
        return [hits]

    def shade(self) -> None:
        assert self._framebuffer
        with self._cycle.watch("shade"):
            self._hits.shade(self._cycle.shading, self._framebuffer.buffers)

    def finish(self, settled: bool) -> Drawing:
        assert self._framebuffer
        self._waiting &= ~self._taken
        if not settled:
            for states, arrival in self._states:
                self._context.program.commands.wait(arrival)
                self._waiting |= self._taken & (states == CAST)
        drawing = Drawing(self._framebuffer, not self._waiting.any())
        if drawing.is_final:
            self._framebuffer = None
        return drawing

    def _choose(self) -> np.ndarray:
        """Return the waiting packets in as many rows of tiles as there is time for."""
        if self._target_ms and self._timed and self._timed.watch.frame_ms:
            share = self._taken.mean() * self._target_ms / self._timed.watch.frame_ms
            self._share = min(float(share), 1)
        counts = self._waiting.reshape(-1, TILE // PACKET * self._waiting.shape[1]).sum(axis=1)
        order = np.argsort(np.arange(len(counts)) * _GOLDEN % 1)
        is_taken, most = np.empty(len(counts), bool), self._share * self._waiting.size
        is_taken[order] = np.cumsum(counts[order]) - counts[order] < most
        self._timed = self._cycle if counts.sum() >= most else None
        return self._waiting & is_taken.repeat(TILE // PACKET)[:, None]
