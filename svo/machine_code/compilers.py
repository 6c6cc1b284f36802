"""Compiling on all cores, when a build or a renderer finds the cache of compiled code empty.

numba compiles one function at a time in each process. So helper processes rehearse the later
stages of the job on toy data, and the job finds their machine code in the cache.
"""

from __future__ import annotations

import contextlib
import gc
import os
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from svo.caches import cache_folder


class Stages:
    """Functions that each run one stage of a job on toy data, by their names without underscore."""

    def __init__(self, *functions: Callable[[], None]) -> None:
        self._functions = {function.__name__.lstrip("_"): function for function in functions}
        self.names = list(self._functions)

    def rehearse(self, names: Iterable[str]) -> None:
        for name in names:
            self._functions[name]()

    def run_as_helper(self) -> None:
        """Rehearse the stages that standard input names."""
        gc.disable()  # the process ends within seconds
        self.rehearse(sys.stdin.read().split())


class Compilers:
    """Helpers that run a module, which calls `run_as_helper` on its stages."""

    def __init__(self, module: str) -> None:
        self._module = module
        self._helpers: list[subprocess.Popen[str]] = []
        self._stages: Sequence[str] | None = None

    @property
    def are_running(self) -> bool:
        return bool(self._helpers)

    def start(self, count: int) -> None:
        """Start so many helpers, if they have a cache to leave their work in."""
        if cache_folder() is None or getattr(sys, "frozen", False):
            return
        settings: dict[str, Any] = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
        settings["env"] = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, "-P", "-m", self._module]
        with contextlib.suppress(OSError):  # the job then compiles everything itself
            for _ in range(count):
                helper = subprocess.Popen(command, stdin=subprocess.PIPE, text=True, **settings)
                self._helpers.append(helper)
        if self._stages is not None:
            self.assign(self._stages)

    def assign(self, stages: Sequence[str]) -> None:
        """Have each helper go through all stages, beginning with a different one."""
        self._stages = stages
        for number, helper in enumerate(self._helpers):
            with contextlib.suppress(OSError, ValueError):
                assert helper.stdin
                with helper.stdin:
                    helper.stdin.write(" ".join([*stages[number:], *stages[:number]]))

    def close(self) -> None:
        for helper in self._helpers:
            with contextlib.suppress(OSError), helper:
                helper.kill()
