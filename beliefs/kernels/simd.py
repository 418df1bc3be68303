"""Pointers and vector registers for the kernels.

Blocks are too small for BLAS and too irregular for LLVM's loop vectoriser, so the kernels name their
vectors. LLVM maps them to whatever registers the processor has. Lanes never mix, so a row's result does
not depend on which other rows travel with it.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as numba_intrinsic
from numba.extending import models, register_model

Pointer: TypeAlias = Any
Vector: TypeAlias = Any

LANES = 8

intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = numba_intrinsic


class VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(name=f"Vector{lanes}")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, ir.VectorType(ir.DoubleType(), vector.lanes))


register_model(VectorType)(_VectorModel)


def _broadcast(builder: Any, scalar: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(ir.IntType(32), lanes), None))


def _call(builder: Any, name: str, result: Any, arguments: list[Any]) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _first_lanes(builder: Any, count: Any) -> Any:
    lanes = ir.Constant(ir.VectorType(count.type, LANES), list(range(LANES)))
    return builder.icmp_signed("<", lanes, _broadcast(builder, count, LANES))


@intrinsic
def address(_: Any, array: Any) -> Any:
    """A pointer to an array's first entry."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return types.CPointer(array.dtype)(array), emit


@intrinsic
def aligned(_: Any, array: Any) -> Any:
    """A pointer to an array's first entry that starts a cache line."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        start = context.make_array(array)(context, builder, arguments[0]).data
        word = ir.IntType(64)
        gap = builder.and_(builder.neg(builder.ptrtoint(start, word)), word(63))
        return builder.gep(start, [builder.lshr(gap, word(3))])

    return types.CPointer(array.dtype)(array), emit


@intrinsic
def at(_: Any, pointer: Any, offset: Any) -> Any:
    """pointer + offset."""
    return pointer(pointer, types.int64), lambda _, builder, __, values: builder.gep(values[0], [values[1]])


def _zeros(lanes: int) -> Callable[[], Vector]:
    def zeros(_: Any) -> Any:
        vector = VectorType(lanes)
        return vector(), lambda context, *_: ir.Constant(context.get_value_type(vector), None)

    return intrinsic(zeros)


zeros8, zeros16, zeros24, zeros32 = (_zeros(count * LANES) for count in (1, 2, 3, 4))


@intrinsic
def load(_: Any, pointer: Any, offset: Any, like: Any) -> Any:
    """pointer[offset:], as many lanes as `like` has."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        place = builder.bitcast(builder.gep(values[0], [values[1]]), values[2].type.as_pointer())
        return builder.load(place, align=8, typ=values[2].type)

    return like(pointer, types.int64, like), emit


@intrinsic
def store(_: Any, pointer: Any, offset: Any, vector: Any) -> Any:
    """pointer[offset:] = vector."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> None:
        place = builder.bitcast(builder.gep(values[0], [values[1]]), values[2].type.as_pointer())
        builder.store(values[2], place, align=8)

    return types.void(pointer, types.int64, vector), emit


@intrinsic
def store_first(_: Any, pointer: Any, offset: Any, vector: Any, count: Any) -> Any:
    """pointer[offset : offset + count] = vector[:count], for a vector of eight lanes."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> None:
        place = builder.bitcast(builder.gep(values[0], [values[1]]), values[2].type.as_pointer())
        arguments = [values[2], place, ir.IntType(32)(8), _first_lanes(builder, values[3])]
        _call(builder, "llvm.masked.store.v8f64.p0", ir.VoidType(), arguments)

    return types.void(pointer, types.int64, vector, types.int64), emit


@intrinsic
def clear_first(_: Any, vector: Any, count: Any) -> Any:
    """A vector of eight lanes with the first `count` set to zero."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.select(_first_lanes(builder, values[1]), ir.Constant(values[0].type, None), values[0])

    return vector(vector, types.int64), emit


@intrinsic
def is_zero(_: Any, vector: Any) -> Any:
    """Whether every lane is."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        differs = builder.fcmp_unordered("!=", values[0], ir.Constant(values[0].type, None))
        bits = builder.bitcast(differs, ir.IntType(vector.lanes))
        return builder.icmp_unsigned("==", bits, ir.Constant(bits.type, 0))

    return types.boolean(vector), emit


@intrinsic
def add_scaled(_: Any, total: Any, vector: Any, scalar: Any) -> Any:
    """total + vector * scalar."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        arguments = [values[1], _broadcast(builder, values[2], vector.lanes), values[0]]
        return _call(builder, f"llvm.fmuladd.v{vector.lanes}f64", values[0].type, arguments)

    return vector(vector, vector, types.float64), emit


@intrinsic
def scaled(_: Any, vector: Any, scalar: Any) -> Any:
    """vector * scalar."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.fmul(values[0], _broadcast(builder, values[1], vector.lanes))

    return vector(vector, types.float64), emit


@intrinsic
def as_integers(_: Any, pointer: Any) -> Any:
    """The same memory as 32-bit integers."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(32).as_pointer())

    return types.CPointer(types.int32)(pointer), emit
