"""The treelets that the loader has yet to read: those that rays want, then those read ahead."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from svo.treelets.layout import LINK


class Batch(NamedTuple):
    links: np.ndarray
    errors: np.ndarray  # in pixels, for each link
    is_wanted: bool  # or else it is only read ahead

    def part(self, rows: slice | np.ndarray) -> Batch:
        return Batch(self.links[rows], self.errors[rows], self.is_wanted)


_EMPTY = {each: Batch(np.empty(0, LINK), np.empty(0, np.float32), each) for each in (True, False)}


class Backlog:
    """Two queues, first in, first out. The loader's lock guards them."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._queues = _EMPTY.copy()

    def holds(self, counts_ahead: bool) -> bool:
        return bool(len(self._queues[True].links) or counts_ahead * len(self._queues[False].links))

    def add(self, batch: Batch) -> None:
        links, errors, is_wanted = self._queues[batch.is_wanted]
        if len(links):
            links = np.concatenate([links, batch.links])
            batch = Batch(links, np.concatenate([errors, batch.errors]), is_wanted)
        self._queues[is_wanted] = batch

    def take(self, most: int) -> Batch:
        queue = self._queues[self.holds(counts_ahead=False)]
        self._queues[queue.is_wanted] = queue.part(slice(most, None))
        return queue.part(slice(most))
