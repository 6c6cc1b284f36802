"""LAS 1.4 and LAZ through laspy: a point at the centre of each voxel, with its fields."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from svo.arrays.selection import Batch, Selection
from svo.errors import optional_import

_NAME_BYTES = 32  # of an extra dimension
_WEEK_SECONDS = 7 * 24 * 3600


def write(selection: Selection, file: BinaryIO, is_compressed: bool) -> None:
    laspy = optional_import("laspy", "las", "writing LAS")
    if is_compressed:
        optional_import("lazrs", "las", "writing LAZ")
    empty, grid = selection.empty_batch(), selection.grid
    header = laspy.LasHeader(version="1.4", point_format=7 if "color" in empty.attributes else 6)
    header.offsets, header.scales = np.array(grid.origin), np.full(3, grid.voxel_size / 2)
    header.generating_software, header.global_encoding.wkt = "svo-streamer", True
    description = selection.file.description
    first, last = description.ranges.get("gps_time", (0, 0))
    if description.notes.has_standard_gps_time or first < 0 or last > _WEEK_SECONDS:
        header.global_encoding.gps_time_type = laspy.header.GpsTimeType.STANDARD
    if selection.crs:
        header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(_first_wkt(selection.crs)))
    names = _add_dimensions(laspy, header, selection)
    with laspy.open(file, "w", header=header, do_compress=is_compressed, closefd=False) as writer:
        for batch in selection.batches():
            points = laspy.ScaleAwarePointRecord.zeros(len(batch.cells), header=header)
            points.X, points.Y, points.Z = (2 * batch.cells + 1).T
            points.return_number[:] = points.number_of_returns[:] = 1
            for name, values in _fields(batch):
                own = header.point_format.dimension_by_name(names[name])
                is_rounded = values.dtype.kind == "f" and own.kind.name != "FloatingPoint"
                points[own.name] = (
                    np.rint(np.nan_to_num(values)).astype(int) if is_rounded else values
                )
            writer.write_points(points)


def _fields(batch: Batch) -> Iterator[tuple[str, np.ndarray]]:
    for name, values in batch.attributes.items():
        if name == "color":
            yield from zip(("Red", "Green", "Blue"), 257 * values.T.astype(np.uint16), strict=True)
        elif name == "normal":
            yield from zip(("NormalX", "NormalY", "NormalZ"), values.T, strict=True)
        elif values.ndim == 1:
            yield name, values
        else:
            yield from ((f"{name}_{k}", column) for k, column in enumerate(values.T))


def _add_dimensions(laspy: Any, header: Any, selection: Selection) -> dict[str, str]:
    """Return each field's dimension. That is the standard one of its name, if the values fit."""
    names, standard = {}, {each.name: each for each in header.point_format.dimensions}
    for name, values in _fields(selection.empty_batch()):
        own = standard.get(name.lower())
        low, high = selection.file.description.ranges.get(name, (0, 0))
        if own and own.min <= low <= high <= own.max and (high > 1 or own.max < 256 or low == high):
            names[name] = own.name
            continue
        names[name] = (name + "_" * bool(own))[:_NAME_BYTES]
        header.add_extra_dim(laspy.ExtraBytesParams(names[name], values.dtype))
    return names


def _first_wkt(wkt: str) -> str:
    """LAS asks for the first version of WKT, which cannot spell every system."""
    pyproj = optional_import("pyproj", "crs", "writing a coordinate system")
    try:
        return pyproj.CRS(wkt).to_wkt("WKT1_GDAL") or wkt
    except pyproj.exceptions.CRSError:
        return wkt
