"""The logarithms of a column, good to 1e-12, without a call for each number."""

import math

from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import fma, polynomial
from fastbp._kernels.machine.memory import load_eight, store
from fastbp._kernels.machine.shuffles import from_bits, to_bits
from fastbp._kernels.machine.structs import Doubles, Out
from fastbp._kernels.machine.tracing import Number, formula

# Bits of doubles. A whole number put below those of 2**52 reads as 2**52 plus that number.
ONE = 0x3FF0000000000000
SQRT_HALF = 0x3FE6A09E667F3BCD
TWO_52 = 0x4330000000000000
MANTISSA = (1 << 52) - 1


@formula
def atanh(x: Number) -> Number:
    return x * polynomial(x * x, [1 / (2 * i + 1) for i in range(7)])


@kernel
def logarithms(column: Out[Doubles], count: int, step: int) -> None:
    """Replace eight positive numbers in every `step` by their logarithms."""
    for i in range(0, count, step):
        # Split each into 2**exponent times a number between sqrt(1/2) and sqrt(2).
        bits = to_bits(load_eight(column, i)) + (ONE - SQRT_HALF)
        exponent = from_bits(bits >> 52 | TWO_52) - (2.0**52 + 1023.0)
        mantissa = from_bits((bits & MANTISSA) + SQRT_HALF)
        ratio = (mantissa - 1.0) / (mantissa + 1.0)
        store(column, i, fma(exponent, math.log(2.0), 2.0 * atanh(ratio)))
