"""The frame cycle: update the buffers, raycast, analyse, request, shade."""

from __future__ import annotations

from typing import Any

import pyopencl as cl

from svo.render.camera import Camera
from svo.render.canvas import Canvas
from svo.render.frame import Frame, Stats
from svo.render.jitter import jitter_order
from svo.render.modes import make_look
from svo.render.passes import ANALYSIS_STEP, Hits
from svo.render.program import Program
from svo.render.server import Server, count_slots
from svo.render.stopwatch import Stopwatch
from svo.render.view import make_view
from svo.streaming.client import Client
from svo.treelets.reader import TreeletFile


class Engine:
    def __init__(self, file: TreeletFile, device: cl.Device, size: tuple[int, int], incore_bytes: int) -> None:
        slot_count = count_slots(file, device, incore_bytes)
        self.file, self.size = file, size
        self.mode, self.detail, self.frozen = "shaded", 1.0, False
        self.analysis_step = ANALYSIS_STEP
        self.program = Program(device, file.description)
        self.client = Client(file, slot_count)
        self.server = Server(self.program, self.client.slots)
        self._hits = Hits(self.program, self.server, size)
        self._analysed: object = None

    def frame(self, camera: Camera) -> Frame:
        watch = Stopwatch(self.program.queue)
        return self._shade(camera, watch, self._stream(camera, watch, recast=True))

    def converge(self, camera: Camera) -> Frame:
        recast = True
        while True:
            watch = Stopwatch(self.program.queue)
            counts = self._stream(camera, watch, recast)
            if counts["converged"] or counts["buffer_limited"] or self.frozen:
                return self._shade(camera, watch, counts)
            self.client.loader.wait()
            recast = False

    def _stream(self, camera: Camera, watch: Stopwatch, recast: bool) -> dict[str, Any]:
        view = make_view(camera, self.file.grid, self.size, self.detail)
        if self._hits.size != self.size:
            self._hits = Hits(self.program, self.server, self.size)
        with watch("client"):
            changes = self.client.update()
        with watch("server"):
            dirty = self.client.take_dirty()
            copies = self.server.upload(dirty)
        with watch("raycast"):
            if recast or copies:
                self._hits.cast(view)
        with watch("analysis"):
            order = jitter_order(self.analysis_step)
            self._hits.analyse(self.analysis_step, order[self.client.clock.cycle % len(order)])
        with watch("readback"):
            feedback = self._hits.read_feedback()
        with watch("presort"):
            demand = self.client.take_feedback(feedback, view.tobytes() != self._analysed)
            self._analysed = view.tobytes()
        return demand._asdict() | {
            "inserted": changes.inserted, "evicted": changes.evicted, "load_ms": 1e3 * changes.load_seconds,
            "uploaded_slots": len(dirty), "copies": copies, "resident": self.client.slots.resident,
            "slots": len(self.client.slots.parents), "damaged": len(self.client.damaged)}

    def _shade(self, camera: Camera, watch: Stopwatch, counts: dict[str, Any]) -> Frame:
        with watch("shade"):
            if self.mode == "treelet":
                self.server.upload_numbers()
            canvas = Canvas(self.program, self.size)
            self._hits.shade(make_look(self.mode, camera, self.file.description), *canvas.buffers)
        with watch("readback"):
            canvas.read_back()
        return Frame(canvas.color, canvas.depth, Stats(**counts, **watch.times()))
