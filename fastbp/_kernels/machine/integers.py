"""Functions of whole numbers that are not negative, for kernels."""

from collections.abc import Callable

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fastbp._kernels.machine.internals import (
    Definition,
    Intrinsic,
    TypingContext,
)
from fastbp._kernels.machine.pointers import I64
from fastbp._kernels.machine.structs import PAD


def _of_one(emit: Callable[[ir.IRBuilder, ir.Value], ir.Value]) -> Intrinsic:
    """Make a function of one integer, whose code `emit(builder, value)` writes."""

    @intrinsic
    def apply(typing: TypingContext, value: types.Type) -> Definition:
        return types.int64(types.int64), lambda _, builder, __, args: emit(builder, *args)

    return apply


def _of_two(emit: Callable[[ir.IRBuilder, ir.Value, ir.Value], ir.Value]) -> Intrinsic:
    @intrinsic
    def apply(typing: TypingContext, one: types.Type, other: types.Type) -> Definition:
        signature = types.int64(types.int64, types.int64)
        return signature, lambda _, builder, __, args: emit(builder, *args)

    return apply


def _half(builder: ir.IRBuilder, count: ir.Value) -> ir.Value:
    return builder.ashr(count, I64(1))


def _round_down(builder: ir.IRBuilder, count: ir.Value, unit: ir.Value) -> ir.Value:
    return builder.and_(count, builder.neg(unit))


def _round_up(builder: ir.IRBuilder, count: ir.Value, unit: ir.Value) -> ir.Value:
    return _round_down(builder, builder.add(count, builder.sub(unit, I64(1))), unit)


def _triangle(builder: ir.IRBuilder, size: ir.Value) -> ir.Value:
    return _half(builder, builder.mul(size, builder.add(size, I64(1))))


def _column_pitch(builder: ir.IRBuilder, rows: ir.Value) -> ir.Value:
    return builder.or_(_round_up(builder, rows, I64(PAD)), I64(PAD))


# Half, rounded down. Python's // would check for a negative number.
half = _of_one(_half)
# Round to a multiple of a unit, which must be a power of two; or up to one of 4, or of PAD.
round_down = _of_two(_round_down)
round_up = _of_two(_round_up)
whole_fours = _of_one(lambda builder, count: _round_up(builder, count, I64(4)))
whole_pads = _of_one(lambda builder, count: _round_up(builder, count, I64(PAD)))
# The distance from one column of so many rows to the next. It is an odd multiple of PAD, so that
# the columns do not compete for the same places in the cache.
column_pitch = _of_one(_column_pitch)

# In a lower triangle that is packed row by row: where row j starts, which is also how many entries
# the first j rows have; and where its last entry is.
triangle = _of_one(_triangle)
diagonal = _of_one(lambda builder, j: builder.add(_triangle(builder, j), j))

# A set of lanes is an integer with a bit for each: see `lane_bits`.
has_bit = _of_two(lambda builder, bits, lane: builder.and_(builder.lshr(bits, lane), I64(1)))
count_bits = _of_one(lambda builder, bits: builder.ctpop(bits))
lowest_bit = _of_one(lambda builder, bits: builder.cttz(bits, ir.IntType(1)(0)))
without_lowest_bit = _of_one(lambda builder, bits: builder.and_(bits, builder.sub(bits, I64(1))))
