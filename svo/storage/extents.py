"""The bytes that a server has sent lately, and those that are on their way."""

from __future__ import annotations

import bisect
import threading
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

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
