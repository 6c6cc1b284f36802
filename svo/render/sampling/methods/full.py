"""The full method: a ray for every pixel. It runs last, and also mends the other methods' work."""

from __future__ import annotations

from svo.render.sampling.canvas import Canvas


def draw(canvas: Canvas) -> None:
    """Cast the patches planned in full, the repairs and the admitted refinements."""
    if not canvas.plan.has_full_rays:
        return
    if refiner := canvas.refiner if canvas.is_rated else None:
        with canvas.cycle.watch("reuse"):
            states, read = canvas.read_states()
            canvas.program.commands.wait(read)
            canvas.result.tiles = refiner.admit(states, canvas.cycle.watch.elapsed())
            canvas.full.hits.write_states(states)
    events = canvas.cast(canvas.full, canvas.viewport.view(coarsening=canvas.repair_coarsening))
    (canvas.result.refining if refiner else canvas.result.planned).extend(events)
