"""Where kernels write a frame's pixels, and how those reach new numpy arrays."""

from __future__ import annotations

import numpy as np
import pyopencl as cl

from svo.render.devices import kind_of
from svo.render.program import Program

_ALIGNMENT = 4096  # what runtimes ask of memory that they are to use in place


class Canvas:
    """One frame's colour and depth. A CPU device writes straight into the arrays."""

    def __init__(self, program: Program, size: tuple[int, int]) -> None:
        width, height = size
        self._queue = program.queue
        self._arrays = _aligned(width * height), _aligned(width * height)
        self.color = self._arrays[0].reshape(height, width, 4)
        self.depth = self._arrays[1].view(np.float32).reshape(height, width)
        self._in_place = kind_of(program.device) == "cpu"
        flags = cl.mem_flags.READ_WRITE | cl.mem_flags.USE_HOST_PTR
        self.buffers = [
            cl.Buffer(program.context, flags, hostbuf=array) if self._in_place else program.buffer(array.size)
            for array in self._arrays
        ]

    def read_back(self) -> None:
        for buffer, array in zip(self.buffers, self._arrays, strict=True):
            if self._in_place:  # mapping is what obliges the runtime to bring the array up to date
                mapped, _ = cl.enqueue_map_buffer(self._queue, buffer, cl.map_flags.READ, 0, array.size, np.uint8)
                mapped.base.release(self._queue)
            else:
                cl.enqueue_copy(self._queue, array, buffer)
        self._queue.finish()


def _aligned(pixels: int) -> np.ndarray:
    raw = np.empty(4 * pixels + _ALIGNMENT, np.uint8)
    return raw[-raw.ctypes.data % _ALIGNMENT :][: 4 * pixels]
