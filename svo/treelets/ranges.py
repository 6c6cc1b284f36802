"""Turning scattered ranges of a file into few reads.

A model is written from the leaves up, so the descendants of a treelet tend to lie just before it.
Where a round trip is dear, a read therefore starts early, and its spare bytes are kept for later.
"""

from __future__ import annotations

import numpy as np

from svo.forks import PerProcess
from svo.treelets.extents import Extent, Extents
from svo.treelets.storage import Storage

MAX_READ_BYTES = 1 << 20  # merged reads stop growing here, so that several can be in flight
IDLE_BYTES = 96 << 10  # a few reads leave the line idle, so they share this many spare bytes

Ranges = list[tuple[int, int]]


class RangeReader:
    """Reads within one section of a file, which begins at `first`. Threads may share it."""

    def __init__(self, storage: Storage, first: int, most_spare: int | None = None) -> None:
        self._storage, self._first = storage, first
        self._most_spare = most_spare or storage.spare_bytes
        self._kept = PerProcess(Extents)

    def read(
        self, starts: np.ndarray, ends: np.ndarray, spares: np.ndarray | None = None
    ) -> list[memoryview]:
        """Read ranges given in any order. `spares` are the bytes before each to fetch with it."""
        ranges = list(zip(starts.tolist(), ends.tolist(), strict=True))
        if spares is None or not self._storage.spare_bytes:
            reads, homes = self._merged(ranges, [0.0] * len(ranges))
            self._fetch(reads)
        else:
            homes = self._shared(ranges, spares)
            while any(home.block is None for home in homes):  # another thread's read has failed
                homes = self._shared(ranges, spares)
        return [home.part(*each) for home, each in zip(homes, ranges, strict=True)]

    def holds(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Return for each range whether it came with an earlier read."""
        kept = self._kept.get()
        with kept.lock:
            homes = map(kept.find, starts.tolist(), ends.tolist())
            return np.array([home and not home.is_on_its_way for home in homes], bool)

    def keep(self, start: int, block: bytes) -> None:
        """Take bytes of this section that came with another read."""
        kept, extent = self._kept.get(), Extent(start, start + len(block), block=memoryview(block))
        with kept.lock:
            kept.expect([extent])
            kept.settle([extent])

    def _shared(self, ranges: Ranges, spares: np.ndarray) -> list[Extent]:
        """Return the extent of each range. Fetch only what is neither kept nor on its way."""
        kept = self._kept.get()
        with kept.lock:
            found = [kept.find(*each) for each in ranges]
            missing = [number for number, home in enumerate(found) if home is None]
            reads, homes = self._merged([ranges[n] for n in missing], spares[missing].tolist())
            self._extend(reads, kept)
            kept.expect(reads)
        try:
            self._fetch(reads)
        finally:
            with kept.lock:
                kept.settle(reads)
        with kept.lock:
            kept.lock.wait_for(lambda: not any(home and home.is_on_its_way for home in found))
        fetched = iter(homes)
        return [home or next(fetched) for home in found]

    def _merged(self, ranges: Ranges, spares: list[float]) -> tuple[list[Extent], list[Extent]]:
        """Return the reads that cover the ranges, and the read of each range."""
        reads: list[Extent] = []
        homes, gap = [0] * len(ranges), self._storage.merge_gap
        for number in sorted(range(len(ranges)), key=ranges.__getitem__):
            start, end = ranges[number]
            if reads and start - reads[-1].end <= gap and end - reads[-1].start <= MAX_READ_BYTES:
                reads[-1].end = max(end, reads[-1].end)
                reads[-1].spare += spares[number]
            else:
                reads.append(Extent(start, end, spares[number]))
            homes[number] = len(reads) - 1
        return reads, [reads[home] for home in homes]

    def _extend(self, reads: list[Extent], kept: Extents) -> None:
        """Let each read start early, but not within what has been or is being fetched."""
        floor = self._first
        for read in reads:
            spare = max(read.spare, IDLE_BYTES / len(reads))
            wished = read.start - int(min(spare, self._most_spare))
            read.start = min(read.start, max(wished, floor, kept.end_before(read.start)))
            floor = read.end

    def _fetch(self, reads: list[Extent]) -> None:
        blocks = self._storage.read([(read.start, read.end) for read in reads]) if reads else []
        for read, block in zip(reads, blocks, strict=True):
            read.block = memoryview(block)
