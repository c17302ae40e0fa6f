"""Vector exp, and the polynomials behind vector log, sine and cosine. Numba has none of them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from fastbp._kernels.simd import constant, horner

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


@intrinsic
def exp2(typing: Any, vector: Any) -> Any:
    """2**x, for x well inside the range of normal exponents."""
    bits = vector.element.bitwidth
    mantissa = int(np.finfo(f"float{bits}").nmant)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x = args[0]
        # Adding this rounds x to an integer, and leaves that integer in the low bits.
        magic = constant(x, 1.5 * 2.0**mantissa)
        shifted = builder.fadd(x, magic)
        fraction = horner(builder, builder.fsub(x, builder.fsub(shifted, magic)), _EXP2[bits])
        integers = ir.VectorType(ir.IntType(bits), vector.lanes)
        power = builder.bitcast(shifted, integers)
        exponent = builder.shl(power, constant(power, mantissa))
        return builder.bitcast(builder.add(builder.bitcast(fraction, integers), exponent), x.type)

    return vector(vector), emit


def _polynomial(coefficients: Sequence[float]) -> Any:
    @intrinsic
    def evaluate(typing: Any, vector: Any) -> Any:
        return vector(vector), lambda context, builder, _, args: horner(
            builder, args[0], coefficients
        )

    return evaluate


# Taylor series in x**2, cut where the next term is far below the 2**-32 grain of a uniform draw.
atanh_over_x = _polynomial([1 / (2 * i + 1) for i in range(7)])
sine_over_x = _polynomial([(-1) ** i / math.factorial(2 * i + 1) for i in range(8)])
cosine = _polynomial([(-1) ** i / math.factorial(2 * i) for i in range(9)])
