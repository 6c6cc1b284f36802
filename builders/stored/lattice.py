"""The cells of the first model among the inputs, which the new grid continues."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from svo.builders.options import Options
from svo.errors import OptionError
from svo.treelets.grid import MAX_DEPTH, Grid, Vector, rounding_error, vector

_ALIGNED = 1e-4  # of a cell


class Alignment(NamedTuple):
    """Cell c of a model lies in cell (c + offset) >> shift of a grid."""

    offset: np.ndarray
    shift: int


def alignment(own: Grid, origin: Vector, voxel_size: float) -> Alignment | None:
    """Return how a model's leaves nest in the cells of a lattice, or None if they do not."""
    shift = round(math.log2(voxel_size / own.voxel_size))
    offset = -own.grid_from_world(origin)
    drift = abs(voxel_size / own.voxel_size / 2.0**shift - 1) * (
        own.resolution + np.abs(offset).max()
    )
    error = max(np.abs(offset - np.rint(offset)).max(), drift)
    is_aligned = 0 <= shift <= own.depth and error <= max(_ALIGNED, 4 * rounding_error(own))
    return Alignment(np.rint(offset).astype(np.int64), shift) if is_aligned else None


def lattice_of(first: Grid, options: Options) -> tuple[Vector, float]:
    return options.origin or first.origin, options.voxel_size or first.voxel_size


def grown_grid(first: Grid, bounds: np.ndarray, options: Options, name: str) -> Grid:
    """Double the first model's cube until it holds the (2, 3) bounds, so that its subtrees fit in.

    A lower depth than that thins the model, unless the voxel size is given. A higher one only makes
    the cube larger.
    """
    origin, voxel_size = lattice_of(first, options)
    depth = max(first.depth - round(math.log2(voxel_size / first.voxel_size)), 1)
    slack = max(rounding_error(first), 2.0**-30)
    low, high = (bounds - origin) / voxel_size + [[slack], [-slack]]
    low, corner = low if options.origin is None else np.zeros(3), np.zeros(3)
    while depth <= MAX_DEPTH and ((low < corner) | (high > corner + 2**depth)).any():
        corner, depth = corner - 2**depth * (low < corner), depth + 1
    if depth > MAX_DEPTH:
        raise OptionError(
            f"{name}: the inputs span more than 2**{MAX_DEPTH} of the first model's cells; give a "
            "--voxel-size that is a power of two larger, or a --region"
        )
    wanted, origin = options.depth or depth, vector(origin + corner * voxel_size)
    if options.voxel_size is None and wanted < depth:
        if depth - wanted > first.depth:
            raise OptionError(
                f"{name}: at depth {wanted} the first model would be less than a cell"
            )
        voxel_size *= 2.0 ** (depth - wanted)
    return Grid(origin, float(voxel_size), int(wanted))
