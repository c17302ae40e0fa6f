"""Random draws from Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).

The generator is a keyed function of a counter, here (block, replicate, stream low, stream
high). Any replicate of any regression can therefore be drawn alone, on any thread or machine.
"""

import math

from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import fma, fnma, polynomial, sqrt
from fastbp._kernels.machine.logarithm import TWO_52, logarithms
from fastbp._kernels.machine.memory import as_ints, load_eight, store
from fastbp._kernels.machine.shuffles import from_bits
from fastbp._kernels.machine.structs import Doubles, Out
from fastbp._kernels.machine.tracing import Number, formula

WORD = 0xFFFFFFFF
MULTIPLIERS = 0xD2511F53, 0xCD9E8D57
KEY_STEPS = 0x9E3779B9, 0xBB67AE85
# Draws come in batches of this many: word 0 of eight blocks, then word 1 of each, and so on.
BATCH = 32
BLOCKS = 8
ROUNDS = 10


# Taylor series in x**2, cut where the next term is far below 2**-32, the spacing of the draws.
@formula
def sine_over_x(square: Number) -> Number:
    """Return sin(x) / x, given x**2."""
    return polynomial(square, [(-1) ** i / math.factorial(2 * i + 1) for i in range(8)])


@formula
def cosine(square: Number) -> Number:
    """Return cos(x), given x**2."""
    return polynomial(square, [(-1) ** i / math.factorial(2 * i) for i in range(9)])


@kernel
def uniforms(key: int, stream: int, replicate: int, out: Out[Doubles], count: int) -> None:
    """Write `count` uniform draws between 0 and 1 (docs/method.md, "Screens").

    `key` comes from the user's seed, `stream` identifies the regression, and `replicate` is the
    replicate's number. `out` must have room for `count` rounded up to a multiple of `BATCH`. Each
    draw is (word + 1/2) / 2**32 for a random word of 32 bits, so none is 0 or 1.
    """
    # The start of `out` is borrowed to make the vector of the first blocks' numbers.
    numbers = as_ints(out)
    for lane in range(BLOCKS):
        numbers[lane] = lane
    blocks = load_eight(numbers, 0)
    zeros = blocks ^ blocks
    for i in range(0, count, BATCH):
        # The four words of each block's counter.
        a = blocks
        b = zeros | replicate
        c = zeros | stream
        d = zeros | stream >> 32
        low_key = key
        high_key = key >> 32
        # Only the low half of a lane counts; the high half is masked where it would matter.
        for _ in range(ROUNDS):
            first = (a & WORD) * MULTIPLIERS[0]
            second = (c & WORD) * MULTIPLIERS[1]
            a = (second >> 32) ^ (b ^ low_key)
            b = second
            c = (first >> 32) ^ (d ^ high_key)
            d = first
            low_key += KEY_STEPS[0]
            high_key += KEY_STEPS[1]
        store(out, i, fma(from_bits(a & WORD | TWO_52) - 2.0**52, 2.0**-32, 2.0**-33))
        store(out, i + BLOCKS, fma(from_bits(b & WORD | TWO_52) - 2.0**52, 2.0**-32, 2.0**-33))
        store(out, i + 2 * BLOCKS, fma(from_bits(c & WORD | TWO_52) - 2.0**52, 2.0**-32, 2.0**-33))
        store(out, i + 3 * BLOCKS, fma(from_bits(d & WORD | TWO_52) - 2.0**52, 2.0**-32, 2.0**-33))
        blocks = blocks + BLOCKS


@kernel
def to_normal(draws: Out[Doubles], count: int) -> None:
    """Turn uniform draws into standard normal ones, in place, by Box and Muller's transform.

    `draws` must have room for `count` rounded up to a multiple of 16. In each run of 16, the first
    eight give the radii and the last eight give the angles.
    """
    logarithms(draws, count, 16)
    for i in range(0, count, 16):
        radius = sqrt(load_eight(draws, i) * -2.0)
        half_angle = (load_eight(draws, i + 8) - 0.5) * math.pi
        square = half_angle * half_angle
        sine = half_angle * sine_over_x(square)
        # The cosine and the sine of the whole angle follow from those of its half.
        twice = radius * (sine + sine)
        store(draws, i, fnma(twice, sine, radius))
        store(draws, i + 8, twice * cosine(square))
