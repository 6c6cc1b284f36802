"""Compressing treelets, and appending them to a model file."""

from __future__ import annotations

import io
import os
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from svo.errors import SvoError
from svo.treelets.codec import Runs, encode_payloads
from svo.treelets.compression import Packed, compress_all
from svo.treelets.container import (
    HEADER,
    HEADER_BYTES,
    INDEX_ENTRY,
    MAGIC,
    MAX_TREELETS,
    PAGE_ENTRIES,
    checksums_of,
    sealed,
)
from svo.treelets.description import Description
from svo.treelets.layout import Layout


class Compressed(NamedTuple):
    """Compressed treelets with consecutive numbers. They can be placed anywhere in a file."""

    data: bytes
    entries: np.ndarray  # (treelets,) INDEX_ENTRY, the offsets not yet set


def compress(levels: Sequence[Runs], layout: Layout) -> Compressed:
    """Compress the treelets of some levels, whose numbers follow each other."""
    if not levels:
        return Compressed(b"", np.zeros(0, INDEX_ENTRY))
    data, offsets = compress_all(Packed(*encode_payloads(levels, layout.green_offset)))
    entries, lengths = np.zeros(len(offsets) - 1, INDEX_ENTRY), np.diff(offsets)
    entries["length"], entries["checksum"] = lengths, checksums_of(data, offsets[:-1], lengths)
    return Compressed(data.tobytes(), entries)


class Position(NamedTuple):
    """How far a writer has come."""

    treelets: int = 0
    offset: int = HEADER_BYTES


class ModelWriter:
    """Writes treelets as they come. Index entries wait in a second file, not in memory."""

    def __init__(self, file: BinaryIO, index: BinaryIO, position: Position) -> None:
        """Start both files, or cut them back to a position that `flush` returned."""
        self.position, self._file, self._index = position, file, index
        sizes = position.offset, position.treelets * INDEX_ENTRY.itemsize
        for file, size in zip((self._file, self._index), sizes, strict=True):
            file.truncate(size)
            file.seek(size)

    def append(self, frames: Compressed) -> None:
        treelets, offset = self.position
        if treelets + len(frames.entries) >= MAX_TREELETS:
            raise SvoError("a model holds under 2**32 treelets; choose a larger treelet size")
        entries = frames.entries.copy()
        entries["offset"] = offset + np.cumsum(entries["length"]) - entries["length"]
        self._file.write(frames.data)
        self._index.write(entries.tobytes())
        self.position = Position(treelets + len(entries), offset + len(frames.data))

    def flush(self) -> Position:
        """Put all that was appended on the disk."""
        for file in (self._file, self._index):
            file.flush()
            if not isinstance(file, io.BytesIO):
                os.fsync(file.fileno())
        return self.position

    def finish(self, description: Description) -> None:
        """Write the index, the description and last the header, which makes it a model."""
        self._index.seek(0)
        digest = 0
        size = PAGE_ENTRIES * INDEX_ENTRY.itemsize
        while pages := self._index.read(1024 * size):
            starts = range(0, len(pages), size)
            self._file.write(b"".join([sealed(pages[start : start + size]) for start in starts]))
            digest = zlib.crc32(pages, digest)
        text = description.to_bytes()
        self._file.write(sealed(text))
        self._file.seek(0)
        treelets, offset = self.position
        fields = description.version, len(text), offset, treelets, zlib.crc32(text, digest)
        self._file.write(sealed(HEADER.pack(MAGIC, *fields)))
        self.flush()

    def close(self) -> None:
        try:
            self._file.close()
        finally:
            self._index.close()


def open_to_continue(path: Path) -> BinaryIO:
    """Open a file for a writer, without emptying it."""
    flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)
    return open(os.open(path, flags, 0o666), "r+b")
