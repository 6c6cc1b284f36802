"""What every pass works with: the program, the client, and the buffers on the device."""

from __future__ import annotations

import numpy as np
import pyopencl as cl

from svo.render.device.framebuffer import FramebufferPool
from svo.render.device.program import Program
from svo.render.device.server import Server
from svo.render.passes.hits import Hits
from svo.render.shapes import Size
from svo.streaming.client import Client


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
