"""Drawing a plan: the sparse methods first, then the full lattice wherever it is needed."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pyopencl as cl

from svo.render.canvas import Canvas
from svo.render.passes import Hits
from svo.render.reprojection import reuse_settings
from svo.render.reuse.plan import PATCH_SHIFT, Earlier, Method, Plan
from svo.render.stage import Cycle, Stage
from svo.render.view import CAST, PACKET, PATCH, SKIPPED, Size, divide_up
from svo.streaming.slots import ARRIVED, RELINKED


@dataclass
class Drawn:
    """A picture, and what was measured while drawing it."""

    canvas: Canvas
    milliseconds: dict[Method, float] = field(default_factory=dict)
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
        self.size = self.shot.pixels
        self.full = self.stage.lattice("full", self.size)
        self.drawn = Drawn(self.stage.canvases.new(self.size))

    def run(self) -> Drawn:
        used = np.unique(self.plan.methods).tolist()
        sparse = used != [Method.FULL]
        if sparse:
            with self.cycle.watch("reuse"):
                self.methods = self.composer.upload("plan", self.plan.methods)
                self.full.write_states(np.full(self.full.packets[::-1], SKIPPED, np.uint8))
            steps = {
                Method.COARSE: self._coarse,
                Method.COARSER: self._coarser,
                Method.AMORTISED: self._amortised,
                Method.KEPT: self._kept,
            }
            for number in used:
                if number != Method.FULL:
                    start, method = (
                        self.cycle.watch.elapsed(),
                        Method(number) if number in steps else Method.CACHED,
                    )
                    steps.get(method, self._cached)(number)
                    spent = self.drawn.milliseconds
                    spent[method] = spent.get(method, 0) + self.cycle.watch.elapsed() - start
        self._in_full(sparse)
        return self.drawn

    def _in_full(self, masked: bool) -> None:
        watch, probes = self.cycle.watch, self.plan.probes
        if masked:
            with watch("reuse"):
                self.drawn.repairs = self.full.read_states()
                wanted = self.plan.methods == Method.FULL
                wanted.flat[probes] = True
                self.full.write_states(self._states(self.full, wanted, 1) | self.drawn.repairs)
                before = self._copy_probes()
        start = watch.elapsed()
        self._cast(self.full, self.shot.view(), self.drawn.canvas.buffers, masked)
        self.drawn.milliseconds[Method.FULL] = watch.elapsed() - start
        if masked and len(probes):
            with watch("reuse"):
                self.drawn.probed = np.stack([before, self._copy_probes()])

    def _cast(self, hits: Hits, view: np.ndarray, picture: list[cl.Buffer], masked: bool) -> None:
        with self.cycle.watch("raycast"):
            hits.cast(view, masked=masked)
        with self.cycle.watch("shade"):
            hits.shade(self.cycle.look, picture)
        self.cycle.cast.append(hits)

    def _states(self, hits: Hits, patches: np.ndarray, step: int) -> np.ndarray:
        each = PATCH // step // PACKET
        states = np.full(hits.packets[::-1], SKIPPED, np.uint8)
        wanted = np.where(patches, np.uint8(CAST), np.uint8(SKIPPED)).repeat(each, axis=1)
        # Packets that lie wholly in the padding stay skipped.
        columns, rows = divide_up(hits.size, PACKET)
        states[:rows, :columns] = wanted.repeat(each, axis=0)[:rows, :columns]
        return states

    def _sparse(
        self, name: str, method: int, step: int, phase: tuple[int, int], coarsening: int
    ) -> tuple[Hits, list[cl.Buffer]]:
        size = divide_up(self.size, step)
        hits, picture = self.stage.lattice(name, size), self.composer.picture(f"step {step}", size)
        with self.cycle.watch("reuse"):
            hits.write_states(self._states(hits, self.plan.methods == method, step))
        self._cast(hits, self.shot.view(step, phase, coarsening), picture, True)
        return hits, picture

    def _settings(self, method: int, earlier: Earlier | None = None, **flags: int) -> np.ndarray:
        settings = reuse_settings(self.shot, earlier.shot if earlier else None)
        flags = {
            "method": method,
            "patch_shift": PATCH_SHIFT,
            "repair_stride": self.full.packets[0],
        } | flags
        settings["patches_y"], settings["patches_x"] = self.plan.methods.shape
        for name, value in flags.items():
            settings[name] = value
        return settings

    def _expand(
        self, hits: Hits, settings: np.ndarray, source: list[cl.Buffer], target: list[cl.Buffer]
    ) -> None:
        earlier = self.composer.earlier.canvas.buffers if self.composer.earlier else source
        size = divide_up((int(settings["width"]), int(settings["height"])), 2)
        with self.cycle.watch("reuse"):
            changes = self._changes() if settings["has_changes"] else self.methods
            self.program.run_blocks(
                "expand", size, hits.view, settings, self.methods, self.full.states,
                *source, *target, *earlier, hits.states, hits.voxels, changes,
            )  # fmt: skip

    def _coarse(self, method: int) -> None:
        hits, picture = self._sparse("coarse", method, 2, (0, 0), 2)
        self._expand(hits, self._settings(method, repairs=1), picture, self.drawn.canvas.buffers)

    def _coarser(self, method: int) -> None:
        hits, picture = self._sparse("coarser", method, 4, (0, 0), 4)
        width, height = half_size = divide_up(self.size, 2)
        half = self.composer.picture("step 2", half_size)
        first = self._settings(method, width=width, height=height, patch_shift=PATCH_SHIFT - 1)
        self._expand(hits, first, picture, half)
        self._expand(hits, self._settings(method), half, self.drawn.canvas.buffers)

    def _amortised(self, method: int) -> None:
        """At rest each sample is exact. In motion a lone lattice takes voxels to match."""
        earlier, canvas = self.composer.earlier, self.drawn.canvas.buffers
        at_rest = earlier is not None and earlier.shot == self.shot
        coarsening = 1 if at_rest or len(self.plan.phases) > 1 else 2
        has_changes = earlier is not None and self.cycle.uploaded
        settings = self._settings(
            method, earlier, repairs=1, recalls=earlier is not None, has_changes=has_changes
        )
        if at_rest:
            self._kept(method)
        for number, phase in enumerate(self.plan.phases):
            hits, picture = self._sparse(f"amortised {number}", method, 2, phase, coarsening)
            if number == 0 and not at_rest:
                self._expand(hits, settings, picture, canvas)
                continue
            with self.cycle.watch("reuse"):
                self.program.run_blocks(
                    "stamp", hits.size, hits.view, settings, self.methods, self.full.states,
                    *picture, *canvas, hits.states, hits.voxels, self._changes(),
                )  # fmt: skip

    def _kept(self, method: int) -> None:
        assert self.composer.earlier
        pictures = *self.drawn.canvas.buffers, *self.composer.earlier.canvas.buffers
        with self.cycle.watch("reuse"):
            self.program.run_blocks(
                "keep", self.size, self._settings(method), self.methods, *pictures
            )

    def _cached(self, number: int) -> None:
        assert self.plan.distances is not None
        earlier = self.plan.pictures[number]
        with self.cycle.watch("reuse"):
            settings = self._settings(number, earlier)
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
        if count:
            buffer, probes = (
                self.composer.buffer("copies", copies.nbytes),
                self.composer.upload("probes", self.plan.probes),
            )
            arguments = (
                self._settings(0),
                probes,
                np.int32(count),
                self.drawn.canvas.buffers[0],
                buffer,
            )
            self.program.run_blocks("copy_patches", (PATCH, PATCH * count), *arguments)
            cl.enqueue_copy(self.program.queue, copies, buffer)
        return copies
