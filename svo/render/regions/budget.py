"""Holding a frame time with a method for each region, so that the image error is least.

This follows Petring, "Multi-Algorithmen-Rendering", 2013. For every frame, the regions in the
frustum get a time and an error for each method, and a multiple-choice knapsack picks the methods.
Its limit is the target, corrected by how far the last frame's time was from its estimate.

Petring measures the times and errors beforehand, from thousands of places. A streamed model cannot
wait for that, so they are estimated from the previous frame. The choice can change from frame to
frame, which shows as flicker.
"""

from __future__ import annotations

import math

import numpy as np

from svo.compiled.jit import jit_allocating
from svo.render.passes.context import RenderContext
from svo.render.passes.view import Viewport
from svo.render.regions.image_cache import NONE, ImageCache, lifetimes
from svo.render.regions.regions import NOBODY, Regions, find_regions
from svo.render.sampling.budget import MAX_ROUND, BudgetSampler
from svo.render.sampling.composition import FIRST_CACHED, PHASES, Composition, Method
from svo.render.sampling.sampler import Cycle, Drawing, History

CHOICES = Method.FULL, Method.COARSE, Method.COARSER, Method.AMORTISED, Method.CACHED
# Of those methods: the time over that of the full one, and the error over that of the coarse one.
# A cached picture has its error when it is about to expire, and none when it is new.
TIMES = np.array([1, 0.4, 0.2, 0.45, 0.35])
ERRORS = np.array([0, 1, 2, 0.95, 1.6])
EMPTY_LOAD = 0.02  # the work of rays that meet nothing, against that of rays that hit
GAIN = 0.3  # of each frame, in the estimate of the device's speed
NEARER = 0.7  # a cached patch would not notice something this much nearer moving across it


class RegionBudget(BudgetSampler):
    def __init__(
        self, context: RenderContext, target_ms: float, only: Method | None = None
    ) -> None:
        """With `only`, that method draws every region that it can, to be measured alone."""
        super().__init__(context, target_ms)
        self._only, self._cache = only, ImageCache()
        self._patch_ms = 0.0  # of a full patch in which every ray hits; zero until it is measured
        self._correction_ms = 0.0
        self._load = self._work = 1.0  # of the last frame in such patches: in full, and as drawn

    @property
    def _round(self) -> int:
        frames = self._load * self._patch_ms / max(self.target_ms + self._correction_ms, 1e-3)
        return min(max(math.ceil(frames), 1), MAX_ROUND)

    def finish(self, settled: bool) -> Drawing:
        if self._at_rest:  # its pictures would hide the detail that arrives meanwhile
            self._cache.clear()
        drawing, methods = super().finish(settled), self._composition.methods
        return drawing._replace(methods=np.where(methods < FIRST_CACHED, methods, Method.CACHED))

    def _compose_moving(self, cycle: Cycle, history: History | None) -> Composition:
        if history is None:
            self._cache.clear()
        with cycle.watch("reuse"):
            regions = find_regions(self._context.client.slots.words, cycle.viewport, history)
            before = history.viewport if history else cycle.viewport
            numbers, to_cache = self._choose(regions, cycle.viewport, before)
        spare = Method.COARSER if Method.COARSER in numbers else Method.COARSE  # for empty patches
        methods = np.append(numbers, spare if numbers.any() else Method.FULL)[regions.owners]
        commands = self._context.program.commands
        first, frame = len(commands.events), Composition(self._context, cycle, methods.astype("u1"))
        self._draw(frame, history, regions.nearest)
        self._events = commands.events[first:]
        if to_cache.any() and self._cache.has_room(cycle.viewport):
            self._cache.store(History.of(frame.framebuffer, cycle), regions.boxes, to_cache)
        return frame

    def _choose(
        self, regions: Regions, viewport: Viewport, before: Viewport
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each region's method or cached picture, and whether it is to be cached now."""
        loads = EMPTY_LOAD + regions.coverage
        works = np.outer(regions.sums(loads), TIMES)
        errors = np.outer(regions.sums(regions.contrast), ERRORS)
        pictures, staleness = self._cache.look_up(regions.boxes, viewport)
        is_exposed = regions.sums(_has_nearer_neighbour(regions.nearest)) > 0
        is_cached = (pictures != NONE) & ~is_exposed
        works[~is_cached, Method.CACHED] = np.inf
        errors[is_cached, Method.CACHED] *= staleness[is_cached]

        idle = loads[regions.owners == NOBODY].sum() * TIMES[Method.COARSE]
        if self._only is None:
            limit = (self.target_ms + self._correction_ms) / self._patch_ms if self._patch_ms else 0
            chosen = solve_knapsack(works, errors, limit - idle)
        else:
            chosen = np.where(np.isfinite(works[:, self._only]), self._only, Method.FULL)
        self._load, self._work = loads.sum(), idle + works[np.arange(len(chosen)), chosen].sum()

        # A picture pays if casting it once and drawing it for its lifetime is cheaper than casting.
        pays = lifetimes(regions.boxes, viewport, before) * (1 - TIMES[Method.CACHED]) > 1
        to_cache = (chosen == Method.FULL) & pays & ~is_exposed & ~is_cached
        return np.where(chosen == Method.CACHED, pictures, chosen), to_cache

    def _draw(self, frame: Composition, history: History | None, distances: np.ndarray) -> None:
        used = set(np.unique(frame.methods).tolist())
        frame.mark(frame.full, Method.FULL)
        if Method.AMORTISED in used:
            frame.amortise([PHASES[self._frames % len(PHASES)]], history)
        for number, picture in self._cache.pictures.items():
            if number in used:
                frame.warp(number, picture, distances)
        if used & {Method.COARSE, Method.COARSER}:
            quarter, half = frame.lattice(4), frame.lattice(2)
            if Method.COARSER in used:
                frame.mark(quarter, Method.COARSER)
                frame.cast(quarter)
                frame.upsample(quarter, half, Method.COARSER)
            frame.mark(half, Method.COARSE)
            frame.cast(half)
            frame.upsample(half, frame.full, Method.COARSE, Method.COARSER)
        frame.cast(frame.full)
        with frame.cycle.watch("readback"):  # the next frame's regions are found from this one
            frame.framebuffer.close_drawing()

    def _learn(self, frame_ms: float) -> None:
        device_ms = self._context.program.commands.device_ms(self._events) or frame_ms
        estimate_ms, measured = self._work * self._patch_ms, device_ms / self._work
        self._correction_ms = estimate_ms - frame_ms if self._patch_ms else 0
        self._patch_ms += (GAIN if self._patch_ms else 1) * (measured - self._patch_ms)


def _has_nearer_neighbour(nearest: np.ndarray) -> np.ndarray:
    padded = np.pad(nearest, 1, constant_values=np.inf)
    across = np.minimum(np.minimum(padded[:, :-2], padded[:, 1:-1]), padded[:, 2:])
    return np.minimum(np.minimum(across[:-2], across[1:-1]), across[2:]) < NEARER * nearest


@jit_allocating
def solve_knapsack(costs: np.ndarray, errors: np.ndarray, budget: float) -> np.ndarray:
    """Choose a column in each row, or the cheapest ones if nothing fits. An infinite cost forbids
    one.

    The search is greedy: it starts from the cheapest columns, and keeps taking the change that
    removes most error for its time. That is the optimum of the relaxed problem up to the first
    change that does not fit, so the result is within one region's error of the best.
    """
    rows, left = len(costs), budget
    chosen, offers, gains = np.zeros(rows, np.int64), np.zeros(rows, np.int64), np.zeros(rows)
    for row in range(rows):
        chosen[row] = costs[row].argmin()
        left -= costs[row, chosen[row]]
    for row in range(rows):
        offers[row], gains[row] = _best_change(costs[row], errors[row], chosen[row], left)
    # Each turn lowers a row's error, or drops an offer that no longer fits.
    while rows > 0 and gains.max() > 0:
        row = int(gains.argmax())
        extra = costs[row, offers[row]] - costs[row, chosen[row]]
        if extra <= max(left, 0):
            chosen[row], left = offers[row], left - extra
        offers[row], gains[row] = _best_change(costs[row], errors[row], chosen[row], left)
    return chosen


@jit_allocating
def _best_change(costs: np.ndarray, errors: np.ndarray, now: int, left: float) -> tuple[int, float]:
    best, best_gain = now, 0.0
    for other in range(len(costs)):
        extra, removed = costs[other] - costs[now], errors[now] - errors[other]
        if removed > 0 and extra <= max(left, 0) and extra < np.inf:
            gain = removed / extra if extra > 0 else np.inf
            if gain > best_gain:
                best, best_gain = other, gain
    return best, best_gain
