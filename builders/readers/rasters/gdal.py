"""Every height format that GDAL reads, window by window, with its scale, offset and mask."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from svo.builders.readers.formats import is_ascii_grid
from svo.builders.readers.rasters.ascii_grid import plain_grid
from svo.builders.readers.rasters.drape import height_source
from svo.builders.scratch.store import Stored
from svo.builders.sources.heightfield import HeightField, Heights
from svo.builders.sources.primitives import Source
from svo.builders.sources.reading import Reading
from svo.errors import warn

# What files without a declared no-data value use in its place. No height has these values.
_USUAL_VOIDS = -9999, -32767, -32768, -99999
_LARGEST_HEIGHT = 1e30
_SMALL_SAMPLES = 1 << 16  # so few are faster to read than their file is to open


@dataclass(frozen=True)
class Band:
    """The first band of a dataset, which each task opens for itself."""

    path: Path  # for messages
    name: str
    shape: tuple[int, int]
    is_tiled: bool
    scale: float
    offset: float

    def window(self, rows: range, columns: range) -> np.ndarray:
        from svo.builders.readers.rasters.datasets import opened

        with opened(self.name) as dataset:
            return self.read(dataset, rows, columns)

    def read(self, dataset: Any, rows: range, columns: range) -> np.ndarray:
        window = (rows.start, rows.stop), (columns.start, columns.stop)
        heights = dataset.read(1, window=window, out_dtype=np.float64)
        heights[dataset.read_masks(1, window=window) == 0] = np.nan
        voids = _USUAL_VOIDS if dataset.nodata is None and self.scale == 1 else ()
        is_void = np.isin(heights, voids) | (np.abs(heights) > _LARGEST_HEIGHT)
        if is_void.any():
            void = heights[is_void][0]
            warn(f"{self.path}: {void:g} is taken for no data, though the file does not say so")
            heights[is_void] = np.nan
        return heights * self.scale + self.offset


@dataclass(frozen=True)
class HeldBand:
    """A small band that was read once. Stitching asks a tile for a dozen windows."""

    stored: Stored
    shape: tuple[int, int]
    is_tiled: bool

    def window(self, rows: range, columns: range) -> np.ndarray:
        return self.stored["heights"][rows.start : rows.stop][:, columns.start : columns.stop]


def read(reading: Reading) -> Source:
    reading.module("rasterio", "tiff" if reading.path.suffix.lower()[:4] == ".tif" else "raster")
    from svo.builders.readers.rasters import datasets

    with open(reading.path, "rb") as file:
        path = plain_grid(reading) if is_ascii_grid(file.read(512)) else reading.path
    with datasets.opened(datasets.first_raster(path, reading)) as dataset:
        _check_bands(dataset, reading)
        name = datasets.seekable(dataset, reading)
        placement = datasets.placement_of(dataset, reading.path, reading)
        is_tiled = name != dataset.name or dataset.block_shapes[0][1] < dataset.width
        band = Band(
            reading.path, name, dataset.shape, is_tiled, dataset.scales[0], dataset.offsets[0]
        )
        heights: Heights = band
        if dataset.width * dataset.height <= _SMALL_SAMPLES:
            whole = band.read(dataset, *map(range, dataset.shape))
            heights = HeldBand(
                reading.resources.store.put({"heights": whole}), dataset.shape, is_tiled
            )
        return height_source(
            HeightField(heights, placement, datasets.georeference_of(dataset)), reading
        )


def _check_bands(dataset: Any, reading: Reading) -> None:
    kinds = [kind.name for kind in dataset.colorinterp if kind.name != "alpha"]
    if "complex" in dataset.dtypes[0]:
        raise reading.error(f"its samples must be single real numbers, not {dataset.dtypes[0]}")
    if kinds[:3] == ["red", "green", "blue"] and dataset.dtypes[0] == "uint8":
        raise reading.error(
            "it is a colour picture, and heights need one channel; to drape it over a height "
            "field, use --color-image"
        )
    if len(kinds) > 1:
        reading.warn(f"it has {len(kinds)} bands; band 1 is taken for the heights")
