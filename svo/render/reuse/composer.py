"""Drawing a plan: the sparse methods first, then the full lattice wherever it is needed."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyopencl as cl

from svo.render.canvas import Canvas
from svo.render.passes import Hits
from svo.render.reprojection import reuse_settings
from svo.render.reuse.patches import states_for, work_in
from svo.render.reuse.plan import PATCH_SHIFT, Earlier, Method, Plan
from svo.render.stage import Cycle, Stage
from svo.render.view import PATCH, Size, divide_up
from svo.streaming.slots import ARRIVED, RELINKED

# The methods that begin with a quarter lattice, and all that go through the half lattice.
_QUARTER = Method.COARSER, Method.COARSEST
_HALF = Method.COARSE, *_QUARTER
# Voxels cost more than rays do. Those of 1.5 to 3 pixels match a half lattice on average.
HALF_COARSENING = 3
REPAIR_WORK = 3  # of a lone packet that grazes an edge, against one among its neighbours


def _bits(methods: Iterable[int]) -> int:
    return sum(1 << method for method in methods)


@dataclass
class Drawn:
    """A picture, and what was measured while drawing it."""

    canvas: Canvas
    milliseconds: np.ndarray  # (2, rows, columns) if timed: before the full lattice, and in it
    repairs: np.ndarray | None = None  # like the full lattice's states: packets cast anew
    probed: np.ndarray | None = None  # (2, probes, PATCH, PATCH, 4): by their method, and in full


class Composer:
    def __init__(self, stage: Stage) -> None:
        self.earlier: Earlier | None = None
        self._stage, self._program = stage, stage.program
        self._buffers: dict[str, cl.Buffer] = {}
        self._setting: object = None

    def begin(self, cycle: Cycle) -> bool:
        """Forget the frame before if it cannot be reused. Returns whether the view is unchanged."""
        if cycle.setting != self._setting:
            self._setting, self.earlier = cycle.setting, None
        return self.earlier is not None and self.earlier.shot == cycle.shot

    def draw(self, cycle: Cycle, plan: Plan) -> Drawn:
        drawn = _Drawing(self, cycle, plan).run()
        self.earlier = Earlier(drawn.canvas, cycle.shot)
        return drawn

    def buffer(self, name: str, size: int) -> cl.Buffer:
        if name not in self._buffers or self._buffers[name].size < size:
            self._buffers[name] = self._program.buffer(size)
        return self._buffers[name]

    def upload(self, name: str, array: np.ndarray) -> cl.Buffer:
        buffer = self.buffer(name, array.nbytes)
        cl.enqueue_copy(self._program.queue, buffer, array)
        return buffer

    def picture(self, name: str, size: Size) -> list[cl.Buffer]:
        return [
            self.buffer(f"{name} {part}", 4 * size[0] * size[1]) for part in ("colors", "depths")
        ]


class _Drawing:
    """One frame."""

    def __init__(self, composer: Composer, cycle: Cycle, plan: Plan) -> None:
        self.composer, self.cycle, self.plan = composer, cycle, plan
        self.stage, self.program, self.shot = composer._stage, composer._program, cycle.shot
        self.size, self.repair_coarsening = self.shot.pixels, 1
        self.full = self.stage.lattice("full", self.size)
        self.drawn = Drawn(self.stage.canvases.new(self.size), np.zeros((2, *plan.methods.shape)))

    def run(self) -> Drawn:
        used = np.flatnonzero(np.bincount(self.plan.methods.ravel())).tolist()
        if used == [Method.FULL]:
            self._cast(self.full, self.shot.view(), self.drawn.canvas.buffers, masked=False)
            return self.drawn
        self.methods = self.composer.upload("plan", self.plan.methods)
        self.full.write_states(states_for(self.full, self.plan.methods == Method.FULL, 1))
        if any(method in used for method in _HALF):
            self._coarse(any(method in used for method in _QUARTER))
        if Method.AMORTISED in used:
            self._amortised()
        if Method.KEPT in used:
            self._keep(Method.KEPT)
        for number in self.plan.pictures.keys() & used:
            self._cached(number)
        self._in_full()
        return self.drawn

    def _in_full(self) -> None:
        """The patches planned so, the other methods' repairs, and the probes."""
        if len(self.plan.probes):
            with self.cycle.watch("reuse"):
                probed = np.zeros(self.plan.methods.shape, bool)
                probed.flat[self.plan.probes] = True
                self.drawn.repairs, before = self.full.read_states(), self._copy_probes()
                self.full.write_states(states_for(self.full, probed, 1) | self.drawn.repairs)
        self._cast(
            self.full, self.shot.view(coarsening=self.repair_coarsening), self.drawn.canvas.buffers
        )
        if len(self.plan.probes):
            with self.cycle.watch("reuse"):
                self.drawn.probed = np.stack([before, self._copy_probes()])

    def _cast(
        self, hits: Hits, view: np.ndarray, picture: list[cl.Buffer], masked: bool = True
    ) -> None:
        watch = self.cycle.watch
        start = watch.elapsed()
        with watch("raycast"):
            hits.cast(view, masked=masked)
        with watch("shade"):
            hits.shade(self.cycle.look, picture)
        if self.plan.timed:
            work = work_in(hits, self.plan.methods.shape)
            if hits is self.full:
                work[self.plan.methods != Method.FULL] *= REPAIR_WORK
            self._charge(watch.elapsed() - start, work, hits is self.full)
        self.cycle.cast.append(hits)

    @contextlib.contextmanager
    def _filling(self, settings: np.ndarray) -> Iterator[None]:
        """Times a kernel that fills patches."""
        start = self.cycle.watch.elapsed()
        with self.cycle.watch("reuse"):
            yield
        if self.plan.timed:
            self._charge(self.cycle.watch.elapsed() - start, self._patches_of(settings["methods"]))

    def _patches_of(self, bits: int | np.ndarray) -> np.ndarray:
        return (np.uint32(bits) >> self.plan.methods & 1).astype(bool)

    def _charge(self, milliseconds: float, shares: np.ndarray, in_full: bool = False) -> None:
        self.drawn.milliseconds[int(in_full)] += shares * (milliseconds / max(shares.sum(), 1e-9))

    def _lattice(self, name: str, step: int, *methods: int) -> tuple[Hits, list[cl.Buffer]]:
        """Ready to cast these methods' patches, and the picture to shade them into."""
        size = divide_up(self.size, step)
        hits = self.stage.lattice(name, size)
        hits.write_states(states_for(hits, self._patches_of(_bits(methods)), step))
        return hits, self.composer.picture(f"step {step}", size)

    def _settings(
        self, *methods: int, earlier: Earlier | None = None, **fields: float
    ) -> np.ndarray:
        settings = reuse_settings(self.shot, earlier.shot if earlier else None)
        settings["methods"], settings["patch_shift"] = _bits(methods), PATCH_SHIFT
        settings["patches_y"], settings["patches_x"] = self.plan.methods.shape
        settings["repair_stride"] = self.full.packets[0]
        for name, value in fields.items():
            settings[name] = value
        return settings

    def _expand(
        self,
        hits: Hits,
        source: list[cl.Buffer],
        finer: Hits,
        target: list[cl.Buffer],
        settings: np.ndarray,
    ) -> None:
        """Into a lattice twice as fine, in which the packets on edges are marked for casting."""
        earlier = self.composer.earlier.canvas.buffers if self.composer.earlier else source
        settings["width"], settings["height"] = finer.size
        settings["repair_stride"] = finer.packets[0]
        with self._filling(settings):
            changes = self._changes() if settings["has_changes"] else self.methods
            self.program.run_blocks(
                "expand", hits.size, hits.view, settings, self.methods, finer.states,
                *source, *target, *earlier, hits.states, hits.voxels, changes,
            )  # fmt: skip

    def _coarse(self, with_quarter: bool) -> None:
        half, half_picture = self._lattice("coarse", 2, Method.COARSE)
        if with_quarter:
            quarter, picture = self._lattice("coarser", 4, *_QUARTER)
            self._cast(quarter, self.shot.view(4, coarsening=4), picture)
            settings = self._settings(*_QUARTER, sharp=_bits(_QUARTER), patch_shift=PATCH_SHIFT - 1)
            settings["pixel_size"] *= 2
            self._expand(quarter, picture, half, half_picture, settings)
        self._cast(half, self.shot.view(2, coarsening=HALF_COARSENING), half_picture)
        settings = self._settings(*_HALF, sharp=_bits((Method.COARSE, Method.COARSER)))
        self._expand(half, half_picture, self.full, self.drawn.canvas.buffers, settings)

    def _amortised(self) -> None:
        """At rest each sample is exact. In motion a lone lattice takes voxels to match."""
        earlier, canvas = self.composer.earlier, self.drawn.canvas.buffers
        at_rest = earlier is not None and earlier.shot == self.shot
        coarsening = 1 if at_rest or len(self.plan.phases) > 1 else HALF_COARSENING
        if not self.plan.sharp:  # then finer voxels in a few pixels would only cost their loading
            self.repair_coarsening = coarsening
        has_changes = earlier is not None and self.cycle.uploaded
        settings = self._settings(
            Method.AMORTISED,
            earlier=earlier,
            sharp=self.plan.sharp << Method.AMORTISED,
            recalls=earlier is not None,
            has_changes=has_changes,
        )
        if at_rest:
            self._keep(Method.AMORTISED)
        for number, phase in enumerate(self.plan.phases):
            hits, picture = self._lattice(f"amortised {number}", 2, Method.AMORTISED)
            self._cast(hits, self.shot.view(2, phase, coarsening), picture)
            if number == 0 and not at_rest:
                self._expand(hits, picture, self.full, canvas, settings)
                continue
            with self._filling(settings):
                self.program.run_blocks(
                    "stamp", hits.size, hits.view, settings, self.methods, self.full.states,
                    *picture, *canvas, hits.states, hits.voxels, self._changes(),
                )  # fmt: skip

    def _keep(self, method: Method) -> None:
        assert self.composer.earlier
        pictures = *self.drawn.canvas.buffers, *self.composer.earlier.canvas.buffers
        settings = self._settings(method)
        with self._filling(settings):
            self.program.run_blocks("keep", self.size, settings, self.methods, *pictures)

    def _cached(self, number: int) -> None:
        assert self.plan.distances is not None
        earlier = self.plan.pictures[number]
        settings = self._settings(number, earlier=earlier)
        with self._filling(settings):
            distances = self.composer.upload("distances", self.plan.distances)
            self.program.run_blocks(
                "warp", self.size, self.shot.view(), settings, self.methods, self.full.states,
                distances, *self.drawn.canvas.buffers, *earlier.canvas.buffers,
            )  # fmt: skip

    def _changes(self) -> cl.Buffer:
        changes = np.zeros(len(self.stage.client.slots.parents), np.uint8)
        changes[self.cycle.dirty.slots], changes[self.cycle.dirty.filled] = RELINKED, ARRIVED
        return self.composer.upload("changes", changes)

    def _copy_probes(self) -> np.ndarray:
        count = len(self.plan.probes)
        copies = np.empty((count, PATCH, PATCH, 4), np.uint8)
        buffer = self.composer.buffer("copies", copies.nbytes)
        probes = self.composer.upload("probes", self.plan.probes)
        self.program.run_blocks(
            "copy_patches", (PATCH, PATCH * count), self._settings(), probes, np.int32(count),
            self.drawn.canvas.buffers[0], buffer,
        )  # fmt: skip
        cl.enqueue_copy(self.program.queue, copies, buffer)
        return copies
