"""The disk cache of functions that run through numba. It is numba's own, with four changes.

1. Each module's folder is named after all the source that its machine code can hold.
2. A cache that is damaged or cannot be written costs a compilation, and is never an error.
3. Processes that need the same function take turns, so that only the first compiles it.
4. Loading a function does not set up the compiler, which would take a third of a second.
"""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache, NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime.nrt import rtsys

from svo.caches import cache_folder, report_miss
from svo.machine_code.folders import fingerprint, turn

Dispatcher = TypeVar("Dispatcher")

_config: Any = numba.config  # it makes its attributes at run time
_config_lock = threading.Lock()


def attach_cache(dispatcher: Dispatcher) -> Dispatcher:
    """Give a numba function this cache. Nothing is done until the function is first called."""
    inner: Any = dispatcher
    inner._cache, compile_signature = _Cache(inner.py_func), inner.compile

    def compile_in_turn(signature: Any) -> Any:
        with global_compiler_lock, inner._cache.turns:
            return compile_signature(signature)

    inner.compile = compile_in_turn
    return dispatcher


class _Cache(NullCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.turns = contextlib.ExitStack()  # holds the lock from a miss until it is compiled

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (found := self._load(signature, context)) is None:
            report_miss()
            self._wait_for_turn()
            found = self._load(signature, context)
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._files:
            with contextlib.suppress(OSError):
                try:
                    self._files.save_overload(signature, compiled)
                except OSError:
                    raise
                except Exception:  # the index is damaged
                    self._files.flush()
                    self._files.save_overload(signature, compiled)
        self.turns.close()

    def _load(self, signature: Any, context: Any) -> Any:
        if self._files is None:
            return None
        rtsys.initialize(context)
        try:
            return self._files._load_overload(signature, context)
        except Exception:  # unpickling a damaged file raises any kind
            return None

    def _wait_for_turn(self) -> None:
        folder = self._files and Path(self._files.cache_path)
        self.turns.enter_context(turn(folder, self._function.__qualname__))

    @cached_property
    def _files(self) -> Any:
        """numba's cache of this function, or None if no folder can be written."""
        folder = cache_folder()
        if folder is None:
            return None
        kind = "checked" if _config.BOUNDSCHECK else "numba"
        with _config_lock:  # numba takes the folder from its configuration
            theirs = _config.CACHE_DIR
            _config.CACHE_DIR = str(folder / kind / fingerprint(self._function.__module__))
            try:
                files = FunctionCache(self._function)
            except (OSError, RuntimeError):
                return None
            finally:
                _config.CACHE_DIR = theirs
        return files if Path(files.cache_path).is_relative_to(folder) else None
