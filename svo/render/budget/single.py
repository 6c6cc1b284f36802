"""Drawing every patch by one method wherever that is possible, to measure that method alone."""

from __future__ import annotations

import math

import numpy as np

from svo.render.budget.chooser import Choice, Chooser
from svo.render.budget.controller import BudgetSampler
from svo.render.passes.context import RenderContext
from svo.render.sampling.plan import Method, Plan
from svo.render.sampling.timings import ComposedFrame


class SingleChooser(Chooser):
    def __init__(self, method: Method) -> None:
        super().__init__()
        self.method = method

    def _pick(
        self,
        costs: np.ndarray,
        errors: np.ndarray,
        lacks_picture: np.ndarray,
        lattice: Method,
        budget: float,
    ) -> np.ndarray:
        is_possible = ~lacks_picture | (self.method != Method.CACHED)
        return np.where(is_possible, int(self.method), int(Method.FULL))


class SingleSampler(BudgetSampler):
    """It is refined for as long as the target allows if it `holds` that, or else to one urgency."""

    late = math.inf

    def __init__(
        self, context: RenderContext, target_ms: float, method: Method, holds: bool = False
    ) -> None:
        super().__init__(context, target_ms, SingleChooser(method))
        self._method, self.has_deadline = method, holds

    def _best_lattice(self) -> Method:
        return Method.COARSER

    def _could_change(self, choice: Choice, lattice: Method) -> bool:
        return self._method not in (Method.COARSE, Method.COARSER)

    def _note_crowds(self, plan: Plan, composed: ComposedFrame) -> None:
        """No patch becomes crowded."""
