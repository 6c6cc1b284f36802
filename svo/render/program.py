"""Compiling the kernels for one model on one device."""

from __future__ import annotations

import os
import shutil
import warnings
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

import numpy as np
import pyopencl as cl

from svo.errors import DeviceError, OptionError
from svo.render import modes
from svo.render.commands import Commands
from svo.render.devices import kind_of
from svo.render.reprojection import REUSE
from svo.render.view import CAST, CONTENT, EMPTY, PACKET, SKIPPED, TILE, VIEW, Size, divide_up
from svo.streaming.slots import ARRIVED, RELINKED
from svo.treelets.container import Description
from svo.treelets.grid import MAX_DEPTH
from svo.treelets.layout import FEEDBACK

TRAVERSALS = ("ray", "packet")
GROUP = 8  # work-items along one side of a group, where a work-item is one ray


def choose_traversal(device: cl.Device) -> str:
    """`SVO_TRAVERSAL` overrides the choice, for comparing the two."""
    traversal = os.environ.get("SVO_TRAVERSAL") or ("packet" if kind_of(device) == "cpu" else "ray")
    if traversal not in TRAVERSALS:
        raise OptionError(f"SVO_TRAVERSAL must be ray or packet, not {traversal!r}")
    return traversal


class Program:
    def __init__(self, device: cl.Device, description: Description) -> None:
        self.device, self.traversal = device, choose_traversal(device)
        self.context = _context_of(device)
        self.commands = Commands(self.context)
        self.lanes = PACKET**2 if self.traversal == "packet" else 1
        # With the GPU's traversal, a CPU also copies as a GPU must, so that all of that is tested.
        self.shares_memory = kind_of(device) == "cpu" and self.traversal == "packet"
        program = _compiled(device, self._source(description))
        self._kernels = {kernel.function_name: kernel for kernel in program.all_kernels()}

    def run(
        self,
        name: str,
        items: tuple[int, int],
        group: tuple[int, int] | None,
        *arguments: Any,
        first_row: int = 0,
    ) -> None:
        """Work-items are rounded up to whole groups. Without a group, one to suit a GPU is used."""
        kernel = self._kernels[name]
        if group is None:
            most = kernel.get_work_group_info(
                cl.kernel_work_group_info.WORK_GROUP_SIZE, self.device
            )
            group = (GROUP, GROUP) if most >= GROUP * GROUP else (1, 1)
        # `set_arg` tells a value from a buffer by catching C++ exceptions, at 50 µs a value.
        set_value = getattr(kernel, "_set_arg_buf", kernel.set_arg)
        for index, argument in enumerate(arguments):
            (kernel.set_arg if isinstance(argument, cl.Buffer) else set_value)(index, argument)
        rounded = tuple(-(-count // size) * size for count, size in zip(items, group, strict=True))
        self.commands.add(
            cl.enqueue_nd_range_kernel(self.commands.queue, kernel, rounded, group, (0, first_row))
        )

    def run_blocks(self, name: str, size: Size, *arguments: object) -> None:
        """A kernel that loops over EACH_BLOCK of an image."""
        self.run_rows(name, divide_up(size, PACKET) if self.lanes > 1 else size, *arguments)

    def run_rows(self, name: str, size: Size, *arguments: object) -> None:
        """A work-item for each row on a CPU, and for each point on a GPU."""
        if self.lanes > 1:
            self.run(name, (1, size[1]), (1, 1), *arguments)
        else:
            self.run(name, size, None, *arguments)

    def buffer(self, size: int) -> cl.Buffer:
        return cl.Buffer(self.context, cl.mem_flags.READ_WRITE, size)

    def _source(self, description: Description) -> str:
        defines: dict[str, object] = {
            **description.layout.opencl_defines(),
            **modes.opencl_defines(description),
        }
        defines |= {"MAX_DEPTH": MAX_DEPTH, "LANES": self.lanes, "TILE": TILE}
        defines |= {
            "SKIPPED": SKIPPED,
            "EMPTY": EMPTY,
            "CAST": CAST,
            "CONTENT": CONTENT,
            "RELINKED": RELINKED,
            "ARRIVED": ARRIVED,
        }
        names = ["lanes", "runs", "view", "tree", "cast_ray", "analysis", "shade"]
        names += ["reuse", "expand", "amortise", "antialias"]
        if self.traversal == "packet":
            names += ["brick", "cast_packets"]
        structs = {"View": VIEW, "Look": modes.LOOK, "Feedback": FEEDBACK, "Reuse": REUSE}
        return "\n".join(
            [
                *(f"#define {name} {value}" for name, value in defines.items()),
                *(_struct(name, dtype) for name, dtype in structs.items()),
                *(f'#line 1 "{name}.cl"\n{_read(name)}' for name in names),
            ]
        )


def _read(name: str) -> str:
    return files("svo.kernels").joinpath(f"{name}.cl").read_text(encoding="utf-8")


def _struct(name: str, dtype: np.dtype) -> str:
    """Vectors come first in our types, and sizes are multiples of theirs: there is no padding."""
    members = []
    for field in dtype.names or ():
        base = {"f": "float", "i": "int", "u": "uint"}[dtype[field].base.kind]
        (count,) = dtype[field].shape or (1,)
        members.append(
            f"{base}4 {field};" if count == 4 else f"{base} {field}{f'[{count}]' * (count > 1)};"
        )
    return f"typedef struct {{ {' '.join(members)} }} {name};"


@cache
def _context_of(device: cl.Device) -> cl.Context:
    return cl.Context([device])


@lru_cache(maxsize=8)
def _compiled(device: cl.Device, source: str) -> cl.Program:
    if (
        "Portable" in device.platform.name
        and "PoCL 3.0" in device.platform.version
        and not shutil.which("ld")
    ):
        raise DeviceError(
            "this PoCL needs the linker `ld` on the path; install the package binutils"
        )
    try:
        with warnings.catch_warnings(action="ignore"):  # drivers chat in their build logs
            # Drivers keep their own caches. pyopencl's fails where nothing is writable.
            return cl.Program(_context_of(device), source).build(
                ["-cl-std=CL1.2", "-w"],
                cache_dir=False,  # type: ignore[arg-type]
            )
    except cl.Error as error:
        raise DeviceError(f"{device.name.strip()} cannot compile the kernels: {error}") from error
