"""The workers, memory and disk that one build may use."""

from __future__ import annotations

import contextlib
import math
import os
import shutil
from collections.abc import Callable, Generator, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from svo.builders.scratch.store import Store
from svo.builders.workers.cluster import TASKS_PER_THREAD, Cluster
from svo.builders.workers.threads import Threads
from svo.builders.workers.worker import UnseenInput
from svo.errors import DiskError, InputError, warn
from svo.memory import available_cores, total_memory
from svo.progress import progress_bar
from svo.sizes import format_size
from svo.treelets.layout import Layout

Item = TypeVar("Item")
Result = TypeVar("Result")

MIN_MEMORY = 512 << 20
# The most work in one block, in leaves. It does not depend on threads or memory, so neither does
# any byte of the model.
BLOCK_WORK = 1 << 19
LEAN_BLOCKS = 2  # times as much of a plain scan fits, and each block has a fixed cost in Python
THREAD_BYTES = 192 * BLOCK_WORK  # the arrays of the heaviest task, with the allocator's slack
FAMILY_BLOCKS = 4  # the most work that a cluster's worker joins by itself, in full blocks
PROCESS_BYTES = 300 << 20  # Python, numpy, and numba while it compiles
USUAL_BYTES_PER_LEAF = 0.3  # for geometry and index; each byte of attributes adds a tenth


def default_memory() -> int:
    """Return half the memory of the machine, or of the container if that has less."""
    return max(total_memory() // 2, MIN_MEMORY)


class Resources:
    """Runs tasks on threads or on a cluster, and refuses work that would break a limit.

    Memory goes first to the process and to what inputs hold, then to the threads. Half of what is
    left may hold the store's arrays.
    """

    def __init__(
        self,
        output: Path,
        scratch: os.PathLike[str],
        layout: Layout,
        threads: int | None,
        memory: int,
        progress: bool,
    ) -> None:
        self.progress = progress
        self.is_lean = False  # whether a leaf takes under half the usual memory
        self.written = 0  # bytes of the output that an earlier run has left
        self.is_output_in_memory = False
        self.store = Store(scratch)
        self._output, self._layout, self._memory = output, layout, memory
        self._wanted_threads = threads or available_cores()
        self._has_thread_limit = threads is not None
        self._held, self._usual_work = PROCESS_BYTES, BLOCK_WORK
        self._threads: Threads | None = None
        self._cluster: Cluster | None = None
        self._has_read_alone = False
        self._fit_store()

    def __getstate__(self) -> dict[str, Any]:
        """Let a task on a cluster see the folders and the limits, but not the workers."""
        return vars(self) | {"_threads": None, "_cluster": None, "progress": False}

    @property
    def scratch(self) -> Path:
        return Path(self.store.folder)

    @property
    def block_work(self) -> int:
        return self._usual_work * (LEAN_BLOCKS if self.is_lean else 1)

    def use_cluster(self, scheduler: Any) -> None:
        self._cluster = Cluster(scheduler, self.scratch, self.affordable_processes())
        self._fit_store()

    def require_memory(self, size: float, what: str, *, hold: bool = False) -> None:
        """Refuse what cannot fit. What is held stays until the end, beside the threads' tasks."""
        needed = self._held + size + (THREAD_BYTES if hold else 0)
        if needed > self._memory:
            raise InputError(
                f"{what} must be loaded whole, for which the build needs about "
                f"{format_size(needed)}, but --memory is {format_size(self._memory)}"
            )
        if hold:
            self._held += int(size)
            self._close_threads()  # the pool may have to shrink
        self._fit_store(0 if hold else int(size))

    def require_disk(self, leaves: float = 0, scratch: float = 0) -> None:
        per_leaf = USUAL_BYTES_PER_LEAF + self._layout.record_bytes / 10
        output = max(leaves * per_leaf - self.written, 0)
        if self.is_output_in_memory and output > (room := self._memory - self._held):
            raise InputError(
                f"the model would take about {format_size(output)}, but there is memory for "
                f"{format_size(room)}; lower the depth by {math.ceil(math.log(output / room, 4))}, "
                "or use svo.build"
            )
        beside = self._output.parent
        if self.is_output_in_memory:  # that is where its scratch folder would be made
            output, needs = 0, [(beside, scratch)] if scratch else []
        elif beside.stat().st_dev == self.scratch.stat().st_dev:
            needs = [(beside, output + scratch)]
        else:
            needs = [(beside, output), (self.scratch, scratch)]
        for folder, size in needs:
            free = shutil.disk_usage(folder).free
            if size > free:
                raise DiskError(
                    f"{self._output}: the build needs about {format_size(output)} for the model "
                    f"and {format_size(scratch)} of scratch space, but {folder} has "
                    f"{format_size(free)} free; choose a lower --depth, another output or another "
                    "--scratch folder"
                )

    def affordable_processes(self) -> int:
        """Return how many further processes fit into the memory, from 1 to the wanted threads."""
        each = self._held + THREAD_BYTES
        return max(min(self._wanted_threads, (self._memory - self._held) // each), 1)

    @property
    def spare_cores(self) -> int:
        """How many other processes could compile beside this one, within its cores and memory."""
        threads = self._affordable_threads(THREAD_BYTES)
        spare = (self._memory - self._held - threads * THREAD_BYTES) // 2  # the store has the rest
        return max(min(min(threads, available_cores()) - 1, spare // PROCESS_BYTES), 0)

    @property
    def width(self) -> int:
        """How many tasks can run at once."""
        return self._cluster.threads if self._cluster else self._affordable_threads(THREAD_BYTES)

    def family_work(self, total: float) -> float:
        """Return the most work in a task that builds several blocks. Threads take single ones."""
        share = total / (TASKS_PER_THREAD * self.width)
        return min(FAMILY_BLOCKS * self.block_work, share) if self._cluster else 0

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
        if self._cluster and not is_local:
            results = self._on_cluster(task, items, inputs, task_bytes)
        else:
            results = self._on_threads(task, items, task_bytes)
        if not (self.progress and label):
            yield from results
            return
        with progress_bar(label, len(items), True) as bar, contextlib.closing(results):
            for result in results:
                yield result
                bar.update()

    def close(self) -> None:
        self._close_threads()
        if self._cluster:
            self._cluster.close()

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

    def _on_threads(
        self, task: Callable[[Item], Result], items: Sequence[Item], task_bytes: int
    ) -> Generator[Result]:
        self._threads = self._threads or Threads(self._pool_size())
        at_once = None
        if task_bytes > THREAD_BYTES:
            at_once = self._affordable_threads(task_bytes)
            self._fit_store(at_once * task_bytes)
        return self._threads.map(task, items, at_once)

    def _pool_size(self) -> int:
        """Where memory is ample, a spare thread keeps cores busy while one waits for the GIL."""
        threads = self._affordable_threads(THREAD_BYTES)
        is_ample = self._memory - self._held >= 2 * (threads + 1) * THREAD_BYTES
        return threads + (is_ample and not self._has_thread_limit)

    def _affordable_threads(self, each: int) -> int:
        return max(min(self._wanted_threads, (self._memory - self._held) // each), 1)

    def _fit_store(self, reserved: int = 0) -> None:
        threads = self._pool_size() * THREAD_BYTES
        spare = self._memory - self._held - threads - reserved
        self.store.limit_to(0 if self._cluster else max(spare // 2, 0))

    def _close_threads(self) -> None:
        if self._threads:
            self._threads.close()
            self._threads = None
