"""Estimating the image error of each method in each region, from the urgency map.

The sparse methods rate every packet of their patches anyway, so the estimate is dense and free.
"""

from __future__ import annotations

import numpy as np

from svo.jit import jit
from svo.render.budget.regions import Regions
from svo.render.image_size import PACKET
from svo.render.passes.view import LEAST_URGENCY, PATCH
from svo.render.sampling.plan import Method, Plan
from svo.render.sampling.refinement import USUAL_URGENCY
from svo.render.sampling.timings import ComposedFrame

# Each method's error, over that of the coarse one. The amortised one is not refined by urgency.
_RELATIVE = np.array([0, 1, 2, 2, 1.6])
_RATED = Method.COARSE, Method.COARSER, Method.AMORTISED
LEAST_NEED = 0.02  # of a patch in which nothing is urgent, for faint detail is lost there too
USUAL_NEED = 0.3  # before anything was rated
CROWDED_NEED = 0.5  # assumed of a patch that was cast in full for being crowded, and so not rated
GAIN = 0.5


class Errors:
    """A region's *need* is the share of its packets that interpolation would spoil."""

    def __init__(self) -> None:
        self.typical = USUAL_NEED  # for regions that have not been rated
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
        if composed.urgencies is None or len(regions.boxes) != len(self._needs):
            return
        is_rated = plan.patches_of(*_RATED)
        needs = regions.sums(needs_of(composed.urgencies, plan.methods.shape) * is_rated)
        areas = regions.sums(regions.coverage * is_rated)
        known = areas > 0
        self._needs[known] += GAIN * ((needs[known] / areas[known]).clip(0, 1) - self._needs[known])
        if known.any():
            is_crowded = plan.patches_of(Method.FULL) & np.isin(self.chosen, _RATED)[regions.owners]
            crowded = regions.coverage[is_crowded].sum()
            self.typical = min((needs.sum() + CROWDED_NEED * crowded) / (areas.sum() + crowded), 1)


@jit
def needs_of(urgencies: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return each patch's need. A packet counts in full from the urgency that has it refined."""
    needs, side = np.zeros(shape), PATCH // PACKET
    for y in range(min(len(urgencies), side * shape[0])):
        for patch in range(shape[1]):
            total = 0
            for urgency in urgencies[y, patch * side : (patch + 1) * side]:
                total += min(urgency, USUAL_URGENCY) * (urgency >= LEAST_URGENCY)
            needs[y // side, patch] += total / (USUAL_URGENCY * side * side)
    return needs
