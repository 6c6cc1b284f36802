"""Height fields as a surface of triangles through the samples.

Triangles make steep walls as closed as flat ground, at any depth.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol

import numpy as np

from svo.builders.scratch.columns import FACES
from svo.builders.scratch.indexing import renumber
from svo.builders.sources import rasters
from svo.builders.sources.georeference import Georeference
from svo.builders.sources.materials import Material
from svo.builders.sources.primitives import (
    CHUNK_ROWS,
    PART_ROWS,
    IsWanted,
    Part,
    Source,
    Triangles,
    shares,
)
from svo.builders.sources.rasters import Raster
from svo.builders.sources.reading import Reading
from svo.builders.sources.vertices import mesh_columns

WINDOW_SIDE = 360  # squares along one side of a part, where parts are not whole rows
# Of each square of samples: the (row, column) offsets of its two triangles, facing up.
_CORNERS = np.array([[(0, 0), (1, 0), (1, 1)], [(0, 0), (1, 1), (0, 1)]])


class Heights(Protocol):
    """Rows and columns of samples, which any task can read a window of."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def is_tiled(self) -> bool:
        """Whether square windows are faster to read than whole rows."""

    def window(self, rows: range, columns: range) -> np.ndarray:
        """Return float64 heights, with NaN where there is no data."""


class Drape(Protocol):
    """The colour of a height field."""

    @property
    def side(self) -> int | None:
        """The most squares along one side of what it colours at a time, if there is a limit."""

    def over(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, Material]:
        """Return the (n, 2) texture coordinates of these samples, and their material."""


@dataclass(frozen=True)
class ArrayHeights:
    raster: Raster  # (1, rows, columns)
    no_data: float | None = None
    is_tiled = False

    @property
    def shape(self) -> tuple[int, ...]:
        return self.raster.shape[1:]

    def window(self, rows: range, columns: range) -> np.ndarray:
        stored = self.raster[0:1, rows.start : rows.stop][0, :, columns.start : columns.stop]
        is_void = self.no_data is not None and stored == self.no_data
        return np.where(is_void, np.nan, stored.astype(np.float64))


@dataclass
class HeightField:
    heights: Heights  # without a placement, row 0 is to the north
    placement: np.ndarray | None = None  # (2, 3): (east, north) from (column, row, 1)
    georeference: Georeference = field(default_factory=Georeference)
    drape: Drape | None = None
    height_scale: float = 1.0

    def source(self, reading: Reading) -> Source:
        options, (rows, columns) = reading.options, self.heights.shape
        reading.uses("cell_size", "height_scale", "color_image")
        reading.field_names.append("height")
        if self.placement is None or options.cell_size is not None:
            placement = np.array([[1, 0, 0], [0, -1, rows - 1]]) * (options.cell_size or 1.0)
            georeference = Georeference()
        else:
            placement = self.placement
            east, north = (placement @ ((columns - 1) / 2, (rows - 1) / 2, 1)).tolist()
            georeference = replace(self.georeference, anchor=(east, north))
        scale = 1.0 if options.height_scale is None else options.height_scale
        surface = replace(self, placement=placement, georeference=georeference, height_scale=scale)
        is_full = isinstance(self.heights, ArrayHeights) and self.heights.no_data is None
        return Source(
            partial(surface._parts, options.region is not None),
            options.up_axis or "z",
            36 * (rows - 1) * (columns - 1) if is_full else 0,
            georeference=georeference,
            steps=np.column_stack([placement[:, :2].T, [0, 0]]),
            surface=surface,
        )

    def places(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the (..., 2) east and north of samples."""
        assert self.placement is not None
        return np.stack([a * columns + b * rows + c for a, b, c in self.placement], axis=-1)

    def box(self, rows: range, columns: range) -> np.ndarray:
        """Return the (2, 3) box around the squares at these samples. Its heights are unbounded."""
        ends = np.meshgrid([rows.start, rows.stop], [columns.start, columns.stop])
        corners = self.places(*ends).reshape(-1, 2)
        return np.array([[*corners.min(axis=0), -np.inf], [*corners.max(axis=0), np.inf]])

    def _parts(self, is_cropped: bool, is_wanted: IsWanted) -> list[Part]:
        """Each part is the squares whose first corner lies in some rows and columns."""
        rows, columns = (range(max(size - 1, 1)) for size in self.heights.shape)
        side = self.drape and self.drape.side
        if side or is_cropped or self.heights.is_tiled:
            windows = list(self._windows(rows, columns, side or WINDOW_SIDE, is_wanted))
        else:
            step = max(min(PART_ROWS // 2, rasters.BAND_SAMPLES) // self.heights.shape[1], 1)
            windows = [(band, columns) for band in shares(len(rows), step)]
        return [partial(self._chunks, *window) for window in windows]

    def _windows(
        self, rows: range, columns: range, side: int, is_wanted: IsWanted
    ) -> Iterator[tuple[range, range]]:
        """Halve the raster until its pieces are small enough, leaving out the unwanted ones."""
        if not is_wanted(self.box(rows, columns)):
            return
        half = -(-max(len(rows), len(columns)) // (2 * side)) * side
        if max(len(rows), len(columns)) <= side:
            yield rows, columns
        elif len(rows) >= len(columns):
            yield from self._windows(rows[:half], columns, side, is_wanted)
            yield from self._windows(rows[half:], columns, side, is_wanted)
        else:
            yield from self._windows(rows, columns[:half], side, is_wanted)
            yield from self._windows(rows, columns[half:], side, is_wanted)

    def _chunks(self, rows: range, columns: range) -> Iterator[Triangles]:
        ends = (
            range(r.start, min(r.stop + 1, n))
            for r, n in zip((rows, columns), self.heights.shape, strict=True)
        )
        samples = self.heights.window(*ends)
        for squares in shares(len(rows) * len(columns), CHUNK_ROWS // 2):
            top, left = np.divmod(np.arange(squares.start, squares.stop), len(columns))
            yield from self.triangles(samples, (rows.start, columns.start), top, left)

    def triangles(
        self, samples: np.ndarray, start: tuple[int, int], top: np.ndarray, left: np.ndarray
    ) -> Iterator[Triangles]:
        """Yield some squares of a window, whose first sample has the row and column `start`."""
        row, column = _corners(samples, top, left)
        if len(row) == 0:
            return
        used, faces = renumber(row * samples.shape[1] + column)
        row, column = np.divmod(used, samples.shape[1])
        height, row, column = samples[row, column], row + start[0], column + start[1]
        vertices = {
            "position": np.column_stack([self.places(row, column), height * self.height_scale])
        }
        materials = []
        if self.drape:
            vertices["uv"], material = self.drape.over(row, column)
            materials = [material]
        assert self.placement is not None
        if np.linalg.det(self.placement[:, :2]) > 0:  # its rows run from south to north
            faces = faces[:, ::-1].copy()
        yield Triangles(mesh_columns(vertices, faces), materials)


def _corners(
    samples: np.ndarray, top: np.ndarray, left: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (n, 3) rows and columns of the triangles in these squares of samples.

    A corner without data moves onto one that has some. That flattens its triangle to a line or a
    point, so a hole opens and no sample is lost.
    """
    row = np.minimum(top[:, None, None] + _CORNERS[..., 0], samples.shape[0] - 1).reshape(-1, 3)
    column = np.minimum(left[:, None, None] + _CORNERS[..., 1], samples.shape[1] - 1).reshape(-1, 3)
    known = np.isfinite(samples[row, column])
    if known.all():
        return row, column
    chosen, kept = np.where(known, np.arange(3), known.argmax(axis=1)[:, None]), known.any(axis=1)
    return np.take_along_axis(row, chosen, 1)[kept], np.take_along_axis(column, chosen, 1)[kept]


def finished_surface(up_axis: str | None, keeps_height: bool, chunk: Triangles) -> Triangles:
    """Give converted triangles their `height` field, and let them rise along the up axis."""
    columns = dict(chunk.columns)
    east, north, height = columns["position"].T
    if keeps_height:
        columns["height"] = height.astype(np.float32)[columns[FACES]]
    if up_axis == "y":
        columns["position"] = np.column_stack([east, height, -north])
    return replace(chunk, columns=columns)
