"""Reads that start early, and that several threads share."""

import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from support.desktop import eventually
from svo.storage.ranges import RangeReader


def parts(result, lengths):
    data, starts = result
    return [bytes(data[start:][:length]) for start, length in zip(starts, lengths, strict=True)]


def test_spare_bytes_save_reads_and_change_no_byte(monkeypatch):
    monkeypatch.setattr("svo.storage.ranges.KEPT_BYTES", 20_000)
    random, reads = np.random.default_rng(0), []
    data = random.bytes(100_000)
    storage = SimpleNamespace(merge_gap=50, spare_bytes=2000)
    storage.read = lambda ranges: reads.extend(ranges) or [data[a:b] for a, b in ranges]
    reader = RangeReader(storage, 40)
    reader.read(np.array([5000]), np.array([5100]), np.array([9999]))
    reader.read(np.array([3000, 4000]), np.array([3100, 5100]), np.zeros(2))
    assert reads == [(3000, 5100)]
    for _ in range(300):
        starts = random.integers(40, 99_000, 8)
        ends = starts + random.integers(1, 1000, 8)
        blocks = parts(reader.read(starts, ends, random.integers(0, 4000, 8)), ends - starts)
        assert blocks == [data[a:b] for a, b in zip(starts, ends, strict=True)]
    assert min(reads)[0] == 40


@pytest.mark.parametrize("first_fails", [False, True])
def test_bytes_on_their_way_are_fetched_again_only_if_they_fail(first_fails):
    data, reads, gate = np.random.default_rng(0).bytes(9000), [], threading.Event()

    def read(ranges):
        reads.extend(ranges)
        if ranges == [(3000, 5100)] and gate.wait(60) and first_fails:
            raise OSError("dropped")
        return [data[a:b] for a, b in ranges]

    reader = RangeReader(SimpleNamespace(merge_gap=50, spare_bytes=2000, read=read), 40)
    starts, ends = np.array([4000, 8000]), np.array([4100, 8100])
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(reader.read, np.array([5000]), np.array([5100]), np.zeros(1))
        eventually(lambda: reads)
        second = pool.submit(reader.read, starts, ends, np.zeros(2))
        eventually(lambda: reader.holds(starts, ends).tolist() == [False, True])
        gate.set()
        assert parts(second.result(), ends - starts) == [data[4000:4100], data[8000:8100]]
        assert bool(first.exception()) == first_fails
    assert reads == [(3000, 5100), (6000, 8100), *[(2000, 4100)] * first_fails]
    assert reader.holds(np.array([5000]), np.array([5100])).tolist() == [not first_fails]
