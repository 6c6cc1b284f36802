"""Choosing a method for each region so that a frame takes its target time with the least error."""

from __future__ import annotations

import math
import statistics
from collections import deque

import numpy as np

from svo.render.canvas import Canvas
from svo.render.reuse import knapsack
from svo.render.reuse.amortised import Rounds
from svo.render.reuse.composer import Composer
from svo.render.reuse.estimates import CHOICES, Costs, Errors, load_of, methods_of
from svo.render.reuse.image_cache import NONE, ImageCache, lifetimes
from svo.render.reuse.plan import PHASES, Earlier, Method, Plan
from svo.render.reuse.regions import NOBODY, Regions, find_regions
from svo.render.stage import Cycle, Stage

# A change of method shows as flicker, so it counts as this share of the two methods' errors.
HYSTERESIS = 0.25
PROBE_SHARE = 0.03  # of the time for drawing
MAX_PROBES = 6
CAPTURE_SHARE = 0.1  # of that time, for casting regions in full so that they can be cached
MAX_ROUND = 8  # frames in which a view at rest is cast in full, a part in each
# A cached patch would not notice something this much nearer moving across it.
NEARER = 0.7


class BudgetSampler:
    def __init__(self, stage: Stage, target_ms: float, only: Method | None = None) -> None:
        """With `only`, that method is used wherever it can be, for measuring it alone."""
        self.target_ms, self._only = target_ms, only
        self._stage, self._composer, self._cache = stage, Composer(stage), ImageCache()
        self._costs, self._errors, self._rounds = Costs(), Errors(), Rounds()
        self._misjudged: deque[float] = deque(maxlen=3)  # real minus estimated time
        self._random = np.random.default_rng(0)
        self._frames = self._round = 0

    def draw(self, cycle: Cycle) -> None:
        with cycle.watch("reuse"):
            self._at_rest, earlier = self._composer.begin(cycle), self._composer.earlier
            regions = find_regions(self._stage.client.slots.words, cycle.shot, earlier)
            self._frames += 1
            if earlier is None or self._at_rest:
                self._cache.clear()
            plan, worth_keeping = (
                self._resting(cycle, regions)
                if self._at_rest
                else self._moving(cycle, regions, earlier)
            )
        drawn = self._composer.draw(cycle, plan)
        with cycle.watch("reuse"):
            self._costs.learn(plan, regions, drawn)
            self._errors.learn(plan, regions, drawn)
            if worth_keeping.any() and self._cache.has_room(cycle.shot):
                self._cache.store(Earlier(drawn.canvas, cycle.shot), regions.boxes, worth_keeping)
        self._canvas, cycle.methods = drawn.canvas, methods_of(plan)
        self._exact = not cycle.methods.any()

    def finish(self, cycle: Cycle, settled: bool) -> tuple[Canvas, bool]:
        if self._estimate is not None:
            self._misjudged.append(cycle.watch.elapsed() - self._estimate)
        complete = self._rounds.complete(cycle, self._at_rest, settled, self._round)
        return self._canvas, settled and (self._exact or (self._at_rest and complete))

    def _budget(self) -> float:
        """Petring's absolute correction: the target, less what recent frames took beyond their
        estimate. That covers streaming and all else outside the plan."""
        return self.target_ms - statistics.median_low(self._misjudged or [0])

    def _resting(self, cycle: Cycle, regions: Regions) -> tuple[Plan, np.ndarray]:
        """Cast a part of the patches in full, and keep the rest."""
        plan, rates = Plan.of(cycle.shot.pixels, Method.KEPT), self._costs.rates()
        whole = 0.0 if rates is None else rates[Method.FULL] * load_of(regions).sum()
        if self._round == 0:
            self._round = min(max(math.ceil(whole / max(self._budget(), 1e-3)), 1), MAX_ROUND)
        rows, columns = np.indices(plan.methods.shape)
        plan.methods[(columns + 3 * rows) % self._round == self._frames % self._round] = Method.FULL
        self._estimate: float | None = None
        return plan, np.zeros(0, bool)

    def _moving(
        self, cycle: Cycle, regions: Regions, earlier: Earlier | None
    ) -> tuple[Plan, np.ndarray]:
        """The plan, and the regions whose images are worth keeping."""
        self._round, rates = 0, self._costs.rates()
        if rates is None or earlier is None:  # nothing is known yet, so be quick
            self._estimate = None
            return Plan.of(cycle.shot.pixels, Method.COARSE), np.zeros(0, bool)
        load, budget = load_of(regions), self._budget()
        idle = rates[Method.FULL] * load[regions.owners == NOBODY].sum()
        costs = regions.sums(load)[:, None] * rates
        errors = self._errors.follow(regions) * regions.sums()[:, None]

        # An image is worth making if casting it once and drawing it for its lifetime beats casting.
        pictures = self._cache.look_up(regions.boxes, cycle.shot)
        lives = np.floor(lifetimes(regions.boxes, cycle.shot, earlier.shot))
        amortised = costs[:, Method.FULL] / np.maximum(lives, 1e-9) + costs[:, Method.CACHED]
        in_front = regions.sums(_has_nearer_neighbour(regions.nearest)) > 0
        worth = (amortised < costs[:, Method.FULL]) & ~in_front
        cached = (pictures != NONE) & ~in_front
        warps = costs[:, Method.CACHED].copy()
        can_capture = worth & self._cache.has_room(cycle.shot)
        costs[:, Method.CACHED] = np.where(cached, warps, np.where(can_capture, amortised, np.inf))

        chosen = self._choose(costs, errors, budget - idle)
        probing = 0.0 if self._only is not None or not chosen.any() else PROBE_SHARE * budget
        if probing:
            chosen = self._choose(costs, errors, budget - idle - probing)
        self._errors.chosen = chosen.copy()
        captures = (chosen == Method.CACHED) & ~cached
        chosen[captures] = Method.FULL
        if self._only is None:
            chosen[
                captures & (np.cumsum(captures * costs[:, Method.FULL]) > CAPTURE_SHARE * budget)
            ] = Method.COARSE

        numbers = np.where(chosen == Method.CACHED, pictures, chosen)
        # Patches that show nothing are cheap in any way, and in full they cannot be wrong.
        methods = np.append(numbers, Method.FULL).astype(np.uint8)[regions.owners]
        plan = Plan(
            methods,
            (PHASES[self._frames % len(PHASES)],),
            pictures=self._cache.pictures,
            distances=regions.nearest,
        )
        if probing:
            self._add_probes(
                plan, regions, np.where(cached, pictures, NONE), probing / rates[Method.FULL]
            )
        self._estimate = float(idle + costs[np.arange(len(chosen)), chosen].sum() + probing)
        return plan, worth & (chosen == Method.FULL)

    def _choose(self, costs: np.ndarray, errors: np.ndarray, budget: float) -> np.ndarray:
        if self._only is not None:
            return np.where(np.isfinite(costs[:, self._only]), int(self._only), int(Method.FULL))
        if costs[:, Method.FULL].sum() <= budget:
            return np.zeros(len(costs), np.int64)
        before = self._errors.chosen
        changes = (np.arange(len(CHOICES)) != before[:, None]) & (before[:, None] >= 0)
        flicker = HYSTERESIS * (errors + errors[np.arange(len(errors)), before][:, None])
        return knapsack.solve(costs, errors + changes * flicker, budget)

    def _add_probes(
        self, plan: Plan, regions: Regions, pictures: np.ndarray, affordable: float
    ) -> None:
        """One patch each of the regions and methods that have gone unmeasured longest."""
        urgency = (
            self._errors.ages
            * regions.sums()[:, None]
            * self._random.uniform(0.5, 1, self._errors.ages.shape)
        )
        urgency[:, Method.FULL] = 0
        urgency[pictures == NONE, Method.CACHED] = 0
        # Starting a method's kernels costs as much as several patches, so probe one method a frame.
        method = urgency.sum(axis=0).argmax()
        count = min(max(int(affordable), 1), MAX_PROBES, np.count_nonzero(urgency[:, method]))
        probed = np.argsort(-urgency[:, method])[:count]
        patches = [
            self._random.choice(np.flatnonzero(regions.owners == region)) for region in probed
        ]
        plan.probes = np.array(patches, np.int32)
        plan.methods.flat[plan.probes] = pictures[probed] if method == Method.CACHED else method


def _has_nearer_neighbour(nearest: np.ndarray) -> np.ndarray:
    padded = np.pad(nearest, 1, constant_values=np.inf)
    across = np.minimum(np.minimum(padded[:, :-2], padded[:, 1:-1]), padded[:, 2:])
    return np.minimum(np.minimum(across[:-2], across[1:-1]), across[2:]) < NEARER * nearest
