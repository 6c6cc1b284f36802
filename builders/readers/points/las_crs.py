"""The coordinate system of a LAS file: its WKT record, or else its GeoTIFF keys."""

from __future__ import annotations

import struct
from typing import Any

from svo.builders.readers.text.lines import decode_name
from svo.builders.sources.georeference import FOOT, US_FOOT, Georeference
from svo.builders.sources.reading import Reading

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
