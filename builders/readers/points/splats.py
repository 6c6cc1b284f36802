"""Gaussian splats as coloured points, from `.splat` and Niantic's `.spz` of versions 2 to 4."""

from __future__ import annotations

import gzip
import struct
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import zstandard

from svo.builders.readers.splats import colors_of_harmonics, visible_points
from svo.builders.scratch.files import FileRows, new_scratch_file
from svo.builders.sources.images import read_extent
from svo.builders.sources.primitives import PART_ROWS, Points, Source, shares
from svo.builders.sources.rasters import append_stream
from svo.builders.sources.reading import Reading

_SPLAT = np.dtype([("position", "<f4", 3), ("scale", "<f4", 3), ("rgba", "u1", 4), ("turn", "V4")])

_MAGIC, _GZIP = b"NGSP", b"\x1f\x8b"
_HEADER = struct.Struct("<4sIIxBBB")  # the magic, version, count, fraction bits, flags and streams
_TABLE_PLACE, _TABLE_ENTRY = struct.Struct("<16xI"), struct.Struct("<QQ")
_HAS_EXTENSIONS = 2
_WIDTHS = 9, 1, 3  # bytes of a position, an alpha and a colour, which are the first three columns
_COLOR_SCALE = 0.15


def read(reading: Reading) -> Source:
    if reading.path.suffix.lower() == ".spz" or read_extent(reading.path, 0, 4) == _MAGIC:
        return _read_spz(reading)
    count, rest = divmod(reading.size, _SPLAT.itemsize)
    if rest:
        raise reading.error(f"it is cut short, for each splat has {_SPLAT.itemsize} bytes")
    table = FileRows(reading.path, 0, (count,), _SPLAT)
    return Source([partial(_splats, table, rows) for rows in shares(count, PART_ROWS)])


def _splats(table: FileRows, rows: range) -> Iterator[Points]:
    splats = table[rows.start : rows.stop]
    yield visible_points(splats["position"], splats["rgba"][:, :3], splats["rgba"][:, 3])


def _read_spz(reading: Reading) -> Source:
    """The columns are unpacked to scratch space, where tasks can read any rows of them."""
    is_gzip = read_extent(reading.path, 0, 2) == _GZIP  # up to version 3
    with gzip.open(reading.path) if is_gzip else open(reading.path, "rb") as file:
        magic, version, count, bits, flags, _ = _HEADER.unpack(file.read(16).ljust(16))
        if magic != _MAGIC or bits > 24:
            raise reading.error("it has no valid SPZ header")
        if version not in ((2, 3) if is_gzip else (4,)):
            raise reading.error(f"it has version {version} of SPZ, and 2 to 4 are read")
        if flags & _HAS_EXTENSIONS:
            reading.warn("its extensions are ignored; if one names other axes, give --rotate")
        reading.resources.limits.require_disk(scratch=sum(_WIDTHS) * count)
        path, columns, offset = new_scratch_file(reading.resources.scratch), [], 0
        for width, stream in zip(_WIDTHS, [file] * 3 if is_gzip else _streams(file), strict=True):
            if append_stream(stream, width * count, path, is_whole=not is_gzip):
                raise reading.error(f"it is cut short: the header promises {count:,} splats")
            columns.append(FileRows(path, offset, (count, width), np.dtype(np.uint8)))
            offset += width * count
        while is_gzip and file.read(1 << 20):  # the checksum is at its end
            pass
    return Source([partial(_packed, columns, bits, rows) for rows in shares(count, PART_ROWS)], "y")


def _streams(file: Any) -> Iterator[Any]:
    """Yield the first three streams of version 4. They follow a table of their sizes."""
    file.seek(0)
    head = file.read(_TABLE_PLACE.size).ljust(_TABLE_PLACE.size)
    (table,), count = _TABLE_PLACE.unpack(head), _HEADER.unpack_from(head)[-1]
    file.seek(table)
    entries = file.read(3 * _TABLE_ENTRY.size).ljust(3 * _TABLE_ENTRY.size, b"\0")
    place = table + count * _TABLE_ENTRY.size
    for size, _ in _TABLE_ENTRY.iter_unpack(entries):
        file.seek(place)
        yield zstandard.ZstdDecompressor().stream_reader(file, closefd=False)
        place += size


def _packed(columns: list[FileRows], fraction_bits: int, rows: range) -> Iterator[Points]:
    fixed, alphas, colors = (column[rows.start : rows.stop] for column in columns)
    # Three bytes become the upper ones of a number, which gives it their sign.
    numbers = np.pad(fixed.reshape(-1, 3), ((0, 0), (1, 0))).view("<i4").reshape(-1, 3)
    positions = numbers.astype(np.float32) * np.float32(2.0 ** -(8 + fraction_bits))
    harmonics = (colors / 255 - 0.5) / _COLOR_SCALE
    yield visible_points(positions, colors_of_harmonics(harmonics), alphas[:, 0])
