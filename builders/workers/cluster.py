"""Running a build's tasks on Dask distributed, and naming whatever keeps them from finishing."""

from __future__ import annotations

import contextlib
import logging
import pickle
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Generic

import svo
from svo.builders.scratch.files import new_scratch_file, writing
from svo.builders.workers.threads import Item, Result, in_order
from svo.builders.workers.worker import each_of, portable_entry, stamp_of
from svo.errors import ClusterError, OptionError, SvoError, optional_import, reason, warn
from svo.urls import public_name

CONNECT_SECONDS = 5
CHECK_SECONDS = 2  # without a result, after which the scheduler is asked how it is
ANSWER_SECONDS = 4
TASKS_PER_THREAD = 4
LEAST_THREADS = 4  # to plan for, since workers may still join
MOST_ITEMS = 8  # in one task; Dask takes milliseconds for each task, which is much for one item
_GUARD = 'in a script, call svo.build under `if __name__ == "__main__":`'


def check_scheduler(scheduler: object) -> None:
    """Stop a local worker that is starting up from running its parent's script a second time."""
    if scheduler != "local":
        return
    import multiprocessing

    if getattr(multiprocessing.current_process(), "_inheriting", False):
        raise SystemExit(f'scheduler="local" starts processes that import the program; {_GUARD}')


class Cluster:
    """A connection to a scheduler. Its workers must see the scratch folder."""

    def __init__(self, scheduler: Any, scratch: Path, processes: int) -> None:
        self._dask = optional_import("distributed", "cluster", "--scheduler")
        self._scratch, self._is_local = scratch, scheduler == "local"
        self._entry = portable_entry()
        self._stack, self._trouble = contextlib.ExitStack(), ""
        address = getattr(getattr(scheduler, "scheduler", None), "address", scheduler)
        self._name = (
            "the local cluster" if self._is_local else f"the cluster at {public_name(str(address))}"
        )
        try:
            self._client = self._connect(self._start(processes) if self._is_local else scheduler)
            self.threads = max(self._look(), 1)
        except BaseException:
            self.close()
            raise

    def map(
        self, task: Callable[[Item], Result], items: Sequence[Item], inputs: Iterable[Path]
    ) -> Generator[Result]:
        """Yield the results in order. The task is a file, so a worker may join at any time."""
        path = new_scratch_file(self._scratch)
        # Other machines have another `__main__`, so Dask's pickler sends what is defined there.
        pickler = pickle if self._is_local else self._dask.protocol.pickle
        stamps = {name: stamp_of(name) for name in inputs}
        with writing(path) as file:
            file.write(
                pickler.dumps((partial(each_of, task), stamps), protocol=pickle.HIGHEST_PROTOCOL)
            )
        place = svo.__version__, str(path)

        def submit(batch: list[Item]) -> _Task[list[Result]]:
            with self._named_faults():
                future = self._client.submit(self._entry, *place, pickle.dumps(batch), pure=False)
            return _Task(self, future)

        window = TASKS_PER_THREAD * max(self.threads, LEAST_THREADS)
        batches = in_order(submit, _batches(items, self.threads), window)
        with contextlib.closing(batches):
            for results in batches:
                yield from results

    def result_of(self, future: Any) -> Any:
        with self._named_faults():
            while not future.done():
                with contextlib.suppress(TimeoutError):
                    future.exception(CHECK_SECONDS)  # this waits, and fetches nothing
                if not future.done():
                    self.threads = max(self._look(), 1)
            self._trouble, answer = "", future.result()
        if isinstance(answer, str):
            raise ClusterError(f"{self._name} cannot build: {answer}")
        succeeded, value = pickle.loads(answer)
        if not succeeded:
            raise value
        return value

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._stack.close()

    def _look(self) -> int:
        """Return the number of threads. Trouble that may pass is said once, and waited out."""
        client, threads = self._client, 0
        with self._named_faults():
            if client.status != "running" or client.scheduler is None:
                raise ConnectionError
            try:
                counts = client.sync(client.scheduler.ncores, callback_timeout=ANSWER_SECONDS)
            except TimeoutError:
                trouble = "has a scheduler that does not answer; waiting for it"
            else:
                threads = sum(counts.values())
                trouble = "" if threads else "has no workers; waiting for one"
        if trouble and trouble != self._trouble:
            warn(f"{self._name} {trouble}")
        self._trouble = trouble
        return threads

    @contextlib.contextmanager
    def _named_faults(self) -> Iterator[None]:
        try:
            yield
        except SvoError:
            raise
        except self._dask.KilledWorker as error:
            cause = "one worker after another died on the same task, perhaps for lack of memory"
            raise ClusterError(f"{self._name} failed: {cause}") from error
        except Exception as error:
            is_gone = isinstance(error, OSError | CancelledError) or (
                self._client.status != "running"
            )
            cause = "the connection to its scheduler was lost" if is_gone else reason(error)
            raise ClusterError(f"{self._name} failed: {cause}") from error

    def _start(self, processes: int) -> Any:
        try:
            cluster = self._dask.LocalCluster(
                n_workers=processes,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                local_directory=str(self._scratch),
                silence_logs=logging.CRITICAL,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            )
        except (RuntimeError, OSError) as error:
            raise ClusterError(f"{self._name} did not start ({reason(error)}); {_GUARD}") from None
        return self._stack.enter_context(cluster)

    def _connect(self, scheduler: Any) -> Any:
        if isinstance(scheduler, self._dask.Client):
            if scheduler.status != "running" or scheduler.asynchronous:
                raise OptionError("the scheduler's Client must be open, and not asynchronous")
            return scheduler
        # What Dask would log, with tracebacks, is said here in one line.
        for log in map(logging.getLogger, ("distributed.client", "distributed.batched")):
            self._stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)
        try:
            client = self._dask.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
        except TypeError as error:
            raise OptionError('the scheduler must be an address, a Client or "local"') from error
        except (OSError, ValueError) as error:
            raise ClusterError(
                f"cannot reach the scheduler of {self._name}: {reason(error)}"
            ) from error
        self._stack.callback(client.close, timeout=1)
        return client


def _batches(items: Sequence[Item], threads: int) -> Iterator[list[Item]]:
    """Cut items into batches that shrink towards the end, so that all threads finish together."""
    first = 0
    while first < len(items):
        size = min(-(-(len(items) - first) // (2 * threads)), MOST_ITEMS)
        yield list(items[first : first + size])
        first += size


@dataclass
class _Task(Generic[Result]):
    cluster: Cluster
    future: Any

    def result(self) -> Result:
        return self.cluster.result_of(self.future)

    def cancel(self) -> None:
        """Let go of the task. Unlike Dask's `cancel`, this does not wait for the scheduler."""
        self.future.release()
