"""Leaving the background where a picture's memory already holds it."""

import numpy as np
import pytest

import svo
from svo.render.budget.single import SingleSampler
from svo.render.renderer import engine_of
from svo.render.sampling.full import FullSampler
from svo.render.sampling.plan import Method

pytestmark = pytest.mark.kernels

SIZE = 515, 333


def dropped_patches(context):
    plan = np.empty(6 * 9, np.uint8)
    commands = context.program.commands
    commands.wait(commands.copy(plan, context.buffer("plan", plan.size)))
    return np.count_nonzero(plan > max(Method))


def fly(scene, method, kept, **style):
    """The model crosses the picture. Frames that are `kept` leave no memory to later ones."""
    pictures, dropped = [], 0
    with svo.Renderer(scene, SIZE, **style) as renderer:
        engine = engine_of(renderer)
        engine.sampler = sampler = SingleSampler(engine.context, 1, method)
        for n in range(24):
            if n == 10:
                renderer.background = "#204060"
            if n == 20:
                renderer.size = SIZE[::-1]
            camera = svo.Camera((0, 0.5, 6), (0.3 * n - 3, 0, 0))
            engine.sampler = FullSampler(engine.context)
            full = renderer.converge(camera) if n % 7 == 0 else None
            if full is not None and kept is None:
                full.color[:], full.depth[:] = 99, 1  # these are the caller's to draw on
            engine.sampler, engine.settings.frozen = sampler, True
            frame = renderer.frame(camera)
            engine.settings.frozen = False
            pictures.append((frame.color.copy(), frame.depth.copy()))
            dropped += dropped_patches(engine.context)
            if kept is not None:
                kept += frame, sampler._composer.history
            del full, frame
    return pictures, dropped


@pytest.mark.parametrize(
    ("method", "style"),
    [(Method.COARSE, {}), (Method.COARSER, {}), (Method.COARSE, {"edges": True, "shadows": True})],
)
def test_pictures_in_used_memory_are_those_in_fresh_memory(scene, monkeypatch, method, style):
    monkeypatch.setenv("SVO_TRAVERSAL", "packet")
    (used, dropped), (fresh, never) = (fly(scene, method, kept, **style) for kept in (None, []))
    for ours, theirs in zip(used, fresh, strict=True):
        assert all(map(np.array_equal, ours, theirs))
    assert dropped > 100 and never == 0
