"""The one way this project compiles Python: with numba, without the GIL, and cached on disk."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from svo.compiled.cache import cached, knows_numba

Function = TypeVar("Function", bound=Callable[..., Any])

# In compiled code `int(byte)` stays a byte. This widens it, and to mypy the result is an int.
widen: Callable[[Any], int] = cast(Any, np.int64)
# An index that is known not to be negative. numba then emits no test for counting from the end.
at: Callable[[Any], int] = cast(Any, np.uint64)
AHEAD = 16  # turns of a loop, by which it prefetches what it will need from anywhere in an array

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_NO_REFERENCE_COUNTS: dict[str, Any] = {"_nrt": False} if knows_numba() else {}


def jit(function: Function) -> Function:
    """Compile a loop that makes no array, but works in those that it is given.

    It needs no reference counts, so it runs faster than with `jit_allocating` and compiles sooner.
    """
    return cached(numba.njit(nogil=True, **_OPTIONS, **_NO_REFERENCE_COUNTS)(function))


def jit_allocating(function: Function) -> Function:
    """Compile a function that makes arrays of its own."""
    return cached(numba.njit(nogil=True, **_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Compile a small helper into each of its callers. Called from Python, it runs as Python.

    It makes no array. LLVM does the inlining, because numba's own takes several times as long.
    """
    return register_jitable(forceinline=True, **_OPTIONS, **_NO_REFERENCE_COUNTS)(function)
