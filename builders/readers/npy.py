"""numpy arrays, in memory or as `.npy`: points, triangles, a height field or a volume."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from svo.builders.readers.fields import gather_fields, offer_fields
from svo.builders.readers.guesses import guess_fields
from svo.builders.readers.rasters.drape import height_source
from svo.builders.sources.heightfield import ArrayHeights, HeightField
from svo.builders.sources.primitives import CHUNK_ROWS, PART_ROWS, Points, Source, Triangles, shares
from svo.builders.sources.rasters import Raster, RawRaster, raw_raster
from svo.builders.sources.reading import Reading
from svo.builders.sources.volume import Volume

_POINT_WIDTHS = 3, 4, 6, 7, 9, 10


def read(reading: Reading) -> Source:
    mapped = np.load(reading.path, mmap_mode="r", allow_pickle=False)  # for its header alone
    if not isinstance(mapped, np.memmap):
        raise reading.error("it is an archive of arrays; save the one to build as .npy")
    builder = _builder_for(mapped, reading)
    if not mapped.flags.c_contiguous and builder != "volume":
        reading.load_whole(mapped.nbytes)
        return read_array(np.load(reading.path), reading)
    if builder == "volume":
        stored = mapped if mapped.flags.c_contiguous else mapped.T
        axes = np.eye(4) if mapped.flags.c_contiguous else np.eye(4)[[2, 1, 0, 3]]
        raster = raw_raster(reading.path, mapped.offset, stored.shape, stored.dtype, reading)
        return Volume(raster, axes).source(reading)
    shape = _as_rows(mapped).shape
    return _source(builder, RawRaster(reading.path, mapped.offset, shape, mapped.dtype), reading)


def read_array(array: np.ndarray, reading: Reading) -> Source:
    builder = _builder_for(array, reading)
    if isinstance(array, np.ma.MaskedArray) and not array.dtype.names:
        array = np.ma.filled(array.astype(np.float64), np.nan)
    if builder == "volume":
        return Volume(np.asarray(array), np.eye(4)).source(reading)
    return _source(builder, _as_rows(np.asarray(array)), reading)


def _as_rows(array: np.ndarray) -> np.ndarray:
    return array.reshape(1, len(array), -1)


def _builder_for(array: np.ndarray, reading: Reading) -> str:
    options, shape = reading.options, array.shape
    if array.size == 0:
        raise reading.error("the array is empty, so there is no geometry to build from")
    if array.dtype.names is None and array.dtype.kind not in "biuf":
        raise reading.error(f"the array must hold real numbers, not {array.dtype}")
    fits = {
        "triangles": shape[1:] == (3, 3),
        "points": array.ndim == 2 and shape[1] >= 3,
        "heightfield": array.ndim == 2,
        "volume": array.ndim == 3,
    }
    if array.dtype.names:
        fits = {"points": array.ndim == 1}
    builder = options.builder
    if builder is None and array.dtype.names:
        builder = "points"
    elif builder is None and array.ndim == 2:
        wants_heights = (options.cell_size, options.height_scale, options.color_image) != (
            None,
            None,
            None,
        )
        is_table = (
            bool(options.columns)
            or shape[1] in (3, 6)
            or (shape[1] in _POINT_WIDTHS and shape[0] > 4 * shape[1])
        )
        builder = "points" if is_table and not wants_heights else "heightfield"
    elif builder is None:
        is_soup = fits["triangles"] and array.dtype.kind == "f" and options.iso is None
        builder = "triangles" if is_soup else "volume"
    if not fits.get(builder):
        raise reading.error(
            f"the {builder} builder cannot use an array of shape {shape}: points are (n, 3) or "
            "wider, triangles (n, 3, 3), a height field has two axes and a volume three"
        )
    return builder


def _source(builder: str, rows: Raster, reading: Reading) -> Source:
    """Make a source of an array that is seen as (1, n, width)."""
    if builder == "heightfield":
        return height_source(HeightField(ArrayHeights(rows)), reading)
    if builder == "triangles":
        return Source(
            [partial(_triangles, rows, part) for part in shares(rows.shape[1], PART_ROWS)]
        )
    first = rows[0:1, :CHUNK_ROWS][0]
    reading.uses("columns")
    width = len(first.dtype.names or first[0])
    names = reading.options.columns or first.dtype.names or guess_fields(first, reading)
    if len(names) > width:
        raise reading.error(f"--columns has {len(names)} names, but it has {width} columns")
    fields = offer_fields(names, reading)
    if "position" not in fields:
        raise reading.error("the array has no fields named x, y and z")
    return Source(
        [partial(_points, rows, fields, part) for part in shares(rows.shape[1], PART_ROWS)]
    )


def _triangles(rows: Raster, part: range) -> Iterator[Triangles]:
    yield Triangles({"position": rows[0:1, part.start : part.stop][0].reshape(-1, 3, 3)})


def _points(rows: Raster, fields: dict[str, list[int]], part: range) -> Iterator[Points]:
    chunk = rows[0:1, part.start : part.stop][0]
    table = [chunk[name][:, 0] for name in chunk.dtype.names] if chunk.dtype.names else chunk.T
    yield Points(gather_fields(fields, table.__getitem__))
