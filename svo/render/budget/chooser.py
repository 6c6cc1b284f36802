"""Choosing a sampling method for each region, so that the image error is least within a time.

This follows Petring, "Multi-Algorithmen-Rendering", 2013.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from svo.render.budget import knapsack
from svo.render.budget.costs import Costs, load_of
from svo.render.budget.errors import Errors
from svo.render.budget.image_cache import NONE, ImageCache, lifetimes
from svo.render.budget.regions import NOBODY, Regions
from svo.render.passes.view import Viewport
from svo.render.sampling.plan import CHOICES, Method

# A change of method shows as flicker, so it counts as this share of the two methods' errors.
HYSTERESIS = 0.25
CAPTURE_SHARE = 0.1  # of the time, for casting regions in full so that they can be cached
# A cached patch would not notice something this much nearer moving across it.
NEARER = 0.7
BUSY_NEED, BUSY_MARGIN = 0.045, 1.2  # the coarse method is for such pictures, and enters above that
ROOM = 1.1  # a method takes over the whole frame only with this much time for each of its own


@dataclass
class Choice:
    regions: Regions
    methods: np.ndarray  # of the patches, as in a plan
    work: float  # the expected time over the machine's speed
    load: float  # of the whole picture
    least_work: float  # that of the cheapest methods
    is_open: bool  # whether a late frame could be helped by choosing again
    pictures: np.ndarray  # for each region, a valid picture in the cache, or NONE
    worth_keeping: np.ndarray  # the regions that are cast in full, and should then be cached


class Chooser:
    def __init__(self, only: Method | None) -> None:
        """With `only`, that method is chosen wherever it can be, to measure it alone."""
        self.cache, self.costs, self.errors = ImageCache(), Costs(), Errors()
        self._only, self._is_coarse = only, False

    def choose(
        self,
        regions: Regions,
        viewport: Viewport,
        before: Viewport,
        budget: float,
        bare_budget: float = 0,
    ) -> Choice:
        """`budget` leaves time for all refinement, and `bare_budget` for none."""
        load = load_of(regions)
        idle = self.costs.in_full(load[regions.owners == NOBODY].sum())
        costs = self.costs.of(regions.sums(load))
        errors = self.errors.follow(regions)
        self._is_coarse ^= self.would_switch(load.sum(), bare_budget)
        if self._only is None:
            costs[:, Method.COARSER if self._is_coarse else Method.COARSE] = np.inf

        # An image is worth making if casting it once and drawing it for its lifetime beats casting.
        pictures = self.cache.look_up(regions.boxes, viewport)
        lives = np.floor(lifetimes(regions.boxes, viewport, before))
        amortised = costs[:, Method.FULL] / np.maximum(lives, 1e-9) + costs[:, Method.CACHED]
        in_front = regions.sums(_has_nearer_neighbour(regions.nearest)) > 0
        worth = (amortised < costs[:, Method.FULL]) & ~in_front
        pictures[in_front] = NONE
        uncached = np.where(worth & self.cache.has_room(viewport), amortised, np.inf)
        costs[:, Method.CACHED] = np.where(pictures == NONE, uncached, costs[:, Method.CACHED])

        if costs[:, Method.FULL].sum() + idle <= bare_budget / ROOM:
            budget = max(budget, bare_budget)  # a full picture leaves nothing to refine
        chosen = self._solve(costs, errors, budget - idle)
        self.errors.chosen = chosen.copy()
        captures = (chosen == Method.CACHED) & (pictures == NONE)
        chosen[captures] = Method.FULL
        if self._only is None:
            too_many = np.cumsum(captures * costs[:, Method.FULL]) > CAPTURE_SHARE * budget
            chosen[captures & too_many] = Method.COARSE if self._is_coarse else Method.COARSER

        numbers = np.where(chosen == Method.CACHED, pictures, chosen)
        # Patches that show nothing go the cheapest way whose kernels run anyhow.
        spare = next((m for m in (Method.COARSER, Method.COARSE) if m in chosen), Method.FULL)
        methods = np.append(numbers, spare).astype(np.uint8)[regions.owners]
        expected = float(idle + costs[np.arange(len(chosen)), chosen].sum())
        least = float(idle + costs.min(axis=1).sum())
        is_open = bool(chosen.any() and (least < budget or self._is_coarse))
        worth &= chosen == Method.FULL
        work = expected / self.costs.speed, float(load.sum()), least / self.costs.speed
        return Choice(regions, methods, *work, is_open, pictures, worth)

    def would_switch(self, load: float, bare_budget: float) -> bool:
        """Whether to change between the coarse and the coarser method. Mixing them does not pay.

        In a busy picture, refining the coarser lattice casts most of the coarse one's rays anyway.
        There the coarse method is the better for as long as it is on time.
        """
        cost, need = self.costs.of(np.array([load]))[0, Method.COARSE], self.errors.typical
        if self._is_coarse:
            return bool(need < BUSY_NEED or cost > bare_budget)
        return bool(need > BUSY_NEED * BUSY_MARGIN and cost * ROOM < bare_budget)

    def _solve(self, costs: np.ndarray, errors: np.ndarray, budget: float) -> np.ndarray:
        if self._only is not None:
            return np.where(np.isfinite(costs[:, self._only]), int(self._only), int(Method.FULL))
        if costs[:, Method.FULL].sum() <= budget:
            return np.zeros(len(costs), np.int64)
        before = self.errors.chosen
        changes = (np.arange(len(CHOICES)) != before[:, None]) & (before[:, None] >= 0)
        flicker = HYSTERESIS * (errors + errors[np.arange(len(errors)), before][:, None])
        return knapsack.solve(costs, errors + changes * flicker, budget)


def _has_nearer_neighbour(nearest: np.ndarray) -> np.ndarray:
    padded = np.pad(nearest, 1, constant_values=np.inf)
    across = np.minimum(np.minimum(padded[:, :-2], padded[:, 1:-1]), padded[:, 2:])
    return np.minimum(np.minimum(across[:-2], across[1:-1]), across[2:]) < NEARER * nearest
