"""The treelet builder for volumes that are voxels already, with a palette."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from svo.builders.sources.colors import tints_of
from svo.builders.sources.instances import normal_matrices, placed, transformed
from svo.builders.sources.primitives import CHUNK_ROWS, Points, Triangles
from svo.builders.sources.rasters import Raster, bands, read_around

THICKNESS = 16
INSET = 2.0**-10  # of a voxel: a face on a border of the new grid stays in its own voxel's cells
_SIDES = np.array([(0, 0, 1), (0, 0, -1), (0, 1, 0), (0, -1, 0), (1, 0, 0), (-1, 0, 0)])
_IS_OPEN = ((np.arange(64)[:, None] >> np.arange(6)) & 1) != 0  # for each set of those, as bits


def voxel_chunks(
    labels: Raster, palette: np.ndarray | None, world_from_index: np.ndarray, as_faces: bool
) -> Iterator[Points | Triangles]:
    """Yield each voxel whose label is not 0 as a point, which gives one leaf on the voxels' own
    grid.

    With `as_faces`, for any other grid, their exposed faces are yielded. `palette` is (256, 3)
    uint8.
    """
    normals, linear = _normals_by_sides(world_from_index), world_from_index[:3, :3]
    axes = np.abs(linear).argmax(axis=1)  # the matrix only swaps, flips and scales them
    for slices, rows in bands(labels, THICKNESS):
        stored, padding = read_around(labels, slices, rows, 1)
        if not stored.any():
            continue
        band = np.pad(stored, padding)
        inner, sides = band[1:-1, 1:-1, 1:-1], np.zeros(np.subtract(band.shape, 2), np.uint8)
        for bit, start in enumerate(1 + _SIDES):
            sides |= (band[tuple(map(slice, start, start + inner.shape))] == 0).view("u1") << bit
        is_kept = (inner != 0) & (sides != 0) if as_faces else inner != 0
        cells, sides, values = np.nonzero(is_kept), sides[is_kept], inner[is_kept]
        corner = np.array([slices.start, rows.start, 0]) + 0.5
        for first in range(0, len(sides), CHUNK_ROWS):
            part = slice(first, first + CHUNK_ROWS)
            centres = np.column_stack([each[part] for each in cells]) + corner
            colors = None if palette is None else palette[values[part]]
            if as_faces:
                yield placed(_faces(centres, _IS_OPEN[sides[part]], colors), world_from_index)
            else:
                positions = centres[:, axes] * linear[range(3), axes] + world_from_index[:3, 3]
                columns = {"position": positions, "normal": normals.take(sides[part], axis=0)}
                yield Points(columns | ({} if colors is None else {"color": colors}))


def _normals_by_sides(world_from_index: np.ndarray) -> np.ndarray:
    normals = _IS_OPEN @ _SIDES
    cancelled = ~normals.any(axis=1)
    normals[cancelled] = _SIDES[_IS_OPEN[cancelled].argmax(axis=1)]
    return transformed(normals, normal_matrices(world_from_index[None, :3, :3])).astype(np.float32)


def _faces(centres: np.ndarray, is_open: np.ndarray, colors: np.ndarray | None) -> Triangles:
    voxel, side = np.nonzero(is_open)
    along = np.roll(np.abs(_SIDES), 1, axis=1)
    across = np.cross(_SIDES, along)
    square = np.array([(-1, -1), (1, -1), (1, 1), (-1, -1), (1, 1), (-1, 1)])
    corners = _SIDES[:, None] + square[:, :1] * along[:, None] + square[:, 1:] * across[:, None]
    columns = {"position": (centres[voxel, None] + (0.5 - INSET) * corners[side]).reshape(-1, 3, 3)}
    if colors is not None:
        columns["tint"] = np.repeat(tints_of(colors[voxel]), 6, axis=0).reshape(-1, 3, 4)
    return Triangles(columns)
