"""The coarser method: a ray for every fourth pixel a side. The coarse method finishes it."""

from __future__ import annotations

from svo.render.sampling.canvas import Canvas
from svo.render.sampling.methods import coarse
from svo.render.sampling.plan import Method

COARSENING = 4  # voxels may be this many pixels wide


def draw(canvas: Canvas) -> None:
    """Cast the quarter lattice, and upsample it into the half lattice."""
    quarter = coarse.quarter_lattice(canvas)
    events = canvas.cast(quarter, canvas.viewport.view(4, coarsening=COARSENING))
    canvas.result.casting += events
    half = coarse.half_lattice(canvas)
    with canvas.enlarging(half, Method.COARSER) as settings:
        settings["patch_shift"] -= 1  # the target's pixels are twice as large as the frame's
        settings["pixel_size"] *= 2
        settings["pixel_width"] *= 2
        canvas.rate(quarter, half, settings)
        canvas.expand(quarter, half, settings)
