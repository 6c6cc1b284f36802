"""The Point Cloud Library's PCD: as text, as binary rows, or as compressed columns."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from svo.builders.readers.fields import gather_fields, offer_fields
from svo.builders.readers.text.lines import decode_name, read_text
from svo.builders.readers.text.rows import RowSpan, count_text_rows
from svo.builders.readers.text.tokens import WHOLE
from svo.builders.scratch.files import FileRows, new_scratch_file, writing
from svo.builders.sources.instances import placed, rotation_of
from svo.builders.sources.primitives import PART_ROWS, Part, Passes, Points, Source, shares
from svo.builders.sources.reading import Reading

MAX_ROW_BYTES = 1 << 16
_PART_BYTES = 16 << 20
_SIZES = struct.Struct("<II")  # of the compressed data, and of what it holds
_NO_POSE = "0", "0", "0", "1", "0", "0", "0"
_MOST_LZF_RATIO = 100  # three bytes stand for 264 at most


@dataclass
class _Cloud:
    names: list[str]
    row: np.dtype  # with a member for each name
    count: int
    pose: np.ndarray
    encoding: str
    header_rows: int

    def points(self, fields: dict[str, list[int]], field: Callable[[int], np.ndarray]) -> Points:
        """Assemble points. An organised cloud has NaN for each pixel without one."""
        columns = gather_fields({n: at for n, at in fields.items() if n != "rgb"}, field)
        if "rgb" in fields:
            packed = np.ascontiguousarray(field(fields["rgb"][0])).view(np.uint8)
            columns["color"] = packed.reshape(-1, 4)[:, 2::-1]
        is_point = ~np.asarray(np.isnan(columns["position"]).all(axis=1))
        return placed(Points({name: c[is_point] for name, c in columns.items()}), self.pose)


def read(reading: Reading) -> Passes[Source]:
    cloud = _header(reading)
    singles = [n if cloud.row[k].shape == (1,) else "" for k, n in enumerate(cloud.names)]
    packed = [
        k
        for k, n in enumerate(singles)
        if n.lower() in ("rgb", "rgba") and cloud.row[k].itemsize == 4
    ]
    fields = offer_fields(["" if k in packed else n for k, n in enumerate(singles)], reading)
    if "position" not in fields:
        raise reading.error("its points have no x, y and z")
    if packed and "color" in reading.samples:
        fields["rgb"] = packed[:1]
    parts: list[Part]
    if cloud.encoding == "ascii":
        spans = (yield from count_text_rows(reading)).section(cloud.header_rows, cloud.count)
        if sum(span.rows for span in spans) < cloud.count:
            raise _cut_short(cloud, reading)
        parts = [partial(_text_points, cloud, fields, span) for span in spans]
    else:
        columns = _binary_columns(cloud, reading)
        step = min(PART_ROWS, _PART_BYTES // cloud.row.itemsize)
        parts = [
            partial(_points, cloud, fields, columns, rows) for rows in shares(cloud.count, step)
        ]
    return Source(parts, "z", 12 * cloud.count)


def _header(reading: Reading) -> _Cloud:
    entries: dict[str, list[str]] = {}
    rows = 0
    for line in read_text(reading.path).split("\n"):
        if words := line.partition("#")[0].split():
            entries[words[0].upper()], rows = words[1:], rows + 1
        if "DATA" in entries:
            break
    try:
        names = entries.get("FIELDS") or entries["COLUMNS"]
        counts = [int(count) for count in entries.get("COUNT", ["1"] * len(names))]
        kinds = zip(entries["TYPE"], entries["SIZE"], counts, names, strict=True)
        are_numbers = {kind.upper() for kind in entries["TYPE"]} <= set("FIU")
        if not (are_numbers and all(0 < n <= MAX_ROW_BYTES for n in counts)):
            raise ValueError
        row = np.dtype([("", f"<{kind.lower()}{int(size)}", (n,)) for kind, size, n, _ in kinds])
        sides = entries.get("POINTS") or [entries["WIDTH"][0], entries.get("HEIGHT", ["1"])[0]]
        count = int(sides[0]) * (int(sides[1]) if len(sides) > 1 else 1)
        view = [float(word.replace(",", ".")) for word in entries.get("VIEWPOINT", _NO_POSE)]
        tx, ty, tz, w, x, y, z = view
        encoding = entries["DATA"][0].lower()
        if count < 0 or row.itemsize > MAX_ROW_BYTES or not np.isfinite(view).all():
            raise ValueError
    except (KeyError, IndexError, ValueError, TypeError):
        raise reading.error("it has no valid PCD header") from None
    if encoding not in ("ascii", "binary", "binary_compressed"):
        raise reading.error(f"its DATA is {encoding[:40]!r}, which is no encoding of PCD")
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = rotation_of(x, y, z, w), (tx, ty, tz)
    return _Cloud(names, row, count, pose, encoding, rows)


def _cut_short(cloud: _Cloud, reading: Reading) -> Exception:
    return reading.error(f"it is cut short: the header promises {cloud.count:,} points")


def _binary_columns(cloud: _Cloud, reading: Reading) -> list[FileRows]:
    """Return where the first number of each field lies. Compressed data is unpacked first."""
    with open(reading.path, "rb") as file:
        while not decode_name(line := file.readline(1 << 20)).lstrip().upper().startswith("DATA"):
            if not line:
                raise reading.error("it holds binary points, but was saved as text")
        start, sizes = file.tell(), file.read(_SIZES.size)
    assert cloud.row.fields
    members = [member[:2] for member in cloud.row.fields.values()]
    size = cloud.count * cloud.row.itemsize
    if cloud.encoding == "binary":
        if start + size > reading.size:
            raise _cut_short(cloud, reading)
        shape, stride = (cloud.count,), cloud.row.itemsize
        return [
            FileRows(reading.path, start + at, shape, kind.base, stride) for kind, at in members
        ]
    packed_size, unpacked_size = _SIZES.unpack(sizes.ljust(_SIZES.size, b"\0"))
    if start + _SIZES.size + packed_size > reading.size or size > _MOST_LZF_RATIO * packed_size:
        raise _cut_short(cloud, reading)
    if unpacked_size != size:
        raise reading.error("the size of its compressed data does not match its header")
    reading.load_whole(size + packed_size)
    packed = np.fromfile(reading.path, np.uint8, packed_size, offset=start + _SIZES.size)
    data = reading.module("imagecodecs", "pcd").lzf_decode(packed, out=size) if size else b""
    if len(data) != size:
        raise _cut_short(cloud, reading)
    with writing(path := new_scratch_file(reading.resources.scratch)) as copy:
        copy.write(data)
    return [
        FileRows(path, cloud.count * at, (cloud.count,), kind.base, kind.itemsize)
        for kind, at in members
    ]


def _points(
    cloud: _Cloud, fields: dict[str, list[int]], columns: Sequence[FileRows], rows: range
) -> Iterator[Points]:
    yield cloud.points(fields, lambda place: columns[place][rows.start : rows.stop])


def _text_points(cloud: _Cloud, fields: dict[str, list[int]], span: RowSpan) -> Iterator[Points]:
    firsts = np.cumsum([0, *(cloud.row[k].shape[0] for k in range(len(cloud.names)))])
    for tokens, rows in span.batches():
        if (is_odd := tokens.counts[rows] != firsts[-1]).any():
            raise tokens.error(tokens.starts[rows[is_odd][0]], f"expected {firsts[-1]} values")
        table = {k: tokens.table(rows, firsts[k], 1)[:, 0] for at in fields.values() for k in at}
        for k in fields.get("rgb", ()):
            # A packed colour is written as a whole number, or as the float that has its bits.
            is_whole = (tokens.kinds[tokens.starts[rows] + firsts[k]] == WHOLE) & (table[k] >= 1)
            bits = table[k].astype(np.float32).view(np.uint32)
            table[k] = np.where(is_whole & (table[k] < 2**32), table[k].astype(np.uint32), bits)
        yield cloud.points(fields, table.__getitem__)
