"""Averaging texels, which are four bytes in one word: sRGB, and then alpha."""

from __future__ import annotations

from typing import Any

import numpy as np

from svo.builders.sources.materials import Rgba
from svo.jit import at, inline
from svo.treelets.attributes import LINEAR_FROM_BYTE

# The sums stay in float32, which saves a conversion for each byte.
NO_TEXELS: Any = (np.float32(0),) * 4
ALPHA_FROM_BYTE = (np.arange(256) / 255).astype(np.float32)


@inline
def add_texel(total: Rgba, texel: int, weight: Any) -> Rgba:
    """Add a texel to a sum in linear light. It is weighted by alpha, so cut-outs do not bleed."""
    weight *= ALPHA_FROM_BYTE[at(texel >> 24)]
    return (
        total[0] + weight * LINEAR_FROM_BYTE[at(texel & 0xFF)],
        total[1] + weight * LINEAR_FROM_BYTE[at((texel >> 8) & 0xFF)],
        total[2] + weight * LINEAR_FROM_BYTE[at((texel >> 16) & 0xFF)],
        total[3] + weight,
    )


@inline
def unpremultiplied(total: Rgba) -> Any:
    inverse = np.float32(1) / total[3] if total[3] > 0 else np.float32(0)
    return total[0] * inverse, total[1] * inverse, total[2] * inverse, total[3]
