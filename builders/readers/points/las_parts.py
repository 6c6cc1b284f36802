"""Cutting a LAS or LAZ file into runs of points that tasks can decode alone."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from svo.builders.sources.images import read_extent
from svo.builders.sources.primitives import IsWanted, shares
from svo.builders.sources.reading import Reading

PART_POINTS = 500_000  # ten chunks of a usual LAZ file, so that no task decodes another's points
_LASZIP = struct.Struct("<H10xI")  # its record's kind of compressor, and the points in a chunk
_UNCHUNKED, _VARYING = 1, 0xFFFFFFFF
_TABLE_POINTER_BYTES = 8

Run = Callable[[], Iterator[Any]]  # yields laspy's records


class Decoder(NamedTuple):
    reading: Reading
    layers: Any  # laspy's `DecompressionSelection`

    def open(self) -> Any:
        laspy = self.reading.module("laspy", "las")
        return laspy.open(self.reading.path, read_evlrs=False, decompression_selection=self.layers)


class _Chunk(NamedTuple):
    offset: int
    points: int
    size: int


def has_varying_chunks(header: Any, reading: Reading) -> bool:
    for record in header.vlrs.get("LasZipVlr"):
        compressor, points = _LASZIP.unpack_from(record.record_data)
        if (compressor, points) == (_UNCHUNKED, _VARYING):
            raise reading.error(
                "it has LASzip's first kind of compression, without chunks, which lazrs cannot "
                "read; save it again with laszip or PDAL"
            )
        return bool(points == _VARYING)
    return False


def even_runs(header: Any, decoder: Decoder) -> list[Run]:
    step = PART_POINTS
    if header.are_points_compressed and header.point_count > step and not _can_seek(decoder):
        step = header.point_count
    return [partial(_read_range, decoder, points) for points in shares(header.point_count, step)]


def varying_runs(header: Any, decoder: Decoder, is_wanted: IsWanted) -> list[Run]:
    """Go by the table of chunks, for lazrs seeks to the wrong point among those of varying size."""
    reading = decoder.reading
    lazrs, (record,) = reading.module("lazrs", "las"), header.vlrs.get("LasZipVlr")
    with open(reading.path, "rb") as file:
        file.seek(header.offset_to_point_data)
        table = lazrs.read_chunk_table(file, lazrs.LazVlr(record.record_data))
    offset, chunks = header.offset_to_point_data + _TABLE_POINTER_BYTES, []
    for points, size in table:
        if points:
            chunks.append(_Chunk(offset, points, size))
        offset += size
    if offset > reading.size or sum(chunk.points for chunk in chunks) != header.point_count:
        raise reading.error("its table of chunks does not match its header")
    most = max((chunk.points for chunk in chunks), default=0)
    reading.load_whole(4 * most * header.point_format.size)
    is_cropped = reading.options.region and header.vlrs.get("CopcInfoVlr")
    skipped = _unwanted_nodes(reading, is_wanted) if is_cropped else set()
    groups: list[list[_Chunk]] = []
    count = PART_POINTS
    for chunk in (chunk for chunk in chunks if chunk.offset not in skipped):
        if count >= PART_POINTS // 2:
            groups.append([])
            count = 0
        groups[-1].append(chunk)
        count += chunk.points
    return [partial(_read_chunks, decoder, group) for group in groups]


def _can_seek(decoder: Decoder) -> bool:
    """A LAZ file that was written as a stream has no table of its chunks."""
    with decoder.open() as file:
        try:
            file.seek(1)
        except Exception:  # each of laspy's back ends has its own kind
            return False
    return True


def _unwanted_nodes(reading: Reading, is_wanted: IsWanted) -> set[int]:
    """Return the offsets of a COPC file's nodes that lie outside the region. Each is one chunk."""
    copc = reading.module("laspy.copc", "las")
    with copc.CopcReader.open(reading.path) as file:
        nodes = copc.load_octree_for_query(file.source, file.copc_info, file.root_page)
        slack = file.header.scales
    return {
        node.offset
        for node in nodes
        if not is_wanted(np.array([node.bounds.mins - slack, node.bounds.maxs + slack]))
    }


def _read_range(decoder: Decoder, wanted: range) -> Iterator[Any]:
    with decoder.open() as file:
        if wanted.start:
            file.seek(wanted.start)
        for share in shares(len(wanted), PART_POINTS // 2):
            yield file.read_points(len(share))


def _read_chunks(decoder: Decoder, chunks: list[_Chunk]) -> Iterator[Any]:
    reading = decoder.reading
    laspy, lazrs = (reading.module(name, "las") for name in ("laspy", "lazrs"))
    with decoder.open() as file:
        header = file.header
        (record,) = header.vlrs.get("LasZipVlr")
    records = laspy.ScaleAwarePointRecord.zeros(sum(c.points for c in chunks), header=header)
    lazrs.decompress_points_with_chunk_table(
        b"".join(read_extent(reading.path, chunk.offset, chunk.size) for chunk in chunks),
        record.record_data,
        records.array.view(np.uint8),
        [(chunk.points, chunk.size) for chunk in chunks],
        decoder.layers.to_lazrs(),
    )
    yield records
