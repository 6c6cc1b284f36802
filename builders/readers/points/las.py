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
from svo.builders.readers.points.las_parts import Decoder, Run, check_compression, runs_of
from svo.builders.readers.text.lines import decode_name
from svo.builders.scratch.columns import take
from svo.builders.sources.georeference import FOOT, US_FOOT, Georeference
from svo.builders.sources.images import read_extent
from svo.builders.sources.primitives import IsWanted, Part, Points, Source
from svo.builders.sources.reading import Reading

_LAYOUT = struct.Struct("<96xII")  # where the points begin, and the number of records before them
_RECORD_BYTES = 54
_LAYERS = dict.fromkeys("xyz", "Z") | dict.fromkeys(("red", "green", "blue"), "RGB")
_LAYERS |= {name: name.upper() for name in ("classification", "intensity", "gps_time")}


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
    if "gps_time" in header.point_format.dimension_names:
        reading.has_standard_gps_time = bool(header.global_encoding.gps_time_type)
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

    def layers(self, selection: Any) -> Any:
        """Return the layers that hold the wanted fields. LAS 1.4 compresses each layer apart."""
        layers = selection.base() | selection.Z | selection.FLAGS
        for name in (self._names[place] for places in self._places.values() for place in places):
            layers |= selection[_LAYERS[name]] if name in _LAYERS else selection.all()
        return layers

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
    check_compression(header, reading)
    box = np.array([header.mins - header.scales, header.maxs + header.scales])
    if not header.point_count or (not is_wanted(box) and _has_true_bounds(reading, fields, box)):
        return []
    decoder = Decoder(reading, fields.layers(reading.module("laspy", "las").DecompressionSelection))
    return [partial(_chunks, fields, run) for run in runs_of(header, decoder, is_wanted)]


def _has_true_bounds(reading: Reading, fields: _Fields, box: np.ndarray) -> bool:
    """Many programs leave the bounds at zero, or as they were before the points were moved."""
    with reading.module("laspy", "las").open(reading.path, read_evlrs=False) as file:
        first = fields.points(file.read_points(1000)).columns["position"]
    return bool(((box[0] <= first) & (first <= box[1])).all())


def _chunks(fields: _Fields, run: Run) -> Iterator[Points]:
    return map(fields.points, run())


_OWNER, _WKT_RECORD = "LASF_Projection", 2112
_EXTENDED_RECORD = struct.Struct("<2x16sHQ32x")  # its owner, its number and its length
_MAX_WKT_BYTES, _MAX_RECORDS = 1 << 16, 1 << 10

_MODEL, _GEOGRAPHIC, _PROJECTED, _UNIT, _VERTICAL, _HEIGHT_UNIT = 1024, 2048, 3072, 3076, 4096, 4099
_IS_PROJECTED, _IS_GEOGRAPHIC = 1, 2
_EPSG_CODES = range(1024, 32767)
_UNITS = {9001: 1.0, 9002: FOOT, 9003: US_FOOT, 9005: 0.3047972654, 9036: 1e3, 1025: 1e-3}


def georeference_of_header(header: Any, reading: Reading) -> Georeference:
    keys = {
        key.id: key.value_offset
        for record in header.vlrs.get("GeoKeyDirectoryVlr")
        for key in record.geo_keys
        if key.tiff_tag_location == 0
    }
    codes = {key: f"EPSG:{value}" for key, value in keys.items() if value in _EPSG_CODES}
    vertical, height_unit = codes.get(_VERTICAL), _UNITS.get(keys.get(_HEIGHT_UNIT, 0))
    if wkt := _wkt(header, reading):
        has_heights = any(word in wkt for word in ("VERT_CS[", "VERTCS[", "VERTCRS["))
        return Georeference(wkt) if has_heights else Georeference(wkt, vertical, None, height_unit)
    if _PROJECTED not in codes and keys.get(_MODEL) != _IS_PROJECTED:
        if _GEOGRAPHIC in codes and _PROJECTED not in keys:
            return Georeference(codes[_GEOGRAPHIC], vertical, None, height_unit)
        if keys.get(_MODEL) == _IS_GEOGRAPHIC:
            return Georeference(codes.get(_GEOGRAPHIC, "EPSG:4326"), vertical, None, height_unit)
    is_unnamed = _PROJECTED in keys and _PROJECTED not in codes
    if is_unnamed and not (reading.options.crs or reading.sidecar(".prj")):
        reading.warn(
            "its projection has no EPSG code and no WKT, so only its units are applied; "
            "--crs or a .prj file can name it"
        )
    return Georeference(
        codes.get(_PROJECTED), vertical, _UNITS.get(keys.get(_UNIT, 0)), height_unit
    )


def _wkt(header: Any, reading: Reading) -> str:
    """Look among the extended records too, without reading them all as laspy would."""
    texts = [r.record_data_bytes() for r in header.vlrs.get_by_id(_OWNER, [_WKT_RECORD])]
    with open(reading.path, "rb") as file:
        place = header.start_of_first_evlr
        for _ in range(min(header.number_of_evlrs, _MAX_RECORDS)):
            if place + _EXTENDED_RECORD.size > reading.size:
                break
            file.seek(place)
            owner, number, length = _EXTENDED_RECORD.unpack(file.read(_EXTENDED_RECORD.size))
            if (owner.rstrip(b"\0"), number) == (_OWNER.encode(), _WKT_RECORD):
                texts.append(file.read(min(length, _MAX_WKT_BYTES)))
            place += _EXTENDED_RECORD.size + length
    return decode_name(texts[-1]).strip("\0 '\n") if texts else ""
