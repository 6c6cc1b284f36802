"""The memory, cores and disk that one build may use."""

from __future__ import annotations

import math
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

from svo.builders.plan import BLOCK_WORK
from svo.builders.scratch.store import Store
from svo.errors import DiskError, InputError
from svo.memory import available_cores, total_memory
from svo.sizes import format_size

MIN_MEMORY = 512 << 20
THREAD_BYTES = 192 * BLOCK_WORK  # the arrays of the heaviest task, with the allocator's slack
PROCESS_BYTES = 300 << 20  # Python, numpy, and numba while it compiles
STORE_BYTES = 192 << 20  # beyond this, scratch files in the system's cache are as fast
LEAST_PROCESSES = 4  # fewer threads than this rarely wait for the GIL


def default_memory() -> int:
    """Return half the memory of the machine, or of the container if that has less."""
    return max(total_memory() // 2, MIN_MEMORY)


class Destination(NamedTuple):
    """Where the model goes."""

    path: Path
    written: int = 0  # bytes that an earlier run has left
    is_in_memory: bool = False


class Limits:
    """Shares out the memory, and refuses work that would break a limit.

    Memory goes first to the process and to what inputs hold, then to the threads. Half of what is
    left may hold the store's arrays, up to STORE_BYTES, unless other processes have to read them.
    """

    def __init__(
        self, output: Destination, store: Store, threads: int | None, memory: int, is_shared: bool
    ) -> None:
        self._output, self._store, self._memory = output, store, memory
        self.is_shared = is_shared  # whether other processes run the tasks
        self._wanted_threads = threads or available_cores()
        self._has_thread_limit = threads is not None
        self._held = PROCESS_BYTES
        self.set_aside(0)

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
        self.set_aside(0 if hold else int(size))

    def set_aside(self, size: int) -> None:
        """Give the store its share of the memory that remains beside this many bytes."""
        spare = self._free - self.pool_size * THREAD_BYTES - size
        most = spare if self._output.is_in_memory else STORE_BYTES
        self._store.limit_to(0 if self.is_shared else max(min(spare // 2, most), 0))

    def require_disk(self, model: float = 0, scratch: float = 0) -> None:
        """Refuse a build whose model and scratch files, of so many bytes, would find no room."""
        path, written, is_in_memory = self._output
        model = max(model - written, 0)
        if is_in_memory and model > self._free:
            raise InputError(
                f"the model would take about {format_size(model)}, but there is memory for "
                f"{format_size(self._free)}; lower the depth by "
                f"{math.ceil(math.log(model / self._free, 4))}, or use svo.build"
            )
        if is_in_memory:  # the scratch folder is made beside the path, and only if it is needed
            model, needs = 0, [(path.parent, scratch)] if scratch else []
        elif path.parent.stat().st_dev == Path(self._store.folder).stat().st_dev:
            needs = [(path.parent, model + scratch)]
        else:
            needs = [(path.parent, model), (Path(self._store.folder), scratch)]
        for folder, size in needs:
            free = shutil.disk_usage(folder).free
            if size > free:
                raise DiskError(
                    f"{path}: the build needs about {format_size(model)} for the model and "
                    f"{format_size(scratch)} of scratch space, but {folder} has "
                    f"{format_size(free)} free; choose a lower --depth, another output or another "
                    "--scratch folder"
                )

    def threads(self, each: int = THREAD_BYTES) -> int:
        """Return how many tasks of so many bytes may run at once, which is at least one."""
        return max(min(self._wanted_threads, self._free // each), 1)

    @property
    def pool_size(self) -> int:
        """Where memory is ample, a spare thread keeps cores busy while one waits for the GIL."""
        is_ample = self._free >= 2 * (self.threads() + 1) * THREAD_BYTES
        return self.threads() + (is_ample and not self._has_thread_limit)

    def processes(self, each: int = THREAD_BYTES) -> int:
        """Return how many worker processes fit beside this one, with tasks of so many bytes."""
        return self.threads(self._held + max(each, THREAD_BYTES))

    @property
    def suits_processes(self) -> bool:
        """Whether enough worker processes fit to be faster than threads.

        Each gets a copy of what the store holds in memory by now, so that must be little.
        """
        can_start = self.processes() >= LEAST_PROCESSES and not getattr(sys, "frozen", False)
        return can_start and self._store.used <= THREAD_BYTES // 2

    @property
    def spare_cores(self) -> int:
        """How many other processes could compile for this one, within its cores and memory."""
        if self.is_shared:
            return 0
        spare = (self._free - self.threads() * THREAD_BYTES) // 2  # the store has the rest
        return max(min(min(self.threads(), available_cores()) - 1, spare // PROCESS_BYTES), 0)

    @property
    def _free(self) -> int:
        return self._memory - self._held
