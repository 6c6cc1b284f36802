"""What a sampler is given and what it returns, and the sampler that casts every pixel."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from svo.render.device.commands import Stopwatch
from svo.render.device.framebuffer import Framebuffer
from svo.render.passes.context import RenderContext
from svo.render.passes.hits import Hits
from svo.render.passes.view import Viewport
from svo.render.style import Style
from svo.streaming.client import Dirty


@dataclass(frozen=True)
class Cycle:
    """What one turn of the frame cycle is to draw."""

    viewport: Viewport
    mode: str
    style: Style
    shading: np.ndarray
    watch: Stopwatch
    dirty: Dirty  # what was uploaded for this cycle
    frozen: bool

    @property
    def uploaded(self) -> bool:
        return len(self.dirty.slots) > 0

    @property
    def setting(self) -> object:
        """What two frames must share for one to be made from the other.

        Freezing is a part of it, because a frozen frame is called final before its detail has
        arrived.
        """
        view = self.viewport
        return view.pixels, view.detail, view.is_parallel, self.mode, self.style, self.frozen


class Drawing(NamedTuple):
    """A frame whose passes are all queued."""

    framebuffer: Framebuffer
    is_final: bool  # whether more frames of this view would leave it as it is
    methods: np.ndarray | None = None  # how each patch was drawn, unless all were cast in full


class History(NamedTuple):
    """An earlier frame, from which later ones can take pixels."""

    framebuffer: Framebuffer
    viewport: Viewport
    setting: object

    @classmethod
    def of(cls, framebuffer: Framebuffer, cycle: Cycle) -> History:
        return cls(framebuffer, cycle.viewport, cycle.setting)


def usable(history: History | None, cycle: Cycle) -> History | None:
    """Return an earlier frame if this cycle can take pixels from it."""
    return history if history and history.setting == cycle.setting else None


class Sampler(ABC):
    """A way to get a frame's pixels. The engine calls `cast`, `shade` and `finish` in turn."""

    # Whether later frames are made from earlier ones. Frames are then read-only, and a moving
    # camera also requests what it is about to see.
    reuses_frames = True
    # Whether its rays want finer voxels than the pixels do, which the buffer need not hold.
    wants_extra = False

    @abstractmethod
    def cast(self, cycle: Cycle) -> list[Hits]:
        """Queue this frame's rays, and return the lattices that the analysis is to read."""

    @abstractmethod
    def shade(self) -> Framebuffer | None:
        """Queue what the analysis need not wait for. It runs while the host sorts the requests.

        Returns the picture, if that does not depend on what the analysis finds.
        """

    @abstractmethod
    def finish(self, settled: bool) -> Drawing:
        """`settled` says that streaming has nothing more to give the rays that were just cast."""


class FullSampler(Sampler):
    """Casts and shades every pixel anew, and keeps nothing between frames."""

    reuses_frames = False

    def __init__(self, context: RenderContext) -> None:
        self._context = context

    def cast(self, cycle: Cycle) -> list[Hits]:
        self._cycle, self._hits = cycle, self._context.lattice("full", cycle.viewport.pixels)
        with cycle.watch("raycast"):
            self._hits.cast(cycle.viewport.view(), cycle.shading)
        return [self._hits]

    def shade(self) -> Framebuffer:
        with self._cycle.watch("shade"):
            self._framebuffer = self._context.framebuffers.new(self._cycle.viewport.pixels)
            self._hits.shade(self._cycle.shading, self._framebuffer.buffers)
        return self._framebuffer

    def finish(self, settled: bool) -> Drawing:
        drawing = Drawing(self._framebuffer, settled)
        del self._framebuffer  # so that its memory can serve the next frame
        return drawing
