"""Decompressing a batch gives what each frame gives alone, and names each fault."""

import itertools
import zlib

import numpy as np
import pytest
import zstandard

from svo.treelets.compression import decompress_all
from svo.treelets.container import checksums_of

PAYLOADS = [b"a", b"b" * 255, b"c" * 256, np.random.default_rng(0).bytes(4000), b"de" * 900]


def decompressed(frames, longest=4000):
    data, lengths = (
        np.frombuffer(bytearray().join(frames), "u1"),
        np.array([*map(len, frames)], int),
    )
    checksums = np.array([*map(zlib.crc32, frames)], np.uint32)
    found, faults = decompress_all(data, lengths.cumsum() - lengths, lengths, checksums, longest)
    return [bytes(found.data[a:b]) for a, b in itertools.pairwise(found.offsets)], faults


def test_checksums_are_those_of_zlib():
    data, lengths = np.random.default_rng(0).integers(0, 256, 3000, np.uint8), np.arange(0, 999, 7)
    expected = [zlib.crc32(data[3 + length :][:length]) for length in lengths]
    assert checksums_of(data, 3 + lengths, lengths).tolist() == expected


@pytest.mark.parametrize("has_checksum", [False, True])
def test_sound_frames_give_their_payloads(has_checksum):
    compress = zstandard.ZstdCompressor(write_checksum=has_checksum).compress
    assert decompressed(list(map(compress, PAYLOADS))) == (PAYLOADS, {})
    assert decompressed([]) == ([], {})


@pytest.mark.parametrize("place", range(len(PAYLOADS)))
@pytest.mark.parametrize(
    "spoil",
    [
        lambda frame: frame + b"\0",
        lambda frame: frame + frame,
        lambda frame: frame[:-1],
        lambda frame: frame[:5] + bytes([frame[5] ^ 2]) + frame[6:],
        lambda frame: zstandard.compress(b"x" * 4001),
    ],
)
def test_a_bad_frame_with_a_good_checksum_spoils_no_other(place, spoil):
    frames = list(map(zstandard.compress, PAYLOADS))
    frames[place] = spoil(frames[place])
    payloads, faults = decompressed(frames)
    assert list(faults) == [place]
    assert payloads == [*PAYLOADS[:place], b"", *PAYLOADS[place + 1 :]]
