"""Putting the samplers together for a renderer's options."""

from __future__ import annotations

from svo.render.budget.controller import BudgetSampler
from svo.render.engine import Engine
from svo.render.passes.context import Sampler
from svo.render.rehearsal import rehearse
from svo.render.sampling.amortised import AmortisedSampler
from svo.render.sampling.corners import CornerSampler
from svo.render.sampling.full import FullSampler
from svo.render.sampling.supersample import Supersampler


def install_sampler(engine: Engine, sampling: str, target_ms: float | None) -> None:
    """Set an engine's sampler. The target rules a moving view, and the sampling a still one."""
    if target_ms is not None and not engine.is_rehearsed:
        rehearse(engine, _sampler(engine, sampling, target_ms))
    engine.sampler = _sampler(engine, sampling, target_ms)
    engine.settings.sampling, engine.settings.target_ms = sampling, target_ms
    engine.prefetches = not isinstance(engine.sampler, FullSampler)


def _sampler(engine: Engine, sampling: str, target_ms: float | None) -> Sampler:
    context = engine.context
    sampler: Sampler = FullSampler(context)
    if target_ms is not None:
        sampler = BudgetSampler(context, float(target_ms))
    elif sampling in ("checkerboard", "quarter", "corners"):
        sampler = AmortisedSampler(context, 2 if sampling == "checkerboard" else 1)
    if sampling == "corners":
        sampler = CornerSampler(context, sampler)
    elif sampling == "supersample":
        sampler = Supersampler(context, sampler)
    return sampler
