"""Decompressing many treelets at once, any of which may be damaged or hostile."""

from __future__ import annotations

import contextlib
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import zstandard

from svo.compiled.jit import jit, widen

# The magic number, and the descriptor of a single segment whose size takes 1 or 2 bytes.
_SHORT, _LONG = (zstandard.MAGIC_NUMBER | descriptor << 32 for descriptor in (0x20, 0x60))
_REPEATED_BYTE = 1  # a type of block


def decompress(
    frames: Sequence[memoryview], checksums: list[int], longest: int
) -> tuple[list[bytes], dict[int, str]]:
    """Return the payloads, and the faults by place in `frames`. A faulty one's payload is empty."""
    decompressor = zstandard.ZstdDecompressor()
    if frames and list(map(zlib.crc32, frames)) == checksums:
        data, ends = bytearray().join(frames), np.cumsum(list(map(len, frames)))
        if _are_plain(np.frombuffer(data, np.uint8), ends, longest):
            # One call: taking the GIL back after every treelet would stall the other threads.
            with contextlib.suppress(zstandard.ZstdError):
                batch: Any = decompressor.multi_decompress_to_buffer(list(frames))
                return list(batch), {}
    payloads, faults = [b""] * len(frames), {}
    for i, frame in enumerate(frames):
        try:
            if zlib.crc32(frame) != checksums[i]:
                raise ValueError("its checksum does not match")
            # zstandard allocates whatever a frame declares, so look at that first.
            if not 0 < zstandard.frame_content_size(frame) <= longest:
                raise ValueError("it declares an impossible size")
            payloads[i] = decompressor.decompress(frame, allow_extra_data=False)
        except (ValueError, zstandard.ZstdError) as error:
            faults[i] = str(error)
    return payloads, faults


@jit
def _are_plain(data: np.ndarray, ends: np.ndarray, longest: int) -> bool:
    """Whether each frame is one block of a possible size and no more. See RFC 8878, 3.1.1."""
    start = 0
    for end in ends:
        if end - start < 10:
            return False
        head = 0
        for i in range(5):
            head |= widen(data[start + i]) << 8 * i
        if head != _SHORT and head != _LONG:
            return False
        size, place = widen(data[start + 5]), start + 6
        if head == _LONG:
            size, place = size + 256 * widen(data[place]) + 256, place + 1
        block = widen(data[place]) | widen(data[place + 1]) << 8 | widen(data[place + 2]) << 16
        length = 1 if block >> 1 & 3 == _REPEATED_BYTE else block >> 3
        if not (0 < size <= longest and block & 1 and place + 3 + length == end):
            return False
        start = end
    return True
