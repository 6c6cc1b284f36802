"""Turning stored machine code into a function that Python can call, with LLVM's linker alone."""

from __future__ import annotations

import ctypes
import itertools
import pkgutil
import threading
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import llvmlite.binding as llvm
from numpy.lib.format import descr_to_dtype

Function = Callable[..., Any]

ENTRY = "entry"  # the symbol of `PyObject *entry(PyObject *otherwise, PyObject *arguments)`

_METH_VARARGS = 1
_lock = threading.Lock()
_numbers = itertools.count()  # a library needs a name of its own, even after one that failed
_kept: list[Any] = []  # all that linked code points to, until the process ends


class MachineCode(NamedTuple):
    """A kernel for one list of argument types, and its entry from Python."""

    objects: tuple[bytes, ...] = ()  # object files; none if the kernel needs numba
    # What its symbols "import 0" and so on stand for: a class such as "numpy:ndarray", or a dtype
    # as a .npy file describes it.
    imports: tuple[Any, ...] = ()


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
    imports = [
        pkgutil.resolve_name(each) if ":" in each else descr_to_dtype(each) for each in code.imports
    ]
    for number, each in enumerate(imports):
        builder.import_symbol(f"import {number}", id(each))
    try:
        with _lock:
            library = builder.link(_linker(), f"library {next(_numbers)}")
    except RuntimeError:
        return None
    definition = _Definition(name.encode(), library[ENTRY], _METH_VARARGS, None)
    _kept.extend([library, definition, imports])
    return lambda otherwise: _new_function(definition, otherwise, None)


@cache
def _linker() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.create_lljit_compiler(use_jit_link=True, suppress_errors=True)
