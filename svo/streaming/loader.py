"""Reading and decompressing treelets in the background.

From a disk one thread does it. From a server there are two, so that the line stays busy while
a batch is decoded, and what the rays want never waits behind what is only read ahead.
"""

from __future__ import annotations

import contextlib
import os
import sys
import threading
import time

import numpy as np

from svo.errors import RemoteError
from svo.streaming.cache import Cache
from svo.treelets.layout import LINK
from svo.treelets.reader import TreeletFile

# Each level halves the error. From here on the children will be asked for next, so they are read
# ahead; below it, too many of them would turn out not to be needed.
READ_AHEAD_ERROR = 3.0
# A greater error counts as this one, which reads three levels ahead. Nothing says which of the
# descendants are in view.
GREATEST_LEAD = 4 * READ_AHEAD_ERROR
# On a CPU device the loader shares cores with the raycaster. A burst should wait, not the frame.
NICENESS = 5
REMOTE_THREADS = 2
PAUSE_SECONDS = 1  # after a server has failed, before it is asked again

_NOTHING = np.empty(0, LINK), np.empty(0, np.float32)


class Loader:
    def __init__(self, file: TreeletFile, cache_entries: int) -> None:
        self.cache = Cache(cache_entries, file.layout.slot_words)
        self.lock = threading.Condition()  # guards the cache and everything below
        self._file = file
        self._batch = max(
            min(file.storage.batch_bytes // file.layout.slot_bytes, cache_entries // 4), 1
        )
        self._wanted: tuple[np.ndarray, np.ndarray] = _NOTHING  # links, and their errors
        self._ahead = _NOTHING
        self._room = 0  # for more that is read ahead
        self.is_patient = False  # whether to outlast a server's failure, in place of raising it
        self._faults: dict[int, str] = {}
        self._failure: Exception | None = None
        self._seconds = 0.0
        self._awaited = 0  # batches that are being read, and that `wait` waits for
        self._is_local = not file.storage.spare_bytes
        self._in_flight: set[int] = set()  # the numbers of the treelets that are being read
        self._closed = False
        count = 1 if self._is_local else REMOTE_THREADS
        self._threads = [
            threading.Thread(
                target=self._run, args=[count == 1 or number > 0], name="svo-loader", daemon=True
            )
            for number in range(count)
        ]
        for thread in self._threads:
            thread.start()

    def want(self, links: np.ndarray, errors: np.ndarray) -> None:
        """Replace the list of wanted treelets, the most urgent first."""
        with self.lock:
            self._wanted, self._ahead = (links, errors), _NOTHING
            # Half the cache at most, so that reading ahead cannot push out what is wanted.
            self._room = len(self.cache) // 2
            if len(links):
                self.lock.notify_all()

    def wait(self, timeout: float | None = None) -> bool:
        """Whether all that is wanted has been read, or has failed, within the time.

        From a disk, that includes what is read ahead, so that the next cycle is repeatable.
        """
        with self.lock:
            return self.lock.wait_for(
                lambda: (
                    not (
                        len(self._wanted[0])
                        or self._awaited
                        or len(self._ahead[0]) * self._is_local
                    )
                ),
                timeout,
            )

    def report(self) -> tuple[float, dict[int, str]]:
        """Return the seconds spent and the damage found since last asked, or raise a failure."""
        with self.lock:
            failure, self._failure = self._failure, None
            if failure:
                raise failure
            report, self._seconds, self._faults = (self._seconds, self._faults), 0.0, {}
        return report

    def close(self) -> None:
        with self.lock:
            self._closed = True
            self.lock.notify_all()
        if threading.current_thread() not in self._threads:
            deadline = time.monotonic() + 0.5  # one stuck on a dead server ends by itself
            for thread in self._threads:
                thread.join(max(deadline - time.monotonic(), 0))

    def _run(self, reads_ahead: bool) -> None:
        if sys.platform == "linux":  # elsewhere this would slow the whole process
            with contextlib.suppress(OSError):
                os.nice(NICENESS)
        while (batch := self._next_batch(reads_ahead)) is not None:
            start, (links, errors, is_awaited) = time.perf_counter(), batch
            try:
                self._load(links, errors)
            except Exception as error:  # it belongs to the thread that asked
                with self.lock:
                    if self.is_patient and isinstance(error, RemoteError):
                        self.lock.wait_for(lambda: self._closed, PAUSE_SECONDS)
                    else:
                        self._failure, self._wanted, self._ahead = error, _NOTHING, _NOTHING
            with self.lock:
                self._seconds += time.perf_counter() - start
                self._awaited -= is_awaited
                self.lock.notify_all()

    def _next_batch(self, reads_ahead: bool) -> tuple[np.ndarray, np.ndarray, bool] | None:
        """Wait for links and their errors, and say whether `wait` waits for them."""
        with self.lock:
            self.lock.wait_for(
                lambda: self._closed or len(self._wanted[0]) or reads_ahead * len(self._ahead[0])
            )
            if self._closed:
                return None
            (links, errors), size = self._wanted, self._batch
            if len(links):
                self._wanted = links[size:], errors[size:]
                self._awaited += 1
                return links[:size], errors[:size], True
            links, errors = self._ahead
            self._ahead = links[size:], errors[size:]
            self._awaited += self._is_local
            return links[:size], errors[:size], self._is_local

    def _read(self, links: np.ndarray, errors: np.ndarray) -> None:
        """Bring a batch into the cache. What another thread is reading is waited for."""
        with self.lock:
            is_mine = self.cache.find(links) < 0
            if theirs := self._in_flight.intersection(links["treelet"].tolist()):
                is_mine &= ~np.isin(links["treelet"], list(theirs))
            mine = links["treelet"][is_mine].tolist()
            self._in_flight.update(mine)
        try:
            if mine:
                treelets = self._file.read(links[is_mine], errors[is_mine])
                with self.lock:
                    self.cache.put(links[is_mine], treelets)
                    self._faults |= treelets.faults
        finally:
            with self.lock:
                self._in_flight.difference_update(mine)
                self.lock.notify_all()
        with self.lock:
            self.lock.wait_for(lambda: self._closed or theirs.isdisjoint(self._in_flight))

    def _load(self, links: np.ndarray, errors: np.ndarray) -> None:
        """Read a batch, and list the children that are likely to be wanted next."""
        self._read(links, errors)
        with self.lock:
            places = self.cache.find(links)
            is_coarse = (errors >= READ_AHEAD_ERROR) & (places >= 0)
            children = self.cache.links[places[is_coarse]]
            parent, link = np.argwhere(children["header"])[: self._room].T
            self._room -= len(parent)
            # A server needs a longer lead than a disk.
            lead = np.minimum(errors, GREATEST_LEAD) if self._is_local else errors
            added = children[parent, link], lead[is_coarse][parent] / 2
            self._ahead = (
                np.concatenate([self._ahead[0], added[0]]),
                np.concatenate([self._ahead[1], added[1]]),
            )
