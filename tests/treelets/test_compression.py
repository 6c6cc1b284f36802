"""Decompressing a batch gives what each frame gives alone, and names each fault."""

import zlib

import numpy as np
import pytest
import zstandard

from svo.treelets.compression import decompress

PAYLOADS = [b"a", b"b" * 255, b"c" * 256, np.random.default_rng(0).bytes(4000), b"de" * 900]


def decompressed(frames, longest=4000):
    payloads, faults = decompress(frames, list(map(zlib.crc32, frames)), longest)
    return [b"".join([each]) for each in payloads], faults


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
