"""Compiling the kernels on one device, and launching them."""

from __future__ import annotations

import contextlib
import os
import pickle
import sqlite3
import warnings
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
import platformdirs
import pyopencl as cl
import xxhash

from svo.caches import code_folder, pocl_folder, read_checked, write_checked
from svo.errors import DeviceError, OptionError, reason
from svo.render.device import pocl
from svo.render.device.commands import Commands
from svo.render.device.devices import kind_of
from svo.render.shapes import PACKET, Size, divide_up

TRAVERSALS = ("ray", "packet")
GROUP = 8  # work-items along one side of a group, where a work-item is one ray
FAST_SETTER = "_set_arg_buf"  # private to pyopencl, so it is used only where it exists


class Shape(NamedTuple):
    """How a device's kernels are compiled."""

    lanes: int  # the pixels of one work-item
    group: int  # the work-items along one side of a group


def choose_traversal(device: cl.Device) -> str:
    """Return "packet" for a CPU and "ray" for any other device, unless `SVO_TRAVERSAL` names
    one.
    """
    traversal = os.environ.get("SVO_TRAVERSAL") or ("packet" if kind_of(device) == "cpu" else "ray")
    if traversal not in TRAVERSALS:
        raise OptionError(f"SVO_TRAVERSAL must be ray or packet, not {traversal!r}")
    return traversal


class Program:
    def __init__(self, device: cl.Device, sources: Callable[[Shape], Sequence[str]]) -> None:
        """`sources` gives several programs of OpenCL C. Each waits until it is needed."""
        self.device, self.traversal = device, choose_traversal(device)
        self.context = _context_of(device)
        self.commands = Commands(self.context)
        self.lanes = PACKET**2 if self.traversal == "packet" else 1
        self.group = GROUP if self.lanes == 1 and device.max_work_group_size >= GROUP**2 else 1
        # With the GPU's traversal, a CPU also copies as a GPU must, so that all of that is tested.
        self.shares_memory = kind_of(device) == "cpu" and self.traversal == "packet"
        self._sources = sources(Shape(self.lanes, self.group))
        self._kernels: dict[str, _Kernel] = {}

    def compile(self, name: str) -> _Kernel:
        """Return a kernel, after compiling its program if need be."""
        if name not in self._kernels:
            source = next(each for each in self._sources if f"KERNEL void {name}(" in each)
            self._kernels[name] = _Kernel(_compiled(self.device, source), name)
        return self._kernels[name]

    def run(self, name: str, items: Size, *arguments: Any, first_row: int = 0) -> None:
        """Queue a kernel. Its work-items are rounded up to whole groups."""
        kernel, side = self.compile(name).with_arguments(arguments), self.group
        rounded = -(-items[0] // side) * side, -(-items[1] // side) * side
        self.commands.add(
            cl.enqueue_nd_range_kernel(
                self.commands.queue, kernel, rounded, (side, side), (0, first_row)
            )
        )

    def run_blocks(self, name: str, size: Size, *arguments: object) -> None:
        """Queue a kernel that loops over an image with EACH_BLOCK."""
        self.run_rows(name, divide_up(size, PACKET) if self.lanes > 1 else size, *arguments)

    def run_rows(self, name: str, size: Size, *arguments: object) -> None:
        """Queue a kernel with a work-item for each row on a CPU, and for each pixel on a GPU."""
        self.run(name, (1, size[1]) if self.lanes > 1 else size, *arguments)

    def buffer(self, size: int) -> cl.Buffer:
        return cl.Buffer(self.context, cl.mem_flags.READ_WRITE, size)

    def buffer_in(self, memory: np.ndarray) -> cl.Buffer:
        """Return a buffer that lies in a page-aligned array, for a device that shares memory."""
        flags = cl.mem_flags.READ_WRITE | cl.mem_flags.USE_HOST_PTR
        return cl.Buffer(self.context, flags, hostbuf=memory)


class _Kernel:
    def __init__(self, program: cl.Program, name: str) -> None:
        try:
            self._kernel = kernel = cl.Kernel(program, name)
        except (sqlite3.Error, pickle.PickleError, OSError) as error:
            folder = platformdirs.user_cache_dir("pytools", "pytools")
            raise DeviceError(
                f"pyopencl cannot use its cache ({reason(error)}); delete {folder}"
            ) from error
        # `set_arg` tells a value from a buffer by catching C++ exceptions, at 50 µs a value.
        self._set_value = getattr(kernel, FAST_SETTER, kernel.set_arg)
        self._buffers: dict[int, object] = {}  # those that are set, for most stay the same

    def with_arguments(self, arguments: Sequence[Any]) -> cl.Kernel:
        for index, argument in enumerate(arguments):
            if type(argument) is not cl.Buffer:
                self._set_value(index, argument)
            elif self._buffers.get(index) is not argument:
                self._kernel.set_arg(index, argument)
                self._buffers[index] = argument
        return self._kernel


@cache
def _context_of(device: cl.Device) -> cl.Context:
    if pocl.is_pip_pocl(device):
        pocl.prepare(device)
    return cl.Context([device])


@lru_cache(maxsize=8)
def _compiled(device: cl.Device, source: str) -> cl.Program:
    """Build a program, from a cached binary if possible. Several drivers keep no cache."""
    context, folder = _context_of(device), code_folder()
    key = device.name, device.platform.version, device.driver_version, source
    path = folder and folder / f"program-{xxhash.xxh3_64_hexdigest(repr(key).encode())}"
    if pocl.is_pocl(device):  # it has a cache, and would compile every kernel for a binary
        path = None
    if path and (binary := read_checked(path)):
        with contextlib.suppress(cl.Error):
            return _built(cl.Program(context, [device], [binary]))
    try:
        program = _built(cl.Program(context, source))
    except cl.Error as error:
        advice = (
            f"; if its cache is damaged, delete {pocl_folder()}" if pocl.is_pocl(device) else ""
        )
        raise DeviceError(
            f"{device.name.strip()} cannot compile the kernels{advice}: {error}"
        ) from error
    if path:
        with contextlib.suppress(cl.Error):
            write_checked(path, program.binaries[0])
    return program


def _built(program: cl.Program) -> cl.Program:
    with warnings.catch_warnings(action="ignore"):  # drivers chat in their build logs
        # pyopencl's own cache does not check its files, and fails where nothing is writable.
        return program.build(["-cl-std=CL1.2", "-w"], cache_dir=False)  # type: ignore[arg-type]
