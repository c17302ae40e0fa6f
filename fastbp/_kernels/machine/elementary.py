"""The elementary functions that formulas and kernels can use, on numbers and on vectors."""

import math
from collections.abc import Sequence

import numpy as np
from llvmlite import ir
from numba import types

from fastbp._kernels.machine.tracing import (
    Number,
    formula,
    in_precision,
    lanewise,
    llvm_function,
    select,
)

# Interpolants of 2**r at the Chebyshev points of [-1/2, 1/2], by bit width. Their relative
# errors are 2e-14 and 1e-7.
_EXP2 = {
    64: (
        1.0000000000000135,
        0.6931471805599462,
        0.2402265069564034,
        0.05550410866465167,
        0.009618129193934313,
        0.0013333558200794592,
        0.0001540343375125101,
        1.5252672924850737e-05,
        1.325964524488711e-06,
        1.0205905413765595e-07,
    ),
    32: (
        1.0000000754548972,
        0.6931471880262288,
        0.2402210748530834,
        0.05550357114219078,
        0.009676031918322054,
        0.0013390863364671234,
    ),
}


@formula
def fma(a: Number, b: Number, c: Number) -> Number:
    """Return a b + c, in one fused operation where the processor has it."""
    return a * b + c


@formula
def fnma(a: Number, b: Number, c: Number) -> Number:
    """Return c - a b, in one fused operation where the processor has it."""
    return c - a * b


@formula
def where(condition: Number, chosen: Number, other: Number) -> Number:
    return select(condition, chosen, other)


@formula
def smaller(a: Number, b: Number) -> Number:
    """Return the smaller of two values, or `b` if either is NaN."""
    return where(a < b, a, b)


@formula
def larger(a: Number, b: Number) -> Number:
    """Return the larger of two values, or `b` if either is NaN."""
    return where(a > b, a, b)


@formula
def clamp(value: Number, limit: Number) -> Number:
    """Limit a value to the range from `-limit` to `limit`."""
    return larger(smaller(value, limit), -limit)


@formula
def exceeds(value: Number, limit: Number) -> Number:
    """Return `value > limit`. A kernel cannot apply that operator to vectors itself."""
    return value > limit


@formula
def is_number(value: Number) -> Number:
    """Return whether the value is not NaN."""
    return value == value


@formula
def sqrt(value: Number) -> Number:
    return llvm_function("sqrt", value)


@formula
def log(value: Number) -> Number:
    """Return the natural logarithm, which the C library computes one lane at a time."""
    return llvm_function("log", value)


@formula
def like(vector: Number, value: Number) -> Number:
    """Return a vector of the type of `vector`, with `value` in every lane."""
    return lanewise(lambda builder, _, spread: spread, vector, value)


@formula
def as_double(value: Number) -> Number:
    return in_precision(value, types.float64)


@formula
def as_single(value: Number) -> Number:
    return in_precision(value, types.float32)


def polynomial(x: Number, coefficients: Sequence[float]) -> Number:
    """Evaluate a polynomial inside a formula. The constant term comes first."""
    value = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        value = x * value + coefficient
    return value


@formula
def exp2(x: Number) -> Number:
    """Return 2**x for a vector x, which must lie well inside the range of normal exponents."""
    bits = x.kind.element.bitwidth
    mantissa = int(np.finfo(f"float{bits}").nmant)
    integers = ir.VectorType(ir.IntType(bits), x.kind.lanes)

    def scale(builder: ir.IRBuilder, fraction: ir.Value, power: ir.Value) -> ir.Value:
        shift = ir.Constant(integers, [mantissa] * integers.count)
        exponent = builder.shl(builder.bitcast(power, integers), shift)
        return builder.bitcast(
            builder.add(builder.bitcast(fraction, integers), exponent), power.type
        )

    # Adding this rounds x to an integer, and leaves that integer in the low bits.
    rounder = 1.5 * 2.0**mantissa
    shifted = x + rounder
    return lanewise(scale, polynomial(x - (shifted - rounder), _EXP2[bits]), shifted)


@formula
def remainder(value: Number, divisor: Number) -> Number:
    """Subtract the nearest multiple of `divisor`. The result is exact for whole numbers."""
    return value - divisor * llvm_function("rint", value / divisor)


@formula
def sin_pi(x: Number) -> Number:
    """Return sin(pi x), to within rounding error."""
    x = remainder(x, 2.0)
    angle = math.pi * where(x > 0.5, 1.0 - x, where(x < -0.5, -1.0 - x, x))
    terms = [(-1) ** i / math.factorial(2 * i + 1) for i in range(11)]
    return angle * polynomial(angle * angle, terms)
