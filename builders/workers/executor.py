"""Running the tasks of a build, on threads, in worker processes or on a cluster."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from svo.builders.scratch.store import Store
from svo.builders.workers.cluster import TASKS_PER_THREAD, Cluster
from svo.builders.workers.limits import THREAD_BYTES, Destination, Limits
from svo.builders.workers.processes import Processes
from svo.builders.workers.threads import Item, Result, Threads
from svo.builders.workers.worker import UnseenInput
from svo.errors import warn
from svo.progress import progress_bar

FAMILY_BLOCKS = 4  # the most work that another process joins by itself, in full blocks


class Executor:
    def __init__(self, limits: Limits, cluster: Cluster | None, progress: bool) -> None:
        self.progress = progress
        self._limits, self._cluster = limits, cluster
        self._threads: Threads | None = None
        self._processes: Processes | None = None
        self._has_read_alone = False

    def __reduce__(self) -> tuple[Any, ...]:
        """A task on a cluster sees the limits, but not the workers."""
        return Executor, (self._limits, None, False)

    @property
    def width(self) -> int:
        """How many tasks can run at once."""
        if self._cluster:
            return self._cluster.threads
        return self._limits.processes() if self._limits.is_shared else self._limits.threads()

    def use_processes(self, is_wanted: bool = True) -> None:
        """Have worker processes run the tasks from now on, where that pays, or else threads."""
        if self._cluster is None:
            self._limits.is_shared = is_wanted and self._limits.suits_processes
            self._limits.set_aside(0)
            if not self._limits.is_shared:
                self.close()

    def family_work(self, total: float, block_work: int) -> float:
        """Return the most work in a task that builds several blocks. Threads take single ones."""
        if not self._limits.is_shared:
            return 0
        return min(FAMILY_BLOCKS * block_work, total / (TASKS_PER_THREAD * self.width))

    def map(
        self,
        task: Callable[[Item], Result],
        items: Sequence[Item],
        label: str | None = None,
        *,
        is_local: bool = False,
        task_bytes: int = 0,
        inputs: Iterable[Path] = (),
    ) -> Generator[Result]:
        """Run a task for each item, and yield the results in order. They should be small.

        The task and the items must be picklable, unless `is_local` keeps them in this process.
        `task_bytes` is the memory that one task needs, where that is more than usual. `inputs` are
        the files outside the scratch folder that the tasks read.
        """
        if is_local or not self._limits.is_shared:
            results = self._on_threads(task, items, task_bytes)
        elif self._cluster:
            results = self._on_cluster(task, items, inputs, task_bytes)
        else:
            results = self._in_processes(task, items, task_bytes)
        if not (self.progress and label):
            yield from results
            return
        with progress_bar(label, len(items), True) as bar, contextlib.closing(results):
            for result in results:
                yield result
                bar.update()

    def close(self) -> None:
        if self._processes:
            self._processes.close()
        if self._threads:
            self._threads.close()
        self._processes = self._threads = None

    def _on_cluster(
        self,
        task: Callable[[Item], Result],
        items: Sequence[Item],
        inputs: Iterable[Path],
        task_bytes: int,
    ) -> Generator[Result]:
        assert self._cluster
        done = 0
        try:
            with contextlib.closing(self._cluster.map(task, items, inputs)) as results:
                for result in results:
                    yield result
                    done += 1
        except UnseenInput as cause:
            if not self._has_read_alone:
                warn(f"{cause}, so this machine reads it alone, which is slower")
            self._has_read_alone = True
            yield from self._on_threads(task, items[done:], task_bytes)

    def _in_processes(
        self, task: Callable[[Item], Result], items: Sequence[Item], task_bytes: int
    ) -> Generator[Result]:
        if self._processes and self._processes.count != self._limits.processes():
            self.close()  # an input holds memory now
        self._processes = self._processes or Processes(self._limits.processes())
        return self._processes.map(task, items, self._limits.processes(task_bytes))

    def _on_threads(
        self, task: Callable[[Item], Result], items: Sequence[Item], task_bytes: int
    ) -> Generator[Result]:
        if self._threads and self._threads.count != self._limits.pool_size:
            self.close()  # an input holds memory now
        self._threads = self._threads or Threads(self._limits.pool_size)
        at_once = None
        if task_bytes > THREAD_BYTES:
            at_once = self._limits.threads(task_bytes)
            self._limits.set_aside(at_once * task_bytes)
        return self._threads.map(task, items, at_once)


@dataclass(frozen=True)
class Resources:
    """What every step of a build works with."""

    limits: Limits
    executor: Executor
    store: Store

    @property
    def scratch(self) -> Path:
        return Path(self.store.folder)


@contextlib.contextmanager
def open_resources(
    output: Destination,
    scratch: os.PathLike[str],
    threads: int | None,
    memory: int,
    scheduler: Any = None,
    progress: bool = False,
) -> Iterator[Resources]:
    """The arguments from `threads` on are those of `svo.build`."""
    store, cluster = Store(scratch), None
    limits = Limits(output, store, threads, memory, is_shared=scheduler is not None)
    with contextlib.ExitStack() as stack:
        if scheduler is not None:
            cluster = Cluster(scheduler, Path(scratch), limits.processes())
            stack.callback(cluster.close)
        executor = stack.enter_context(contextlib.closing(Executor(limits, cluster, progress)))
        yield Resources(limits, executor, store)
