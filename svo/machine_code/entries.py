"""The entry through which Python calls a kernel.

It does the work of numba's dispatcher and wrapper, but needs nothing of numba when it runs. It
checks the arguments against one signature, and hands any others on to a Python function.
"""

from __future__ import annotations

from typing import Any, cast

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.np.numpy_support import as_dtype
from numpy.lib.format import dtype_to_descr

from svo.machine_code.linking import ENTRY, MachineCode

# A call with fewer elements in all of its arrays keeps the GIL, for it ends long before another
# thread would give that back.
LEAST_ELEMENTS = 4096

_BYTE, _INT, _LONG = ir.IntType(8), ir.IntType(32), ir.IntType(64)
_POINTER = _BYTE.as_pointer()
# The places of fields in bytes, which CPython's and numpy 2's binary interfaces fix.
_BODY = object.__basicsize__
_CLASS, _LENGTH, _ITEMS = _BODY - 8, _BODY, tuple.__basicsize__
_DATA, _NDIM, _SHAPE, _STRIDES, _DTYPE, _FLAGS = (_BODY + at for at in (0, 8, 16, 24, 40, 48))
_C_ORDER, _F_ORDER, _WRITEABLE = 0x1, 0x2, 0x400
_EQUAL = _INT(2)  # Py_EQ


def plain_signature(function: Any, arguments: tuple[Any, ...]) -> tuple[Any, ...] | None:
    """Return the types of a call, if they are numbers, arrays, or tuples of such."""
    signature = tuple(map(typeof, arguments))
    is_complete = len(signature) == function.__code__.co_argcount
    return signature if is_complete and all(map(_is_plain, signature)) else None


def machine_code_of(compiled: Any) -> MachineCode:
    """Return numba's result with an entry, unless it cannot run without numba."""
    result = compiled.signature.return_type
    results = result.types if isinstance(result, types.Tuple | types.UniTuple) else [result]
    has_plain_result = all(_is_number(each) or each == types.none for each in results)
    if compiled.library.has_dynamic_globals or not has_plain_result:
        return MachineCode()
    entry = _Entry(compiled)
    machine = llvm.Target.from_default_triple().create_target_machine(opt=0, reloc="pic")
    image = machine.emit_object(llvm.parse_assembly(str(entry.module)))
    return MachineCode((compiled.library._get_compiled_object(), image), tuple(entry.imports))


def _is_plain(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(map(_is_plain, cast(Any, kind)))
    if isinstance(kind, types.Array):
        return _is_number(kind.dtype) or isinstance(kind.dtype, types.Record)
    return _is_number(kind)


def _is_number(kind: Any) -> bool:
    return isinstance(kind, types.Boolean | types.Integer) or kind in (types.float32, types.float64)


class _Entry:
    """Writes an entry in LLVM's language."""

    def __init__(self, compiled: Any) -> None:
        self._context, description = compiled.target_context, compiled.fndesc
        self.module = self._context.create_module(ENTRY)
        self.imports: list[Any] = []
        function = ir.Function(self.module, ir.FunctionType(_POINTER, [_POINTER] * 2), ENTRY)
        builder = self._builder = ir.IRBuilder(function.append_basic_block())
        python = self._python = self._context.get_python_api(builder)
        otherwise, arguments = function.args
        self._mismatch, self._elements = function.append_basic_block(), _LONG(0)
        with builder.goto_block(self._mismatch):
            builder.ret(python.call(otherwise, arguments))

        self._call(description, self._items(arguments, description.argtypes))

    def _call(self, description: Any, values: list[Any]) -> None:
        builder, python = self._builder, self._python
        kernel = self._context.declare_function(self.module, description)
        is_long = builder.icmp_signed(">=", self._elements, _LONG(LEAST_ELEMENTS))
        thread = builder.alloca(_POINTER)
        with builder.if_then(is_long):
            builder.store(python.save_thread(), thread)
        status, result = self._context.call_conv.call_function(
            builder, kernel, description.restype, description.argtypes, values
        )
        with builder.if_then(is_long):
            python.restore_thread(builder.load(thread))
        with builder.if_then(status.is_error):
            python.err_set_string(self._class(RuntimeError), f"{description.qualname} failed")
            builder.ret(python.get_null_object())
        builder.ret(python.from_native_return(description.restype, result, None))

    def _items(self, given: Any, kinds: Any) -> list[Any]:
        self._require_equal(self._field(given, _LENGTH, _LONG), len(kinds))
        items = (self._field(given, _ITEMS + 8 * i, _POINTER) for i in range(len(kinds)))
        return [self._value(item, kind) for item, kind in zip(items, kinds, strict=True)]

    def _value(self, given: Any, kind: Any) -> Any:
        if isinstance(kind, types.Array):
            return self._array(given, kind)
        if isinstance(kind, types.BaseTuple):
            self._require(self._is_of(given, getattr(kind, "instance_class", tuple)))
            return self._context.make_tuple(self._builder, kind, self._items(given, kind))
        return self._number(given, kind)

    def _number(self, given: Any, kind: Any) -> Any:
        builder, python, scalar = self._builder, self._python, as_dtype(kind).type
        own = {types.boolean: bool, types.int64: int, types.float64: float}.get(kind, scalar)
        self._require(builder.or_(self._is_of(given, own), self._is_of(given, scalar)))
        if own is bool:
            return builder.icmp_signed("!=", python.object_istrue(given), _INT(0))
        if own is int:
            overflow = builder.alloca(_INT)
            value = self._c("PyLong_AsLongLongAndOverflow", _LONG, given, overflow)
            self._require_equal(builder.load(overflow), 0)
            return value
        return self._field(given, _BODY, self._context.get_value_type(kind))

    def _array(self, given: Any, kind: Any) -> Any:
        builder, dtype = self._builder, as_dtype(kind.dtype)
        classes = self._field(given, _CLASS, _POINTER), self._class(np.ndarray)
        self._require_equal(self._c("PyType_IsSubtype", _INT, *classes), 1)
        self._require_equal(self._field(given, _NDIM, _INT), kind.ndim)
        dtypes = self._field(given, _DTYPE, _POINTER), self._symbol(dtype_to_descr(dtype))
        self._require_equal(self._c("PyObject_RichCompareBool", _INT, *dtypes, _EQUAL), 1)
        mask = _WRITEABLE | _C_ORDER | _F_ORDER * (kind.layout != "C")
        flags = _WRITEABLE * kind.mutable | {"C": _C_ORDER, "F": _F_ORDER, "A": 0}[kind.layout]
        self._require_equal(builder.and_(self._field(given, _FLAGS, _INT), _INT(mask)), flags)

        model = self._context.data_model_manager[kind]
        array, elements, place = model.get_value_type()(None), _LONG(1), model.get_field_position
        shape, strides = (self._field(given, at, _POINTER) for at in (_SHAPE, _STRIDES))
        for axis in range(kind.ndim):
            length, stride = (self._field(each, 8 * axis, _LONG) for each in (shape, strides))
            array = builder.insert_value(array, length, [place("shape"), axis])
            array = builder.insert_value(array, stride, [place("strides"), axis])
            elements = builder.mul(elements, length)
        self._elements = builder.add(self._elements, elements)
        data = self._field(given, _DATA, array.type.elements[place("data")])
        for name, value in (
            ("data", data),
            ("nitems", elements),
            ("itemsize", _LONG(dtype.itemsize)),
        ):
            array = builder.insert_value(array, value, place(name))
        return array

    def _field(self, address: Any, offset: int, kind: Any) -> Any:
        place = self._builder.gep(address, [_LONG(offset)])
        return self._builder.load(self._builder.bitcast(place, kind.as_pointer()))

    def _class(self, wanted: type) -> Any:
        return self._symbol(f"{wanted.__module__}:{wanted.__qualname__}")

    def _symbol(self, described: Any) -> Any:
        """Return the address of a class or a dtype, which the linker will fill in."""
        if described not in self.imports:
            ir.GlobalVariable(self.module, _BYTE, f"import {len(self.imports)}")
            self.imports.append(described)
        return self.module.globals[f"import {self.imports.index(described)}"]

    def _is_of(self, given: Any, wanted: type) -> Any:
        theirs = self._field(given, _CLASS, _POINTER)
        return self._builder.icmp_unsigned("==", theirs, self._class(wanted))

    def _c(self, name: str, result: Any, *arguments: Any) -> Any:
        """Call a function of CPython."""
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        function = self.module.globals.get(name) or ir.Function(self.module, kind, name)
        return self._builder.call(function, arguments)

    def _require_equal(self, value: Any, wanted: int) -> None:
        self._require(self._builder.icmp_signed("==", value, value.type(wanted)))

    def _require(self, condition: Any) -> None:
        onward = self._builder.append_basic_block()
        self._builder.cbranch(condition, onward, self._mismatch)
        self._builder.position_at_end(onward)
