"""Averaging texels, which are four bytes in one word: sRGB, and then alpha."""

from __future__ import annotations

from typing import Any

import numpy as np

from svo.builders.sources.materials import Rgba
from svo.compiled.jit import at, inline
from svo.treelets.attributes import LINEAR_FROM_BYTE

# The sums stay in float32, which saves a conversion for each byte.
NO_TEXELS: Any = (np.float32(0),) * 4
OPAQUE = 0xFF000000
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
def sum_channel(quad: Any, weights: Any, shift: int) -> Any:
    """Return the weighted sum of one channel of four texels, in linear light."""
    a, b, c, d = weights
    a *= LINEAR_FROM_BYTE[at(quad[0] >> shift & 0xFF)]
    b *= LINEAR_FROM_BYTE[at(quad[1] >> shift & 0xFF)]
    c *= LINEAR_FROM_BYTE[at(quad[2] >> shift & 0xFF)]
    d *= LINEAR_FROM_BYTE[at(quad[3] >> shift & 0xFF)]
    return (a + b) + (c + d)


@inline
def add_four(total: Rgba, quad: Any, weights: Any, share: Any) -> Rgba:
    """Add four texels, whose weights come to `share`."""
    if quad[0] & quad[1] & quad[2] & quad[3] < OPAQUE:
        total = add_texel(add_texel(total, quad[0], weights[0]), quad[1], weights[1])
        return add_texel(add_texel(total, quad[2], weights[2]), quad[3], weights[3])
    red, green = total[0] + sum_channel(quad, weights, 0), total[1] + sum_channel(quad, weights, 8)
    return red, green, total[2] + sum_channel(quad, weights, 16), total[3] + share


@inline
def unpremultiplied(total: Rgba) -> Any:
    if total[3] == 1:
        return total
    inverse = np.float32(1) / total[3] if total[3] > 0 else np.float32(0)
    return total[0] * inverse, total[1] * inverse, total[2] * inverse, total[3]
