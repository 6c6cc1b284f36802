"""LAS, LAZ and COPC through laspy, by ranges of points.

The header's bounds never shape the grid. They only let a build with a region skip the file.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from svo.builders.readers.fields import gather_fields, offer_fields
from svo.builders.readers.points.las_crs import georeference_of_header
from svo.builders.readers.points.las_parts import Run, even_runs, has_varying_chunks, varying_runs
from svo.builders.scratch.columns import take
from svo.builders.sources.images import read_extent
from svo.builders.sources.primitives import IsWanted, Part, Points, Source
from svo.builders.sources.reading import Reading

_LAYOUT = struct.Struct("<96xII")  # where the points begin, and the number of records before them
_RECORD_BYTES = 54


def read(reading: Reading) -> Source:
    reading.require("laspy", "las")
    start, records = _LAYOUT.unpack(read_extent(reading.path, 0, _LAYOUT.size).ljust(_LAYOUT.size))
    if not records * _RECORD_BYTES <= start <= reading.size:  # laspy would make them all
        raise reading.error("it is cut short, or its header is damaged")
    with reading.module("laspy", "las").open(reading.path, read_evlrs=False) as file:
        header = file.header
    count = header.point_count
    if header.are_points_compressed:
        reading.module("lazrs", "las")
    elif header.offset_to_point_data + count * header.point_format.size > reading.size:
        raise reading.error(f"it is cut short: the header promises {count:,} points")
    if reading.options.region is None or count > 100 * reading.size:
        reading.resources.limits.require_disk(scratch=12 * count)  # before it makes countless parts
    # The lower-case coordinates are those with the header's scale and offset applied.
    names = ["x", "y", "z", *list(header.point_format.dimension_names)[3:]]
    fields = _Fields(names, offer_fields(names, reading), header)
    parts = partial(_parts, reading, header, fields)
    georeference = georeference_of_header(header, reading)
    return Source(parts, "z", 12 * count, has_whole_colors=True, georeference=georeference)


class _Fields:
    """Turns laspy's records into points."""

    def __init__(self, names: list[str], places: dict[str, list[int]], header: Any) -> None:
        self._names, self._places = names, places
        self._no_data = {
            extra.format_name(): extra.no_data
            for record in header.vlrs.get("ExtraBytesVlr")
            for extra in record.extra_bytes_structs
            if extra.data_type and extra.no_data is not None
        }

    def points(self, records: Any) -> Points:
        columns = gather_fields(self._places, partial(self._field, records))
        is_withheld = np.asarray(records["withheld"])
        if withheld := int(np.count_nonzero(is_withheld)):
            columns = take(columns, np.flatnonzero(is_withheld == 0))
        return Points(columns, withheld)

    def _field(self, records: Any, place: int) -> np.ndarray:
        name = self._names[place]
        values = np.asarray(records[name])
        if values.ndim > 1:
            raise ValueError(f"its field {name} has {values.shape[1]} numbers for each point")
        if name not in self._no_data:
            return values
        return np.where(records.array[name] == self._no_data[name], np.nan, values)


def _parts(reading: Reading, header: Any, fields: _Fields, is_wanted: IsWanted) -> list[Part]:
    is_varying = has_varying_chunks(header, reading)
    box = np.array([header.mins - header.scales, header.maxs + header.scales])
    if not header.point_count or (not is_wanted(box) and _has_true_bounds(reading, fields, box)):
        return []
    runs = varying_runs(header, reading, is_wanted) if is_varying else even_runs(header, reading)
    return [partial(_chunks, fields, run) for run in runs]


def _has_true_bounds(reading: Reading, fields: _Fields, box: np.ndarray) -> bool:
    """Many programs leave the bounds at zero, or as they were before the points were moved."""
    with reading.module("laspy", "las").open(reading.path, read_evlrs=False) as file:
        first = fields.points(file.read_points(1000)).columns["position"]
    return bool(((box[0] <= first) & (first <= box[1])).all())


def _chunks(fields: _Fields, run: Run) -> Iterator[Points]:
    return map(fields.points, run())
