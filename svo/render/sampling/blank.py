"""Leaving the background where a picture's memory already holds it.

On a CPU, writing a picture takes as long as casting a tenth of its rays. But its memory comes from
an earlier frame, whose sky mostly lay in the same patches. Composed frames are read-only, so that
sky is still there.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyopencl as cl

from svo.render.sampling.canvas import Canvas, Lattice
from svo.render.sampling.plan import Method


class Blanks(NamedTuple):
    """Which patches of a plane hold nothing but background."""

    patches: cl.Buffer  # a byte for each
    setting: object  # the picture's size and background


@contextlib.contextmanager
def blanks_dropped(canvas: Canvas, half: Lattice, coarsest: Lattice) -> Iterator[None]:
    """Take those patches out of the coarse methods that are blank, and were so in this memory.

    Both lattices have been cast, and they are the same if there is no coarser one. The block must
    enlarge all other patches, for only then does the memory hold what is recorded here.
    """
    if not canvas.program.shares_memory:  # a GPU writes faster than it would find out
        yield
        return
    framebuffer = canvas.result.framebuffer
    with canvas.enlarging(canvas.full, Method.COARSE, Method.COARSER) as settings:
        planes = [_blanks_of(canvas, each) for each in framebuffer.inherited]
        canvas.program.run(
            "drop_blank_patches", (1, 1), half.hits.view, settings, canvas.methods,
            half.hits.states, coarsest.hits.view, coarsest.hits.states,
            *(each.patches for each in planes),
        )  # fmt: skip
    yield
    framebuffer.bequeath(planes)


def _blanks_of(canvas: Canvas, inherited: object) -> Blanks:
    setting = canvas.size, canvas.cycle.style.background_bytes
    if isinstance(inherited, Blanks) and inherited.setting == setting:
        return inherited
    blanks = Blanks(canvas.program.buffer(canvas.plan.methods.size), setting)
    canvas.program.commands.copy(blanks.patches, np.zeros_like(canvas.plan.methods))
    return blanks
