"""The times of a cycle's stages."""

from __future__ import annotations

import contextlib
import time
from collections import defaultdict
from collections.abc import Iterator

import pyopencl as cl


class Stopwatch:
    def __init__(self, queue: cl.CommandQueue) -> None:
        self._queue = queue
        self._start = time.perf_counter()
        self._times: defaultdict[str, float] = defaultdict(float)

    @contextlib.contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        """A stage ends when the device has finished what it queued."""
        start = time.perf_counter()
        try:
            yield
        finally:
            self._queue.finish()
        self._times[f"{stage}_ms"] += 1e3 * (time.perf_counter() - start)

    def elapsed(self) -> float:
        """Milliseconds since the cycle began."""
        return 1e3 * (time.perf_counter() - self._start)

    def times(self) -> dict[str, float]:
        return self._times | {"frame_ms": self.elapsed()}
