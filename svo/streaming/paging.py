"""Fresh memory: aligning it, and touching it on another thread shortly before it is used.

The first write to a page makes the system find and clear it. In a virtual machine that can take
longer than all else that the host does in a frame.
"""

from __future__ import annotations

import contextlib
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

PAGE_BYTES = 4096
STEP_BYTES = 2 << 20  # a huge page
STEPS_AHEAD = 2


def page_aligned(size: int) -> np.ndarray:
    """Return zero bytes that begin on a page, as OpenCL asks of memory that it uses in place."""
    raw = np.zeros(size + PAGE_BYTES, np.uint8)
    return raw[-raw.ctypes.data % PAGE_BYTES :][:size]


class Pager:
    """Works ahead in arrays of zeros, whose rows come into use from the first on."""

    def __init__(self, *arrays: np.ndarray) -> None:
        self._arrays, self._step = arrays, max(STEP_BYTES // arrays[0].strides[0], 1)
        self._end = 0  # of the rows that are claimed or in work
        self._jobs: deque[tuple[int, Future[None]]] = deque()  # with their first rows
        self._thread = ThreadPoolExecutor(1, "svo-pager")

    def claim(self, rows: int) -> None:
        """Wait until the caller may write this many rows."""
        while self._jobs and self._jobs[0][0] < rows:
            self._jobs.popleft()[1].result()
        self._end = max(self._end, rows)
        while self._end < min(rows + STEPS_AHEAD * self._step, len(self._arrays[0])):
            with contextlib.suppress(RuntimeError):  # no job starts once the main thread has ended
                self._jobs.append((self._end, self._thread.submit(self._clear, self._end)))
            self._end += self._step

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _clear(self, first: int) -> None:
        for array in self._arrays:
            array[first : first + self._step].view(np.uint8).fill(0)
