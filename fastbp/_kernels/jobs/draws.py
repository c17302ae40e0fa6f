"""Draws the errors of a replicate. See "The bootstrap" in docs/method.md.

The errors depend only on the call's key, the regression's stream and the replicate's number, so
any thread or machine can draw any replicate.
"""

import math

from fastbp._kernels.algebra.state import Basis
from fastbp._kernels.fitting.state import Fit
from fastbp._kernels.jobs.replicate_state import BLOCKS, NORMAL_ERRORS, Draws, ResidualPool
from fastbp._kernels.machine.language import *
from fastbp._kernels.machine.philox import to_normal, uniforms


@kernel
def fill_pool(draws: Draws, x: Basis, beta: float, fit: Fit, pool: Out[ResidualPool]) -> None:
    """Put the residuals of the observed fit in the pool, less their robustly weighted mean.

    That mean is already 0 if X spans a constant. `x` is the basis of X, and gives the rows.
    """
    n = x.n
    pool.n = n
    if draws.scheme == NORMAL_ERRORS:
        return
    values = pool.values
    weighted_sum = 0.0
    weight_sum = 0.0
    for i in range(n):
        u = fit.residuals[i] / fit.sigma
        weight = math.exp(-0.5 * beta * u * u)
        weighted_sum += weight * fit.residuals[i]
        weight_sum += weight
    for i in range(n):
        values[i] = fit.residuals[i] - weighted_sum / weight_sum
    if draws.scheme == BLOCKS:
        pool.block_size = min(draws.block_size, n) if draws.block_size else half(n)
        for i in range(n):
            values[2 * n - 1 - i] = values[i]
            values[2 * n + i] = values[i]


@kernel
def draw_blocks(
    key: int, stream: int, number: int, pool: Out[ResidualPool], y: Out[Doubles], step: int
) -> None:
    """Fill y with blocks of consecutive residuals, each from a random start on the pool's circle.

    The first uniform draw cuts the first block to a random length, so that the joins between
    blocks fall on every row equally often. Each later draw is the start of a block.
    """
    n = pool.n
    size = pool.block_size
    draws = pool.uniforms
    most_blocks = n // size + 2
    uniforms(key, stream, number, draws, 1 + most_blocks)
    starts = draws + 1
    length = 1 + int(draws[0] * size)
    filled = 0
    block = 0
    while filled < n:
        source = pool.values + int(starts[block] * (2 * n))
        target = y + filled * step
        for i in range(min(length, n - filled)):
            target[i * step] = source[i]
        filled += length
        length = size
        block += 1


@kernel
def draw_errors(
    draws: Draws, stream: int, number: int, pool: Out[ResidualPool], y: Out[Doubles], step: int
) -> None:
    """Write the errors of replicate `number` into y, whose rows lie `step` apart."""
    n = pool.n
    drawn = pool.uniforms
    values = pool.values
    if draws.scheme == BLOCKS:
        draw_blocks(draws.key, stream, number, pool, y, step)
        return
    uniforms(draws.key, stream, number, drawn, n)
    if draws.scheme == NORMAL_ERRORS:
        to_normal(drawn, n)
        for i in range(n):
            y[i * step] = drawn[i]
    else:
        for i in range(n):
            y[i * step] = values[int(drawn[i] * n)]
