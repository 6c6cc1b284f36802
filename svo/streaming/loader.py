"""Reading and decompressing treelets in the background.

A reader takes what is at hand, which on a disk is everything. There is one for a moving view and
two for a still view. What a server has yet to send they leave to the fetching threads, so no
treelet waits for another's round trip. The first of those never reads ahead, and so stays free for
what the rays want.
"""

from __future__ import annotations

import contextlib
import os
import sys
import threading
import time
from typing import NamedTuple

import numpy as np

from svo.errors import RemoteError
from svo.streaming.backlog import Backlog, Batch
from svo.streaming.cache import Cache
from svo.treelets.layout import LINK
from svo.treelets.reader import TreeletFile

# Each level halves the error. From here on the children will be asked for next, so they are read
# ahead; below it, too many of them would turn out not to be needed.
READ_AHEAD_ERROR = 3.0
# A greater error counts as this one, which reads three levels ahead. Nothing says which of the
# descendants are in view.
GREATEST_LEAD = 4 * READ_AHEAD_ERROR
# On a CPU device the loader shares cores with the raycaster. In motion a burst should wait, not the
# frame. A thread cannot take its niceness back, so a still view has readers of its own.
NICENESS = 5
STILL_READERS = 2  # there the loader sets the pace, and casting more frames would not help
FETCHING_THREADS = 4
WARM_TREELETS = 1024  # about what can be decoded during the first frame, which asks for just one
PAUSE_SECONDS = 1  # after a server has failed, before it is asked again


class _Duty(NamedTuple):
    backlog: Backlog
    reads_ahead: bool = True
    in_motion: bool | None = None  # the views that it works for, if not for all


class Loader:
    def __init__(self, file: TreeletFile, cache_entries: int) -> None:
        self.cache = Cache(cache_entries, file.layout.slot_words)
        lock = threading.RLock()
        self.lock = threading.Condition(lock)  # guards the cache and everything below
        self._file = file
        self._batch = max(
            min(file.storage.batch_bytes // file.layout.slot_bytes, cache_entries // 4), 1
        )
        self._wanted = np.empty(0, LINK)
        self._unsorted, self._distant = Backlog(), Backlog()
        self._room = 0  # for more that is read ahead
        self.is_patient = False  # whether to outlast a server's failure, in place of raising it
        self._faults: dict[int, str] = {}
        self._failure: Exception | None = None
        self._seconds = 0.0
        self._is_local = not file.storage.spare_bytes
        # The greatest error that counts for reading ahead. A server needs more lead than a disk.
        self._lead = self._usual_lead = GREATEST_LEAD if self._is_local else np.inf
        self._awaited = {self._unsorted: 0, self._distant: 0}  # the batches in work, from each
        self._in_flight: set[int] = set()  # the numbers of the treelets that are being read
        self._closed = False
        self._in_motion = False
        duties = [
            _Duty(self._unsorted, in_motion=each) for each in [False] * STILL_READERS + [True]
        ]
        if not self._is_local:
            duties += [_Duty(self._distant, reads_ahead=n > 0) for n in range(FETCHING_THREADS)]
        self._calls = [(duty, threading.Condition(lock)) for duty in duties]
        self._threads = [
            threading.Thread(target=self._run, args=call, name="svo-loader", daemon=True)
            for call in self._calls
        ]
        for thread in self._threads:
            thread.start()

    def want(self, links: np.ndarray, errors: np.ndarray, in_motion: bool = False) -> None:
        """Replace the list of wanted treelets, the most urgent first."""
        with self.lock:
            self._clear()
            self._wanted, self._in_motion = links, in_motion
            self._unsorted.add(Batch(links, errors, is_wanted=True))
            # Half the cache at most, so that reading ahead cannot push out what is wanted.
            self._room, self._lead = len(self.cache) // 2, self._usual_lead
            self._wake()

    def warm(self, links: np.ndarray) -> None:
        """Read the top levels from a disk, until something is wanted. Every view begins there."""
        with self.lock:
            if self._is_local:
                self._room, self._lead = min(WARM_TREELETS, len(self.cache) // 4), np.inf
                self._unsorted.add(Batch(links, np.full(len(links), np.inf, np.float32), False))
                self._wake()

    def wait(self, timeout: float | None = None, share: float = 1) -> bool:
        """Whether all that is wanted has been read, or has failed, within the time.

        From a disk, that includes what is read ahead, so that the next cycle is repeatable. From a
        server, a `share` of it is enough, once nothing else is at hand.
        """

        def is_done() -> bool:
            if self._is_busy(self._unsorted):
                return False
            if share < 1 and (self.cache.find(self._wanted) >= 0).sum() > share * len(self._wanted):
                return True
            is_on_its_way = not self._in_flight.isdisjoint(self._wanted["treelet"].tolist())
            return not (is_on_its_way or self._is_busy(self._distant))

        with self.lock:
            return self.lock.wait_for(is_done, timeout)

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
            self._wake()
        if threading.current_thread() not in self._threads:
            deadline = time.monotonic() + 0.5  # one stuck on a dead server ends by itself
            for thread in self._threads:
                thread.join(max(deadline - time.monotonic(), 0))

    def _clear(self) -> None:
        self._unsorted.clear()
        self._distant.clear()

    def _is_busy(self, backlog: Backlog) -> bool:
        return self._awaited[backlog] > 0 or backlog.holds(counts_ahead=self._is_local)

    def _has_work(self, duty: _Duty) -> bool:
        readers = 1 if self._in_motion else STILL_READERS
        is_on_duty = duty.in_motion is None or (
            duty.in_motion == self._in_motion and self._awaited[duty.backlog] < readers
        )
        return is_on_duty and duty.backlog.holds(duty.reads_ahead)

    def _wake(self) -> None:
        """Wake no thread in vain. It would take the GIL, and might lose its core meanwhile."""
        self.lock.notify_all()
        for duty, call in self._calls:
            if self._closed or self._has_work(duty):
                call.notify()

    def _run(self, duty: _Duty, call: threading.Condition) -> None:
        backlog = duty.backlog
        # Outside Linux this would slow the whole process.
        if duty.in_motion is not False and sys.platform == "linux":
            with contextlib.suppress(OSError):
                os.nice(NICENESS)
        while True:
            with self.lock:
                call.wait_for(lambda: self._closed or self._has_work(duty))
                if self._closed:
                    return
                batch, start = backlog.take(self._batch), time.perf_counter()
                is_awaited = batch.is_wanted or self._is_local
                self._awaited[backlog] += is_awaited
            try:
                if backlog is self._unsorted and not self._is_local:
                    batch = self._pass_on_distant(batch)
                self._read(batch)
                self._list_children(batch)
            except Exception as error:  # it belongs to the thread that asked
                self._fail(error)
            with self.lock:
                self._seconds += time.perf_counter() - start
                self._awaited[backlog] -= is_awaited
                self._wake()

    def _fail(self, error: Exception) -> None:
        with self.lock:
            if self.is_patient and isinstance(error, RemoteError):
                self.lock.wait_for(lambda: self._closed, PAUSE_SECONDS)
            else:
                self._failure = error
                self._clear()

    def _is_lacking(self, links: np.ndarray) -> np.ndarray:
        """Which treelets are neither in the cache nor being read."""
        is_lacking = self.cache.find(links) < 0
        if theirs := self._in_flight.intersection(links["treelet"].tolist()):
            is_lacking &= ~np.isin(links["treelet"], list(theirs))
        return is_lacking

    def _pass_on_distant(self, batch: Batch) -> Batch:
        """Leave to the fetching threads what needs a round trip, and return the rest."""
        with self.lock:
            is_distant = self._is_lacking(batch.links)
        is_distant[is_distant] = ~self._file.is_at_hand(batch.links[is_distant])
        with self.lock:
            self._distant.add(batch.part(is_distant))
            self._wake()
        return batch.part(~is_distant)

    def _read(self, batch: Batch) -> None:
        """Bring into the cache what no other thread is reading."""
        with self.lock:
            links, errors, _ = batch.part(self._is_lacking(batch.links))
            mine = links["treelet"].tolist()
            self._in_flight.update(mine)
        try:
            if mine:
                treelets = self._file.read(links, errors)
                with self.lock:
                    self.cache.put(links, treelets)
                    self._faults |= treelets.faults
        finally:
            with self.lock:
                self._in_flight.difference_update(mine)

    def _list_children(self, batch: Batch) -> None:
        """Queue those children that are likely to be wanted next."""
        links, errors, _ = batch
        with self.lock:
            places = self.cache.find(links)
            is_coarse = (errors >= READ_AHEAD_ERROR) & (places >= 0)
            children = self.cache.links[places[is_coarse]]
            parent, link = np.argwhere(children["header"])[: self._room].T
            self._room -= len(parent)
            lead = np.minimum(errors, self._lead)
            self._unsorted.add(Batch(children[parent, link], lead[is_coarse][parent] / 2, False))
