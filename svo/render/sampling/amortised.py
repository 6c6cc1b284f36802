"""Amortised sampling: a part of the pixels in each frame, the rest from the frames before."""

from __future__ import annotations

from abc import abstractmethod

from svo.render.device.framebuffer import Framebuffer
from svo.render.passes.context import RenderContext
from svo.render.passes.hits import Hits
from svo.render.sampling.composition import PHASES, Composition, Method, all_patches
from svo.render.sampling.sampler import Cycle, Drawing, History, Sampler, usable


class RoundSampler(Sampler):
    """A sampler that casts every pixel of a still view once in a *round* of several frames."""

    def __init__(self, context: RenderContext) -> None:
        self._context = context
        self._history: History | None = None
        self._frames = 0
        self._clean_frames = 0  # in a row, that showed one view from an unchanged buffer

    @abstractmethod
    def _compose(self, cycle: Cycle, history: History | None, at_rest: bool) -> Composition: ...

    @property
    @abstractmethod
    def _round(self) -> int: ...

    def cast(self, cycle: Cycle) -> list[Hits]:
        history = usable(self._history, cycle)
        self._at_rest = history is not None and history.viewport == cycle.viewport
        self._composition = self._compose(cycle, history, self._at_rest)
        self._history = History.of(self._composition.framebuffer, cycle)
        self._frames += 1
        return self._composition.cast_lattices

    def shade(self) -> Framebuffer:
        return self._composition.framebuffer

    def finish(self, settled: bool) -> Drawing:
        composition = self._composition
        before = 0 if composition.cycle.uploaded else self._clean_frames
        self._clean_frames = before + 1 if self._at_rest and settled else 0
        is_exact = bool((composition.methods == Method.FULL).all())
        is_final = settled and (is_exact or self._clean_frames >= self._round)
        return Drawing(composition.framebuffer, is_final, composition.methods)


class AmortisedSampler(RoundSampler):
    """Casts one half lattice a frame for `quarter`, or two on a diagonal for `checkerboard`."""

    def __init__(self, context: RenderContext, lattices: int) -> None:
        super().__init__(context)
        self._lattices = lattices

    @property
    def _round(self) -> int:
        return len(PHASES) // self._lattices

    def _compose(self, cycle: Cycle, history: History | None, at_rest: bool) -> Composition:
        methods = all_patches(cycle.viewport.pixels, Method.AMORTISED)
        frame = Composition(self._context, cycle, methods)
        first = self._frames * self._lattices % len(PHASES)
        frame.mark(frame.full, Method.FULL)
        coarsening = frame.amortise(PHASES[first : first + self._lattices], history)
        # Finer voxels in a few repaired pixels would only cost their loading.
        frame.cast(frame.full, coarsening=coarsening)
        return frame
