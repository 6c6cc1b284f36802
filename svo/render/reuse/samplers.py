"""Putting the samplers together for a renderer's options."""

from __future__ import annotations

from svo.render.engine import Engine
from svo.render.reuse.amortised import AmortisedSampler, CornerSampler
from svo.render.reuse.budget import BudgetSampler
from svo.render.reuse.prefetch import predicted_requests
from svo.render.reuse.supersample import Supersampler
from svo.render.stage import Sampler


def install_sampler(engine: Engine, sampling: str, target_ms: float | None) -> None:
    """A target time decides how a moving view is drawn; the sampling, what a still one becomes."""
    stage = engine.stage
    sampler: Sampler = engine.sampler
    if target_ms is not None:
        sampler = BudgetSampler(stage, float(target_ms))
    elif sampling in ("checkerboard", "quarter", "corners"):
        sampler = AmortisedSampler(stage, 2 if sampling == "checkerboard" else 1)
    if sampling == "corners":
        sampler = CornerSampler(stage, sampler)
    elif sampling == "supersample":
        sampler = Supersampler(stage, sampler)
    engine.sampler, engine.predict = sampler, predicted_requests
