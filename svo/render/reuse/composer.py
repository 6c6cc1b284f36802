"""Drawing a plan: the sparse methods first, then the full lattice wherever it is needed."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyopencl as cl

from svo.render.passes import Hits
from svo.render.reprojection import reuse_settings
from svo.render.reuse.drawn import Cast, Drawn, Fill
from svo.render.reuse.patches import states_for
from svo.render.reuse.plan import PATCH_SHIFT, Earlier, Method, Plan
from svo.render.reuse.refinement import Refiner
from svo.render.stage import Cycle, Stage
from svo.render.view import LEAST_URGENCY, PATCH, divide_up
from svo.streaming.slots import ARRIVED, RELINKED

# Voxels cost more than rays do, so each lattice takes voxels of up to this many pixels.
HALF_COARSENING, QUARTER_COARSENING = 2, 4
AMORTISED_COARSENING = 3  # the frame before adds detail


class Lattice(NamedTuple):
    hits: Hits
    picture: list[cl.Buffer]  # colours and depths


class Composer:
    def __init__(self, stage: Stage, refiner: Refiner | None = None) -> None:
        """Without a refiner, the sparse methods cast anew only what they must."""
        self.stage, self.refiner = stage, refiner
        self.earlier: Earlier | None = None
        self._buffers: dict[str, cl.Buffer] = {}
        self._setting: object = None

    def begin(self, cycle: Cycle) -> bool:
        """Forget the frame before if it cannot be reused. Returns whether the view is unchanged."""
        if cycle.setting != self._setting:
            self._setting, self.earlier = cycle.setting, None
        return self.earlier is not None and self.earlier.shot == cycle.shot

    @contextlib.contextmanager
    def drawing(self, cycle: Cycle, plan: Plan) -> Iterator[Drawn]:
        """The device works on the sparse methods while the caller's block runs."""
        drawing = _Drawing(self, cycle, plan)
        drawing.sparsely()
        yield drawing.drawn
        drawing.in_full()
        self.earlier = Earlier(drawing.drawn.canvas, cycle.shot)

    def draw(self, cycle: Cycle, plan: Plan) -> Drawn:
        with self.drawing(cycle, plan) as drawn:
            return drawn

    def buffer(self, name: str, size: int) -> cl.Buffer:
        if name not in self._buffers or self._buffers[name].size < size:
            self._buffers[name] = self.stage.program.buffer(size)
        return self._buffers[name]

    def upload(self, name: str, array: np.ndarray) -> cl.Buffer:
        buffer = self.buffer(name, array.nbytes)
        self.stage.program.commands.copy(buffer, array)
        return buffer


class _Drawing:
    """One frame."""

    def __init__(self, composer: Composer, cycle: Cycle, plan: Plan) -> None:
        self.composer, self.cycle, self.plan, self.shot = composer, cycle, plan, cycle.shot
        self.stage, self.program = composer.stage, composer.stage.program
        self.size, self.repair_coarsening = self.shot.pixels, 1
        self.drawn = Drawn(self.stage.canvases.new(self.size))
        self.full = Lattice(self.stage.lattice("full", self.size), self.drawn.canvas.buffers)
        self.used = np.flatnonzero(np.bincount(plan.methods.ravel())).tolist()
        self.is_masked, self.has_offers = self.used != [Method.FULL], False
        self.offers: tuple[np.ndarray, cl.Event] | None = None

    def sparsely(self) -> None:
        if not self.is_masked:
            return
        quarter = None
        if Method.COARSER in self.used:  # first, so that the device works during all that follows
            quarter = self._lattice("coarser", 4, Method.COARSER)
            self._cast(quarter, self.shot.view(4, coarsening=QUARTER_COARSENING))
        self.methods = self.composer.upload("plan", self.plan.methods)
        self.full.hits.write_states(states_for(self.full.hits, self._patches_of(Method.FULL), 1))
        if Method.AMORTISED in self.used:
            self._amortised()
        if Method.KEPT in self.used:
            self._keep(Method.KEPT)
        for number in self.plan.pictures.keys() & self.used:
            self._cached(number)
        if Method.COARSE in self.used or quarter:
            self._coarse(quarter)
        if self.offers is None and (self.has_offers or len(self.plan.probes)):
            self.offers = self.full.hits.read_states()

    def in_full(self) -> None:
        """The patches planned so, the other methods' repairs and refinements, and the probes."""
        refiner, probes = self.composer.refiner if self.has_offers else None, self.plan.probes
        if self.offers:
            with self.cycle.watch("reuse"):
                states, read = self.offers
                self.program.commands.wait(read)
                if refiner:
                    refiner.admit(states, self.cycle.watch.elapsed())
                if len(probes):
                    self.drawn.repairs = states
                    self.drawn.probed = np.empty((2, len(probes), PATCH, PATCH, 4), np.uint8)
                    self._copy_probes(self.drawn.probed[0])
                    probed = np.zeros(self.plan.methods.shape, bool)
                    probed.flat[probes] = True
                    states = states | states_for(self.full.hits, probed, 1)
                self.full.hits.write_states(states)
        events = self._cast(self.full, self.shot.view(coarsening=self.repair_coarsening))
        if refiner:
            self.drawn.refining = events
        if self.drawn.probed is not None:
            with self.cycle.watch("reuse"):
                self._copy_probes(self.drawn.probed[1])

    def _coarse(self, quarter: Lattice | None) -> None:
        half = self._lattice("coarse", 2, Method.COARSE)
        if quarter:
            with self._filling(half, Method.COARSER) as settings:
                settings["patch_shift"] -= 1
                settings["pixel_size"] *= 2
                self._offer(quarter, half, settings)
                self._expand(quarter, half, settings)
        self._cast(half, self.shot.view(2, coarsening=HALF_COARSENING))
        with self._filling(self.full, Method.COARSE, Method.COARSER) as settings:
            self._offer(half, self.full, settings)
            self.offers = self.full.hits.read_states()  # now, to sift them while the device expands
            self._expand(half, self.full, settings)

    def _amortised(self) -> None:
        """At rest each sample is exact. In motion a lone lattice takes voxels to match."""
        earlier = self.composer.earlier
        at_rest = earlier is not None and earlier.shot == self.shot
        coarsening = 1 if at_rest or len(self.plan.phases) > 1 else AMORTISED_COARSENING
        if not self.composer.refiner:  # finer voxels in a few pixels would only cost their loading
            self.repair_coarsening = coarsening
        if at_rest:
            self._keep(Method.AMORTISED)
        has_changes = earlier is not None and self.cycle.uploaded
        for number, phase in enumerate(self.plan.phases):
            half = self._lattice(f"amortised {number}", 2, Method.AMORTISED)
            self._cast(half, self.shot.view(2, phase, coarsening))
            with self._filling(self.full, Method.AMORTISED, earlier=earlier) as settings:
                settings["has_changes"] = has_changes
                arguments = (
                    half.hits.view, settings, self.methods, self.full.hits.states, *half.picture,
                    *self.full.picture, half.hits.states, half.hits.voxels,
                    self._changes() if has_changes else self.methods,
                )  # fmt: skip
                if at_rest or number > 0:
                    self.program.run_blocks("stamp", half.hits.size, *arguments)
                elif earlier is None:
                    self._expand(half, self.full, settings)
                else:
                    self._offer(half, self.full, settings)
                    self.program.run_rows(
                        "reproject", half.hits.size, *arguments, *earlier.canvas.buffers
                    )

    def _keep(self, method: Method) -> None:
        assert self.composer.earlier
        pictures = *self.full.picture, *self.composer.earlier.canvas.buffers
        with self._filling(self.full, method) as settings:
            self.program.run_blocks("keep", self.size, settings, self.methods, *pictures)

    def _cached(self, number: int) -> None:
        assert self.plan.distances is not None
        earlier = self.plan.pictures[number]
        with self._filling(self.full, number, earlier=earlier) as settings:
            distances = self.composer.upload("distances", self.plan.distances)
            self.program.run_blocks(
                "warp", self.size, self.shot.view(), settings, self.methods, self.full.hits.states,
                distances, *self.full.picture, *earlier.canvas.buffers,
            )  # fmt: skip

    def _lattice(self, name: str, step: int, method: Method) -> Lattice:
        """Ready to cast the method's patches."""
        size = divide_up(self.size, step)
        hits = self.stage.lattice(name, size)
        hits.write_states(states_for(hits, self._patches_of(method), step))
        names = f"colors {step}", f"depths {step}"
        return Lattice(hits, [self.composer.buffer(name, 4 * size[0] * size[1]) for name in names])

    def _cast(self, lattice: Lattice, view: np.ndarray) -> list[cl.Event]:
        with self.cycle.watch("raycast") as casting:
            lattice.hits.cast(view, masked=self.is_masked)
        with self.cycle.watch("shade") as shading:
            lattice.hits.shade(self.cycle.look, lattice.picture)
        if self.plan.timed:
            states, _ = lattice.hits.read_states()
            self.drawn.casts.append(Cast(casting + shading, states, int(view["step"])))
        self.cycle.cast.append(lattice.hits)
        return casting + shading

    @contextlib.contextmanager
    def _filling(
        self, target: Lattice, *methods: int, earlier: Earlier | None = None
    ) -> Iterator[np.ndarray]:
        """Gives the settings for kernels that fill these methods' patches, and times them."""
        with self.cycle.watch("reuse") as events:
            yield self._settings(target, *methods, earlier=earlier)
        if self.plan.timed:
            self.drawn.fills.append(Fill(events, self._patches_of(*methods)))

    def _settings(
        self, target: Lattice, *methods: int, earlier: Earlier | None = None
    ) -> np.ndarray:
        settings = reuse_settings(self.shot, earlier.shot if earlier else None)
        settings["methods"] = sum(1 << method for method in methods)
        settings["patch_shift"], settings["patches_x"] = PATCH_SHIFT, self.plan.methods.shape[1]
        settings["width"], settings["height"] = target.hits.size
        settings["repair_stride"] = target.hits.packets[0]
        return settings

    def _patches_of(self, first: int, *others: int) -> np.ndarray:
        patches = self.plan.methods == first
        return patches | self._patches_of(*others) if others else patches

    def _offer(self, source: Lattice, finer: Lattice, settings: np.ndarray) -> None:
        """Rate the packets of a lattice twice as fine."""
        if refiner := self.composer.refiner:
            self.has_offers = True
            least = LEAST_URGENCY if finer is self.full else refiner.least_for_half
            self.program.run_rows(
                "rate_packets", divide_up(source.hits.size, 2), source.hits.view, settings,
                self.methods, source.hits.states, source.picture[0], finer.hits.states,
                np.int32(least),
            )  # fmt: skip

    def _expand(self, source: Lattice, finer: Lattice, settings: np.ndarray) -> None:
        pictures = *source.picture, *finer.picture
        self.program.run_rows(
            "expand", source.hits.size, source.hits.view, settings, self.methods, *pictures
        )

    def _changes(self) -> cl.Buffer:
        changes = np.zeros(len(self.stage.client.slots.parents), np.uint8)
        changes[self.cycle.dirty.slots], changes[self.cycle.dirty.filled] = RELINKED, ARRIVED
        return self.composer.upload("changes", changes)

    def _copy_probes(self, copies: np.ndarray) -> None:
        buffer = self.composer.buffer("copies", copies.nbytes)
        probes = self.composer.upload("probes", self.plan.probes)
        self.program.run_blocks(
            "copy_patches", (PATCH, PATCH * len(copies)), self._settings(self.full), probes,
            np.int32(len(copies)), self.full.picture[0], buffer,
        )  # fmt: skip
        self.program.commands.copy(copies, buffer)
