"""The parts of a model file around its treelets: the header and the index."""

from __future__ import annotations

import struct
import zlib

import numpy as np

from svo.compiled.jit import at, jit, widen
from svo.storage.files import Signature

MAGIC = b"\x89SVO\r\n\x1a\n"  # as in PNG: a text-mode transfer or a 7-bit channel changes it
FORMAT_VERSION = 2  # the newest that is read; a model is written in the oldest that holds it
MAX_DESCRIPTION_BYTES = 1 << 20
MAX_TREELETS = 1 << 32

# magic, version, description's length, index's offset, treelet count, digest. A checksum follows.
# The digest is the CRC of all index entries and the description, and so tells two models apart.
HEADER = struct.Struct("<8sIIQQI")
CHECKSUM = struct.Struct("<I")
HEADER_BYTES = HEADER.size + CHECKSUM.size

INDEX_ENTRY = np.dtype([("offset", "<u8"), ("length", "<u4"), ("checksum", "<u4")])
PAGE_ENTRIES = 64
PAGE_BYTES = PAGE_ENTRIES * INDEX_ENTRY.itemsize + CHECKSUM.size


def sealed(data: bytes) -> bytes:
    return data + CHECKSUM.pack(zlib.crc32(data))


def unsealed(data: bytes | memoryview) -> bytes | None:
    """Return the data without its checksum, or None if the checksum does not match."""
    content = bytes(data[: -CHECKSUM.size])
    return content if sealed(content) == data else None


def checksums_of(data: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return what `zlib.crc32` gives for each of many ranges, in one call without the GIL."""
    assert (starts + lengths).max(initial=0) <= len(data)
    checksums = np.empty(len(starts), np.uint32)
    _crc32(data, starts, lengths, _CRC_TABLES, checksums)
    return checksums


# Row k has the remainder of each byte that k zero bytes follow, so eight bytes make one step.
_CRC_TABLES = np.array(
    [
        [zlib.crc32(bytes([byte]) + bytes(k), 0xFFFFFFFF) ^ 0xFFFFFFFF for byte in range(256)]
        for k in range(8)
    ],
    np.uint32,
)


@jit
def _crc32(
    data: np.ndarray, starts: np.ndarray, lengths: np.ndarray, tables: np.ndarray, out: np.ndarray
) -> None:
    for i in range(len(starts)):
        crc, place, end = 0xFFFFFFFF, starts[i], starts[i] + lengths[i]
        while place + 8 <= end:
            before, crc = crc, 0
            for k in range(8):  # the remainder so far has four bytes
                crc ^= widen(tables[7 - k, at((data[at(place + k)] ^ (before >> 8 * k)) & 0xFF)])
            place += 8
        for rest in range(place, end):
            crc = widen(tables[0, at((crc ^ data[at(rest)]) & 0xFF)]) ^ (crc >> 8)
        out[i] = crc ^ 0xFFFFFFFF


def index_bytes(treelets: int) -> int:
    return treelets * INDEX_ENTRY.itemsize + -(-treelets // PAGE_ENTRIES) * CHECKSUM.size


def declared_size(header: bytes) -> int | None:
    """Return the size that a file with this header must have, or None if it is no header."""
    if len(header) != HEADER_BYTES or unsealed(header) is None:
        return None
    _, _, text_bytes, index_offset, treelets, _ = HEADER.unpack_from(header)
    return index_offset + index_bytes(treelets) + text_bytes + CHECKSUM.size


SIGNATURE = Signature(MAGIC, HEADER_BYTES, declared_size)
