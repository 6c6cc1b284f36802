"""The one way this project compiles Python: with numba, without the GIL, and cached on disk."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from svo.machine_code.functions import Compiler, Deferred, Helper, Kernel

Function = TypeVar("Function", bound=Callable[..., Any])

# In compiled code `int(byte)` stays a byte. This widens it, and to mypy the result is an int.
widen: Callable[[Any], int] = cast(Any, np.int64)
# An index that is known not to be negative. numba then emits no test for counting from the end.
at: Callable[[Any], int] = cast(Any, np.uint64)
AHEAD = 16  # turns of a loop, by which it prefetches what it will need from anywhere in an array

# Entries are tested on Linux alone, and know nothing of numba's settings, such as bounds checks.
_HAS_ENTRIES = sys.platform == "linux" and not any(name.startswith("NUMBA_") for name in os.environ)


def kernel(function: Function) -> Function:
    """Compile a loop that makes no array, but works in those that it is given.

    It needs no reference counts, so it runs faster than with `jit` and compiles much sooner. Once
    it is in the cache, it runs without numba.
    """
    compiler = partial(_cached, _nrt=False)
    if _HAS_ENTRIES and _is_own(function):
        bare = partial(_compiled, _nrt=False, no_cpython_wrapper=True)
        return cast(Function, Kernel(function, compiler, bare))
    return _deferred(function, compiler)


def jit(function: Function) -> Function:
    """Compile a function that makes arrays of its own. Its first call imports numba."""
    return _deferred(function, _cached)


def inline(function: Function) -> Function:
    """Compile a small helper into each of its callers. It makes no array.

    LLVM does the inlining, because numba's own takes several times as long to compile.
    """
    compiler = partial(_compiled, _nrt=False, forceinline=True, no_cpython_wrapper=True)
    return _deferred(function, compiler, Helper)


def _deferred(function: Function, compiler: Compiler, kind: type[Deferred] = Deferred) -> Function:
    return cast(Function, kind(function, compiler) if _is_own(function) else compiler(function))


def _is_own(function: Function) -> bool:
    """Whether a function belongs to this package. Those of plug-ins become numba's at once."""
    return function.__module__.startswith("svo.")


def _cached(function: Function, **options: bool) -> Function:
    from svo.code_cache import attach_cache

    return attach_cache(_compiled(function, **options))


def _compiled(function: Function, **options: bool) -> Function:
    import numba

    njit: Any = numba.njit  # the stubs lack most options
    return njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
