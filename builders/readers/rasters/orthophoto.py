"""A picture that GDAL reads, laid on a height field where its own georeference says.

Each window of heights cuts a texture of its own from it, so the picture may have any size.
"""

from __future__ import annotations

import io
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from rasterio.enums import Resampling

from svo.builders.coordinates.conversion import UNCHANGED, Conversion
from svo.builders.coordinates.world import conversion_between
from svo.builders.readers.rasters import datasets
from svo.builders.readers.text.lines import read_text
from svo.builders.sources.colors import full_scale, to_bytes
from svo.builders.sources.georeference import Georeference
from svo.builders.sources.heightfield import HeightField
from svo.builders.sources.images import in_scratch
from svo.builders.sources.materials import GREY, ImageFile, Material, Texture, Wrap
from svo.builders.sources.reading import Reading
from svo.errors import InputError, reason, warn
from svo.treelets.attributes import DEFAULT_GREY

TEXTURE_SIDE = 1536
MOST_SQUARES = 180  # along one side of a window, which is then one chunk of triangles
MARGIN = 4  # pixels around a texture, for its filter
WHITE_PERCENTILE = 99.5
_PREVIEW_SIDE = 512


@dataclass(frozen=True)
class Orthophoto:
    reading: Reading
    path: Path  # for messages
    name: str
    size: np.ndarray  # its width and height
    bands: list[int]  # for red, green and blue
    palette: np.ndarray | None
    white: float
    # A sample's pixel is found by the heights' placement, a conversion, and the picture's own.
    world_from_samples: np.ndarray  # (2, 3)
    conversion: Conversion
    pixels_from_world: np.ndarray  # (2, 3); a pixel's middle is half past its number
    side: int = MOST_SQUARES

    def pixels(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        east, north = (a * columns + b * rows + c for a, b, c in self.world_from_samples)
        x, y, _ = self.conversion.points(np.column_stack([east, north, np.zeros(len(rows))])).T
        pixels = np.column_stack([a * x + b * y + c for a, b, c in self.pixels_from_world])
        return np.nan_to_num(pixels, nan=-1e9).clip(-1e9, 1e9)

    def over(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, Material]:
        pixels = self.pixels(rows, columns)
        low, high = np.floor(pixels.min(axis=0)), np.floor(pixels.max(axis=0)) + 1
        if ((high <= 0) | (low >= self.size)).any():
            return np.zeros((len(rows), 2), np.float32), GREY
        # Just past the picture its edge goes on. Further out there is grey.
        low = np.where(low < -1, low - MARGIN, np.maximum(low - MARGIN, 0))
        high = np.where(high > self.size + 1, high + MARGIN, np.minimum(high + MARGIN, self.size))
        try:
            image = self._cut(low, high)
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot read the colour image: {reason(error)}"
            ) from error
        image.save(data := io.BytesIO(), "PPM")
        extent = in_scratch(data.getvalue(), self.reading)
        texture = Texture(ImageFile(*extent, image.size, False, False, str(self.path)))
        uv = ((pixels - low) / (high - low)).astype(np.float32)
        return uv, Material(texture=texture, wrap=(Wrap.CLAMP, Wrap.CLAMP))

    def _cut(self, low: np.ndarray, high: np.ndarray) -> Image.Image:
        """Return a box of pixels as 8-bit sRGB, shrunk if it is larger than a texture."""
        zoom = min((TEXTURE_SIDE + 4 * MARGIN) / (high - low).max(), 1)
        start, end = np.maximum(low, 0), np.minimum(high, self.size)
        width, height = np.maximum(np.rint(zoom * (end - start)), 1).astype(int).tolist()
        window = (start[1], end[1]), (start[0], end[0])
        method = Resampling.average if self.palette is None else Resampling.nearest
        with datasets.opened(self.name) as dataset:
            values = dataset.read(
                self.bands, window=window, out_shape=(3, height, width), resampling=method
            )
            is_known = dataset.dataset_mask(window=window, out_shape=(height, width)) > 0
        values = np.moveaxis(values, 0, -1)
        colors = (
            to_bytes(values, self.white) if self.palette is None else self.palette[values[..., 0]]
        )
        colors[~is_known] = DEFAULT_GREY
        size = np.maximum(np.rint(zoom * (high - low)), 1).astype(int).tolist()
        image = Image.new("RGB", size, (DEFAULT_GREY,) * 3)
        image.paste(
            Image.fromarray(colors), tuple(np.rint(zoom * (start - low)).astype(int).tolist())
        )
        return image


def open_orthophoto(path: Path, field: HeightField, reading: Reading) -> Orthophoto:
    rows, columns = field.heights.shape
    with datasets.opened(datasets.first_raster(path, reading)) as dataset:
        size, bands = np.array([dataset.width, dataset.height]), _color_bands(dataset, path)
        own = None if field.placement is None else datasets.placement_of(dataset, path, reading)
        if own is None or field.placement is None:
            stretch = size / (columns, rows)
            maps = np.column_stack([np.diag(stretch), stretch / 2]), UNCHANGED, np.eye(2, 3)
        else:
            inverse = np.linalg.inv(np.vstack([own, (0, 0, 1)]))[:2] + np.array([0, 0, 0.5])
            east, north = (field.placement @ (columns / 2, rows / 2, 1)).tolist()
            ours = field.georeference.crs or _projection_of(reading.path) or reading.options.crs
            theirs = datasets.georeference_of(dataset).crs or _projection_of(path)
            conversion = conversion_between(
                Georeference(ours), Georeference(theirs), (east, north), path
            )
            maps = field.placement, conversion, inverse
        palette, name = _palette(dataset), datasets.seekable(dataset, reading)
        photo = Orthophoto(reading, path, name, size, bands, palette, _white(dataset, bands), *maps)
    corners = photo.pixels(np.array([0, 0, rows, rows]), np.array([0, columns, 0, columns]))
    if ((corners.max(axis=0) <= 0) | (corners.min(axis=0) >= size)).any():
        reading.warn(f"the colour image {path} lies elsewhere on the map, so it stays grey")
    pixels_a_square = (
        np.abs(corners[2] - corners[0]) / rows + np.abs(corners[1] - corners[0]) / columns
    )
    return replace(
        photo, side=int(np.clip(TEXTURE_SIDE / max(pixels_a_square.max(), 1), 2, MOST_SQUARES))
    )


def _projection_of(path: Path) -> str | None:
    return read_text(found).strip() if (found := path.with_suffix(".prj")).is_file() else None


def _color_bands(dataset: Any, path: Path) -> list[int]:
    kinds = [kind.name for kind in dataset.colorinterp]
    for names in (kinds, [str(text).lower() for text in dataset.descriptions]):
        if {"red", "green", "blue"} <= set(names):
            return [1 + names.index(name) for name in ("red", "green", "blue")]
    count = len(kinds) - kinds.count("alpha")
    if count > 3:
        warn(
            f"{path}: it does not say which of its {count} bands are red, green and blue, so the "
            "first three are taken; `gdal_translate -b` chooses others"
        )
    return [1, 2, 3] if count >= 3 else [1, 1, 1]


def _palette(dataset: Any) -> np.ndarray | None:
    if dataset.colorinterp[0].name != "palette":
        return None
    entries = dataset.colormap(1)
    palette = np.zeros((max(np.iinfo(dataset.dtypes[0]).max, *entries) + 1, 3), np.uint8)
    palette[list(entries)] = [color[:3] for color in entries.values()]
    return palette


def _white(dataset: Any, bands: list[int]) -> float:
    """Return the value that means white. Sensors seldom fill 16 bits, so they are stretched."""
    bits = dataset.tags(bands[0], ns="IMAGE_STRUCTURE").get("NBITS")
    if bits and dataset.dtypes[0].startswith("uint"):
        return 2.0 ** int(bits) - 1
    if dataset.dtypes[0] == "uint8":
        return 255.0
    shape = 3, *np.minimum(dataset.shape, _PREVIEW_SIDE).tolist()
    values = dataset.read(bands, out_shape=shape, masked=True).compressed()
    values = values[np.isfinite(values)]
    bright = float(np.percentile(values, WHITE_PERCENTILE)) if len(values) else 0.0
    scale = full_scale(bright)
    return bright if scale > 255 and bright < scale / 2 else scale
