"""The disk cache of compiled functions.

numba's own cache misses a change in a function that was inlined from another file, crashes on a
damaged file, and sets up the whole compiler before it loads anything. This one names each file
after all the code that went into it, and checks it before loading it. A file that is damaged or
cannot be written costs a compilation, and is never an error.

All that we use of numba's internals is listed in `knows_numba`. Without them, its own cache serves.
"""

from __future__ import annotations

import inspect
import os
import pickle
import pkgutil
import types
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba
import xxhash

from svo.caches import code_folder, read_checked, write_checked

_config: Any = numba.config  # it makes its attributes at run time


@cache
def knows_numba() -> bool:
    """Whether this numba has the internals that we use."""
    internals = (
        "caching:NullCache.load_overload",
        "caching:NullCache.save_overload",
        "codegen:CPUCodegen.magic_tuple",
        "compiler:CompileResult._rebuild",
        "compiler:CompileResult._reduce",
        "cpu:CPUTargetOptions._nrt",
        "runtime.nrt:rtsys.initialize",
        "serialize:dumps",
    )
    try:
        for name in internals:
            pkgutil.resolve_name(f"numba.core.{name}")
    except (ImportError, AttributeError):
        return False
    return hasattr(numba.njit(lambda: None), "_cache")


def cached(dispatcher: Any) -> Any:
    """Give a numba function a disk cache, and return it."""
    if knows_numba():
        dispatcher._cache = _Cache(dispatcher)
    elif folder := code_folder():
        # Every installation writes this file anew, and so gets a folder of its own.
        theirs = _config.CACHE_DIR
        _config.CACHE_DIR = str(folder / f"numba-{os.stat(__file__).st_mtime_ns}")
        try:
            dispatcher.enable_caching()
        finally:
            _config.CACHE_DIR = theirs
    return dispatcher


class _Cache:
    """What a numba function asks for its machine code, before and after it compiles."""

    cache_path = None

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def load_overload(self, signature: Any, context: Any) -> Any:
        from numba.core.compiler import CompileResult
        from numba.core.runtime.nrt import rtsys

        path = self._path(signature, context)
        if path is None or (data := read_checked(path)) is None:
            return None
        rtsys.initialize(context)
        try:
            return CompileResult._rebuild(context, *pickle.loads(data))
        except (ImportError, AttributeError):  # it names a class that has moved
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        from numba.core.serialize import dumps

        path = self._path(signature, result.target_context)
        if path and not result.library.has_dynamic_globals:  # those are addresses in this process
            write_checked(path, dumps(result._reduce()))

    def _path(self, signature: Any, context: Any) -> Path | None:
        settings = context.codegen().magic_tuple(), _config.BOUNDSCHECK, int(_config.OPT)
        code = _fingerprint(self._dispatcher)
        key = xxhash.xxh3_64_hexdigest(repr([code, settings, [*_type_names(signature)]]).encode())
        folder = code_folder()
        return folder and folder / f"{self._dispatcher.__name__}-{key}"


def _fingerprint(value: Any, enclosing: tuple[object, ...] = ()) -> str:
    """Describe a function by its byte code, and by every constant and function that it names.

    These are the objects that numba compiles. The source files may have been upgraded since.
    """
    if isinstance(function := inspect.unwrap(value), types.FunctionType):
        if function in enclosing or not _is_ours(function):
            return f"{function.__module__}.{function.__qualname__}"
        options = sorted(getattr(value, "targetoptions", {}).items())
        parts = function.__code__, function.__defaults__, tuple(_values_named_by(function))
        text = f"{options} {_fingerprint(parts, (*enclosing, function))}"
        return xxhash.xxh3_64_hexdigest(text.encode())
    if isinstance(value, types.CodeType):
        names = value.co_names, value.co_varnames
        return f"{value.co_code.hex()} {names} {_fingerprint(value.co_consts, enclosing)}"
    if isinstance(value, tuple):
        return f"{type(value)} {[_fingerprint(each, enclosing) for each in value]}"
    if isinstance(value, frozenset):
        return repr(sorted(map(repr, value)))
    if isinstance(value, types.ModuleType):
        return value.__name__
    if hasattr(value, "tobytes") and not isinstance(value, type):  # an array's text leaves out much
        return f"{value.dtype} {value.shape} {xxhash.xxh3_64_hexdigest(value.tobytes())}"
    return f"{value!r} {getattr(value, '_fields', '')}"


def _is_ours(function: types.FunctionType) -> bool:
    """The libraries' functions are covered by their versions, which name the cache's folder."""
    return function.__module__.partition(".")[0] not in ("numba", "numpy", "llvmlite")


def _values_named_by(function: types.FunctionType) -> Iterator[object]:
    """Yield the globals that a function reads, also through our modules, and its closure."""
    names = list(_names_in(function.__code__))
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        yield value
        if isinstance(value, types.ModuleType) and value.__name__.startswith("svo."):
            yield from (vars(value)[name] for name in names if name in vars(value))
    yield from (cell.cell_contents for cell in function.__closure__ or ())


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)


def _type_names(kinds: Any) -> Iterator[object]:
    """numba's name of a named tuple leaves out its fields, on which the machine code depends."""
    for kind in kinds:
        yield str(kind), getattr(kind, "instance_class", None), getattr(kind, "fields", None)
        if isinstance(kind, numba.types.BaseTuple):
            yield from _type_names(kind)
