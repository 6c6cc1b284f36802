"""What every way of drawing a frame works with: the device's buffers, and the cycle so far."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from svo.render.canvas import Canvas, Canvases
from svo.render.passes import Hits
from svo.render.program import Program
from svo.render.server import Server
from svo.render.stopwatch import Stopwatch
from svo.render.view import Shot, Size
from svo.streaming.client import Client, Dirty


class Stage:
    def __init__(self, program: Program, client: Client) -> None:
        self.program, self.client = program, client
        self.server = Server(program, client.slots)
        self.canvases = Canvases(program)
        self._lattices: dict[str, Hits] = {}

    def lattice(self, name: str, size: Size) -> Hits:
        if name not in self._lattices or self._lattices[name].size != size:
            self._lattices[name] = Hits(self.program, self.server, size)
        return self._lattices[name]


@dataclass
class Cycle:
    shot: Shot
    mode: str
    look: np.ndarray
    watch: Stopwatch
    dirty: Dirty  # what was uploaded for this cycle
    frozen: bool
    cast: list[Hits] = field(default_factory=list)  # what the analysis pass is to read
    methods: np.ndarray | None = None  # how each patch was drawn, unless all were cast in full

    @property
    def uploaded(self) -> bool:
        return len(self.dirty.slots) > 0

    @property
    def setting(self) -> object:
        """No frame may be made from one of another setting. A frozen one is final too early."""
        return self.shot.pixels, self.shot.detail, self.mode, self.frozen


class Sampler(Protocol):
    """A way to get a frame's pixels."""

    def draw(self, cycle: Cycle) -> None:
        """Cast what this frame needs."""

    def finish(self, cycle: Cycle, settled: bool) -> tuple[Canvas, bool]:
        """The picture, and whether more frames of this view would leave it as it is.

        `settled` says that the rays just cast will get nothing more from streaming.
        """


class FullSampler:
    """Every pixel anew."""

    def __init__(self, stage: Stage) -> None:
        self._stage = stage

    def draw(self, cycle: Cycle) -> None:
        hits = self._stage.lattice("full", cycle.shot.pixels)
        with cycle.watch("raycast"):
            hits.cast(cycle.shot.view())
        cycle.cast.append(hits)

    def finish(self, cycle: Cycle, settled: bool) -> tuple[Canvas, bool]:
        with cycle.watch("shade"):
            canvas = self._stage.canvases.new(cycle.shot.pixels)
            cycle.cast[-1].shade(cycle.look, canvas.buffers)
        return canvas, settled
