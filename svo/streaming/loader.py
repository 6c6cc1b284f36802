"""Reading and decoding treelets in the background: one loader for disks, and one for servers.

Both have threads that decode what needs no request, first what rays want and then what is read
ahead. For a server, further threads fetch the rest, so no treelet waits for another's round trip.
"""

from __future__ import annotations

import contextlib
import os
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from svo.errors import RemoteError
from svo.memory import available_cores
from svo.streaming.cache import Cache
from svo.treelets.layout import LINK
from svo.treelets.reader import TreeletFile

# Each level halves the error. From here on the children will be asked for next, so they are read
# ahead; below it, too many of them would turn out not to be needed.
READ_AHEAD_ERROR = 3.0
# On a disk a greater error counts as this one, which reads three levels ahead. Nothing says which
# of the descendants are in view.
MAX_READ_AHEAD_ERROR = 4 * READ_AHEAD_ERROR
# On a CPU device the loader shares cores with the raycaster. In motion a burst should wait, not the
# frame. A thread cannot take its niceness back, so a still view has decoders of its own.
NICENESS = 5
FETCHING_THREADS = 4
TOP_TREELETS = 1024  # about what can be decoded during the first frame, which asks for just one
PAUSE_SECONDS = 1  # after a server has failed, before it is asked again


class Batch(NamedTuple):
    links: np.ndarray
    errors: np.ndarray  # in pixels, for each link
    is_wanted: bool  # or else it is only read ahead

    def part(self, rows: slice | np.ndarray) -> Batch:
        return Batch(self.links[rows], self.errors[rows], self.is_wanted)


class _Backlog:
    """Two queues, first in, first out: what rays want, and what is read ahead."""

    def __init__(self) -> None:
        self.working = self.working_on_wanted = 0  # batches that threads have taken
        self.clear()

    def clear(self) -> None:
        nothing = np.empty(0, LINK), np.empty(0, np.float32)
        self._queues = {is_wanted: Batch(*nothing, is_wanted) for is_wanted in (True, False)}

    def has_wanted(self) -> bool:
        return len(self._queues[True].links) > 0

    def has_any(self) -> bool:
        return self.has_wanted() or len(self._queues[False].links) > 0

    def add(self, batch: Batch) -> None:
        links, errors, is_wanted = self._queues[batch.is_wanted]
        if len(links):
            links = np.concatenate([links, batch.links])
            batch = Batch(links, np.concatenate([errors, batch.errors]), is_wanted)
        self._queues[is_wanted] = batch

    def take(self, most: int) -> Batch:
        queue = self._queues[self.has_wanted()]
        self._queues[queue.is_wanted] = queue.part(slice(most, None))
        self.working += 1
        self.working_on_wanted += queue.is_wanted
        return queue.part(slice(most))

    def finish(self, batch: Batch) -> None:
        self.working -= 1
        self.working_on_wanted -= batch.is_wanted


class _Worker(NamedTuple):
    backlog: _Backlog
    has_work: Callable[[], bool]
    work: Callable[[Batch], None]
    gives_way: bool  # to the raycaster
    call: threading.Condition


def decoders(in_motion: bool) -> int:
    """Return how many threads decode: a quarter of the cores, or for a still view, half.

    There the loader sets the pace. More than 8 would only wait for the thread that inserts.
    """
    return min(max(available_cores() // 4, 1), 4) * (1 if in_motion else 2)


def open_loader(file: TreeletFile, cache_entries: int) -> Loader:
    return (ServerLoader if file.storage.is_remote else DiskLoader)(file, cache_entries)


class Loader(ABC):
    """What both loaders share: the cache, the decoding threads, and reading ahead."""

    def __init__(self, file: TreeletFile, cache_entries: int) -> None:
        self.cache = Cache(cache_entries, file.layout.slot_words)
        self.outlasts_outages = False  # whether to go on trying a server, in place of raising
        self._mutex = threading.RLock()
        self.lock = threading.Condition(self._mutex)  # guards the cache and everything below
        self._file = file
        per_read = file.storage.batch_bytes // file.layout.slot_bytes
        self._batch_size = max(min(per_read, cache_entries // 4), 1)
        self._wanted, self._backlog = np.empty(0, LINK), _Backlog()
        self._room = 0  # for more that is read ahead
        self._max_error = np.inf  # that counts for reading ahead
        self._in_flight: set[int] = set()  # the numbers of the treelets that are being read
        self._faults: dict[int, str] = {}
        self._failure: Exception | None = None
        self._seconds = 0.0
        self._closed = self._in_motion = False
        self._workers: list[_Worker] = []
        self._threads: list[threading.Thread] = []
        self._decoders = {in_motion: decoders(in_motion) for in_motion in (False, True)}
        for in_motion in [False] * self._decoders[False] + [True] * self._decoders[True]:
            has_work = partial(self._has_decoding, in_motion)
            self._start(self._backlog, has_work, self._decode, gives_way=in_motion)

    def want(self, links: np.ndarray, errors: np.ndarray, in_motion: bool = False) -> None:
        """Replace the list of wanted treelets, the greatest error first."""
        with self.lock:
            self._clear()
            self._wanted, self._in_motion = links, in_motion
            self._backlog.add(Batch(links, errors, is_wanted=True))
            # Half the cache at most, so that reading ahead cannot push out what is wanted.
            self._room = len(self.cache) // 2
            self._wake()

    @abstractmethod
    def read_top(self, links: np.ndarray) -> None:
        """Begin with the levels below these links, where every view begins, if that is cheap."""

    def wait(self, timeout: float | None = None, share: float = 1) -> bool:
        """Whether all that is wanted has been read, or has failed, within the time.

        From a server, a `share` of it is enough, once nothing else can be decoded.
        """
        with self.lock:
            return self.lock.wait_for(partial(self._is_done, share), timeout)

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

    @abstractmethod
    def _is_done(self, share: float) -> bool: ...

    def _decode(self, batch: Batch) -> None:
        self._read(batch)

    def _clear(self) -> None:
        for worker in self._workers:
            worker.backlog.clear()

    def _has_decoding(self, in_motion: bool) -> bool:
        has_room = self._backlog.working < self._decoders[in_motion]
        return in_motion == self._in_motion and has_room and self._backlog.has_any()

    def _start(
        self,
        backlog: _Backlog,
        has_work: Callable[[], bool],
        work: Callable[[Batch], None],
        gives_way: bool,
    ) -> None:
        worker = _Worker(backlog, has_work, work, gives_way, threading.Condition(self._mutex))
        thread = threading.Thread(target=self._run, args=[worker], name="svo-loader", daemon=True)
        self._workers.append(worker)
        self._threads.append(thread)
        thread.start()

    def _wake(self) -> None:
        """Wake no thread in vain. It would take the GIL, and might lose its core meanwhile."""
        self.lock.notify_all()
        for worker in self._workers:
            if self._closed or worker.has_work():
                worker.call.notify()

    def _run(self, worker: _Worker) -> None:
        if worker.gives_way and sys.platform == "linux":  # elsewhere it would slow the process
            with contextlib.suppress(OSError):
                os.nice(NICENESS)
        while True:
            with self.lock:
                worker.call.wait_for(lambda: self._closed or worker.has_work())
                if self._closed:
                    return
                batch, start = worker.backlog.take(self._batch_size), time.perf_counter()
            try:
                worker.work(batch)
            except Exception as error:  # it belongs to the thread that asked
                self._fail(error)
            with self.lock:
                self._seconds += time.perf_counter() - start
                worker.backlog.finish(batch)
                self._wake()

    def _fail(self, error: Exception) -> None:
        with self.lock:
            if self.outlasts_outages and isinstance(error, RemoteError):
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

    def _read(self, batch: Batch) -> None:
        """Bring into the cache what no other thread is reading, and queue its likely children."""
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
        self._queue_children(batch.links, batch.errors)

    def _queue_children(self, links: np.ndarray, errors: np.ndarray) -> None:
        with self.lock:
            places = self.cache.find(links)
            is_coarse = (errors >= READ_AHEAD_ERROR) & (places >= 0)
            children = self.cache.links[places[is_coarse]]
            parent, link = np.argwhere(children["header"])[: self._room].T
            self._room -= len(parent)
            errors = np.minimum(errors[is_coarse], self._max_error)[parent] / 2
            self._backlog.add(Batch(children[parent, link], errors, is_wanted=False))


class DiskLoader(Loader):
    def want(self, links: np.ndarray, errors: np.ndarray, in_motion: bool = False) -> None:
        with self.lock:
            self._max_error = MAX_READ_AHEAD_ERROR
            super().want(links, errors, in_motion)

    def read_top(self, links: np.ndarray) -> None:
        with self.lock:
            self._room, self._max_error = min(TOP_TREELETS, len(self.cache) // 4), np.inf
            self._backlog.add(Batch(links, np.full(len(links), np.inf, np.float32), False))
            self._wake()

    def _is_done(self, share: float) -> bool:
        """What is read ahead counts too, so that the next cycle is repeatable."""
        return not (self._backlog.has_any() or self._backlog.working)


class ServerLoader(Loader):
    def __init__(self, file: TreeletFile, cache_entries: int) -> None:
        super().__init__(file, cache_entries)
        self._to_fetch = _Backlog()
        # The first thread never reads ahead, and so stays free for what the rays want.
        self._start(self._to_fetch, self._to_fetch.has_wanted, self._read, gives_way=True)
        for _ in range(FETCHING_THREADS - 1):
            self._start(self._to_fetch, self._to_fetch.has_any, self._read, gives_way=True)

    def read_top(self, links: np.ndarray) -> None:
        """The server has sent the top along with the root."""

    def _is_done(self, share: float) -> bool:
        if self._backlog.has_wanted() or self._backlog.working_on_wanted:
            return False
        if share < 1 and (self.cache.find(self._wanted) >= 0).sum() > share * len(self._wanted):
            return True
        is_on_its_way = not self._in_flight.isdisjoint(self._wanted["treelet"].tolist())
        is_queued = self._to_fetch.has_wanted() or self._to_fetch.working_on_wanted
        return not (is_on_its_way or is_queued)

    def _decode(self, batch: Batch) -> None:
        """Leave to the fetching threads what needs a round trip, and decode the rest."""
        with self.lock:
            needs_request = self._is_lacking(batch.links)
        needs_request[needs_request] = ~self._file.has_arrived(batch.links[needs_request])
        with self.lock:
            self._to_fetch.add(batch.part(needs_request))
            self._wake()
        self._read(batch.part(~needs_request))
