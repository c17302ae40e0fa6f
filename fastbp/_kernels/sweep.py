"""One pass over the rows: robust weights, scores and their derivatives.

The pass exists in double precision, and in single precision for the first Newton steps.
"""

import math

from fastbp._kernels.compiler import specialise
from fastbp._kernels.elementary import exp2
from fastbp._kernels.gram import add_gram, add_gram32
from fastbp._kernels.layout import BLOCK, PAD, Doubles, Floats, Singles, Work
from fastbp._kernels.pointers import caster
from fastbp._kernels.simd import (
    add_totals,
    clamp,
    fma,
    fnma,
    lanes,
    like,
    load,
    load_four,
    load_wide,
    store,
)

# What a pass computes: the scale equation alone; both equations; both with Newton's matrix; or
# the normal equations of weighted least squares.
SCALE, GRADIENT, NEWTON, LEAST_SQUARES = range(4)

RATE = -0.5 / math.log(2.0)
# Residuals are clamped where their weight reaches 2**-this. Nothing then overflows, and no
# weight is subnormal, which some processors take a hundred times longer over.
HALVINGS = 200.0
LIMIT_SHARE = 1.0


as_floats = caster(Doubles)


def _sweep(work: Work, basis: Floats, residuals: Floats, unit: float, mode: int) -> None:
    """Evaluate at `residuals * unit - basis shift` and `work.sigma`."""
    rank, pitch, beta, padded = work.rank, work.pitch, work.beta, work.padded
    gradient, mixed, matrix = work.gradient, work.mixed, work.matrix
    curvature, shift = as_floats(work.curvature), as_floats(work.small)
    inverse_sigma = 1.0 / work.sigma
    shifted = rank if work.shifted else 0
    for j in range((shifted + 3) & -4):
        shift[j] = work.shift[j] * inverse_sigma if j < rank else 0.0
    rate, scale = RATE * beta, unit * inverse_sigma
    limit = work.limit * LIMIT_SHARE
    nothing = like(load_four(gradient, 0), 0.0)
    for j in range(0, rank, 4):
        store(gradient, j, nothing)
        store(mixed, j, nothing)
    if mode >= NEWTON:
        for j in range(0, rank * work.matrix_pitch, 4):
            store(matrix, j, nothing)
    sums = work.pass_sums
    store(sums, 0, nothing)

    for first in range(0, padded, BLOCK):
        count = BLOCK if first + BLOCK < padded else padded - first
        block, source = basis + first, residuals + first
        standardised = as_floats(work.standardised) + first
        weights = as_floats(work.weights) + first
        factor = scale
        for j in range(0, shifted, 4):
            q0 = block + j * pitch
            q1 = q0 + pitch * (j + 1 < rank)
            q2 = q0 + 2 * pitch * (j + 2 < rank)
            q3 = q0 + 3 * pitch * (j + 3 < rank)
            d0, d1, d2, d3 = shift[j], shift[j + 1], shift[j + 2], shift[j + 3]
            for i in range(0, count, PAD):
                u = fnma(load_wide(q0, i), d0, load_wide(source, i) * factor)
                u = fnma(load_wide(q2, i), d2, fnma(load_wide(q1, i), d1, u))
                store(standardised, i, fnma(load_wide(q3, i), d3, u))
            source, factor = standardised, 1.0
        for i in range(0, count, PAD):
            u = clamp(load_wide(source, i) * factor, limit)
            store(standardised, i, u)
            store(weights, i, exp2(u * u * rate))

        zero = like(load(weights, 0), 0.0)
        if mode == SCALE or rank == 0:
            a0 = a1 = a2 = zero
            for i in range(0, count, lanes(basis)):
                x, weight = load(standardised, i), load(weights, i)
                weighted = weight * (x * x)
                a0, a1, a2 = a0 + weight, a1 + weighted, fma(weighted, x * x, a2)
            add_totals(sums, a0, a1, a2, zero)
            continue
        for j in range(0, rank, 4):
            q0 = block + j * pitch
            q1 = q0 + pitch * (j + 1 < rank)
            q2 = q0 + 2 * pitch * (j + 2 < rank)
            q3 = q0 + 3 * pitch * (j + 3 < rank)
            a0 = a1 = a2 = b0 = b1 = b2 = b3 = c0 = c1 = c2 = c3 = zero
            if mode == NEWTON:
                for i in range(0, count, lanes(basis)):
                    x, weight = load(standardised, i), load(weights, i)
                    score = weight * x
                    bend = fnma(x * x, beta, 1.0)
                    store(curvature, i, weight * bend)
                    slope = score * (bend + (1.0 + beta))
                    a0, a1, a2 = a0 + weight, fma(score, x, a1), fma(slope, x, a2)
                    x = load(q0, i)
                    b0, c0 = fma(x, score, b0), fma(x, slope, c0)
                    x = load(q1, i)
                    b1, c1 = fma(x, score, b1), fma(x, slope, c1)
                    x = load(q2, i)
                    b2, c2 = fma(x, score, b2), fma(x, slope, c2)
                    x = load(q3, i)
                    b3, c3 = fma(x, score, b3), fma(x, slope, c3)
                add_totals(mixed + j, c0, c1, c2, c3)
            else:
                for i in range(0, count, lanes(basis)):
                    x, weight = load(standardised, i), load(weights, i)
                    score = weight * x
                    a0, a1 = a0 + weight, fma(score, x, a1)
                    b0, b1 = fma(load(q0, i), score, b0), fma(load(q1, i), score, b1)
                    b2, b3 = fma(load(q2, i), score, b2), fma(load(q3, i), score, b3)
            add_totals(gradient + j, b0, b1, b2, b3)
            if j == 0:
                add_totals(sums, a0, a1, a2, zero)
        if mode >= NEWTON:
            add_gram(work, block, curvature if mode == NEWTON else weights, count)

    # A row of padding has residual 0 and weight 1.
    work.score_sum = sums[1] - (sums[0] - (padded - work.n)) + work.n * work.centre
    work.weighted_squares = sums[1]
    work.score_slope = sums[2]
    if mode == SCALE or rank == 0:
        work.score_slope = (2.0 + beta) * sums[1] - beta * sums[2]


sweep = specialise(_sweep, "64", Doubles)
sweep32 = specialise(
    _sweep,
    "32",
    Singles,
    as_floats=caster(Singles),
    add_gram=add_gram32,
    LIMIT_SHARE=math.sqrt(40.0 / HALVINGS),
)
