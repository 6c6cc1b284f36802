"""A volume that has one picture for each slice. Its pixels and slices are one unit apart."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from svo.builders.scratch.files import writing
from svo.builders.sources.images import open_image
from svo.builders.sources.primitives import Source
from svo.builders.sources.rasters import scratch_raster
from svo.builders.sources.reading import Reading
from svo.builders.sources.volume import Volume
from svo.errors import InputError, SvoError, reason


def read(reading: Reading) -> Source:
    paths = reading.slices or (reading.path,)
    first = _pixels(paths[0], reading)
    raster = scratch_raster((len(paths), *first.shape), first.dtype, reading)
    with writing(raster.path) as file:
        for path in paths:
            pixels = _pixels(path, reading)
            if (pixels.shape, pixels.dtype) != (first.shape, first.dtype):
                raise InputError(
                    f"{path}: it is {_kind(pixels)}, but {paths[0].name} is {_kind(first)}"
                )
            file.write(pixels.tobytes())
    return Volume(raster, np.eye(4)[[2, 1, 0, 3]]).source(reading)


def _kind(pixels: np.ndarray) -> str:
    return f"{pixels.shape[1]} x {pixels.shape[0]} of {pixels.dtype.name}"


def _pixels(path: Path, reading: Reading) -> np.ndarray:
    """Return a picture's samples. Those of one with a palette are its indices, as labels are."""
    try:
        if path.suffix.lower() in (".tif", ".tiff"):
            with reading.module("tifffile", "tiff").TiffFile(path) as tiff:
                reading.load_whole(4 * tiff.series[0].nbytes)
                pixels = tiff.series[0].asarray()
                pixels = np.moveaxis(pixels, 0, -1) if tiff.series[0].axes == "SYX" else pixels
        else:
            with open_image(path) as image:
                reading.load_whole(16 * image.width * image.height)
                pixels = np.asarray(image)
    except SvoError:
        raise
    except Exception as error:  # the decoders raise many kinds
        raise InputError(f"{path}: cannot read: {reason(error)}") from error
    if pixels.ndim == 3 and pixels.shape[2] > 2 and (pixels[..., :3] != pixels[..., :1]).any():
        raise InputError(f"{path}: it has colours, and a volume needs one channel; save it as grey")
    return pixels if pixels.ndim == 2 else pixels[..., 0]
