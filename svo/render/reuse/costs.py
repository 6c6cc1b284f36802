"""What each method costs, from the times of recent frames."""

from __future__ import annotations

import numpy as np

from svo.render.reuse.composer import Drawn
from svo.render.reuse.patches import EMPTY_LOAD
from svo.render.reuse.plan import CHOICES, Method, Plan
from svo.render.reuse.regions import Regions

# A patch costs its method's rate times its load, and a last rate for each edge that is cast anew.
_EDGES = len(CHOICES)
_RATE_OF = np.array([Method.COARSER if m == Method.COARSEST else m for m in Method])
_CASTS_EDGES = np.array([m not in (Method.COARSEST, Method.KEPT) for m in Method])
# The rates start in these ratios, and drift back to them while they go unmeasured.
_USUAL = np.array([1, 0.35, 0.27, 0.27, 0.5, 0.4, 0.04])
DRIFT = 0.02
GAIN = 0.3
LEAST_SHARE = 0.1  # of the time; less is mostly that of starting the kernels
MAX_STEP = 2.0  # a frame that was slower still had a kernel compiled in it, or a busy machine


def load_of(regions: Regions) -> np.ndarray:
    """Each patch's work, in covered patches."""
    return EMPTY_LOAD + (1 - EMPTY_LOAD) * regions.coverage


class Costs:
    """The machine's speed changes from second to second, so times of different frames say nothing
    about which method is cheaper. Only those within one frame move the ratios."""

    def __init__(self) -> None:
        self.speed = 0.0  # milliseconds for a ratio of 1; zero until it is measured
        self._ratios = _USUAL.copy()

    def of(self, load: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """(n, choices) milliseconds."""
        rates, count = self._ratios * self.speed, len(CHOICES)
        edge_rates = rates[_EDGES] * _CASTS_EDGES[:count]
        return np.outer(load, rates[_RATE_OF[:count]]) + np.outer(edges, edge_rates)

    def in_full(self, load: float) -> float:
        return load * self._ratios[Method.FULL] * self.speed

    def learn(self, plan: Plan, regions: Regions, drawn: Drawn) -> None:
        methods, edges = plan.kinds().ravel(), regions.edges.ravel()
        sparse, in_full = (times.ravel() for times in drawn.milliseconds)
        is_full = methods == Method.FULL
        repaired = _CASTS_EDGES[methods] & ~is_full
        # The last bin gathers the kept patches, and then gives way to the edges.
        amounts = np.bincount(_RATE_OF[methods], load_of(regions).ravel(), len(Method))
        spent = np.bincount(_RATE_OF[methods], sparse + is_full * in_full, len(Method))
        amounts[_EDGES], spent[_EDGES] = edges @ repaired, in_full @ repaired

        expected = amounts * self._ratios
        expected[Method.FULL] += edges @ is_full * self._ratios[_EDGES]
        telling = (expected > LEAST_SHARE * expected.sum()) & (spent > 0)
        if not telling.any():
            return
        speed = spent[telling].sum() / expected[telling].sum()
        surprise = (spent[telling] / expected[telling] / speed).clip(1 / MAX_STEP, MAX_STEP)
        self._ratios *= (_USUAL / self._ratios) ** DRIFT
        self._ratios[telling] *= surprise**GAIN
        if not self.speed or speed < self.speed / MAX_STEP:
            self.speed = speed
        self.speed *= min(speed / self.speed, MAX_STEP) ** GAIN
