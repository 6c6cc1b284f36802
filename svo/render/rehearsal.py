"""Running every method once on a tiny picture, so that none compiles in the middle of a flight."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from svo.render.budget import image_cache, knapsack
from svo.render.budget.crowding import Crowds
from svo.render.camera import Camera
from svo.render.device.framebuffer import Framebuffer
from svo.render.engine import Engine
from svo.render.passes.context import Cycle, RenderContext, Sampler
from svo.render.passes.view import PATCH, Viewport
from svo.render.sampling.composer import Composer
from svo.render.sampling.patches import shares_of_patches
from svo.render.sampling.plan import FIRST_CACHED, PHASES, Method, Plan
from svo.render.sampling.refinement import Refiner, Tiles
from svo.streaming.prefetch import predicted_requests
from svo.streaming.rehearsals import rehearse_flight

_METHODS = Method.COARSE, Method.COARSER, Method.AMORTISED, Method.KEPT, FIRST_CACHED
_SIZE = PATCH * len(_METHODS), 4


def rehearse(engine: Engine, sampler: Sampler) -> None:
    """Nothing is loaded, and the sampler is of no further use."""
    low, high = np.array(engine.file.description.bounds)
    cameras = [Camera(high + (high - low) * (1 + step), low) for step in (0, 1, 2, 3, 4, 5, 5, 5)]
    settings, before = engine.settings, engine.sampler
    engine.settings = replace(settings, size=_SIZE, frozen=True)
    try:
        for each, flight in ((sampler, cameras), (_EveryMethod(engine.context), cameras[:2])):
            engine.sampler = each
            for camera in flight:
                engine.frame(camera)
    finally:
        engine.settings, engine.sampler = settings, before
    viewport = Viewport(cameras[0], engine.file.grid, _SIZE)
    motion, words = viewport.motion_since(viewport), engine.client.slots.words
    predicted_requests(words, viewport.grid.depth, viewport.frustum, motion)
    rehearse_flight()
    # Whether the flight above came to these depends on the target and on the machine's speed.
    knapsack.solve(np.ones((1, 1)), np.ones((1, 1)), 1.0)
    crowds, methods = Crowds(), np.ones((1, 1), np.uint8)
    tiles = Tiles(*np.zeros((3, 1, 1), np.uint8))
    shares_of_patches(tiles.spoiled)
    crowds.note(methods, tiles)
    crowds.fill(methods, Method.COARSE, np.ones((1, 1)), 1, 0)
    image_cache.angular_errors(np.zeros((1, 4), np.int64), viewport.eye, viewport.eye)
    engine.is_rehearsed = True


class _EveryMethod:
    def __init__(self, context: RenderContext) -> None:
        self._composer = Composer(context, Refiner())

    def draw(self, cycle: Cycle) -> None:
        self._composer.begin(cycle)
        plan = Plan.of(_SIZE, Method.FULL)
        if history := self._composer.history:
            plan = Plan(
                np.array([_METHODS], np.uint8), PHASES[:1], pictures={FIRST_CACHED: history}
            )
            plan.distances = np.ones(plan.methods.shape, np.float32)
        self._framebuffer = self._composer.draw(cycle, plan).framebuffer

    def finish(self, cycle: Cycle, settled: bool) -> tuple[Framebuffer, bool]:
        return self._framebuffer, False
