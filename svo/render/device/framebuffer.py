"""Where kernels write a frame's pixels, and how those reach numpy arrays that the caller keeps."""

from __future__ import annotations

import contextlib
import weakref
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyopencl as cl

from svo.errors import DeviceError, reason
from svo.memory import page_aligned
from svo.render.device.commands import Commands
from svo.render.device.program import Program
from svo.render.shapes import Size

_MAX_SPARES = 3  # of each kind of plane
_MAX_PINNED = 16  # planes; the frames that a caller keeps must not lock all of the host's memory


class Sky(NamedTuple):
    """Where a read-only picture holds nothing but background."""

    patches: np.ndarray  # (rows, columns) bool
    setting: object  # its size and background


class _Plane:
    """An image of four bytes a pixel on the host and on the device. On a CPU they share memory."""

    def __init__(self, program: Program, pixels: int, is_pinned: bool) -> None:
        self.memory = (program.commands.pinned if is_pinned else page_aligned)(4 * pixels)
        self.in_place = program.shares_memory
        self.sky: Sky | None = None  # of the last picture in this memory, if that is known
        self.buffer = (
            program.buffer_in(self.memory) if self.in_place else program.buffer(4 * pixels)
        )


class Framebuffer:
    """One picture. Its kernels must have run before its arrays are asked for.

    A plane that has to be copied to the host is copied only when it is first needed.
    """

    def __init__(
        self, commands: Commands, planes: list[_Plane], arrays: list[np.ndarray], size: Size
    ) -> None:
        self._commands, self._planes, self.size = commands, planes, size
        self.buffers, self.in_place = [plane.buffer for plane in planes], planes[0].in_place
        color, depth = arrays[0].reshape(size[1], size[0], 4), arrays[1].view(np.float32)
        self._arrays = color, depth.reshape(size[1], size[0])
        self._reads: dict[int, cl.Event] = {}
        self.drawn: cl.Event | None = None  # the last command that writes it
        self._skies_before = [plane.sky for plane in planes]
        for plane in planes:
            plane.sky = None

    def record_sky(self, sky: Sky) -> np.ndarray:
        """Note the sky that this picture will have. Return where its memory holds that already."""
        is_there = sky.patches
        for plane, before in zip(self._planes, self._skies_before, strict=True):
            is_there = is_there & (
                before.patches if before and before.setting == sky.setting else False
            )
            plane.sky = sky
        return is_there

    def close_drawing(self) -> None:
        """Say that the last kernel that writes this picture has been queued."""
        self.drawn = self._commands.last
        if self._reads or not self.in_place:
            return
        queue = self._commands.queue
        for number, plane in enumerate(self._planes):
            # Mapping is what obliges the runtime to bring shared memory up to date.
            mapping: Any = cl.enqueue_map_buffer(
                queue, plane.buffer, cl.map_flags.READ, 0, plane.memory.shape,
                plane.memory.dtype, is_blocking=False,
            )  # fmt: skip
            self._reads[number] = self._commands.add(mapping[0].base.release(queue))

    def read_in_turn(self) -> None:
        """Queue the copy of the colours behind the kernels, so that one wait serves for both."""
        if 0 not in self._reads:
            self._reads[0] = self._commands.copy(self._planes[0].memory, self._planes[0].buffer)

    def protect(self) -> None:
        """Make the arrays read-only."""
        for array in self._arrays:
            array.flags.writeable = False

    def start_reading(self, number: int = 0) -> cl.Event:
        """Begin to copy a plane to the host, beside whatever the device does next."""
        if number not in self._reads:
            plane = self._planes[number]
            self._reads[number] = self._commands.fetch(plane.memory, plane.buffer, self.drawn)
        return self._reads[number]

    def color(self) -> np.ndarray:
        """Return (height, width, 4) uint8."""
        with reading_device():
            self._commands.wait(self.start_reading(0))
        return self._arrays[0]

    def depth(self, rows: slice | None = None) -> np.ndarray:
        """Return (height, width) float32, or some of its rows, and then read only those."""
        with reading_device():
            if rows is None or 1 in self._reads:
                self._commands.wait(self.start_reading(1))
                return self._arrays[1][rows or slice(None)]
            wanted, pitch = range(self.size[1])[rows], 4 * self.size[0]
            depths = np.empty((len(wanted), self.size[0]), np.float32)
            place = {
                "buffer_origin": (wanted.start * pitch, 0),
                "host_origin": (0, 0),
                "region": (pitch, len(wanted)),
                "buffer_pitches": (wanted.step * pitch,),
            }
            self._commands.wait(self._commands.fetch(depths, self.buffers[1], self.drawn, **place))
        return depths


@contextlib.contextmanager
def reading_device() -> Iterator[None]:
    try:
        yield
    except cl.Error as error:
        raise DeviceError(f"cannot read a picture from the device: {reason(error)}") from error


class FramebufferPool:
    """Recycles the memory of dropped frames, because fresh memory faults every 1024 pixels."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._spares: tuple[list[_Plane], ...] = [], []  # of colours, and of depths
        self._pinned = weakref.WeakSet[_Plane]()

    def new(self, size: Size) -> Framebuffer:
        planes = [self._plane(spares, size[0] * size[1]) for spares in self._spares]
        # Every view of such an array keeps it alive, so it dies only with the caller's last one.
        arrays = [np.frombuffer(plane.memory.data, np.uint8) for plane in planes]
        for kind, (plane, array) in enumerate(zip(planes, arrays, strict=True)):
            weakref.finalize(array, _give_back, weakref.ref(self), kind, plane).atexit = False
        return Framebuffer(self._program.commands, planes, arrays, size)

    def _plane(self, spares: list[_Plane], pixels: int) -> _Plane:
        for plane in spares:
            if plane.memory.size == 4 * pixels:
                spares.remove(plane)
                return plane
        del spares[-1:]  # sizes that are no longer asked for drain away
        is_pinned = not self._program.shares_memory and len(self._pinned) < _MAX_PINNED
        plane = _Plane(self._program, pixels, is_pinned)
        if is_pinned:
            self._pinned.add(plane)
        return plane


def _give_back(owner: weakref.ref[FramebufferPool], kind: int, plane: _Plane) -> None:
    if (framebuffers := owner()) and len(spares := framebuffers._spares[kind]) < _MAX_SPARES:
        spares.insert(0, plane)  # first, for it is the likeliest to be in the processor's cache
