"""The frame cycle: update both buffers, raycast, analyse, request and shade.

The design is that of Weißig, "Erstellung, Segmentierung und Out-Of-Core-Speichermanagement von
Sparse Voxel Octrees", 2013.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyopencl as cl

from svo.render.camera import Camera
from svo.render.device.framebuffer import Framebuffer
from svo.render.device.server import count_slots
from svo.render.device.stopwatch import Stopwatch
from svo.render.frame import Frame, Stats
from svo.render.image_size import Size
from svo.render.modes import shading_settings, tinted_by_method
from svo.render.passes.analysis import Analysis
from svo.render.passes.context import Cycle, Sampler
from svo.render.passes.finishing import finished
from svo.render.passes.view import PATCH, Viewport
from svo.render.sampling.full import FullSampler
from svo.render.start import start
from svo.render.style import Style
from svo.streaming.client import Demand, Dirty
from svo.streaming.prefetch import predicted_requests
from svo.treelets.reader import TreeletFile

# With this share of its requests, a cycle is worth casting while a server sends the others.
ENOUGH_ARRIVED = 0.2


@dataclass
class Settings:
    """The settings that may change between any two frames."""

    size: Size
    mode: str = "shaded"
    detail: float = 1.0
    style: Style = field(default_factory=Style)
    sampling: str = "full"  # these two tell what `install_sampler` has installed
    target_ms: float | None = None
    frozen: bool = False  # draw what is resident, and leave the buffer as it is
    overlaps: bool = False  # return a frame while its colours are still on their way to the host


class Engine:
    """Owns the client, the render context and the sampler, and runs them in order once a frame."""

    def __init__(
        self,
        file: TreeletFile,
        device: cl.Device,
        incore_bytes: int,
        settings: Settings,
    ) -> None:
        self.file, self.settings = file, settings
        self.context = start(file, device, count_slots(file, device, incore_bytes))
        self.client, self.analysis = self.context.client, Analysis(self.context.program)
        self.sampler: Sampler = FullSampler(self.context)
        self.prefetches = False  # whether a moving camera also requests what it is about to see
        self.is_rehearsed = False
        # Of the last cycle, for the experiments: how its patches were drawn, and its dirty slots.
        self.methods: np.ndarray | None = None
        self.uploaded: Dirty | None = None
        self._analysed: Viewport | None = None
        self._style = settings.style
        self._limited = False  # whether any frame of this view and this buffer was

    def frame(self, camera: Camera) -> Frame:
        cycle, counts = self._begin(camera)
        self.sampler.draw(cycle)
        return self._finish(self.sampler, cycle, counts, self._analyse(cycle, self.sampler))

    def converge(self, camera: Camera) -> Frame:
        """Stream with every pixel cast and none shaded; only then run the sampler."""
        full, cast = FullSampler(self.context), None
        while True:
            cycle, counts = self._begin(camera)
            if cast is None or cycle.uploaded:
                full.draw(cycle)
            cast = cycle.cast = cycle.cast or cast or []
            demand = self._analyse(cycle)
            if demand.converged or demand.buffer_limited:
                break
            self.client.loader.wait(share=ENOUGH_ARRIVED)
        if isinstance(self.sampler, FullSampler):
            return self._finish(full, cycle, counts, demand)
        while not ((frame := self.frame(camera)).stats.converged or frame.stats.buffer_limited):
            self.client.loader.wait()
        return frame

    def close(self) -> None:
        self.client.close()
        self.context.program.commands.wait()

    def _begin(self, camera: Camera) -> tuple[Cycle, dict[str, Any]]:
        settings, server = self.settings, self.context.server
        watch = Stopwatch(self.context.program.commands)
        description, style = self.file.description, settings.style
        clip = style.clipped_cells(description)
        viewport = Viewport(camera, self.file.grid, settings.size, settings.detail, clip)
        counts: dict[str, Any] = {}
        if not settings.frozen:
            with watch("client"):
                server.release_slots()
                counts |= self.client.update()._asdict()
        with watch("server"):
            dirty = self.uploaded = self.client.take_dirty()
            counts |= {"uploaded_slots": len(dirty.slots), "copies": server.upload(*dirty)}
            if settings.mode == "treelet":
                server.upload_numbers()
        shading = shading_settings(settings.mode, style, camera, description)
        return Cycle(viewport, settings.mode, style, shading, watch, dirty, settings.frozen), counts

    def _analyse(self, cycle: Cycle, sampler: Sampler | None = None) -> Demand:
        if self.settings.frozen:
            self._analysed, self._limited = None, False
            return Demand(0, converged=True, buffer_limited=False)
        with cycle.watch("analysis"):
            self.analysis.run(cycle.cast)
        with cycle.watch("readback"):
            reading = self.analysis.start_reading()
        if isinstance(sampler, FullSampler):  # it needs no answer, so it shades during the presort
            cycle.delivered = self._deliver(cycle, sampler.shade(cycle))
        before, self._analysed = self._analysed, cycle.viewport
        style, self._style = self._style, cycle.style
        moved, foreseen = cycle.viewport != before or cycle.style != style, None
        if moved and before and self.prefetches:
            with cycle.watch("presort"):  # while the device is busy
                now, words = cycle.viewport, self.client.slots.words
                foreseen = predicted_requests(
                    words, now.grid.depth, now.frustum, now.motion_since(before)
                )
        with cycle.watch("presort"):
            demand = self.client.take_feedback(self.analysis.read(reading), moved, foreseen)
        # A sampler may cast other pixels in each frame, and all of them must be content.
        self._limited = demand.buffer_limited or (self._limited and not (moved or cycle.uploaded))
        return demand

    def _deliver(self, cycle: Cycle, picture: Framebuffer) -> Framebuffer:
        """Queue all that is left to do for a picture."""
        picture = finished(self.context, cycle, picture)
        with cycle.watch("readback"):
            picture.close_drawing()
            if not self.settings.overlaps:
                picture.read_in_turn()
        return picture

    def _finish(
        self, sampler: Sampler, cycle: Cycle, counts: dict[str, Any], demand: Demand
    ) -> Frame:
        framebuffer, final = sampler.finish(cycle, demand.converged or demand.buffer_limited)
        framebuffer, self.methods = (
            cycle.delivered or self._deliver(cycle, framebuffer),
            cycle.methods,
        )
        if not isinstance(sampler, FullSampler):  # later frames are made from it
            framebuffer.protect()
        with cycle.watch("readback"):
            self.context.program.commands.wait()
            framebuffer.start_reading()
            color = framebuffer.color if self.settings.overlaps else framebuffer.color()
        if cycle.mode == "method":
            color = tinted_by_method(framebuffer.color(), cycle.methods, PATCH)
        counts |= cycle.watch.times()
        stats = Stats(
            requested=demand.requested,
            converged=final and not self._limited,
            buffer_limited=final and self._limited,
            resident=self.client.resident,
            slots=len(self.client.slots.parents),
            damaged=len(self.client.damaged),
            **counts,
        )
        depth = framebuffer.depth() if framebuffer.in_place else framebuffer.depth
        return Frame(color, depth, stats, cycle.viewport.camera)
