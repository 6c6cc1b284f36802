"""Turning scattered ranges of a file into few reads.

A model is written from the leaves up, so the descendants of a treelet tend to lie just before it.
Where a round trip is dear, a read therefore starts early, and its spare bytes are kept for later.
"""

from __future__ import annotations

import bisect
import threading
from collections import deque
from dataclasses import dataclass

import numpy as np

from svo.forks import PerProcess
from svo.treelets.storage import Storage

MAX_READ_BYTES = 1 << 20  # merged reads stop growing here, so that several can be in flight
IDLE_BYTES = 96 << 10  # a few reads leave the line idle, so they share this many spare bytes
KEPT_BYTES = 64 << 20


@dataclass(slots=True)
class _Read:
    start: int
    end: int
    spare: float  # how many bytes before the start are likely to be wanted next


class RangeReader:
    """Reads within one section of a file, which begins at `first`. Threads may share it."""

    def __init__(self, storage: Storage, first: int, most_spare: int | None = None) -> None:
        self._storage, self._first = storage, first
        self._most_spare = most_spare or storage.spare_bytes
        self._kept = PerProcess(_Extents)

    def read(
        self, starts: np.ndarray, ends: np.ndarray, spares: np.ndarray | None = None
    ) -> list[memoryview]:
        """Read ranges given in any order. `spares` are the bytes before each to fetch with it."""
        ranges = list(zip(starts.tolist(), ends.tolist(), strict=True))
        if spares is None or not self._storage.spare_bytes:
            return self._read_merged(ranges, [0.0] * len(ranges), None)
        kept = self._kept.get()
        found = kept.find_all(ranges)
        missing = [number for number, block in enumerate(found) if block is None]
        fetched = iter(
            self._read_merged([ranges[n] for n in missing], spares[missing].tolist(), kept)
        )
        return [next(fetched) if block is None else block for block in found]

    def keep(self, start: int, block: bytes) -> None:
        """Take bytes of this section that came with another read."""
        self._kept.get().add_all([start], [memoryview(block)])

    def _read_merged(
        self, ranges: list[tuple[int, int]], spares: list[float], kept: _Extents | None
    ) -> list[memoryview]:
        reads: list[_Read] = []
        homes, gap = [0] * len(ranges), self._storage.merge_gap
        for number in sorted(range(len(ranges)), key=ranges.__getitem__):
            start, end = ranges[number]
            if reads and start - reads[-1].end <= gap and end - reads[-1].start <= MAX_READ_BYTES:
                reads[-1].end = max(end, reads[-1].end)
                reads[-1].spare += spares[number]
            else:
                reads.append(_Read(start, end, spares[number]))
            homes[number] = len(reads) - 1
        if kept:
            self._extend(reads, kept)
        blocks = self._storage.read([(read.start, read.end) for read in reads]) if reads else []
        views = [memoryview(block) for block in blocks]
        if kept:
            kept.add_all([read.start for read in reads], views)
        return [
            views[home][start - reads[home].start : end - reads[home].start]
            for home, (start, end) in zip(homes, ranges, strict=True)
        ]

    def _extend(self, reads: list[_Read], kept: _Extents) -> None:
        """Let each read start early, but not within what has been or is being fetched."""
        floor = self._first
        for read in reads:
            spare = max(read.spare, IDLE_BYTES / len(reads))
            wished = read.start - int(min(spare, self._most_spare))
            read.start = min(read.start, max(wished, floor, kept.end_before(read.start)))
            floor = read.end


class _Extents:
    """The latest reads, by where they start. The oldest are dropped first."""

    def __init__(self) -> None:
        self._starts: list[int] = []  # ascending
        self._blocks: dict[int, memoryview] = {}
        self._ages: deque[int] = deque()
        self._bytes = 0
        self._lock = threading.Lock()

    def find_all(self, ranges: list[tuple[int, int]]) -> list[memoryview | None]:
        with self._lock:
            return [self._find(start, end) for start, end in ranges]

    def end_before(self, position: int) -> int:
        """Return the end of the last extent that starts before a position, or else 0."""
        with self._lock:
            place = bisect.bisect_left(self._starts, position)
            start = self._starts[place - 1] if place else 0
            return start + len(self._blocks.get(start, b""))

    def add_all(self, starts: list[int], blocks: list[memoryview]) -> None:
        with self._lock:
            for start, block in zip(starts, blocks, strict=True):
                if start not in self._blocks:
                    bisect.insort(self._starts, start)
                    self._ages.append(start)
                self._bytes += len(block) - len(self._blocks.get(start, b""))
                self._blocks[start] = block
            while self._bytes > KEPT_BYTES:
                oldest = self._ages.popleft()
                self._bytes -= len(self._blocks.pop(oldest))
                del self._starts[bisect.bisect_left(self._starts, oldest)]

    def _find(self, start: int, end: int) -> memoryview | None:
        """Look in the two nearest extents, since one that starts later may end sooner."""
        place = bisect.bisect_right(self._starts, start)
        for first in self._starts[max(place - 2, 0) : place]:
            if end - first <= len(self._blocks[first]):
                return self._blocks[first][start - first : end - first]
        return None
