"""Opening local rasters with GDAL, through rasterio, and finding where on the map they lie."""

from __future__ import annotations

import contextlib
import re
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader

from svo.builders.readers.text.lines import read_text
from svo.builders.scratch.files import new_scratch_file
from svo.builders.sources.georeference import Georeference, unit_named, world_file_of
from svo.builders.sources.reading import Reading

_SETTINGS = {
    "GTIFF_REPORT_COMPD_CS": "YES",  # or else GeoTIFF 1.0's vertical system is dropped
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",  # so that no file can have another downloaded
}
_SERVICES = re.compile("HTTP|WMS|WMTS|WCS|OGCAPI|STACIT|STACTA|DAAS|EEDAI|PLMOSAIC|NGW")
_REMOTE_SOURCE = re.compile(
    r"<Source(?:Filename|Dataset)[^>]*>[^<]*(://|/vsi(?!zip|gzip|tar))", re.I
)
# These formats can only be decoded from their beginning.
_SEQUENTIAL = re.compile("PNG|JPEG|GIF|BIGGIF|AAIGrid|GRASSASCIIGrid|GSAG|XYZ|USGSDEM")
_SMALL_PIXELS = 1 << 20
_CACHE_BYTES = 32 << 20

# It is raised on the threads of tasks, where no filter can be set for a while only.
warnings.filterwarnings("ignore", category=NotGeoreferencedWarning, module="rasterio|svo")


@cache
def _local_drivers() -> list[str]:
    with rasterio.Env() as environment:
        return [name for name in environment.drivers() if not _SERVICES.fullmatch(name)]


@contextlib.contextmanager
def opened(name: Path | str) -> Iterator[Any]:
    """Open a dataset. Its errors carry GDAL's own cause, which rasterio keeps one step back."""
    try:
        with (
            rasterio.Env(**_SETTINGS),
            DatasetReader(str(name), driver=_local_drivers()) as dataset,
        ):
            yield dataset
    except RasterioError as error:
        raise OSError(str(error.__cause__ or error)) from error


def can_open(path: Path) -> bool:
    with contextlib.suppress(Exception), opened(path.absolute()):
        return True
    return False


def first_raster(path: Path, reading: Reading) -> str:
    """Return the name by which to open a file's raster, or the first of several."""
    with open(path, "rb") as file:
        if b"<VRTDataset" in file.read(1024) and _REMOTE_SOURCE.search(read_text(path)):
            raise reading.error(f"{path.name} refers to a file on a server; download that first")
    with opened(path.absolute()) as dataset:
        reading.depends_on(*map(Path, dataset.files))
        if dataset.count:
            return str(path.absolute())
        if not dataset.subdatasets:
            raise reading.error(f"{path.name} holds no raster")
        first, *others = dataset.subdatasets
        if others:
            reading.warn(f"it holds {1 + len(others)} rasters; {first.rpartition(':')[2]} is used")
        return str(first)


def seekable(dataset: Any, reading: Reading) -> str:
    """Return the dataset's name, or that of a tiled copy if its own windows are slow to read."""
    (rows, columns), sample_bytes = dataset.block_shapes[0], np.dtype(dataset.dtypes[0]).itemsize
    reading.load_whole(3 * rows * columns * dataset.count * sample_bytes)
    is_slow = _SEQUENTIAL.fullmatch(dataset.driver) or rows * columns > 4 * _SMALL_PIXELS
    if not is_slow or dataset.width * dataset.height <= _SMALL_PIXELS:
        return str(dataset.name)
    reading.resources.limits.require_disk(
        scratch=dataset.width * dataset.height * dataset.count * sample_bytes
    )
    copy = new_scratch_file(reading.resources.scratch)
    with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES + rows * columns * dataset.count * sample_bytes):
        rasterio.shutil.copy(dataset, copy, driver="GTiff", TILED="YES", BIGTIFF="IF_SAFER")
    return str(copy)


def placement_of(dataset: Any, path: Path, reading: Reading) -> np.ndarray | None:
    """Return the (2, 3) map from (column, row, 1) to the middle of a pixel, if the file has one."""
    transform = dataset.transform
    if transform.is_identity and len(dataset.gcps[0]) >= 3:
        reading.warn(f"{path.name} has only control points, so it is placed by a fit to them")
        transform = rasterio.transform.from_gcps(dataset.gcps[0])
    if transform.is_identity:
        return _world_file(path, reading)
    placement = np.reshape(transform[:6], (2, 3))
    placement[:, 2] = placement @ (0.5, 0.5, 1)
    if not (np.isfinite(placement).all() and np.linalg.det(placement[:, :2])):
        raise reading.error(f"the georeference of {path.name} is zero or not finite")
    return placement


def _world_file(path: Path, reading: Reading) -> np.ndarray | None:
    """GDAL passes over a world file in silence if an editor has changed its encoding."""
    found = world_file_of(path)
    if found is None:
        return None
    try:
        a, d, b, e, c, f = (float(word.replace(",", ".")) for word in read_text(found).split())
    except ValueError:
        raise reading.error(f"its world file {found.name} must hold six numbers") from None
    if not (np.isfinite([a, b, c, d, e, f]).all() and a * e != b * d):
        raise reading.error(f"its world file {found.name} gives its pixels no size")
    return np.array([[a, b, c], [d, e, f]])


def georeference_of(dataset: Any) -> Georeference:
    crs = dataset.crs or dataset.gcps[1]
    wkt = crs.to_wkt(version="WKT2_2019") if crs else None
    return Georeference(wkt, height_unit=unit_named(dataset.units[0]))
