"""Putting a frame together from sparse lattices of rays and from earlier frames.

The image is cut into patches, and each is drawn by one method. Where a method cannot tell what a
pixel shows, it marks that packet in the states of the full lattice, and the last pass casts it.
"""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyopencl as cl

from svo.compiled.jit import jit
from svo.render.device.framebuffer import Framebuffer, Sky
from svo.render.passes.context import RenderContext
from svo.render.passes.hits import Hits
from svo.render.passes.view import CAST, PATCH, SKIPPED, reprojection_settings
from svo.render.sampling.sampler import Cycle, History
from svo.render.shapes import PACKET, Size, divide_up
from svo.streaming.slots import ARRIVED, RELINKED

Phase = tuple[int, int]

PHASES = (0, 0), (1, 1), (1, 0), (0, 1)  # of a half lattice; each pair is a checkerboard
AMORTISED_COARSENING = 3  # pixels that a voxel may span in motion; the previous frame adds detail
REACH = 2  # packets around a hit, beyond which neither upsampling nor refinement changes a pixel


class Method(IntEnum):
    FULL = 0
    COARSE = 1  # every second pixel a side, with voxels to match
    COARSER = 2  # every fourth
    AMORTISED = 3  # as COARSE, from another pixel each frame, with the frame before reprojected
    CACHED = 4
    KEPT = 5  # as in the frame before, whose camera was the same


FIRST_CACHED = 8  # cached patches are numbered from here on, by the picture that they use


def all_patches(size: Size, method: Method) -> np.ndarray:
    """Return (rows, columns) uint8 that give every patch of an image one method."""
    return np.full(divide_up(size, PATCH)[::-1], method, np.uint8)


class Lattice(NamedTuple):
    """Every `step`th pixel: the hits of its rays, and the buffers of its colours and depths."""

    step: int
    hits: Hits
    picture: list[cl.Buffer]


class Composition:
    """One frame on its way from the methods of its patches to a picture."""

    def __init__(self, context: RenderContext, cycle: Cycle, methods: np.ndarray) -> None:
        self.cycle, self.methods = cycle, methods
        self.cast_lattices: list[Hits] = []
        self._context, self._program, self._size = context, context.program, cycle.viewport.pixels

    @cached_property
    def framebuffer(self) -> Framebuffer:
        """It is made on first use, like the next two, so that rays can be queued before."""
        return self._context.framebuffers.new(self._size)

    @cached_property
    def full(self) -> Lattice:
        return Lattice(1, self._context.lattice("full", self._size), self.framebuffer.buffers)

    @cached_property
    def _on_device(self) -> cl.Buffer:
        return self._context.upload("methods", self.methods)

    def lattice(self, step: int, name: str = "coarse") -> Lattice:
        if step == 1:
            return self.full
        size, name = divide_up(self._size, step), f"{name} {step}"
        planes = (f"{plane} of {name}" for plane in ("colors", "depths"))
        picture = [self._context.buffer(plane, 4 * size[0] * size[1]) for plane in planes]
        return Lattice(step, self._context.lattice(name, size), picture)

    def mark(self, lattice: Lattice, method: Method) -> None:
        """Mark the packets of a method's patches to be cast, and no others."""
        states = np.full(lattice.hits.packets[::-1], SKIPPED, np.uint8)
        columns, rows = divide_up(lattice.hits.size, PACKET)
        each = PATCH // PACKET // lattice.step
        marks = np.where(self.methods == method, np.uint8(CAST), np.uint8(SKIPPED))
        states[:rows, :columns] = marks.repeat(each, 1).repeat(each, 0)[:rows, :columns]
        lattice.hits.write_states(states)

    def cast(self, lattice: Lattice, phase: Phase = (0, 0), coarsening: int = 0) -> list[cl.Event]:
        """Cast and shade the marked packets of a lattice, and return the commands that do it.

        Rays stop at voxels of `coarsening` pixels, which by default is the lattice's step.
        """
        return self.raycast(lattice, phase, coarsening, masked=True) + self.shade(lattice)

    def raycast(
        self, lattice: Lattice, phase: Phase = (0, 0), coarsening: int = 0, masked: bool = False
    ) -> list[cl.Event]:
        with self.cycle.watch("raycast") as events:
            view = self.cycle.viewport.view(lattice.step, phase, coarsening or lattice.step)
            lattice.hits.cast(view, self.cycle.shading, masked=masked)
        self.cast_lattices.append(lattice.hits)
        return events

    def shade(self, lattice: Lattice) -> list[cl.Event]:
        with self.cycle.watch("shade") as events:
            lattice.hits.shade(self.cycle.shading, lattice.picture)
        return events

    def skip_sky(self, states: np.ndarray, step: int) -> None:
        """Leave out the patches far from all of a lattice's hits, if they hold background already.

        A picture's memory comes from an earlier frame, whose sky mostly lay in the same patches. On
        a CPU, writing it again would take a tenth of a sparse frame.
        """
        is_sky = np.empty(self.methods.shape, bool)
        _find_sky(states, PATCH // PACKET // step, is_sky)
        setting = self._size, self.cycle.style.background_bytes
        is_there = self.framebuffer.record_sky(Sky(is_sky, setting))
        methods = np.where(is_there, np.uint8(Method.KEPT), self.methods)
        self._on_device = self._context.upload("methods", methods)

    def estimate_errors(self, source: Lattice, finer: Lattice) -> tuple[np.ndarray, cl.Event]:
        """Find the error that upsampling leaves in each packet of the finer lattice.

        The array has the shape of that lattice's states, and is valid after the event.
        """
        name = f"errors {finer.step}"
        buffer = self._context.buffer(name, finer.hits.states.size)
        settings = self._settings(finer, [Method.COARSE, Method.COARSER])
        self._program.run_rows(
            "estimate_errors", finer.hits.packets, source.hits.view, settings, self._on_device,
            source.hits.states, source.picture[0], buffer,
        )  # fmt: skip
        return self._context.download(name, buffer, finer.hits.packets)

    def upsample(
        self, source: Lattice, finer: Lattice, *methods: Method, phase: Phase = (0, 0)
    ) -> None:
        """Interpolate these methods' patches into the picture of a lattice twice as fine."""
        with self.cycle.watch("reuse"):
            view = self.cycle.viewport.view(source.step, phase)
            settings = self._settings(finer, methods)
            pictures = *source.picture, *finer.picture
            self._program.run_rows(
                "expand", source.hits.size, view, settings, self._on_device, *pictures
            )

    def keep(self, history: History, method: Method = Method.KEPT) -> None:
        """Copy a method's patches from the previous frame, whose camera was the same."""
        with self.cycle.watch("reuse"):
            pictures = *self.full.picture, *history.framebuffer.buffers
            settings = self._settings(self.full, [method])
            self._program.run_blocks("keep", self._size, settings, self._on_device, *pictures)

    def warp(self, number: int, cached: History, distances: np.ndarray) -> None:
        """Draw the patches with this number from a cached picture, by its depths.

        `distances` are (rows, columns) float32: a first guess of each patch's depth.
        """
        with self.cycle.watch("reuse"):
            self._program.run_blocks(
                "warp", self._size, self.cycle.viewport.view(),
                self._settings(self.full, [number], cached), self._on_device, self.full.hits.states,
                self._context.upload("distances", distances), *self.full.picture,
                *cached.framebuffer.buffers,
            )  # fmt: skip

    def amortise(self, phases: Sequence[Phase], history: History | None) -> int:
        """Cast a half lattice for each phase, and merge them with the previous frame.

        This follows Marmann, "Beschleunigung des Renderings Paralleler Koordinaten mittels
        Auflösungsskalierung und Temporaler Rekonstruktion", 2020. At rest every sample is exact.
        In motion a single lattice takes larger voxels, and their size in pixels is returned.
        """
        at_rest = history is not None and history.viewport == self.cycle.viewport
        coarsening = 1 if at_rest or len(phases) > 1 else AMORTISED_COARSENING
        if history and at_rest:
            self.keep(history, Method.AMORTISED)
        for number, phase in enumerate(phases):
            half = self.lattice(2, f"amortised {number}")
            self.mark(half, Method.AMORTISED)
            self.cast(half, phase, coarsening)
            if history is None and number == 0:
                self.upsample(half, self.full, Method.AMORTISED, phase=phase)
            else:
                self._merge(half, history, reprojects=not at_rest and number == 0)
        return coarsening

    def _merge(self, half: Lattice, history: History | None, reprojects: bool) -> None:
        with self.cycle.watch("reuse"):
            settings = self._settings(self.full, [Method.AMORTISED], history)
            settings["has_changes"] = has_changes = history is not None and self.cycle.uploaded
            changes = (
                self._changed_slots() if has_changes else self._on_device
            )  # which is then unread
            arguments = (
                half.hits.view, settings, self._on_device, self.full.hits.states, *half.picture,
                *self.full.picture, half.hits.states, half.hits.voxels, changes,
            )  # fmt: skip
            if history and reprojects:
                earlier = history.framebuffer.buffers
                self._program.run_rows("reproject", half.hits.size, *arguments, *earlier)
            else:
                self._program.run_blocks("stamp", half.hits.size, *arguments)

    def _changed_slots(self) -> cl.Buffer:
        """Tell the device what happened to each slot in this cycle, for those pixels are stale."""
        changes = np.zeros(len(self._context.client.slots.parents), np.uint8)
        changes[self.cycle.dirty.slots], changes[self.cycle.dirty.filled] = RELINKED, ARRIVED
        return self._context.upload("changes", changes)

    def _settings(
        self, target: Lattice, methods: Sequence[int], history: History | None = None
    ) -> np.ndarray:
        """Return the `Reprojection` struct for writing these methods' patches of a lattice."""
        settings = reprojection_settings(self.cycle.viewport, history.viewport if history else None)
        settings["methods"] = sum(1 << method for method in methods)
        settings["patch_shift"] = (PATCH // target.step).bit_length() - 1
        settings["patches_x"] = self.methods.shape[1]
        settings["width"], settings["height"] = target.hits.size
        settings["repair_stride"] = target.hits.packets[0]
        settings["pixel_size"] *= target.step
        settings["pixel_width"] *= target.step
        return settings


@jit
def _find_sky(states: np.ndarray, side: int, patches: np.ndarray) -> None:
    """Find the patches that have no hit within reach. Each has `side` packets a side."""
    for y in range(patches.shape[0]):
        rows = states[max(y * side - REACH, 0) : (y + 1) * side + REACH]
        for x in range(patches.shape[1]):
            highest = SKIPPED
            for row in rows:
                for state in row[max(x * side - REACH, 0) : (x + 1) * side + REACH]:
                    highest = max(highest, state)
            patches[y, x] = highest < CAST
