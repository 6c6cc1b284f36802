"""The frame being composed, with the steps from which every sampling method is built."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyopencl as cl

from svo.render.image_size import divide_up
from svo.render.passes.context import Cycle, RenderContext
from svo.render.passes.hits import Hits
from svo.render.passes.reprojection import reprojection_settings
from svo.render.passes.view import LEAST_URGENCY
from svo.render.sampling.patches import states_for
from svo.render.sampling.plan import PATCH_SHIFT, History, Method, Plan
from svo.render.sampling.refinement import Refiner
from svo.render.sampling.timings import Cast, ComposedFrame, Fill


class Lattice(NamedTuple):
    """The hits of a lattice of rays, and the colour and depth buffers that they are shaded into."""

    hits: Hits
    picture: list[cl.Buffer]


class Canvas:
    """One frame on its way from a plan to a picture.

    A method fills its own patches of `full.picture`. Where it cannot tell what a pixel shows, it
    marks that packet in `full.hits.states`, and the last pass casts those packets anew.
    """

    def __init__(
        self,
        context: RenderContext,
        cycle: Cycle,
        plan: Plan,
        history: History | None,
        refiner: Refiner | None,
    ) -> None:
        self.context, self.program, self.cycle = context, context.program, cycle
        self.plan, self.history, self.refiner = plan, history, refiner
        self.viewport, self.size = cycle.viewport, cycle.viewport.pixels
        self.repair_coarsening = 1  # the last pass takes voxels of up to this many pixels
        self.is_rated = False  # whether packets were given urgencies for the refiner
        self._lattices: dict[str, Lattice] = {}
        self._states: tuple[np.ndarray, cl.Event] | None = None

    @cached_property
    def result(self) -> ComposedFrame:
        """It is made on first use, so that the first rays can be queued before."""
        return ComposedFrame(self.context.framebuffers.new(self.size, inherits=True))

    @cached_property
    def full(self) -> Lattice:
        """The lattice of all pixels, whose picture is the frame."""
        hits = self.context.lattice("full", self.size)
        if self.plan.is_mixed and self.plan.has_full_rays:
            hits.write_states(states_for(hits, self.plan.patches_of(Method.FULL), 1))
        return Lattice(hits, self.result.framebuffer.buffers)

    @cached_property
    def methods(self) -> cl.Buffer:
        """The plan's method for each patch, on the device."""
        return self.context.upload("plan", self.plan.methods)

    def lattice(self, name: str, step: int, method: Method) -> Lattice:
        """Return a lattice of every `step`th pixel, set to cast the patches of one method."""
        if name not in self._lattices:
            size = divide_up(self.size, step)
            hits = self.context.lattice(name, size)
            hits.write_states(states_for(hits, self.plan.patches_of(method), step))
            planes = (f"{plane} of {method.name}" for plane in ("colors", "depths"))
            picture = [self.context.buffer(plane, 4 * size[0] * size[1]) for plane in planes]
            self._lattices[name] = Lattice(hits, picture)
        return self._lattices[name]

    def cast(self, lattice: Lattice, view: np.ndarray) -> list[cl.Event]:
        """Cast and shade the marked packets of a lattice, and return the commands that do it."""
        return self.shade(lattice, self.raycast(lattice, view))

    def raycast(self, lattice: Lattice, view: np.ndarray) -> list[cl.Event]:
        """The first half of `cast`."""
        with self.cycle.watch("raycast") as casting:
            lattice.hits.cast(view, self.cycle.shading, masked=self.plan.is_mixed)
        self.cycle.cast.append(lattice.hits)
        return casting

    def shade(self, lattice: Lattice, casting: list[cl.Event]) -> list[cl.Event]:
        """The second half, which is given the first's commands."""
        with self.cycle.watch("shade") as shading:
            lattice.hits.shade(self.cycle.shading, lattice.picture)
        if self.plan.timed:
            (states, _), step = lattice.hits.read_states(), int(lattice.hits.view["step"])
            self.result.casts.append(Cast(casting + shading, states, step))
        return casting + shading

    @contextlib.contextmanager
    def filling(
        self, target: Lattice, *methods: int, history: History | None = None
    ) -> Iterator[np.ndarray]:
        """Yield the settings for kernels that fill these methods' patches, and time them."""
        with self.cycle.watch("reuse") as events:
            yield self.settings(target, *methods, history=history)
        if self.plan.timed:
            self.result.fills.append(Fill(events, self.plan.patches_of(*methods)))

    @contextlib.contextmanager
    def enlarging(self, target: Lattice, *methods: int) -> Iterator[np.ndarray]:
        """As `filling`, for kernels whose time does not go with the rays' work."""
        with self.cycle.watch("reuse") as events:
            yield self.settings(target, *methods)
        self.result.enlarging += events

    def settings(
        self, target: Lattice, *methods: int, history: History | None = None
    ) -> np.ndarray:
        """Return the `Reprojection` struct for writing these methods' patches of a lattice."""
        settings = reprojection_settings(self.viewport, history.viewport if history else None)
        settings["methods"] = sum(1 << method for method in methods)
        settings["patch_shift"], settings["patches_x"] = PATCH_SHIFT, self.plan.methods.shape[1]
        settings["width"], settings["height"] = target.hits.size
        settings["repair_stride"] = target.hits.packets[0]
        return settings

    def rate(self, source: Lattice, finer: Lattice, settings: np.ndarray) -> None:
        """Give each packet of a lattice twice as fine an urgency, if there is a refiner."""
        if self.refiner:
            self.is_rated = True
            least = LEAST_URGENCY if finer is self.full else self.refiner.least_for_half
            self.program.run_rows(
                "rate_packets", divide_up(source.hits.size, 2), source.hits.view, settings,
                self.methods, source.hits.states, source.picture[0], finer.hits.states,
                np.int32(least),
            )  # fmt: skip

    def expand(self, source: Lattice, finer: Lattice, settings: np.ndarray) -> None:
        """Interpolate a lattice's picture into that of a lattice twice as fine."""
        pictures = *source.picture, *finer.picture
        self.program.run_rows(
            "expand", source.hits.size, source.hits.view, settings, self.methods, *pictures
        )

    def read_states(self) -> tuple[np.ndarray, cl.Event]:
        """Start reading the marks on `full`, once. No method may mark a packet after this."""
        self._states = self._states or self.full.hits.read_states()
        return self._states
