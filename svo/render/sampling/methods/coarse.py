"""The coarse method: a ray for every second pixel a side, and interpolation between them."""

from __future__ import annotations

from svo.render.sampling.blank import blanks_dropped
from svo.render.sampling.canvas import Canvas, Lattice
from svo.render.sampling.plan import Method

# Voxels cost more time than rays do, so this lattice takes voxels of up to this many pixels.
COARSENING = 2


def half_lattice(canvas: Canvas) -> Lattice:
    """Return this method's lattice, which the coarser method also interpolates into."""
    return canvas.lattice("coarse", 2, Method.COARSE)


def quarter_lattice(canvas: Canvas) -> Lattice:
    """Return the coarser method's lattice."""
    return canvas.lattice("coarser", 4, Method.COARSER)


def draw(canvas: Canvas) -> None:
    """Cast the half lattice, and upsample it for the coarse and the coarser patches."""
    half, used = half_lattice(canvas), canvas.plan.used
    casting = canvas.raycast(half, canvas.viewport.view(2, coarsening=COARSENING))
    with blanks_dropped(canvas, half, quarter_lattice(canvas) if Method.COARSER in used else half):
        result, events = canvas.result, canvas.shade(half, casting)
        (result.casting if Method.COARSE in used else result.half_refining).extend(events)
        with canvas.enlarging(canvas.full, Method.COARSE, Method.COARSER) as settings:
            canvas.rate(half, canvas.full, settings)
            if canvas.is_rated:
                canvas.read_states()  # now, so that the host sifts them while the device upsamples
            canvas.expand(half, canvas.full, settings)
