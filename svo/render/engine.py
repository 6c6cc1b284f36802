"""The frame cycle: update both buffers, raycast, analyse, request and shade.

The design is that of Weißig, "Erstellung, Segmentierung und Out-Of-Core-Speichermanagement von
Sparse Voxel Octrees", 2013.
"""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyopencl as cl

from svo.compiled.warm_up import compiling_ahead
from svo.memory import available_cores
from svo.render.camera import Camera, approached
from svo.render.device.commands import Stopwatch
from svo.render.device.framebuffer import Framebuffer
from svo.render.device.program import Program
from svo.render.device.server import count_slots
from svo.render.frame import Frame, Stats
from svo.render.modes import shading_settings, tinted_by_method
from svo.render.passes.analysis import Analysis
from svo.render.passes.context import RenderContext
from svo.render.passes.hits import Hits
from svo.render.passes.programs import kernel_sources
from svo.render.passes.view import PATCH, TIGHT, Loose, Viewport, reprojection_settings
from svo.render.regions.budget import CHOICES, RegionBudget
from svo.render.sampling.amortised import AmortisedSampler
from svo.render.sampling.antialiasing import CornerSampler, Supersampler
from svo.render.sampling.budget import BudgetSampler, FrameBudget
from svo.render.sampling.sampler import Cycle, FullSampler, Sampler
from svo.render.shapes import Size
from svo.render.style import TRANSPARENT, Style
from svo.streaming import warm_up
from svo.streaming.client import Client, Demand, Dirty
from svo.streaming.frustum import predicted_requests
from svo.treelets.reader import TreeletFile

SAMPLINGS = ("full", "checkerboard", "quarter", "corners", "supersample")
BUDGETS = {"frame": FrameBudget, "regions": RegionBudget}
# With this share of its requests, a cycle is worth casting while a server sends the others.
ENOUGH_ARRIVED = 0.2
_AMPLE_MS = 1e6  # a target that leaves time for every pass, even while they compile


@dataclass
class Settings:
    """The settings that may change between any two frames."""

    size: Size
    mode: str = "shaded"
    detail: float = 1.0
    style: Style = field(default_factory=Style)
    frozen: bool = False  # draw what is resident, and leave the buffer as it is
    overlaps: bool = False  # return a frame before the device has finished it


@dataclass(frozen=True)
class Sampling:
    """The options of a renderer that decide which rays a frame casts."""

    name: str = "full"  # what a still view becomes
    target_ms: float | None = None  # for a moving view
    budget: str = "frame"


class _Running(NamedTuple):
    """A cycle that the device may still be working on."""

    cycle: Cycle
    analysis: Analysis
    picture: Framebuffer


class Engine:
    """Owns the client, the render context and the sampler, and runs them in order once a frame."""

    def __init__(
        self, file: TreeletFile, device: cl.Device, incore_bytes: int, settings: Settings
    ) -> None:
        self.file, self.settings = file, settings
        with contextlib.ExitStack() as stack:
            stack.enter_context(compiling_ahead(warm_up.STAGES, min(available_cores() - 1, 2)))
            client = Client(file, count_slots(file, device, incore_bytes))
            self.client = stack.enter_context(contextlib.closing(client))
            program = Program(device, partial(kernel_sources, file.description))
            is_loose = Loose.of(settings.style, file.description) != TIGHT
            for name in ("analyse", "shade", *(["cast_loose"] if is_loose else [])):
                program.compile(name)
            self.context, self.analysis = RenderContext(program, client), Analysis(program)
            self._other_analysis = Analysis(program)  # while one is still to be read
            stack.callback(program.commands.wait)
            self.close = stack.pop_all().close
        self.sampling, self.prefetches = Sampling(), False
        self.sampler: Sampler = FullSampler(self.context)
        self.budget: BudgetSampler | None = None  # the sampler that holds the target, if any
        # Of the last cycle: how its patches were drawn, its dirty slots, and its rays.
        self.methods: np.ndarray | None = None
        self.uploaded: Dirty | None = None
        self.viewport: Viewport | None = None
        self._analysed: Cycle | None = None
        self._running: _Running | None = None
        self._asked: tuple[Camera | None, float] = None, 0  # and how far it was moved forward
        self._limited = False  # whether any frame of this view and this buffer was
        self._warm_budgets: set[str] = set()

    def use(self, sampling: Sampling) -> None:
        """Put the samplers together. The target rules a moving view, and the name a still one."""
        context, name = self.context, sampling.name
        sampler: Sampler = FullSampler(context)
        self.budget = None
        if sampling.target_ms is not None:
            self._warm_up(sampling.budget)
            sampler = self.budget = BUDGETS[sampling.budget](context, sampling.target_ms)
        elif name in ("checkerboard", "quarter", "corners"):
            sampler = AmortisedSampler(context, 2 if name == "checkerboard" else 1)
        if name == "corners":
            sampler = CornerSampler(context, sampler)
        elif name == "supersample":
            sampler = Supersampler(context, sampler, self.budget)
        self.sampling, self.sampler, self.prefetches = sampling, sampler, sampler.reuses_frames

    def frame(self, camera: Camera) -> Frame:
        running = self._running
        cycle, counts = self._begin(camera)
        analysis = self._analyse(cycle, self.sampler.cast(cycle))
        picture = self.sampler.shade()
        shown = picture and self._deliver(cycle, picture)
        self.client.headroom = self.budget.headroom if self.budget else 1
        before = running.cycle if running else self._analysed
        moved = before and before.viewport != cycle.viewport
        # A sparse frame is timed as it runs, and only its own feedback can call a still one final.
        if self.settings.overlaps and moved and self.client.headroom and analysis and shown:
            return self._leave_running(_Running(cycle, analysis, shown), running, counts)
        demand = self._request(cycle, analysis, is_extra=self.sampler.wants_extra)
        return self._finish(self.sampler, cycle, counts, demand, shown)

    def converge(self, camera: Camera) -> Frame:
        """Stream with every pixel cast and none shaded; only then run the sampler."""
        full, lattices = FullSampler(self.context), None
        while True:
            cycle, counts = self._begin(camera)
            if lattices is None or cycle.uploaded:
                lattices = full.cast(cycle)
            demand = self._request(cycle, self._analyse(cycle, lattices))
            if demand.converged or demand.buffer_limited:
                break
            self.client.loader.wait(share=ENOUGH_ARRIVED)
        if not self.sampler.reuses_frames:  # it would cast the same rays again
            return self._finish(full, cycle, counts, demand, self._deliver(cycle, full.shade()))
        while not ((frame := self.frame(camera)).stats.converged or frame.stats.buffer_limited):
            self.client.loader.wait()
        return frame

    def _begin(self, camera: Camera) -> tuple[Cycle, dict[str, Any]]:
        """Bring both buffers up to date. Returns the cycle, and the counts for its `Stats`."""
        settings, server, self._running = self.settings, self.context.server, None
        watch = Stopwatch(self.context.program.commands)
        description, asked = self.file.description, camera
        camera, way = approached(asked, description.bounds) if asked.ortho else (asked, 0)
        self._asked, style = (asked, way), settings.style.seen_from(way, settings.mode)
        clip, loose = style.clipped_cells(description), Loose.of(style, description)
        viewport = Viewport(
            camera, self.file.grid, settings.size, settings.detail, clip, loose=loose
        )
        self.viewport = viewport
        counts: dict[str, Any] = {}
        if not settings.frozen:
            with watch("client"):
                server.release_slots()
                counts |= self.client.update()._asdict()
        with watch("server"):
            dirty = self.uploaded = self.client.take_dirty()
            counts |= {"uploaded_slots": len(dirty.slots), "copies": server.upload(*dirty)}
            server.upload_hidden(style.hidden_keys(description))
            if settings.mode == "treelet":
                server.upload_numbers()
        shading = shading_settings(settings.mode, style, camera, description)
        return Cycle(viewport, settings.mode, style, shading, watch, dirty, settings.frozen), counts

    def _analyse(self, cycle: Cycle, lattices: list[Hits]) -> Analysis | None:
        """Queue the analysis pass, and the copy of its result."""
        if cycle.frozen:
            return None
        with cycle.watch("analysis"):
            self.analysis.run(lattices)
        with cycle.watch("readback"):
            self.analysis.start_reading()
        return self.analysis

    def _request(
        self, cycle: Cycle, analysis: Analysis | None, is_late: bool = False, is_extra: bool = False
    ) -> Demand:
        """Wait for the analysis, and ask the loader for what the rays want."""
        before, self._analysed = self._analysed, None if analysis is None else cycle
        if analysis is None:
            self._limited = False
            return Demand(0, converged=True, buffer_limited=False)
        now, foreseen = cycle.viewport, None
        moved = before is None or (before.viewport, before.style) != (now, cycle.style)
        with cycle.watch("presort"):
            if moved and before and self.prefetches:  # while the device is busy
                words, motion = self.client.slots.words, now.motion_since(before.viewport)
                foreseen = predicted_requests(words, now.grid.depth, now.frustum, motion)
            demand = self.client.take_feedback(analysis.read(), moved, foreseen, is_late)
        if not is_extra:  # a sampler may cast other pixels in each frame, and all must be content
            is_new = moved or cycle.uploaded
            self._limited = demand.buffer_limited or (self._limited and not is_new)
        return demand

    def _leave_running(
        self, now: _Running, before: _Running | None, counts: dict[str, Any]
    ) -> Frame:
        """Return a frame that is only queued, and meanwhile take the feedback of the one before."""
        self._running, self.methods = now, self.sampler.finish(settled=False).methods
        self.analysis, self._other_analysis = self._other_analysis, self.analysis
        now.picture.start_reading()
        if before:
            counts["requested"] = self._request(before.cycle, before.analysis, True).requested
            self.context.program.commands.wait(before.picture.drawn)
            counts |= now.cycle.watch.times(before.cycle.watch)
        return self._frame_of(now.cycle, now.picture, counts)

    def _finish(
        self,
        sampler: Sampler,
        cycle: Cycle,
        counts: dict[str, Any],
        demand: Demand,
        shown: Framebuffer | None,
    ) -> Frame:
        framebuffer, final, self.methods = sampler.finish(demand.converged or demand.buffer_limited)
        framebuffer = shown or self._deliver(cycle, framebuffer)
        with cycle.watch("readback"):
            self.context.program.commands.wait()
            framebuffer.start_reading()
        counts |= cycle.watch.times() | {
            "requested": demand.requested,
            "converged": final and not self._limited,
            "buffer_limited": final and self._limited,
        }
        return self._frame_of(cycle, framebuffer, counts)

    def _frame_of(self, cycle: Cycle, picture: Framebuffer, counts: dict[str, Any]) -> Frame:
        if self.sampler.reuses_frames:
            picture.protect()
        color = picture.color if self.settings.overlaps else picture.color()
        if cycle.mode == "method":
            color = tinted_by_method(picture.color(), self.methods, PATCH)
        client, depth = self.client, picture.depth() if picture.in_place else picture.depth
        counts |= {"slots": len(client.slots.parents), "damaged": len(client.damaged)}
        stats = Stats(resident=client.resident, **counts)
        camera, way = self._asked
        return Frame(color, picture.depth() + np.float32(way) if way else depth, stats, camera)

    def _deliver(self, cycle: Cycle, picture: Framebuffer) -> Framebuffer:
        """Queue all that is left to do for a picture, and return the one to show."""
        picture = self._finishing_pass(cycle, picture)
        with cycle.watch("readback"):
            picture.close_drawing()
            if not self.settings.overlaps:
                picture.read_in_turn()
        return picture

    def _finishing_pass(self, cycle: Cycle, picture: Framebuffer) -> Framebuffer:
        """Add edges and transparency. The given picture stays as it is, for later frames."""
        if not (cycle.style.edges or cycle.style.background == TRANSPARENT):
            return picture
        with cycle.watch("shade"):
            picture.close_drawing()
            result = self.context.framebuffers.new(picture.size)
            settings = reprojection_settings(cycle.viewport, None), np.int32(cycle.style.edges)
            self.context.program.run_blocks(
                "finish_picture", picture.size, *settings, *picture.buffers, *result.buffers
            )
        return result

    def _warm_up(self, budget: str) -> None:
        """Fly a budget's methods on a tiny picture, so that none compiles during a real flight."""
        if budget in self._warm_budgets:
            return
        low, high = np.array(self.file.description.bounds)
        cameras = [Camera(high + (high - low) * (1 + 1e-4 * n), low) for n in (0, 1, 2, 3, 3)]
        samplers: list[Sampler] = [FrameBudget(self.context, _AMPLE_MS)]
        if budget == "regions":
            samplers = [RegionBudget(self.context, 0, only=method) for method in (*CHOICES, None)]
        settings, before = self.settings, self.sampler
        self.settings = replace(settings, size=(PATCH, PATCH), frozen=True)
        try:
            for self.sampler in samplers:
                for camera in cameras:
                    self.frame(camera)
        finally:
            self.settings, self.sampler = settings, before
        warm_up.warm_up_flight()
        self._warm_budgets.add(budget)
