"""Choosing a sampling method for each region, so that the image error is least within a time.

This follows Petring, "Multi-Algorithmen-Rendering", 2013.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from svo.render.budget import knapsack
from svo.render.budget.costs import Costs, load_of
from svo.render.budget.crowding import Crowds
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


@dataclass
class Choice:
    regions: Regions
    load: np.ndarray  # of the patches
    methods: np.ndarray  # of the patches, as in a plan
    lattice: Method  # of those that get no better method
    work: float  # the expected time over the machine's speed
    plain_work: float  # the same without any better method
    pictures: np.ndarray  # for each region, a valid picture in the cache, or NONE
    worth_keeping: np.ndarray  # the regions that are cast in full, and should then be cached

    @cached_property
    def is_coarse(self) -> bool:
        return bool((self.methods == Method.COARSE).all())

    @cached_property
    def is_upgraded(self) -> bool:
        return bool((self.methods != self.lattice).any())


class Chooser:
    def __init__(self) -> None:
        self.cache, self.costs, self.errors = ImageCache(), Costs(), Errors()
        self.crowds = Crowds()

    def choose(
        self,
        regions: Regions,
        viewport: Viewport,
        before: Viewport,
        lattice: Method,
        budget: float,
    ) -> Choice:
        """Give some regions better methods than the frame's lattice, as far as `budget` allows."""
        load = load_of(regions)
        idle = self.costs.in_full(load[regions.owners == NOBODY].sum())
        costs = self.costs.of(regions.sums(load))
        errors = self.errors.follow(regions)

        # An image is worth making if casting it once and drawing it for its lifetime beats casting.
        pictures = self.cache.look_up(regions.boxes, viewport)
        lives = np.floor(lifetimes(regions.boxes, viewport, before))
        amortised = costs[:, Method.FULL] / np.maximum(lives, 1e-9) + costs[:, Method.CACHED]
        in_front = regions.sums(_has_nearer_neighbour(regions.nearest)) > 0
        worth = (amortised < costs[:, Method.FULL]) & ~in_front
        pictures[in_front] = NONE
        uncached = np.where(worth & self.cache.has_room(viewport), amortised, np.inf)
        costs[:, Method.CACHED] = np.where(pictures == NONE, uncached, costs[:, Method.CACHED])

        chosen = self._pick(costs, errors, pictures == NONE, lattice, budget - idle)
        numbers = np.where(chosen == Method.CACHED, pictures, chosen)
        # Patches that show nothing go the cheapest way whose kernels run anyhow.
        spare = next((m for m in (Method.COARSER, Method.COARSE) if m in chosen), Method.FULL)
        methods = np.append(numbers, spare).astype(np.uint8)[regions.owners]
        works = (idle + costs[np.arange(len(chosen)), each].sum() for each in (chosen, lattice))
        work, plain_work = (float(each) / self.costs.speed for each in works)
        worth &= chosen == Method.FULL
        return Choice(regions, load, methods, lattice, work, plain_work, pictures, worth)

    def with_crowds(self, choice: Choice, most: int, turn: int | None) -> Choice:
        """Return a choice for one frame, which casts up to `most` crowded patches in full."""
        if most <= 0 or not self.crowds.count:
            return choice
        methods = choice.methods.copy()
        load = self.crowds.fill(methods, choice.lattice, choice.load, most, turn)
        work = choice.work + load * self.costs.full_over(choice.lattice)
        return replace(choice, methods=methods, work=work) if load else choice

    def _pick(
        self,
        costs: np.ndarray,
        errors: np.ndarray,
        lacks_picture: np.ndarray,
        lattice: Method,
        budget: float,
    ) -> np.ndarray:
        """Return each region's method. One that is to be cached is first cast in full."""
        costs[:, Method.COARSE if lattice == Method.COARSER else Method.COARSER] = np.inf
        budget = np.inf if lattice == Method.FULL else budget
        chosen = self._solve(costs, errors, budget)
        self.errors.chosen = chosen.copy()
        captures = (chosen == Method.CACHED) & lacks_picture
        too_many = np.cumsum(captures * costs[:, Method.FULL]) > CAPTURE_SHARE * budget
        chosen[captures] = np.where(too_many[captures], int(lattice), int(Method.FULL))
        return chosen

    def _solve(self, costs: np.ndarray, errors: np.ndarray, budget: float) -> np.ndarray:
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
