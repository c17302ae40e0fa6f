"""Random draws from Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).

The generator is a keyed function of a counter, here (block, replicate, stream low, stream
high). Any replicate of any regression can therefore be drawn alone, on any thread or machine.
"""

import math

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import fnma, polynomial, sqrt
from fastbp._kernels.machine.internals import (
    Definition,
    LoweringContext,
    Signature,
    TypingContext,
    Values,
)
from fastbp._kernels.machine.logarithm import TWO_52, logarithms
from fastbp._kernels.machine.memory import as_ints, load_eight, loader, stack_block, store
from fastbp._kernels.machine.pointers import I64
from fastbp._kernels.machine.shuffles import from_bits
from fastbp._kernels.machine.structs import Doubles, Ints, Out
from fastbp._kernels.machine.tracing import Number, formula
from fastbp._kernels.machine.vectors import LANES, repeat

WORD = 0xFFFFFFFF
MULTIPLIERS = 0xD2511F53, 0xCD9E8D57
KEY_STEPS = 0x9E3779B9, 0xBB67AE85
# Draws come in batches of this many: word 0 of eight blocks, then word 1 of each, and so on.
BATCH = 32
BLOCKS = 8
ROUNDS = 10

# Each round waits on the last, so `indices_in_lanes` works on two rows of a tile at once.
load_two_rows = loader(lambda pointer: 2 * LANES)


@intrinsic
def philox(
    typing: TypingContext,
    key: types.Type,
    stream: types.Type,
    blocks: types.Type,
    replicates: types.Type,
) -> Definition:
    """Return four vectors of random words, for the block and the replicate in each lane.

    A word of 32 bits lies in the low half of a lane of 64.
    """
    result = types.UniTuple(blocks, 4)

    def emit(
        context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        def spread(number: ir.Value) -> ir.Value:
            return repeat(builder, number, blocks.lanes)

        def low(vector: ir.Value) -> ir.Value:
            return builder.and_(vector, spread(I64(WORD)))

        def high(vector: ir.Value) -> ir.Value:
            return builder.lshr(vector, spread(I64(32)))

        whole_key, whole_stream, a, b = args
        c = spread(whole_stream)
        d = high(c)
        low_key = spread(whole_key)
        high_key = high(low_key)
        # Only the low half of a lane counts. The high half is masked where it would matter.
        for _ in range(ROUNDS):
            first = builder.mul(low(a), spread(I64(MULTIPLIERS[0])))
            second = builder.mul(low(c), spread(I64(MULTIPLIERS[1])))
            a = builder.xor(high(second), builder.xor(b, low_key))
            b = second
            c = builder.xor(high(first), builder.xor(d, high_key))
            d = first
            low_key = builder.add(low_key, spread(I64(KEY_STEPS[0])))
            high_key = builder.add(high_key, spread(I64(KEY_STEPS[1])))
        return context.make_tuple(builder, result, [low(word) for word in (a, b, c, d)])

    return result(types.int64, types.int64, blocks, replicates), emit


# Taylor series in x**2, cut where the next term is far below 2**-32, the spacing of the draws.
@formula
def sine_over_x(square: Number) -> Number:
    """Return sin(x) / x, given x**2."""
    return polynomial(square, [(-1) ** i / math.factorial(2 * i + 1) for i in range(8)])


@formula
def cosine(square: Number) -> Number:
    """Return cos(x), given x**2."""
    return polynomial(square, [(-1) ** i / math.factorial(2 * i) for i in range(9)])


@formula
def to_uniform(shifted: Number) -> Number:
    """Return (word + 1/2) / 2**32, given the word plus 2**52."""
    return (shifted - 2.0**52) * 2.0**-32 + 2.0**-33


@kernel
def uniforms(key: int, stream: int, replicate: int, out: Out[Doubles], count: int) -> None:
    """Write `count` uniform draws between 0 and 1 (docs/method.md, "The bootstrap").

    `key` comes from the user's seed, `stream` identifies the regression, and `replicate` is the
    replicate's number. `out` must have room for `count` rounded up to a multiple of `BATCH`. Each
    draw is (word + 1/2) / 2**32 for a random word of 32 bits, so none is 0 or 1.
    """
    # The start of `out` is borrowed to make the vector of the first blocks' numbers.
    numbers = as_ints(out)
    for lane in range(BLOCKS):
        numbers[lane] = lane
    blocks = load_eight(numbers, 0)
    replicates = (blocks ^ blocks) | replicate
    for i in range(0, count, BATCH):
        a, b, c, d = philox(key, stream, blocks, replicates)
        store(out, i, to_uniform(from_bits(a | TWO_52)))
        store(out, i + BLOCKS, to_uniform(from_bits(b | TWO_52)))
        store(out, i + 2 * BLOCKS, to_uniform(from_bits(c | TWO_52)))
        store(out, i + 3 * BLOCKS, to_uniform(from_bits(d | TWO_52)))
        blocks = blocks + BLOCKS


@kernel
def indices_in_lanes(
    key: int, stream: int, first_replicate: int, first_row: int, n: int, out: Out[Ints]
) -> None:
    """Write one batch of int(n u) for a tile of replicates, where u is what `uniforms` would draw.

    `out` is (BATCH, LANES), with a lane for each replicate from `first_replicate` on. `first_row`
    is the number of the batch's first draw, which is a multiple of `BATCH`.
    """
    counters = stack_block(out)
    for lane in range(LANES):
        counters[lane] = 0
        counters[LANES + lane] = 1
        counters[2 * LANES + lane] = lane
        counters[3 * LANES + lane] = lane
    blocks = load_two_rows(counters, 0) + first_row // BATCH * BLOCKS
    replicates = load_two_rows(counters, 2 * LANES) + first_replicate
    size = n & WORD
    middle = size >> 1  # for the half that `uniforms` adds to a word
    for i in range(0, BLOCKS * LANES, 2 * LANES):
        a, b, c, d = philox(key, stream, blocks, replicates)
        store(out, i, (a * size + middle) >> 32)
        store(out, i + BLOCKS * LANES, (b * size + middle) >> 32)
        store(out, i + 2 * BLOCKS * LANES, (c * size + middle) >> 32)
        store(out, i + 3 * BLOCKS * LANES, (d * size + middle) >> 32)
        blocks = blocks + 2


@kernel
def to_normal(draws: Out[Doubles], count: int) -> None:
    """Turn uniform draws into standard normal ones, in place, by Box and Muller's transform.

    `draws` must have room for `count` rounded up to a multiple of 16. In each run of 16, the first
    eight give the radii and the last eight give the angles.
    """
    logarithms(draws, count, step=16)
    for i in range(0, count, 16):
        radius = sqrt(load_eight(draws, i) * -2.0)
        half_angle = (load_eight(draws, i + 8) - 0.5) * math.pi
        square = half_angle * half_angle
        sine = half_angle * sine_over_x(square)
        # The cosine and the sine of the whole angle follow from those of its half.
        twice = radius * (sine + sine)
        store(draws, i, fnma(twice, sine, radius))
        store(draws, i + 8, twice * cosine(square))
