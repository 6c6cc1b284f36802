"""Compiled functions that import numba only when they have to compile.

Importing numba and loading from its cache take longer than many a build. So a kernel's machine code
is stored with an entry of its own, and later runs need just a linker.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import cached_property, update_wrapper
from operator import attrgetter
from typing import Any

from svo.caches import report_miss
from svo.machine_code.files import CodeFiles, key_of
from svo.machine_code.folders import turn
from svo.machine_code.linking import Function, MachineCode, link

Compiler = Callable[[Any], Any]  # from a Python function to numba's


class Deferred:
    """Stands for a function of numba's, which is made when it is first called or compiled in."""

    def __init__(self, function: Function, compiler: Compiler) -> None:
        update_wrapper(self, function)
        self.py_func, self._compiler = function, compiler

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.numba_function(*arguments, **keywords)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    @cached_property
    def numba_function(self) -> Any:
        return self._compiler(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        """The type that numba gives this object where compiled code names it."""
        from numba.core.registry import cpu_target

        function, context = self.numba_function, cpu_target.typing_context
        context.refresh()  # so that it knows an intrinsic that was made just now
        return context.resolve_value_type(function)


class Helper(Deferred):
    """A function that is only ever compiled into others. Called from Python, it runs as Python."""

    __call__: Any = property(attrgetter("py_func"))  # with no Python frame in between


class Kernel(Deferred):
    """Calls go along a chain of entries, one for each signature, until the arguments fit one.

    Whatever an entry cannot take, such as keywords or text, is left to numba's own function.
    """

    def __init__(self, function: Function, compiler: Compiler, bare: Compiler) -> None:
        """`bare` compiles without numba's wrapper for Python."""
        super().__init__(function, compiler)
        self._bare = bare
        self._chain: Function = self._first_call
        self._signatures: dict[str, Function] = {}  # what runs each, by its key
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.numba_function(*arguments, **keywords) if keywords else self._chain(*arguments)

    def _first_call(self, *arguments: Any) -> Any:
        with self._lock:
            if self._chain == self._first_call:
                self._files, chain = CodeFiles(self.py_func), self._end_of_chain
                for key, code in self._files.load_all().items():
                    chain = self._add(key, code, chain)
                self._chain = chain
        return self._chain(*arguments)

    def _end_of_chain(self, *arguments: Any) -> Any:
        from numba.core.compiler_lock import global_compiler_lock

        from svo.machine_code.entries import plain_signature

        if (signature := plain_signature(self.py_func, arguments)) is None:
            return self.numba_function(*arguments)
        if (key := key_of(signature)) not in self._signatures:
            with global_compiler_lock:
                if key not in self._signatures:
                    code = self._files.load(key) or self._compile(signature, key)
                    self._chain = self._add(key, code, self._chain)
        return self._signatures[key](*arguments)

    def _compile(self, signature: tuple[Any, ...], key: str) -> MachineCode:
        from svo.machine_code.entries import machine_code_of

        report_miss()
        with turn(self._files.folder, self.py_func.__qualname__):
            if (code := self._files.load(key)) is None:
                bare = self._bare(self.py_func)
                bare.compile(signature)
                self._files.save(key, code := machine_code_of(bare.overloads[signature]))
        return code

    def _add(self, key: str, code: MachineCode, chain: Function) -> Function:
        """Return the chain with this code at its head, unless that cannot be linked."""
        entry, by_numba = link(code, self.py_func.__name__), super().__call__
        self._signatures[key] = entry(by_numba) if entry else by_numba
        return entry(chain) if entry else chain
