"""What every sampler works with: the device's buffers, and the state of the current cycle."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import pyopencl as cl

from svo.render.device.framebuffer import Framebuffer, FramebufferPool
from svo.render.device.program import Program
from svo.render.device.server import Server
from svo.render.device.stopwatch import Stopwatch
from svo.render.image_size import Size
from svo.render.passes.hits import Hits
from svo.render.passes.view import Viewport
from svo.render.style import Style
from svo.streaming.client import Client, Dirty


class RenderContext:
    """Owns all that a renderer holds on the device. Lattices and buffers are made on first use."""

    def __init__(self, program: Program, client: Client) -> None:
        self.program, self.client = program, client
        self.server = Server(program, client.slots, in_place=program.shares_memory)
        self.framebuffers = FramebufferPool(program)
        self._lattices: dict[str, Hits] = {}
        self._buffers: dict[str, cl.Buffer] = {}

    def lattice(self, name: str, size: Size) -> Hits:
        if name not in self._lattices or self._lattices[name].size != size:
            self._lattices[name] = Hits(self.program, self.server, size)
        return self._lattices[name]

    def buffer(self, name: str, size: int) -> cl.Buffer:
        """Return the device buffer of this name, made anew if it holds under `size` bytes."""
        if name not in self._buffers or self._buffers[name].size < size:
            self._buffers[name] = self.program.buffer(size)
        return self._buffers[name]

    def upload(self, name: str, array: np.ndarray) -> cl.Buffer:
        """Queue a copy of an array into the buffer of this name, and return that buffer."""
        buffer = self.buffer(name, array.nbytes)
        self.program.commands.copy(buffer, array)
        return buffer


@dataclass
class Cycle:
    """One turn of the frame cycle: what is to be drawn, and what has been cast for it so far."""

    viewport: Viewport
    mode: str
    style: Style
    shading: np.ndarray
    watch: Stopwatch
    dirty: Dirty  # what was uploaded for this cycle
    frozen: bool
    cast: list[Hits] = field(default_factory=list)  # what the analysis pass is to read
    methods: np.ndarray | None = None  # how each patch was drawn, unless all were cast in full
    delivered: Framebuffer | None = None  # the picture, if it was queued before the presort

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


class Sampler(Protocol):
    """A way to get a frame's pixels."""

    def draw(self, cycle: Cycle) -> None:
        """Cast what this frame needs."""

    def finish(self, cycle: Cycle, settled: bool) -> tuple[Framebuffer, bool]:
        """Return the picture, and whether more frames of this view would leave it as it is.

        `settled` says that streaming has nothing more to give the rays that were just cast.
        """
