"""Estimating the image error of each method in each region, from the urgency map.

The sparse methods rate every packet of their patches anyway, so the estimate is dense and free.
"""

from __future__ import annotations

import numpy as np

from svo.render.budget.regions import Regions
from svo.render.sampling.patches import shares_of_patches
from svo.render.sampling.plan import Method, Plan
from svo.render.sampling.timings import ComposedFrame

# Each method's error, over that of the coarse one. The amortised one is not refined by urgency.
_RELATIVE = np.array([0, 1, 2, 2, 1.6])
_RATED = Method.COARSE, Method.COARSER, Method.AMORTISED
LEAST_NEED = 0.02  # of a patch in which nothing is urgent, for faint detail is lost there too
USUAL_NEED = 0.3  # before anything was rated
CROWDED_NEED = 0.5  # assumed of a patch that was cast in full for being crowded, and so not rated
GAIN = 0.5
# Refinement finds plain edges from the coarser lattice too, but faint detail is lost there.
PLAIN_WEIGHT, FAINT_WEIGHT = 0.5, 3


class Errors:
    """A region's *need* is the share of its packets that interpolation would spoil."""

    def __init__(self) -> None:
        self.typical = USUAL_NEED  # for regions that have not been rated
        self._faint = 0.0  # the share of packets that would be offered, less the need
        self._rows: dict[tuple[int, ...], int] = {}
        self._needs = np.empty(0)
        self.chosen = np.empty(0, np.int64)  # the time before; -1 for a new region

    def follow(self, regions: Regions) -> np.ndarray:
        """Carry over what is known to these regions, and return their (n, choices) errors."""
        keys = list(map(tuple, regions.boxes.tolist()))
        rows = np.array([self._rows.get(key, -1) for key in keys], np.int64)
        self._rows = {key: row for row, key in enumerate(keys)}
        self._needs = np.append(self._needs, self.typical)[rows]
        self.chosen = np.append(self.chosen, -1)[rows]
        return np.outer((self._needs + LEAST_NEED) * regions.sums(regions.coverage), _RELATIVE)

    def learn(self, plan: Plan, regions: Regions, composed: ComposedFrame) -> None:
        """`regions` are those of the last `follow`. What was cast in full keeps its need."""
        if (tiles := composed.tiles) is None or len(regions.boxes) != len(self._needs):
            return
        is_rated = plan.patches_of(*_RATED)
        spoiled = shares_of_patches(tiles.spoiled) * is_rated
        needs = regions.sums(spoiled)
        areas = regions.sums(regions.coverage * is_rated)
        known = areas > 0
        self._needs[known] += GAIN * ((needs[known] / areas[known]).clip(0, 1) - self._needs[known])
        if known.any():
            is_crowded = plan.patches_of(Method.FULL) & np.isin(self.chosen, _RATED)[regions.owners]
            crowded = regions.coverage[is_crowded].sum()
            area = areas.sum() + crowded
            self.typical = min((needs.sum() + CROWDED_NEED * crowded) / area, 1)
            faint = regions.sums(shares_of_patches(tiles.offered) * is_rated - spoiled)
            self._faint = min(faint.sum() / area, 1)

    @property
    def detail(self) -> float:
        """How much the picture would lose on the coarser lattice, as a weighted share of it."""
        return PLAIN_WEIGHT * self.typical + FAINT_WEIGHT * self._faint
