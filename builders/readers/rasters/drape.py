"""Giving a height field the colours of `--color-image`."""

from __future__ import annotations

import importlib.util
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from svo.builders.sources.georeference import has_georeference
from svo.builders.sources.heightfield import Drape, HeightField
from svo.builders.sources.images import describe_image, whole_file
from svo.builders.sources.materials import Material, Texture, Wrap
from svo.builders.sources.primitives import Source
from svo.builders.sources.reading import Reading
from svo.errors import InputError, optional_import, reason

_PLAIN_SUFFIXES = ".png", ".jpg", ".jpeg", ".webp", ".bmp", ".gif", ".tga", ".avif", ".ppm"


@dataclass(frozen=True)
class Stretched:
    """A picture that covers the height field from edge to edge."""

    material: Material
    shape: tuple[int, ...]  # of the heights
    side = None

    def over(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, Material]:
        uv = (columns + 0.5) / self.shape[1], (rows + 0.5) / self.shape[0]
        return np.stack(uv, axis=-1).astype(np.float32), self.material


def height_source(field: HeightField, reading: Reading) -> Source:
    if reading.options.color_image is not None:
        path = Path(reading.options.color_image)
        try:
            field = replace(field, drape=_drape(path, field, reading))
        except OSError as error:
            raise InputError(f"{path}: cannot read the colour image: {reason(error)}") from error
    return field.source(reading)


def _drape(path: Path, field: HeightField, reading: Reading) -> Drape:
    """Read a plain picture with Pillow, and one that may lie on a map with GDAL."""
    is_plain = path.suffix.lower() in _PLAIN_SUFFIXES and not has_georeference(path)
    if not is_plain and field.placement is not None:
        optional_import("rasterio", "raster", f"{path}: placing this picture")
    if not is_plain and importlib.util.find_spec("rasterio"):
        from svo.builders.readers.rasters.datasets import can_open
        from svo.builders.readers.rasters.orthophoto import open_orthophoto

        if can_open(path):
            return open_orthophoto(path, field, reading)
    image = replace(describe_image(whole_file(path), str(path), reading), is_required=True)
    return Stretched(
        Material(texture=Texture(image), wrap=(Wrap.CLAMP, Wrap.CLAMP)), field.heights.shape
    )
