"""Compressing and decompressing many treelets at once, any of which may be damaged or hostile.

A batch takes a few calls that release the GIL. Taking it back after every treelet would stall the
other threads.
"""

from __future__ import annotations

import contextlib
import threading
from typing import Any, NamedTuple

import numpy as np
import zstandard

from svo.compiled.jit import at, inline, jit, widen
from svo.treelets.container import checksums_of

# Payloads are small differences with few repeats: the gain is in the entropy coder, and short
# matches only cost time and bits.
_PARAMETERS = zstandard.ZstdCompressionParameters(
    strategy=zstandard.STRATEGY_FAST,
    min_match=7,
    hash_log=8,
    window_log=16,
    write_content_size=True,
)
# The magic number, and the descriptor of a single segment whose size takes 1 or 2 bytes.
_SHORT, _LONG = (zstandard.MAGIC_NUMBER | descriptor << 32 for descriptor in (0x20, 0x60))
_REPEATED_BYTE = 1  # a type of block


class _Contexts(threading.local):
    """A zstandard context must not be shared between threads."""

    def __init__(self) -> None:
        self.compressor: Any = zstandard.ZstdCompressor(compression_params=_PARAMETERS)
        self.decompressor: Any = zstandard.ZstdDecompressor()


_contexts = _Contexts()


class Packed(NamedTuple):
    """Several strings of bytes, back to back."""

    data: np.ndarray  # uint8
    offsets: np.ndarray  # (n + 1,) int64


def compress_all(payloads: Packed) -> Packed:
    """Return a zstandard frame for each payload."""
    segments = _segments(payloads.data, payloads.offsets[:-1], np.diff(payloads.offsets))
    return _packed(list(_contexts.compressor.multi_compress_to_buffer(segments)))


def decompress_all(
    data: np.ndarray, starts: np.ndarray, lengths: np.ndarray, checksums: np.ndarray, longest: int
) -> tuple[Packed, dict[int, str]]:
    """Return the payloads of frames within `data`, and the faults by the number of the frame.

    A faulty one's payload is empty.
    """
    is_intact = checksums_of(data, starts, lengths) == checksums
    offsets = np.zeros(len(starts) + 1, np.int64)
    if len(starts) and is_intact.all() and _add_sizes(data, starts, lengths, longest, offsets):
        with contextlib.suppress(zstandard.ZstdError):
            segments = _segments(data, starts, lengths)
            batch = _contexts.decompressor.multi_decompress_to_buffer(segments)
            return Packed(np.frombuffer(bytearray().join(batch), np.uint8), offsets), {}
    payloads, faults = [b""] * len(starts), {}
    for i, (start, length) in enumerate(zip(starts.tolist(), lengths.tolist(), strict=True)):
        frame = data[start : start + length].data
        try:
            if not is_intact[i]:
                raise ValueError("its checksum does not match")
            # zstandard allocates whatever a frame declares, so look at that first.
            if not 0 < zstandard.frame_content_size(frame) <= longest:
                raise ValueError("it declares an impossible size")
            payloads[i] = _contexts.decompressor.decompress(frame, allow_extra_data=False)
        except (ValueError, zstandard.ZstdError) as error:
            faults[i] = str(error)
    return _packed(payloads), faults


def _segments(data: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> Any:
    segments = np.empty((len(starts), 2), np.uint64)
    segments[:, 0], segments[:, 1] = starts, lengths
    return zstandard.BufferWithSegments(data.data, segments.tobytes())


def _packed(strings: list[bytes]) -> Packed:
    offsets = np.cumsum([0, *map(len, strings)], dtype=np.int64)
    return Packed(np.frombuffer(bytearray().join(strings), np.uint8), offsets)


@inline
def _plain_size(data: np.ndarray, start: int, end: int) -> int:
    """Return the content size of a frame that is one block and no more, or else 0.

    See RFC 8878, 3.1.1.
    """
    if end - start < 10:
        return 0
    head = 0
    for i in range(5):
        head |= widen(data[at(start + i)]) << (8 * i)
    if head != _SHORT and head != _LONG:
        return 0
    size, place = widen(data[start + 5]), start + 6
    if head == _LONG:
        size, place = size + 256 * widen(data[place]) + 256, place + 1
    block = widen(data[place]) | widen(data[place + 1]) << 8 | widen(data[place + 2]) << 16
    length = 1 if ((block >> 1) & 3) == _REPEATED_BYTE else block >> 3
    return size if block & 1 and place + 3 + length == end else 0


@jit
def _add_sizes(
    data: np.ndarray, starts: np.ndarray, lengths: np.ndarray, longest: int, offsets: np.ndarray
) -> bool:
    """Sum the payloads' sizes into offsets. Return whether all frames are plain and possible."""
    for i in range(len(starts)):
        size = _plain_size(data, starts[i], starts[i] + lengths[i])
        if not 0 < size <= longest:
            return False
        offsets[i + 1] = offsets[i] + size
    return True
