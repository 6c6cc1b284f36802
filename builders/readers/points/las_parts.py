"""Cutting a LAS or LAZ file into runs of points that tasks can decode alone."""

from __future__ import annotations

import contextlib
import struct
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from svo.builders.sources.images import read_extent
from svo.builders.sources.primitives import IsWanted, shares
from svo.builders.sources.reading import Reading

PART_POINTS = 500_000
_MOST_CHUNK_POINTS = 2 * PART_POINTS  # a larger chunk is not decoded at once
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


def runs_of(header: Any, decoder: Decoder, is_wanted: IsWanted) -> list[Run]:
    count = header.point_count
    if not header.are_points_compressed:
        return [partial(_read_range, decoder, points) for points in shares(count, PART_POINTS)]
    if chunks := _chunks_of(header, decoder.reading):
        return _chunk_runs(header, chunks, decoder, is_wanted)
    return [partial(_read_range, decoder, range(count))]


def check_compression(header: Any, reading: Reading) -> None:
    for record in header.vlrs.get("LasZipVlr"):
        if _LASZIP.unpack_from(record.record_data) == (_UNCHUNKED, _VARYING):
            raise reading.error(
                "it has LASzip's first kind of compression, without chunks, which lazrs cannot "
                "read; save it again with laszip or PDAL"
            )


def _chunks_of(header: Any, reading: Reading) -> list[_Chunk]:
    """Return the chunks of a LAZ file, or none if it has to be read from start to end.

    A file that was written as a stream has no table of them. Those of varying size need one.
    """
    lazrs, (record,) = reading.module("lazrs", "las"), header.vlrs.get("LasZipVlr")
    compressor, chunk_points = _LASZIP.unpack_from(record.record_data)
    is_varying = chunk_points == _VARYING
    if compressor == _UNCHUNKED or (chunk_points > _MOST_CHUNK_POINTS and not is_varying):
        return []
    table = []
    with open(reading.path, "rb") as file, contextlib.suppress(lazrs.LazrsError):
        file.seek(header.offset_to_point_data)
        table = lazrs.read_chunk_table(file, lazrs.LazVlr(record.record_data))
    offset, left, chunks = (
        header.offset_to_point_data + _TABLE_POINTER_BYTES,
        header.point_count,
        [],
    )
    for points, size in table:
        if points := points if is_varying else min(points, left):
            chunks.append(_Chunk(offset, points, size))
        offset, left = offset + size, left - points
    if offset <= reading.size and left == 0:
        return chunks
    if is_varying:
        raise reading.error("its table of chunks does not match its header")
    return []


def _chunk_runs(
    header: Any, chunks: list[_Chunk], decoder: Decoder, is_wanted: IsWanted
) -> list[Run]:
    reading = decoder.reading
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
