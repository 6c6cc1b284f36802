"""GeoTIFF through rasterio: the heights of a model's top surface, and pictures from above."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from svo.arrays.selection import Selection
from svo.errors import OptionError, optional_import, warn
from svo.treelets.morton import cells_of
from svo.treelets.walk import touches, walk

TILE = 256  # pixels along one side of the file's tiles
COLUMN_HEIGHT = 10  # a column of 2**10 × 2**10 cells is read at once
MOST_TILES = 1 << 24  # the file has a table of them all
NO_DATA = -9999.0  # the usual value, unless the model reaches so low
SPARSE_SHARE = 0.5  # of the pixels that the level two above covers


def write_heights(selection: Selection, path: Path) -> None:
    """Write the height of the centre of each topmost voxel. The selection must stand up along z."""
    rasterio = optional_import("rasterio", "raster", "writing GeoTIFF")
    grid, (low, high) = selection.grid, selection.cell_bounds
    (width, height, _), size = (high - low).tolist(), grid.voxel_size
    if width * height > MOST_TILES * TILE**2:
        raise OptionError(
            f"{selection.file.name}: {width:,} × {height:,} pixels are too many for a GeoTIFF; "
            "choose a lower level or a region"
        )
    (west, _, bottom), (_, north, top) = grid.world_from_grid([low, high])
    is_coarse = np.spacing(np.float32(max(-bottom, top))) < size / 16
    dtype, no_data = "float32" if is_coarse else "float64", NO_DATA if bottom > NO_DATA else np.nan
    profile = _profile(rasterio, (size, 0, west, 0, -size, north), selection.crs)
    profile |= {"count": 1, "dtype": dtype, "nodata": no_data, "predictor": 3, "sparse_ok": True}
    filled = covered = 0
    with _without_sidecars(rasterio):
        with rasterio.open(path, "w", width=width, height=height, **profile) as file:
            for first, tops in _tops(selection):
                heights = np.where(tops < 0, no_data, grid.origin[2] + size * (tops + 0.5))
                window = first[0] - low[0], high[1] - first[1] - tops.shape[1], *tops.shape
                file.write(
                    heights.T[::-1].astype(dtype), 1, window=rasterio.windows.Window(*window)
                )
                xs, ys = np.nonzero(tops >= 0)
                filled, covered = (
                    filled + len(xs),
                    covered + 16 * len(np.unique((xs >> 2 << 16) + (ys >> 2))),
                )
        rasterio.open(path).close()  # GDAL raises no error for what it writes while closing
    selection.count = filled
    if selection.file.description.notes.has_radius and filled < SPARSE_SHARE * covered:
        warn(
            f"{selection.file.name}: at level {selection.level} most pixels lie between the "
            "points, and have no height; a lower --level closes those gaps"
        )


def _tops(selection: Selection) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each occupied column's lowest x and y, and its highest cells by [x, y] or else -1."""
    file, bounds = selection.file, selection.cell_bounds
    level = max(selection.level - COLUMN_HEIGHT, 0)
    below, side = file.grid.depth - level, 1 << (selection.level - level)
    up = 2 if selection.turn is None else 1
    coarse = (each.keys for each in walk(file, level, selection.box) if each.level == level)
    cells = [cells_of(keys[touches(keys, below, selection.box)]) for keys in coarse]
    columns = np.vstack([np.empty((0, 3), np.int32), *cells]) * (np.arange(3) != up)
    for column in np.unique(columns, axis=0):
        box = (column + np.array([[0], [1]])) << below
        box[1, up] = file.grid.resolution
        turned = np.sort(selection.turned(box >> (file.grid.depth - selection.level), 0), axis=0)
        low, high = turned.clip(*bounds)[:, :2]
        tops = np.full((high - low).clip(0, side), -1, np.int32)
        for batch in replace(selection, box=box.clip(*selection.box)).batches():
            np.maximum.at(tops, tuple((batch.cells[:, :2] - low).T), batch.cells[:, 2])
        if tops.size:
            yield low, tops


def picture_bytes(color: np.ndarray, world_from_pixels: np.ndarray, crs: str | None) -> bytes:
    """Return RGBA as a GeoTIFF. The (2, 3) matrix takes the pixels' corners to x and y."""
    rasterio = optional_import("rasterio", "raster", "a georeferenced picture")
    bands = np.moveaxis(color[..., : 3 if color[..., 3].min() == 255 else 4], 2, 0)
    profile = _profile(rasterio, tuple(world_from_pixels.ravel()), crs)
    profile |= dict(zip(("count", "height", "width"), bands.shape, strict=True))
    profile |= {"photometric": "RGB"} | ({"alpha": "YES"} if len(bands) == 4 else {})
    with _without_sidecars(rasterio), rasterio.MemoryFile() as memory:
        with memory.open(dtype="uint8", predictor=2, **profile) as file:
            file.write(bands)
        return bytes(memory.read())


def _profile(rasterio: Any, transform: tuple[float, ...], crs: str | None) -> dict[str, Any]:
    return {
        "driver": "GTiff",
        "transform": rasterio.Affine(*transform),
        "crs": crs and rasterio.CRS.from_wkt(crs),
        "tiled": True,
        "blockxsize": TILE,
        "blockysize": TILE,
        "compress": "deflate",
        "bigtiff": "if_safer",
    }


def _without_sidecars(rasterio: Any) -> contextlib.AbstractContextManager[Any]:
    """GDAL's cache is kept small too, for it would take a twentieth of the machine's memory."""
    return rasterio.Env(GDAL_PAM_ENABLED="NO", GDAL_CACHEMAX=64 << 20)  # type: ignore[no-any-return]
