"""How slabs and creases are stored. docs/format.md has their bytes.

A *height* is measured from a cell's centre along an *axis*: a normal that is scaled so that the
cell spans the heights from -1/2 to 1/2.
"""

from __future__ import annotations

import numpy as np

from svo.treelets.attributes import Attribute, decode_normals

CONTOUR = Attribute("contour", "uint8", 2)
CONTOUR_STEPS = 64  # into which a cell is cut across its normal
MARGIN = 1 / 8  # in steps, for the raycaster's rounding

# This attribute is a part of the contour, and a model does not list it among its own.
CREASE = "contour_crease"
CREASE_BYTES = 9  # the second face's normal, its slab, the first face's slab, the second's colour
PLAIN_CREASE, COLORED_CREASE = Attribute(CREASE, "uint8", 6), Attribute(CREASE, "uint8", 9)
# In the first byte of the second slab: the first face does not reach below that slab, or above it.
ENDS_BELOW, ENDS_ABOVE = CONTOUR_STEPS, 2 * CONTOUR_STEPS


def slab_axes(codes: np.ndarray) -> np.ndarray:
    """Return the (n, 3) float64 axes of stored normals."""
    normals = decode_normals(codes).astype(np.float64)
    return normals / np.abs(normals).sum(axis=1, keepdims=True)


def encode_slabs(heights: np.ndarray) -> np.ndarray:
    """Round (n, 2) least and greatest heights outwards. Any that are out of order fill the cell."""
    heights = np.where(heights[:, :1] <= heights[:, 1:], heights, (-1, 1))
    low, high = (CONTOUR_STEPS * (heights + 0.5)).T
    low = np.floor(low - MARGIN).clip(0, CONTOUR_STEPS - 1)
    high = np.ceil(high + MARGIN).clip(low + 1, CONTOUR_STEPS)
    return np.column_stack([low, CONTOUR_STEPS - (high - low)]).astype(np.uint8)


def decode_slabs(slabs: np.ndarray) -> np.ndarray:
    """Return the (n, 2) float64 heights of the slabs' lower and upper sides."""
    low = slabs[:, 0] % CONTOUR_STEPS / CONTOUR_STEPS - 0.5
    return np.column_stack([low, low + 1 - slabs[:, 1] / CONTOUR_STEPS])
