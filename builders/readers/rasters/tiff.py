"""TIFF: one page is a height field, which GDAL reads. A stack of pages is a volume."""

from __future__ import annotations

import html
import logging
import math
import re
from typing import Any

import numpy as np

from svo.builders.readers.rasters import gdal
from svo.builders.scratch.files import writing
from svo.builders.sources.georeference import Georeference, unit_named
from svo.builders.sources.primitives import Source
from svo.builders.sources.rasters import Layer, Raster, raw_raster, scratch_raster
from svo.builders.sources.reading import Reading
from svo.builders.sources.volume import Volume

_READ_BYTES = 4 << 20
_LAYERS = {"C": "channels", "T": "times", "S": "channels"}

# tifffile complains of no-data values that GDAL takes, and GDAL is what reads those files.
logging.getLogger("tifffile").addFilter(lambda record: "GDAL_NODATA" not in record.getMessage())


def read(reading: Reading) -> Source:
    with reading.module("tifffile", "tiff").TiffFile(reading.path) as tiff:
        if not tiff.pages:
            raise reading.error("it holds no image")
        series, first, options = tiff.series[0], tiff.pages[0], reading.options
        # Pages written one by one each form a series. Overviews and masks are smaller, or marked.
        is_described = len(tiff.series) == 1 or tiff.is_ome
        loose = (p for p in tiff.pages if p.shape == first.shape and not p.is_mask)
        pages = list(series.pages if is_described else loose)
        planes, depth, rows, columns, interleaved = first.shaped
        count = max(
            len(pages) * planes * depth, math.prod(series.shape) // (rows * columns * interleaved)
        )
        # tifffile saves a stack of three or four slices as the planes of one page.
        is_stack = count > planes or (planes > 1 and first.is_shaped and not first.is_geotiff)
        wants_volume = options.builder == "volume" or (count > 1 and options.iso is not None)
        if options.builder == "heightfield" and count > planes:
            raise reading.error(f"a height field is one page, and this has {count}")
        if options.builder == "heightfield" or not (is_stack or wants_volume):
            return gdal.read(reading)
        if interleaved > 1:
            raise reading.error("it has colours, and a volume needs one channel; save it as grey")
        if tiff.is_ome and len(tiff.series) > 1:
            reading.warn(f"it holds {len(tiff.series)} images; the first is used")
        shape = count, rows, columns
        if series.dataoffset is not None and is_described:
            dtype = np.dtype(tiff.byteorder + series.dtype.char)
            raster: Raster = raw_raster(reading.path, series.dataoffset, shape, dtype, reading)
        else:
            raster = _unpacked(pages, shape, reading)
        if is_described:
            raster = _first_layer(raster, series, reading)
        return Volume(raster, *_spacing(tiff)).source(reading)


def _first_layer(raster: Raster, series: Any, reading: Reading) -> Raster:
    """Take the slices of the first channel and time. Without a z axis, take the longest."""
    sizes, axes = series.shape[:-2], series.axes[:-2]
    if len(sizes) < 2 or not set(axes) & set(_LAYERS):
        return raster
    along = axes.index("Z") if "Z" in axes else int(np.argmax(sizes))
    for k, axis in enumerate(axes):
        if k != along and sizes[k] > 1:
            reading.warn(f"it holds {sizes[k]} {_LAYERS.get(axis, 'volumes')}; the first is used")
    return Layer(raster, (sizes[along], *raster.shape[1:]), (math.prod(sizes[along + 1 :]), 1, 1))


def _unpacked(pages: list[Any], shape: tuple[int, int, int], reading: Reading) -> Raster:
    """Decode strip by strip, or tile by tile, into scratch space."""
    first = pages[0].keyframe
    if (first.compression > 1 or first.predictor > 1) and first.compression.name not in (
        "ADOBE_DEFLATE",
        "DEFLATE",
        "PACKBITS",
        "LZMA",
    ):
        reading.module("imagecodecs", "tiff")
    reading.load_whole(3 * math.prod(first.chunks) * first.dtype.itemsize)
    raster = scratch_raster(shape, first.dtype, reading)
    planes, depth, rows, columns, _ = first.shaped
    for number, page in enumerate(pages):
        for data, (plane, z, top, left, _), size in page.segments(
            maxworkers=1, buffersize=_READ_BYTES
        ):
            data = np.full(size, first.nodata, first.dtype) if data is None else data
            with writing(raster.path) as file:
                for k, part in enumerate(data[: depth - z, : rows - top, : columns - left, 0]):
                    start = (
                        ((number * planes + plane) * depth + z + k) * rows + top
                    ) * columns + left
                    runs = [part] if part.shape[1] == columns else part
                    for j, row in enumerate(runs):
                        file.seek((start + j * columns) * first.dtype.itemsize)
                        file.write(row.astype(first.dtype).tobytes())
    return raw_raster(raster.path, 0, shape, first.dtype, reading)


def _spacing(tiff: Any) -> tuple[np.ndarray, Georeference]:
    """Return a stack's transform and unit from ImageJ's or OME's metadata. Pages are z."""
    sizes: list[float] = [1.0] * 3
    names: list[object] = [None] * 3
    if tiff.is_imagej:
        notes = tiff.imagej_metadata
        sizes = [
            *(1 / pixels for pixels in tiff.pages[0].resolution),
            float(notes.get("spacing", 1)),
        ]
        names = [notes.get(key, notes.get("unit")) for key in ("unit", "yunit", "zunit")]
    elif tiff.is_ome and (pixels := re.search(r"<(\w+:)?Pixels\b[^>]*>", tiff.ome_metadata)):
        found = {
            k: html.unescape(v)
            for k, v in re.findall(r"PhysicalSize(\w+)=[\"']([^\"']+)", pixels[0])
        }
        sizes = [float(found.get(axis, 1.0)) for axis in "XYZ"]
        names = [found.get(f"{axis}Unit", "um") if axis in found else None for axis in "XYZ"]
    units = [unit_named(name) for name in names]
    x, y, z = (
        size * (unit / units[0] if unit and units[0] else 1)
        for size, unit in zip(sizes, units, strict=True)
    )
    return np.array([[0, 0, x, 0], [0, y, 0, 0], [z, 0, 0, 0], [0, 0, 0, 1]]), Georeference(
        unit=units[0]
    )
