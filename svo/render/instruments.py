"""What the experiments of `svo bench` may observe and change in a renderer, and nothing more."""

from __future__ import annotations

import time
from functools import cached_property
from typing import NamedTuple

import numpy as np

from svo.render.budget.controller import BudgetSampler
from svo.render.budget.single import SingleSampler
from svo.render.camera import Camera
from svo.render.device.server import Server
from svo.render.device.server import UploadWay as UploadWay
from svo.render.frame import Frame
from svo.render.renderer import Renderer, engine_of
from svo.render.sampling.plan import CHOICES as CHOICES
from svo.render.sampling.plan import Method as Method


class Upload(NamedTuple):
    """One timed upload of a cycle's changed slots."""

    uploaded_slots: int
    copies: int
    server_ms: float


class UploadFit(NamedTuple):
    """What the server has learned about copies to its device."""

    seconds_per_call: float
    seconds_per_slot: float
    payload_ratio: float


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

    def repeat_upload(self, way: UploadWay) -> Upload:
        """Send the last cycle's changed slots again, with the loader idle, and time that."""
        engine = self._engine
        assert engine.uploaded, "no frame has been drawn"
        engine.client.loader.wait()
        start = time.perf_counter()
        copies = self._server.upload(*engine.uploaded, way)
        engine.context.program.commands.wait()
        return Upload(len(engine.uploaded.slots), copies, 1e3 * (time.perf_counter() - start))

    def upload_fit(self) -> UploadFit | None:
        """Return the fitted costs of copies, or None while the uploads do not tell them apart."""
        self._server.learn()
        fit = self._server.fit
        costs = fit.costs()
        return UploadFit(*costs, fit.rule()[0]) if costs else None

    def set_prefetching(self, enabled: bool) -> None:
        """Turn the requests for what a moving camera is about to see on or off."""
        self._engine.prefetches = enabled

    def use_only(self, method: Method, target_ms: float, holds: bool = False) -> None:
        """Draw every patch by one method wherever that is possible, to measure it alone.

        It is refined for as long as the target allows if it `holds` that, and else to one urgency.
        """
        self._engine.sampler = SingleSampler(self._engine.context, target_ms, method, holds)

    def set_target_ms(self, target_ms: float) -> None:
        """Change the target of a renderer that was made with `target_ms`."""
        assert isinstance(self._engine.sampler, BudgetSampler)
        self._engine.sampler.target_ms = target_ms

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
