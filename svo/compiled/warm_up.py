"""Compiling ahead on spare cores, when a build or a renderer finds the cache empty.

numba compiles one function at a time in each process. So helper processes run the later stages of
the job on toy data, and the job finds their machine code in the cache. They run this module.
"""

from __future__ import annotations

import contextlib
import gc
import os
import pkgutil
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from numba.core import event

from svo.caches import code_folder

Stage = Callable[[], None]  # a function of a module, which runs part of a job on toy data


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    def __init__(self, callback: Callable[[], None]) -> None:
        self._pending = [callback]

    def on_start(self, _: object) -> None:
        if self._pending:
            self._pending.pop()()

    def on_end(self, _: object) -> None:
        pass


def on_first_compilation(callback: Callable[[], None]) -> contextlib.AbstractContextManager[Any]:
    """Call back once, when any thread first has to compile something during a `with` block."""
    return event.install_listener("numba:compile", _FirstCompilation(callback))


@contextlib.contextmanager
def compiling_ahead(stages: Sequence[Stage], cores: int) -> Iterator[None]:
    """Let up to `cores` helpers run these stages, once the block has to compile anything itself.

    The job comes to the stages from the first on. The helpers begin with the last, so they meet it
    halfway, and nobody needs to wait.
    """
    names = [f"{stage.__module__}:{stage.__name__}" for stage in reversed(stages)]

    def start() -> None:
        if code_folder() is None or getattr(sys, "frozen", False):
            return
        with contextlib.suppress(OSError):  # the job then compiles everything itself
            for number in range(min(cores, len(names))):
                helper = stack.enter_context(start_helper(names[number::cores]))
                stack.callback(helper.kill)

    with contextlib.ExitStack() as stack, on_first_compilation(start):
        yield


def start_helper(stages: Sequence[str]) -> subprocess.Popen[bytes]:
    """Start a process that runs the functions with these names, such as "module:function"."""
    silence: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    command = [sys.executable, "-P", "-m", __name__, *stages]
    return subprocess.Popen(command, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}, **silence)


if __name__ == "__main__":
    gc.disable()  # the process ends within seconds
    for name in sys.argv[1:]:
        pkgutil.resolve_name(name)()
