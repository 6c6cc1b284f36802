"""What each method costs, from the times of recent frames."""

from __future__ import annotations

import numpy as np

from svo.render.budget.regions import Regions
from svo.render.sampling.patches import EMPTY_LOAD
from svo.render.sampling.plan import CHOICES, Method, Plan
from svo.render.sampling.timings import ComposedFrame

# A patch costs its method's rate times its load. The rates start in these ratios, and drift back
# to them while they go unmeasured. Enlarging the coarse lattices is not counted here.
USUAL = np.array([1, 0.32, 0.14, 0.5, 0.4])
EDGE_LOAD = 0.04  # rays that graze an edge pass many voxels
# The packets that these methods have cast anew count towards their cost. The refinement of the
# coarse methods does not, because it only takes whatever time is left.
_PAYS_FOR_FULL = np.array([m not in (Method.COARSE, Method.COARSER) for m in Method])
DRIFT = 0.02
GAIN = 0.3
LEAST_SHARE = 0.1  # of the time; less is mostly that of starting the kernels
MAX_STEP = 2.0  # a frame that was slower still had a kernel compiled in it, or a busy machine


def load_of(regions: Regions) -> np.ndarray:
    """Return each patch's work, where 1 is a patch in which every ray hits a smooth surface."""
    return EMPTY_LOAD + (1 - EMPTY_LOAD) * regions.coverage + EDGE_LOAD * regions.edges


class Costs:
    """The cost of each method, as a ratio to the others times the machine's current speed.

    The speed changes from second to second, so times of different frames say nothing about which
    method is cheaper. Only times within one frame move the ratios.
    """

    def __init__(self) -> None:
        self.speed = 0.0  # milliseconds for a ratio of 1; zero until it is measured
        self._ratios = USUAL.copy()

    def of(self, load: np.ndarray) -> np.ndarray:
        """Return the milliseconds of each method for n loads, as (n, choices)."""
        return np.outer(load, self._ratios * self.speed)

    def in_full(self, load: float) -> float:
        return load * self._ratios[Method.FULL] * self.speed

    def full_over(self, method: Method) -> float:
        """Return by how much the full method's ratio exceeds another's."""
        return float(self._ratios[Method.FULL] - self._ratios[method])

    def learn(self, plan: Plan, regions: Regions, composed: ComposedFrame) -> None:
        if not plan.timed:
            return
        methods = plan.kinds().ravel()
        sparse, in_full = (times.ravel() for times in composed.milliseconds(plan.methods))
        amounts, spent = (
            np.bincount(methods, values, len(Method))[: len(CHOICES)]
            for values in (load_of(regions).ravel(), sparse + _PAYS_FOR_FULL[methods] * in_full)
        )
        expected = amounts * self._ratios
        telling = (expected > LEAST_SHARE * expected.sum()) & (spent > 0)
        if not telling.any():
            return
        speed = spent[telling].sum() / expected[telling].sum()
        surprise = (spent[telling] / expected[telling] / speed).clip(1 / MAX_STEP, MAX_STEP)
        self._ratios *= (USUAL / self._ratios) ** DRIFT
        self._ratios[telling] *= surprise**GAIN
        if not self.speed or speed < self.speed / MAX_STEP:
            self.speed = speed
        self.speed *= min(speed / self.speed, MAX_STEP) ** GAIN
