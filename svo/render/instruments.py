"""What the experiments of `svo bench` may observe and change in a renderer, and nothing more."""

from __future__ import annotations

import math
import time
from functools import cached_property
from typing import NamedTuple

import numpy as np

from svo.render.camera import Camera
from svo.render.device.server import Server
from svo.render.engine import SAMPLINGS as SAMPLINGS
from svo.render.frame import Frame
from svo.render.regions.budget import CHOICES as CHOICES
from svo.render.regions.budget import RegionBudget
from svo.render.renderer import Renderer, engine_of
from svo.render.sampling.composition import Method as Method


class Upload(NamedTuple):
    """One timed upload of a cycle's changed slots."""

    uploaded_slots: int
    copies: int
    server_ms: float


class Instruments:
    """The measuring points of one renderer. None of them changes its converged picture."""

    def __init__(self, renderer: Renderer) -> None:
        self._engine = engine_of(renderer)

    def describe_device(self) -> dict[str, str]:
        """Return the device, its driver and the traversal in use, as text for a report."""
        program = self._engine.context.program
        device = program.device
        return {
            "device": f"{device.name.strip()}, {device.max_compute_units} compute units",
            "driver": " ".join(device.platform.version.split()[:4]),
            "traversal": program.traversal,
        }

    @property
    def reads_in_place(self) -> bool:
        """Whether frames copy no slots, because the device shares the host's memory."""
        return self._engine.context.program.shares_memory

    @cached_property
    def _server(self) -> Server:
        """One that copies, on any device."""
        context = self._engine.context
        if self.reads_in_place:
            return Server(context.program, context.client.slots, in_place=False)
        return context.server

    def repeat_upload(self, payload_ratio: float | None) -> Upload:
        """Send the last cycle's changed slots again, with the loader idle, and time that.

        They go as ranges with this payload ratio, or without one as a staged block.
        """
        engine = self._engine
        assert engine.uploaded, "no frame has been drawn"
        engine.client.loader.wait()
        start = time.perf_counter()
        if payload_ratio is None:
            copies = self._server.upload(*engine.uploaded)
        else:
            copies = self._server.upload_ranges(engine.uploaded.slots, payload_ratio)
        engine.context.program.commands.wait()
        return Upload(len(engine.uploaded.slots), copies, 1e3 * (time.perf_counter() - start))

    def set_prefetching(self, enabled: bool) -> None:
        """Turn the requests for what a moving camera is about to see on or off."""
        self._engine.prefetches = enabled

    def use_only(self, method: Method) -> None:
        """Draw a moving view by one method wherever that is possible, to measure it alone."""
        self._engine.sampler = RegionBudget(self._engine.context, math.inf, only=method)

    def set_target_ms(self, target_ms: float) -> None:
        """Change the target of a renderer that was made with `target_ms`."""
        assert self._engine.budget
        self._engine.budget.target_ms = target_ms

    def method_shares(self) -> dict[Method, float]:
        """Return the share of the last frame's patches that each method drew."""
        methods = self._engine.methods
        counts = np.bincount([0] if methods is None else methods.ravel(), minlength=len(Method))
        return {method: float(counts[method] / counts.sum()) for method in CHOICES}

    def snapshot(self, camera: Camera, mode: str) -> Frame:
        """Draw what is resident in another mode, without loading or evicting anything."""
        settings = self._engine.settings
        before, (settings.frozen, settings.mode) = (settings.frozen, settings.mode), (True, mode)
        try:
            return self._engine.frame(camera)
        finally:
            settings.frozen, settings.mode = before
