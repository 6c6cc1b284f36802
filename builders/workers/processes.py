"""Running a large build's tasks in worker processes, so that many cores do not wait for one GIL.

A worker runs this module. It imports only what its tasks need and never the caller's script, which
therefore needs no guard. It ends when its standard input closes, even if the build was killed.
"""

from __future__ import annotations

import contextlib
import gc
import os
import pickle
import queue
import signal
import subprocess
import sys
from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import Any

from svo.builders.workers.threads import Item, Result, Threads, keep_freed_memory
from svo.errors import ClusterError, collecting_warnings, warn


class _Worker:
    def __init__(self) -> None:
        paths = os.pathsep.join(map(os.path.abspath, sys.path))
        env = os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"}
        command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
        self._process: Any = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=env)
        self._task = b""  # the one that it holds

    def run(self, task: bytes, item: object) -> tuple[Any, list[str]]:
        """Return the result of a pickled task for one item, and its warnings."""
        is_new, self._task = task is not self._task, task
        try:
            pickle.dump((task if is_new else None, item), self._process.stdin)
            self._process.stdin.flush()
            result, error, warnings = pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.kill()
            status = self._process.wait()
            raise ClusterError(
                f"a worker process ended with status {status}, perhaps for lack of memory"
            ) from None
        if error:
            raise error
        return result, warnings

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        with contextlib.suppress(OSError), self._process:
            self.kill()


class Processes:
    """A pool with the interface of `Threads`. Each of its threads waits for one process."""

    def __init__(self, count: int) -> None:
        self.count, self._threads = count, Threads(count)
        self._workers = [_Worker() for _ in range(count)]
        self._idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
        for worker in self._workers:
            self._idle.put(worker)

    def map(
        self, task: Callable[[Item], Result], items: Sequence[Item], at_once: int | None = None
    ) -> Generator[Result]:
        run = partial(self._run, pickle.dumps(task, pickle.HIGHEST_PROTOCOL))
        with contextlib.closing(self._threads.map(run, items, at_once)) as outcomes:
            for result, warnings in outcomes:
                for message in warnings:
                    warn(message)
                yield result

    def close(self) -> None:
        for worker in self._workers:  # first, so that no thread goes on waiting
            worker.kill()
        self._threads.close()
        for worker in self._workers:
            worker.close()

    def _run(self, task: bytes, item: object) -> tuple[Any, list[str]]:
        worker = self._idle.get()
        try:
            return worker.run(task, item)
        finally:
            self._idle.put(worker)


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the build, which then ends us
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not get among the results
    gc.set_threshold(50_000)  # imports make many objects and no garbage
    keep_freed_memory()
    outcome: tuple[Any, Exception | None, list[str]]
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            new_task, item = pickle.load(sys.stdin.buffer)
            if new_task:
                task = pickle.loads(new_task)
            with collecting_warnings() as warnings:
                try:
                    outcome = task(item), None, warnings
                except Exception as error:
                    outcome = None, error, warnings
            pickle.dump(outcome, results, pickle.HIGHEST_PROTOCOL)
            results.flush()
            del outcome


if __name__ == "__main__":
    _serve()
