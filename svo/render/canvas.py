"""Where kernels write a frame's pixels, and how those reach numpy arrays that the caller keeps."""

from __future__ import annotations

import weakref
from typing import Any

import numpy as np
import pyopencl as cl

from svo.render.commands import Commands
from svo.render.program import Program
from svo.render.view import Size

_ALIGNMENT = 4096  # what runtimes ask of memory that they are to use in place
_MAX_SPARES = 6


class _Plane:
    """Four bytes a pixel on the host and on the device. For a CPU device they are the same."""

    def __init__(self, program: Program, pixels: int) -> None:
        raw = np.empty(4 * pixels + _ALIGNMENT, np.uint8)
        self.memory = raw[-raw.ctypes.data % _ALIGNMENT :][: 4 * pixels]
        self.in_place = program.shares_memory
        flags = cl.mem_flags.READ_WRITE | (cl.mem_flags.USE_HOST_PTR if self.in_place else 0)
        self.buffer = cl.Buffer(
            program.context, flags, 4 * pixels, self.memory if self.in_place else None
        )


class Canvas:
    """One picture: `color` (height, width, 4) uint8 and `depth` (height, width) float32."""

    def __init__(
        self, commands: Commands, planes: list[_Plane], arrays: list[np.ndarray], size: Size
    ) -> None:
        self._commands, self._planes, self.size = commands, planes, size
        self._is_read = False
        self.buffers = [plane.buffer for plane in planes]
        self.color = arrays[0].reshape(size[1], size[0], 4)
        self.depth = arrays[1].view(np.float32).reshape(size[1], size[0])

    def read_back(self) -> None:
        """For a finished picture. The arrays are valid once the commands so far have run."""
        if self._is_read:
            return
        self._is_read, queue = True, self._commands.queue
        for plane in self._planes:
            if plane.in_place:  # mapping is what obliges the runtime to bring the memory up to date
                mapping: Any = cl.enqueue_map_buffer(
                    queue, plane.buffer, cl.map_flags.READ, 0, plane.memory.shape,
                    plane.memory.dtype, is_blocking=False,
                )  # fmt: skip
                self._commands.add(mapping[0].base.release(queue))
            else:
                self._commands.copy(plane.memory, plane.buffer)


class Canvases:
    """Fresh memory costs a page fault every 1024 pixels, so dropped frames are used again."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._spares: list[_Plane] = []

    def new(self, size: Size) -> Canvas:
        planes = [self._plane(size[0] * size[1]) for _ in range(2)]
        # Every view of such an array keeps it alive, so it dies only with the caller's last one.
        arrays = [np.frombuffer(plane.memory.data, np.uint8) for plane in planes]
        for plane, array in zip(planes, arrays, strict=True):
            weakref.finalize(array, _give_back, weakref.ref(self), plane).atexit = False
        return Canvas(self._program.commands, planes, arrays, size)

    def _plane(self, pixels: int) -> _Plane:
        for plane in self._spares.copy():
            if plane.memory.size == 4 * pixels:
                self._spares.remove(plane)
                return plane
        del self._spares[:1]  # sizes that are no longer asked for drain away
        return _Plane(self._program, pixels)


def _give_back(owner: weakref.ref[Canvases], plane: _Plane) -> None:
    if (canvases := owner()) and len(canvases._spares) < _MAX_SPARES:
        canvases._spares.append(plane)
