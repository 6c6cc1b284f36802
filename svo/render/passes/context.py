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
        self._pinned: dict[str, np.ndarray] = {}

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

    def download(self, name: str, buffer: cl.Buffer, size: Size) -> tuple[np.ndarray, cl.Event]:
        """Queue a copy of an image of bytes. The array of this name is valid after the event."""
        if name not in self._pinned or self._pinned[name].shape != size[::-1]:
            self._pinned[name] = self.program.commands.pinned(size[0] * size[1]).reshape(size[::-1])
        return self._pinned[name], self.program.commands.copy(self._pinned[name], buffer)
