"""E57 through pye57, in chunks: every scan, moved by its pose."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from svo.builders.readers.fields import find_fields, gather_fields, offer_fields
from svo.builders.scratch.columns import COLORLESS, Columns, take
from svo.builders.sources.colors import to_bytes, with_byte_colors
from svo.builders.sources.georeference import Georeference
from svo.builders.sources.instances import placed, rotation_of
from svo.builders.sources.primitives import CHUNK_ROWS, Points, Source
from svo.builders.sources.reading import Reading

_CARTESIAN = "cartesianX", "cartesianY", "cartesianZ"
_SPHERICAL = "sphericalRange", "sphericalAzimuth", "sphericalElevation"
_INVALID = {
    "color": "isColorInvalid",
    "intensity": "isIntensityInvalid",
    "timestamp": "isTimeStampInvalid",
}


def read(reading: Reading) -> Source:
    with reading.module("pye57", "e57").E57(str(reading.path)) as file:
        has_crs = file.root.isDefined("coordinateMetadata")
        crs = file.root["coordinateMetadata"].value().strip() if has_crs else ""
        for index in range(file.scan_count):
            offer_fields(_plain_names(file.get_header(index).point_fields), reading)
    return Source([partial(_scans, reading)], "z", georeference=Georeference(crs or None))


def _plain_names(names: list[str]) -> list[str]:
    spelled = dict(zip(_CARTESIAN if _CARTESIAN[0] in names else _SPHERICAL, "xyz", strict=True))
    return [spelled.get(name, name.removeprefix("nor:")) for name in names]


def _scans(reading: Reading) -> Iterator[Points]:
    pye57, store = reading.module("pye57", "e57"), reading.resources.store
    with pye57.E57(str(reading.path)) as file:
        for index in range(file.scan_count):
            header, pose = file.get_header(index), np.eye(4)
            if header.node.isDefined("pose/rotation"):
                pose[:3, :3] = rotation_of(*(header["pose"]["rotation"][k].value() for k in "xyzw"))
            if header.node.isDefined("pose/translation"):
                pose[:3, 3] = [header["pose"]["translation"][k].value() for k in "xyz"]
            for columns in with_byte_colors(_chunks(pye57.libe57, file, header, reading), store):
                yield placed(Points(columns), pose)


def _color_limits(header: Any) -> np.ndarray | None:
    """Return the (2, 3) values that mean black and white, if the scan declares them."""
    names = [[f"color{c}{end}" for c in ("Red", "Green", "Blue")] for end in ("Minimum", "Maximum")]
    if not all(header.node.isDefined(f"colorLimits/{name}") for row in names for name in row):
        return None
    nodes = [[header["colorLimits"][name] for name in row] for row in names]
    limits = np.array([[getattr(n, "scaledValue", n.value)() for n in row] for row in nodes], float)
    return limits if (limits[0] < limits[1]).all() else None


def _chunks(libe57: Any, file: Any, header: Any, reading: Reading) -> Iterator[Columns]:
    names = header.point_fields
    spherical = _CARTESIAN[0] not in names
    fields, limits = find_fields(_plain_names(names), reading.wanted), _color_limits(header)
    if "position" not in fields:
        raise reading.error("a scan has no coordinates")
    invalid = ("spherical" if spherical else "cartesian") + "InvalidState"
    places = {place for parts in fields.values() for place in parts}
    marks = {invalid, *_INVALID.values()}
    arrays = {n: np.empty(CHUNK_ROWS) for i, n in enumerate(names) if i in places or n in marks}
    buffers = libe57.VectorSourceDestBuffer()
    for name, array in arrays.items():
        buffers.append(
            libe57.SourceDestBuffer(file.image_file, name, array, len(array), True, True)
        )
    if header.point_count == 0:
        return
    reader = header.points.reader(buffers)
    try:
        while count := reader.read():
            columns = gather_fields(fields, lambda place: arrays[names[place]][:count])
            _apply_marks(columns, {name: array[:count] for name, array in arrays.items()}, limits)
            if spherical:
                distance, azimuth, elevation = columns["position"].T
                flat = distance * np.cos(elevation)
                parts = flat * np.cos(azimuth), flat * np.sin(azimuth), distance * np.sin(elevation)
                columns["position"] = np.column_stack(parts)
            yield (
                take(columns, np.flatnonzero(arrays[invalid][:count] == 0))
                if invalid in arrays
                else columns
            )
    finally:
        reader.close()


def _apply_marks(columns: Columns, fields: Columns, color_limits: np.ndarray | None) -> None:
    """Scale the colours by their limits, and take out the values that are marked as invalid."""
    for name, values in list(columns.items()):
        mark = _INVALID.get(name.replace("_", ""))
        if mark in fields and (is_invalid := fields[mark] != 0).any():
            values[is_invalid] = np.nan
            columns |= {COLORLESS: is_invalid} if name == "color" else {}
    if "color" in columns and color_limits is not None:
        columns["color"] = to_bytes(
            (columns["color"] - color_limits[0]) / np.ptp(color_limits, axis=0), 1
        )
