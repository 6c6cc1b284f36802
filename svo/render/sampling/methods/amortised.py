"""The amortised method: a fresh half lattice, and temporal reprojection for the pixels between.

It follows Marmann, "Beschleunigung des Renderings Paralleler Koordinaten mittels
Auflösungsskalierung und Temporaler Rekonstruktion", 2020.
"""

from __future__ import annotations

import numpy as np
import pyopencl as cl

from svo.render.sampling.canvas import Canvas
from svo.render.sampling.methods import kept
from svo.render.sampling.plan import Method
from svo.streaming.slots import ARRIVED, RELINKED

MOVING_COARSENING = 3  # pixels that a voxel may span; the previous frame adds the detail


def draw(canvas: Canvas) -> None:
    """Cast a half lattice for each of the plan's phases, and merge it with the previous frame.

    At rest every sample is exact. In motion, a single lattice takes voxels that match its spacing.
    """
    history, full, phases = canvas.history, canvas.full, canvas.plan.phases
    at_rest = history is not None and history.viewport == canvas.viewport
    coarsening = 1 if at_rest or len(phases) > 1 else MOVING_COARSENING
    if not canvas.refiner:  # finer voxels in a few repaired pixels would only cost their loading
        canvas.repair_coarsening = coarsening
    if at_rest:
        kept.draw(canvas, Method.AMORTISED)
    has_changes = history is not None and canvas.cycle.uploaded
    for number, phase in enumerate(phases):
        half = canvas.lattice(f"amortised {number}", 2, Method.AMORTISED)
        canvas.result.casting += canvas.cast(half, canvas.viewport.view(2, phase, coarsening))
        with canvas.filling(full, Method.AMORTISED, history=history) as settings:
            settings["has_changes"] = has_changes
            changes = _changed_slots(canvas) if has_changes else canvas.methods  # then unread
            arguments = (
                half.hits.view, settings, canvas.methods, full.hits.states, *half.picture,
                *full.picture, half.hits.states, half.hits.voxels, changes,
            )  # fmt: skip
            if at_rest or number > 0:
                canvas.program.run_blocks("stamp", half.hits.size, *arguments)
            elif history is None:
                canvas.expand(half, full, settings)
            else:
                canvas.rate(half, full, settings)
                canvas.program.run_rows(
                    "reproject", half.hits.size, *arguments, *history.framebuffer.buffers
                )


def _changed_slots(canvas: Canvas) -> cl.Buffer:
    """Tell the device what happened to each slot in this cycle, for those pixels are stale."""
    dirty = canvas.cycle.dirty
    changes = np.zeros(len(canvas.context.client.slots.parents), np.uint8)
    changes[dirty.slots], changes[dirty.filled] = RELINKED, ARRIVED
    return canvas.context.upload("changes", changes)
