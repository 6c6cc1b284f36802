"""Builds whose settings suit what they read, for looking at a file without choosing any."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from svo.builders.binning.spool import SpooledPiece
from svo.builders.scratch.columns import FACES, materials_of
from svo.builders.sources.stamps import Stamps
from svo.builders.triangles.builder import TriangleBuilder
from svo.builders.workers.executor import Resources

LEAVES_PER_TRIANGLE = 8
MOST_TEXELS = 1 << 25  # that get a leaf of their own; so many take seconds to build
LEAVES_PER_FACE = 1.5  # a surface touches so many cells for each face's worth of its area


@dataclass
class Suited:
    """Give this to `svo.build` as its attributes. Clouds then keep their points, volumes their
    labels, and surfaces get contours. Such a build cannot be resumed.
    """

    # Set by the build: the files that it read, and those that it looked for in vain.
    stamps: Stamps = field(default_factory=dict)


def suited_depth(triangles: TriangleBuilder, side: float, resources: Resources) -> int:
    """Return the depth at which a triangle has a few leaves, or a texel has one if that is more."""
    sizes = np.array([math.prod(m.texture.size) if m.texture else 0 for m in triangles.materials])
    measures = resources.executor.map(partial(_measure, side, sizes), triangles.pieces)
    area, texels = np.sum(list(measures), axis=0)
    leaves = max(LEAVES_PER_TRIANGLE * triangles.count, min(texels, MOST_TEXELS))
    return round(math.log(leaves / (LEAVES_PER_FACE * area), 4)) if area > 0 else 0


def _measure(side: float, texture_sizes: np.ndarray, piece: SpooledPiece) -> tuple[float, float]:
    """Return the area of some triangles in faces of the grid's cube, and the texels on them."""
    mesh = piece.load(["position", FACES, "uv", "material"])
    a, b, c = mesh["position"][mesh[FACES].T].astype(np.float64) / side
    area = np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2
    if "uv" not in mesh:
        return area, 0
    with np.errstate(all="ignore"):  # texture coordinates may be anything
        shares = np.abs(np.linalg.det(mesh["uv"][:, 1:] - mesh["uv"][:, :1])) / 2
        return area, np.nansum(shares * texture_sizes[materials_of(mesh)])
