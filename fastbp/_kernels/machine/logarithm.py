"""The logarithms of a column, good to 1e-12, without a call for each number."""

import math

from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import fma, polynomial
from fastbp._kernels.machine.memory import load_eight, store
from fastbp._kernels.machine.shuffles import from_bits, to_bits
from fastbp._kernels.machine.structs import Doubles, Out
from fastbp._kernels.machine.tracing import Number, formula

# The bit patterns of some doubles. With a whole number in its low bits, that of 2**52 reads as
# 2**52 plus the number, which converts an integer to a double.
ONE = 0x3FF0000000000000
SQRT_HALF = 0x3FE6A09E667F3BCD
TWO_52 = 0x4330000000000000
MANTISSA_BITS = 52
MANTISSA = (1 << MANTISSA_BITS) - 1
EXPONENT_BIAS = 1023.0


@formula
def atanh(x: Number) -> Number:
    """Return atanh(x) by its Taylor series, for |x| up to 0.18."""
    return x * polynomial(x * x, [1 / (2 * i + 1) for i in range(7)])


@kernel
def logarithms(column: Out[Doubles], count: int, step: int) -> None:
    """Replace positive numbers by their natural logarithms, eight at a time.

    `column` has `count` entries, and the first eight of every `step` are replaced. With a `step`
    of 8, that is all of them.
    """
    for i in range(0, count, step):
        # Split each into 2**exponent times a number between sqrt(1/2) and sqrt(2).
        bits = to_bits(load_eight(column, i)) + (ONE - SQRT_HALF)
        exponent = from_bits(bits >> MANTISSA_BITS | TWO_52) - (2.0**52 + EXPONENT_BIAS)
        mantissa = from_bits((bits & MANTISSA) + SQRT_HALF)
        # log(m) is 2 atanh((m - 1) / (m + 1)).
        ratio = (mantissa - 1.0) / (mantissa + 1.0)
        store(column, i, fma(exponent, math.log(2.0), 2.0 * atanh(ratio)))
