"""Grey PNG as a height field. Transparent pixels have no data."""

from __future__ import annotations

import numpy as np

from svo.builders.readers.rasters import gdal, slices
from svo.builders.readers.rasters.drape import height_source
from svo.builders.sources.georeference import has_georeference
from svo.builders.sources.heightfield import ArrayHeights, HeightField
from svo.builders.sources.images import open_image
from svo.builders.sources.primitives import Source
from svo.builders.sources.reading import Reading

_BIT_DEPTH_AT = 24
_NO_DATA = -1


def read(reading: Reading) -> Source:
    if reading.options.builder == "volume":
        return slices.read(reading)
    if has_georeference(reading.path):
        return gdal.read(reading)
    with open(reading.path, "rb") as file:
        bits = file.read(_BIT_DEPTH_AT + 1)[_BIT_DEPTH_AT:]
    with open_image(reading.path) as image:
        is_grey = len(image.getbands()) == 1 and image.mode != "P"
        reading.load_whole(image.width * image.height * (6 if is_grey else 16))
        if is_grey:
            no_data = image.info.get("transparency")
            return height_source(
                HeightField(ArrayHeights(np.asarray(image)[None], no_data)), reading
            )
        if image.format == "PNG" and bits == b"\x10":  # Pillow would drop the low byte in silence
            pixels = reading.module("imagecodecs", "tiff").png_decode(reading.path.read_bytes())
        else:
            pixels = np.asarray(image.convert("RGBA"))
    has_alpha = pixels.shape[2] in (2, 4)
    known = pixels[..., -1] > 0 if has_alpha else np.ones(pixels.shape[:2], bool)
    if pixels.shape[2] > 2 and ((pixels[..., :3] != pixels[..., :1]).any(axis=2) & known).any():
        raise reading.error(
            "a height field must be grey; to drape a picture over one, use --color-image"
        )
    heights = np.where(known, pixels[..., 0], np.int32(_NO_DATA))
    return height_source(HeightField(ArrayHeights(heights[None], _NO_DATA)), reading)
