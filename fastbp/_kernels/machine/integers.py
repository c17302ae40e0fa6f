"""Functions of whole numbers that are not negative, for kernels."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fastbp._kernels.machine.pointers import I64
from fastbp._kernels.machine.structs import PAD


def _of_one(emit: Callable[[Any, Any], Any]) -> Any:
    """A function of one integer, whose code `emit(builder, value)` writes."""

    @intrinsic
    def apply(typing: Any, value: Any) -> Any:
        return types.int64(types.int64), lambda _, builder, __, args: emit(builder, *args)

    return apply


def _of_two(emit: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def apply(typing: Any, one: Any, other: Any) -> Any:
        signature = types.int64(types.int64, types.int64)
        return signature, lambda _, builder, __, args: emit(builder, *args)

    return apply


def _half(builder: Any, count: Any) -> Any:
    return builder.ashr(count, I64(1))


def _round_down(builder: Any, count: Any, unit: Any) -> Any:
    return builder.and_(count, builder.neg(unit))


def _round_up(builder: Any, count: Any, unit: Any) -> Any:
    return _round_down(builder, builder.add(count, builder.sub(unit, I64(1))), unit)


def _triangle(builder: Any, size: Any) -> Any:
    return _half(builder, builder.mul(size, builder.add(size, I64(1))))


def _column_pitch(builder: Any, rows: Any) -> Any:
    return builder.or_(_round_up(builder, rows, I64(PAD)), I64(PAD))


# Rounded down. Python's // would check for a negative number.
half = _of_one(_half)
# To a multiple of a unit, which is a power of two.
round_down = _of_two(_round_down)
round_up = _of_two(_round_up)
whole_fours = _of_one(lambda builder, count: _round_up(builder, count, I64(4)))
whole_pads = _of_one(lambda builder, count: _round_up(builder, count, I64(PAD)))
# The pitch for columns of so many rows: an odd number of pads, so that the columns do not compete
# for the same places in the cache.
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
