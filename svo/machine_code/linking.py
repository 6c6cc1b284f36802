"""Turning stored machine code into a function that Python can call, with LLVM's linker alone."""

from __future__ import annotations

import ctypes
import pkgutil
import threading
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import llvmlite.binding as llvm

Function = Callable[..., Any]

ENTRY = "entry"  # the symbol of `PyObject *entry(PyObject *otherwise, PyObject *arguments)`

_METH_VARARGS = 1
_lock = threading.Lock()
_linked: list[tuple[Any, Any]] = []  # each library with its definition, until the process ends


class MachineCode(NamedTuple):
    """A kernel for one list of argument types, and its entry from Python."""

    objects: tuple[bytes, ...] = ()  # object files; none if the kernel needs numba
    classes: tuple[str, ...] = ()  # symbols such as "numpy:ndarray", which stand for that class


class _Definition(ctypes.Structure):
    """CPython's `PyMethodDef`."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("function", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


_new_function = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.POINTER(_Definition), ctypes.py_object, ctypes.c_void_p
)(("PyCFunction_NewEx", ctypes.pythonapi))


def link(code: MachineCode, name: str) -> Callable[[Function], Function] | None:
    """Load code, or return None if it needs a symbol that this process lacks.

    The result makes functions that run the code, given the one to call for other types.
    """
    builder = llvm.JITLibraryBuilder().add_current_process().export_symbol(ENTRY)
    for image in code.objects:
        builder.add_object_img(image)
    for symbol in code.classes:
        builder.import_symbol(symbol, id(pkgutil.resolve_name(symbol)))
    with _lock:
        try:
            library = builder.link(_linker(), f"library {len(_linked)}")
        except RuntimeError:
            _linked.append((None, None))  # its name is used up
            return None
        definition = _Definition(name.encode(), library[ENTRY], _METH_VARARGS, None)
        _linked.append((library, definition))
    return lambda otherwise: _new_function(definition, otherwise, None)


@cache
def _linker() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.create_lljit_compiler(use_jit_link=True, suppress_errors=True)
