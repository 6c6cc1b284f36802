"""Drawing a plan: the sparse methods first, then full rays wherever they are needed."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator

from svo.render.passes.context import Cycle, RenderContext
from svo.render.sampling.canvas import Canvas
from svo.render.sampling.methods import amortised, cached, coarse, coarser, full, kept
from svo.render.sampling.plan import History, Method, Plan
from svo.render.sampling.refinement import Refiner
from svo.render.sampling.timings import ComposedFrame

# Each sparse method's function, and the patches that make it run. The coarser method comes first,
# so that the device has work during all that follows. The coarse one comes last, because it
# finishes the coarser patches too, and starts reading the marks of all methods back.
SPARSE_METHODS: list[tuple[Callable[[Canvas], None], set[Method]]] = [
    (coarser.draw, {Method.COARSER}),
    (amortised.draw, {Method.AMORTISED}),
    (kept.draw, {Method.KEPT}),
    (cached.draw, {Method.CACHED}),
    (coarse.draw, {Method.COARSE, Method.COARSER}),
]


class Composer:
    """Draws one plan after another, and keeps the previous frame for the methods that reuse it."""

    def __init__(self, context: RenderContext, refiner: Refiner | None = None) -> None:
        """Without a refiner, the sparse methods have only those pixels cast anew that they must."""
        self.context, self.refiner = context, refiner
        self.history: History | None = None
        self._setting: object = None

    def begin(self, cycle: Cycle) -> bool:
        """Forget the previous frame if it cannot be reused. Return whether the view is at rest."""
        if cycle.setting != self._setting:
            self._setting, self.history = cycle.setting, None
        return self.history is not None and self.history.viewport == cycle.viewport

    @contextlib.contextmanager
    def drawing(self, cycle: Cycle, plan: Plan) -> Iterator[ComposedFrame]:
        """Draw a plan. The device works on the sparse methods while the caller's block runs."""
        canvas = Canvas(
            self.context, cycle, plan, self.history, self.refiner if plan.is_refined else None
        )
        for draw, methods in SPARSE_METHODS:
            if methods & plan.used:
                draw(canvas)
        if canvas.is_rated:
            canvas.read_states()
        yield canvas.result
        full.draw(canvas)
        self.history = History(canvas.result.framebuffer, cycle.viewport)

    def draw(self, cycle: Cycle, plan: Plan) -> ComposedFrame:
        """Draw a plan, with nothing to do on the host in the meantime."""
        with self.drawing(cycle, plan) as result:
            return result
