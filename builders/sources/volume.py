"""Volumes as triangles: the surface at one value or around each label, band by band.

scikit-image does the marching cubes, after Lewiner and others, "Efficient Implementation of
Marching Cubes' Cases with Topological Guarantees", 2003.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from svo.builders.scratch.columns import FACES
from svo.builders.scratch.indexing import renumber
from svo.builders.sources.colors import tints_of
from svo.builders.sources.georeference import Georeference
from svo.builders.sources.instances import placed
from svo.builders.sources.iso_value import choose_level, value_range
from svo.builders.sources.labels import Color, color_of, label_fields, looks_like_labels
from svo.builders.sources.primitives import Source, Triangles
from svo.builders.sources.rasters import Raster, bands, read_around
from svo.builders.sources.reading import Reading
from svo.builders.sources.vertices import mesh_columns

TILE = 32  # samples along one side: pure noise then makes 130,000 triangles at a time
MARGIN = 3  # the padding, the far corners of the last cubes, and their gradients


@dataclass
class Volume:
    raster: Raster
    world_from_index: np.ndarray  # (4, 4), of (slice, row, column, 1)
    georeference: Georeference = field(default_factory=Georeference)
    slope: float = 1.0  # a sample's value is slope * stored + intercept
    intercept: float = 0.0
    slice_places: np.ndarray | None = None  # the index at which each slice lies, if unevenly
    label_colors: dict[float, Color] | None = None  # not None if the file says that it has labels

    def source(self, reading: Reading) -> Source:
        options = reading.options
        reading.uses("iso", "cell_size", "height_scale")
        for module in ("skimage.measure", "scipy.ndimage"):
            reading.module(module, "volume")
        transform = self.world_from_index.astype(np.float64)
        if options.cell_size is not None:
            transform[:3, :3] *= options.cell_size / np.linalg.norm(transform[:3, :3], axis=0)
        if options.height_scale is not None:
            transform[2] *= options.height_scale
        if not (np.isfinite(transform).all() and np.linalg.norm(transform[:3, :3], axis=0).all()):
            raise reading.error("its spacing or orientation is zero or not finite")
        low, high = value_range(self)
        if low > high:
            raise reading.error("it holds no finite value")
        if options.iso is None and (low or high) and self._has_labels(low, reading):
            reading.uses("classes")
            reading.field_names.append("label")
            read = partial(self._labelled, options.classes)
        else:
            read = partial(self._iso_surface, *choose_level(self, low, high, reading))
        georeference = (
            self.georeference
            if options.cell_size is None
            else replace(self.georeference, unit=None)
        )
        parts = [partial(self._placed, read, transform, *band) for band in bands(self.raster, TILE)]
        return Source(parts, "z", georeference=georeference, steps=transform[:3, :3].T)

    def values(self, stored: np.ndarray) -> np.ndarray:
        return stored.astype(np.float64) * self.slope + self.intercept

    def blocks(self) -> Iterator[np.ndarray]:
        """Yield all values, in blocks of whole rows."""
        thickness = 1 if self.raster.shape[1] * self.raster.shape[2] > 1 << 16 else TILE
        for slices, rows in bands(self.raster, thickness):
            yield self.values(self.raster[slices.start : slices.stop, rows.start : rows.stop])

    def _has_labels(self, low: float, reading: Reading) -> bool:
        is_asked = "label" in reading.samples or reading.options.classes is not None
        if is_asked and not all((b == np.rint(b))[np.isfinite(b)].all() for b in self.blocks()):
            raise reading.error("its values are not whole numbers, so they are no labels")
        is_said = is_asked or self.label_colors is not None
        return is_said or (low == 0 and looks_like_labels(self.blocks()))

    def _placed(
        self,
        read: Callable[[range, range], Iterator[Triangles]],
        transform: np.ndarray,
        slices: range,
        rows: range,
    ) -> Iterator[Triangles]:
        for chunk in read(slices, rows):
            if (places := self.slice_places) is not None:
                ends = [2 * places[0] - places[1], *places, 2 * places[-1] - places[-2]]
                index = chunk.columns["position"][:, 0]
                stretch = np.diff(ends)[np.floor(index + 1).astype(int).clip(0, len(places))]
                chunk.columns["normal"][..., 0] /= stretch[chunk.columns[FACES]]
                index[:] = np.interp(index, np.arange(-1, len(places) + 1), ends)
            yield placed(chunk, transform)

    def _iso_surface(
        self, iso: float, sign: float, slices: range, rows: range
    ) -> Iterator[Triangles]:
        stored, padding = read_around(self.raster, slices, rows, MARGIN)
        band = _closed((sign * (self.values(stored) - iso)).astype(np.float32), padding)
        for tile, corner in self._tiles(band, slices, rows):
            yield from _surface(tile, corner)

    def _labelled(
        self, kept: tuple[int, ...] | None, slices: range, rows: range
    ) -> Iterator[Triangles]:
        """Yield a surface around each label, in its colour."""
        stored, padding = read_around(self.raster, slices, rows, MARGIN)
        labels = np.nan_to_num(self.values(stored), posinf=0, neginf=0)
        band = np.pad(labels if kept is None else labels * np.isin(labels, kept), padding)
        for tile, corner in self._tiles(band, slices, rows):
            for label, inside in label_fields(tile):
                for chunk in _surface(inside, corner):
                    corners = chunk.columns[FACES].shape
                    tint = tints_of(color_of(label, self.label_colors or {}))
                    own = {"label": np.full(corners, label), "tint": np.tile(tint, (*corners, 1))}
                    yield Triangles(chunk.columns | own)

    def _tiles(
        self, band: np.ndarray, slices: range, rows: range
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Cut a band with its margin into tiles, each with the index of its first sample."""
        # A cube belongs to its highest corner, and the last band also takes those in the padding.
        start = np.array([slices.start, rows.start, 0])
        cubes = np.array([len(slices), len(rows), self.raster.shape[2]])
        cubes += start + cubes == self.raster.shape
        for tile in np.ndindex(*-(-cubes // TILE)):
            low = np.array(tile) * TILE
            high = np.minimum(low + TILE, cubes)
            yield band[tuple(map(slice, low + MARGIN - 2, high + MARGIN + 1))], start + low - 2


def _surface(field: np.ndarray, corner: np.ndarray) -> Iterator[Triangles]:
    """Extract the surface of one tile. Its outer samples serve only for the gradient."""
    from scipy.ndimage import map_coordinates
    from skimage.measure import marching_cubes

    inner = field[1:-1, 1:-1, 1:-1]
    if inner.min() < 0 < inner.max():
        vertices, faces, *_ = marching_cubes(inner, 0, gradient_direction="ascent")
        slopes = [map_coordinates(g, vertices.T + 1, order=1) for g in np.gradient(field)]
        (used, faces), normals = renumber(faces), -np.column_stack(slopes)
        positions = vertices[used].astype(np.float64) + corner + 1
        yield Triangles(mesh_columns({"position": positions, "normal": normals[used]}, faces))


def _closed(field: np.ndarray, padding: list[tuple[int, int]]) -> np.ndarray:
    """Pad so that what touches the border is capped half a sample outside it.

    A sample at exactly the surface's value counts as inside, and one without a value as outside.
    """
    field = np.nan_to_num(field, nan=-1, posinf=1e30, neginf=-1e30)
    field[field == 0] = 1e-6
    padded = -np.abs(np.pad(field, padding, "edge"))
    padded[
        tuple(
            slice(before, before + size)
            for (before, _), size in zip(padding, field.shape, strict=True)
        )
    ] = field
    return padded
