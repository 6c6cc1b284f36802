"""Running tasks side by side, with results in order and few of them waiting."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol, TypeVar

import numpy as np

Item = TypeVar("Item")
Result = TypeVar("Result")
Result_co = TypeVar("Result_co", covariant=True)

REUSED_BYTES = 60 << 20  # by each thread from task to task
BACKLOG = 8  # results that may wait for each thread, so that one slow task does not idle the others


class Pending(Protocol[Result_co]):
    def result(self) -> Result_co: ...
    def cancel(self) -> object: ...


def in_order(
    submit: Callable[[Item], Pending[Result]], items: Iterable[Item], window: int
) -> Generator[Result]:
    pending: deque[Pending[Result]] = deque()
    try:
        for item in items:
            pending.append(submit(item))
            if len(pending) >= window:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for task in pending:
            task.cancel()


def keep_freed_memory() -> None:
    """glibc keeps freed memory up to twice the largest block that it has had back.

    Without this one it would return each task's arrays to the system, and fault them in again.
    """
    np.empty(REUSED_BYTES // 2, np.uint8)


class Threads:
    """The embedded pool. The tasks spend their time in compiled loops, which release the GIL."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(count, "svo-build")
        keep_freed_memory()

    def map(
        self, task: Callable[[Item], Result], items: Sequence[Item], at_once: int | None = None
    ) -> Generator[Result]:
        """Yield the results in order. `at_once` limits the running tasks to fewer than usual."""
        if len(items) == 1:  # waking a thread would take longer than a small task
            return (task(item) for item in items)
        window = at_once if at_once and at_once < self.count else self.count * BACKLOG + 1
        return in_order(lambda item: self._pool.submit(task, item), items, window)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
