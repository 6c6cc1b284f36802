"""Turning scattered ranges of a file into few reads.

A model is written from the leaves up, so the descendants of a treelet tend to lie just before it.
Where a round trip is slow, a read therefore starts early, and its spare bytes are kept for later.
"""

from __future__ import annotations

import bisect
import threading
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from svo.compiled.jit import at, jit
from svo.forks import PerProcess
from svo.storage.files import Storage

KEPT_BYTES = 64 << 20


@dataclass(slots=True, eq=False)
class Extent:
    start: int
    end: int
    spare: float = 0.0  # how many bytes before the start are likely to be wanted next
    block: memoryview | None = None  # once it has arrived
    is_on_its_way: bool = True

    def part(self, start: int, end: int) -> memoryview:
        assert self.block is not None
        return self.block[start - self.start : end - self.start]


class Extents:
    """Extents by where they start. The oldest are dropped first. Hold `lock` for any call."""

    def __init__(self) -> None:
        self.lock = threading.Condition()
        self._starts: list[int] = []  # ascending
        self._extents: list[Extent] = []  # in step with them
        self._ages: deque[Extent] = deque()
        self._bytes = 0

    def find(self, start: int, end: int) -> Extent | None:
        """Look in the two nearest extents, since one that starts later may end sooner."""
        place = bisect.bisect_right(self._starts, start)
        for extent in self._extents[max(place - 2, 0) : place]:
            if end <= extent.end:
                return extent
        return None

    def end_before(self, position: int) -> int:
        """Return the end of the last extent that starts before a position, or else 0."""
        place = bisect.bisect_left(self._starts, position)
        return self._extents[place - 1].end if place else 0

    def expect(self, extents: Iterable[Extent]) -> None:
        for extent in extents:
            place = bisect.bisect_right(self._starts, extent.start)
            self._starts.insert(place, extent.start)
            self._extents.insert(place, extent)

    def settle(self, extents: Iterable[Extent]) -> None:
        """Keep the expected extents that have their block by now, and forget the others."""
        for extent in extents:
            extent.is_on_its_way = False
            if extent.block is None:
                self._drop(extent)
            else:
                self._ages.append(extent)
                self._bytes += extent.end - extent.start
        while self._bytes > KEPT_BYTES:
            oldest = self._ages.popleft()
            self._bytes -= oldest.end - oldest.start
            self._drop(oldest)
        self.lock.notify_all()

    def _drop(self, extent: Extent) -> None:
        place = self._extents.index(extent, bisect.bisect_left(self._starts, extent.start))
        del self._starts[place], self._extents[place]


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
    ) -> tuple[np.ndarray, np.ndarray]:
        """Read ranges given in any order. Returns bytes, and where in them each range begins.

        `spares` are the bytes before each to fetch with it.
        """
        if spares is None or not self._storage.spare_bytes:
            return self._plain(starts, ends)
        ranges = list(zip(starts.tolist(), ends.tolist(), strict=True))
        homes = self._shared(ranges, spares)
        while any(home.block is None for home in homes):  # another thread's read has failed
            homes = self._shared(ranges, spares)
        parts = [home.part(*each) for home, each in zip(homes, ranges, strict=True)]
        return np.frombuffer(bytearray().join(parts), np.uint8), _starts_of(ends - starts)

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

    def _plain(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Read the ranges, and keep nothing."""
        homes, spans = _merged(starts, ends, self._storage.merge_gap)
        shifts = _starts_of(spans[:, 1] - spans[:, 0]) - spans[:, 0]
        return self._storage.gather(spans), starts + shifts[homes]

    def _shared(self, ranges: Ranges, spares: np.ndarray) -> list[Extent]:
        """Return the extent of each range. Fetch only what is neither kept nor on its way."""
        kept = self._kept.get()
        with kept.lock:
            found = [kept.find(*each) for each in ranges]
            missing = [number for number, home in enumerate(found) if home is None]
            reads, homes = self._extents([ranges[n] for n in missing], spares[missing])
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

    def _extents(self, ranges: Ranges, spares: np.ndarray) -> tuple[list[Extent], list[Extent]]:
        """Return the reads that cover the ranges, and the read of each range."""
        starts, ends = np.array(ranges, np.int64).reshape(-1, 2).T
        homes, spans = _merged(starts, ends, self._storage.merge_gap)
        reads = list(map(Extent, *spans.T.tolist(), np.bincount(homes, spares).tolist()))
        return reads, [reads[home] for home in homes.tolist()]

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


def _starts_of(lengths: np.ndarray) -> np.ndarray:
    return np.cumsum(lengths) - lengths


def _merged(starts: np.ndarray, ends: np.ndarray, gap: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of each range's read, and the (n, 2) starts and ends of those reads."""
    ranges, homes = np.column_stack([starts, ends]).astype(np.int64), np.empty(len(starts), "i8")
    spans = np.empty_like(ranges)
    return homes, spans[: _merge(ranges, starts.argsort(kind="stable"), gap, homes, spans)]


@jit
def _merge(
    ranges: np.ndarray, order: np.ndarray, gap: int, homes: np.ndarray, spans: np.ndarray
) -> int:
    count = first = last = 0
    for i in order:
        start, end = ranges[at(i), 0], ranges[at(i), 1]
        if count == 0 or start - last > gap or end - first > MAX_READ_BYTES:
            count, first, last = count + 1, start, end
        last = end if end > last else last
        homes[at(i)], spans[at(count - 1), 0], spans[at(count - 1), 1] = count - 1, first, last
    return count
