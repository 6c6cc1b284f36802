"""The last pass over a picture, for eye-dome lighting and for a transparent background."""

from __future__ import annotations

import numpy as np

from svo.render.device.framebuffer import Framebuffer
from svo.render.passes.context import Cycle, RenderContext
from svo.render.passes.reprojection import reprojection_settings
from svo.render.style import TRANSPARENT


def finished(context: RenderContext, cycle: Cycle, picture: Framebuffer) -> Framebuffer:
    """Return the picture to show. The given one stays as it is, for later frames to reuse."""
    if not (cycle.style.edges or cycle.style.background == TRANSPARENT):
        return picture
    with cycle.watch("shade"):
        result = context.framebuffers.new(picture.size)
        settings = reprojection_settings(cycle.viewport, None), np.int32(cycle.style.edges)
        context.program.run_blocks(
            "finish_picture", picture.size, *settings, *picture.buffers, *result.buffers
        )
    return result
