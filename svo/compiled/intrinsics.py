"""Processor instructions that numba has no name for, and one system call.

Only compiled code can call them. LLVM emulates the instructions that a CPU lacks.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic as _intrinsic

# Callers do not pass the typing context, which mypy cannot know.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = _intrinsic
_LANES = ir.VectorType(ir.FloatType(), 16)


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    """Return the number of set bits in a 64-bit integer."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.int64), emit


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """Return the position of the lowest set bit in a 64-bit integer."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.int64), emit


@intrinsic
def prefetch(_: Any, array: Any, item: Any) -> Any:
    """Begin to load a contiguous array's item, counted through all axes. It need not exist."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, arguments[1:]), ir.IntType(8).as_pointer())
        words = [address, *map(ir.IntType(32), (0, 3, 1))]  # to read, into all levels, as data
        kind = ir.FunctionType(ir.VoidType(), [each.type for each in words])
        builder.call(builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind), words)
        return context.get_dummy_value()

    return types.none(array, types.int64), emit


@intrinsic
def put_eight(_: Any, array: Any, first: Any, value: Any) -> Any:
    """Give eight items of a flat array one value, with one store."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        lanes = _in_all_lanes(builder, arguments[2], 8)
        address = builder.bitcast(builder.gep(data, arguments[1:2]), lanes.type.as_pointer())
        builder.store(lanes, address, align=1)
        return context.get_dummy_value()

    return types.none(array, types.int64, array.dtype), emit


@intrinsic
def read_at(_: Any, descriptor: Any, array: Any, offset: Any) -> Any:
    """Fill a contiguous array from a file as `pread` does. A system without that returns -1."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not hasattr(os, "pread"):
            return ir.IntType(64)(-1)
        target = context.make_array(array)(context, builder, arguments[1])
        words = [
            builder.trunc(arguments[0], ir.IntType(32)),
            builder.bitcast(target.data, ir.IntType(8).as_pointer()),
            builder.mul(target.nitems, target.itemsize),
            arguments[2],
        ]
        kind = ir.FunctionType(ir.IntType(64), [each.type for each in words])
        function = builder.module.globals.get("pread") or ir.Function(builder.module, kind, "pread")
        return builder.call(function, words)

    return types.int64(types.int64, array, types.int64), emit


@intrinsic
def lanes_above(_: Any, a: Any, b: Any, threshold: Any) -> Any:
    """Return bit i + 4j set where a * i + b * j > threshold, for i and j from 0 to 3."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, threshold = (_in_all_lanes(builder, number) for number in arguments)
        return _as_bits(builder, builder.fcmp_ordered(">", _ramp(builder, a, b), threshold))

    return types.int64(*[types.float32] * 3), emit


@intrinsic
def lanes_near(_: Any, a: Any, b: Any, middle: Any, radius: Any) -> Any:
    """Return bit i + 4j set where a * i + b * j is less than `radius` from `middle`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, middle, radius = (_in_all_lanes(builder, number) for number in arguments)
        absolute = builder.module.declare_intrinsic(
            "llvm.fabs.v16f32", fnty=ir.FunctionType(_LANES, [_LANES])
        )
        distances = builder.call(absolute, [builder.fsub(_ramp(builder, a, b), middle)])
        return _as_bits(builder, builder.fcmp_ordered("<", distances, radius))

    return types.int64(*[types.float32] * 4), emit


def _in_all_lanes(builder: Any, number: Any, count: int = 16) -> Any:
    empty = ir.VectorType(number.type, count)(ir.Undefined)
    vector = builder.insert_element(empty, number, ir.IntType(32)(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), count)([0] * count))


def _ramp(builder: Any, a: Any, b: Any) -> Any:
    i, j = _LANES([float(n % 4) for n in range(16)]), _LANES([float(n // 4) for n in range(16)])
    return builder.fadd(builder.fmul(a, i), builder.fmul(b, j))


def _as_bits(builder: Any, comparison: Any) -> Any:
    return builder.zext(builder.bitcast(comparison, ir.IntType(16)), ir.IntType(64))
