"""Draws the errors of a replicate. See "The bootstrap" in docs/method.md.

The errors depend only on the call's key, the regression's stream and the replicate's number, so
any thread or machine can draw any replicate.
"""

import math
from collections.abc import Callable

from fastbp._kernels.algebra.state import Basis
from fastbp._kernels.fitting.state import Fit
from fastbp._kernels.jobs.replicate_state import (
    BLOCKS,
    NORMAL_ERRORS,
    RESIDUALS,
    Draws,
    ResidualPool,
)
from fastbp._kernels.machine.language import *
from fastbp._kernels.machine.philox import BATCH, indices_in_lanes, to_normal, uniforms
from fastbp._kernels.statistics.state import SOLVER_ERROR


@kernel
def fill_pool(draws: Draws, x: Basis, beta: float, fit: Fit, pool: Out[ResidualPool]) -> None:
    """Put the residuals of the observed fit in the pool, less their robustly weighted mean.

    That mean is already 0 if X spans a constant. `x` is the basis of X, and gives the number of
    rows. For blocks, the residuals are followed by themselves in reverse and then forwards again,
    so that no block on the circle has to wrap around. Normal errors need no residuals.
    See "The bootstrap" in docs/method.md.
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
    # A row that lies on the fit gets exactly 0. Otherwise a replicate of mostly such rows would
    # take their rounding errors for data, and whether it fails would depend on the units of y.
    negligible = SOLVER_ERROR * fit.sigma
    for i in range(n):
        centred = fit.residuals[i] - weighted_sum / weight_sum
        values[i] = centred if abs(centred) > negligible else 0.0
    if draws.scheme == BLOCKS:
        pool.block_size = min(draws.block_size, n) if draws.block_size else half(n)
        for i in range(n):
            values[2 * n - 1 - i] = values[i]  # reversed
            values[2 * n + i] = values[i]


@kernel
def fill_single_pool(draws: Draws, sigma: float, pool: Out[ResidualPool]) -> None:
    """Copy the pool's residuals to `pool.singles`, divided by the observed fit's `sigma`.

    See "Counting replicates" in docs/method.md.
    """
    if draws.scheme != NORMAL_ERRORS:
        count = 3 * pool.n if draws.scheme == BLOCKS else pool.n  # forwards, reversed and forwards
        inverse_sigma = 1.0 / sigma
        for i in range(count):
            pool.singles[i] = pool.values[i] * inverse_sigma


def _draw_blocks(
    key: int,
    stream: int,
    number: int,
    pool: Out[ResidualPool],
    circle: Floats,
    y: Out[Floats],
    step: int,
) -> None:
    """Fill `y` with blocks of consecutive residuals, each from a random start on the pool's circle.

    `key`, `stream` and the replicate's `number` determine the draws. `circle` is the pool's
    residuals in the precision of `y`, whose rows lie `step` apart. The first uniform draw cuts the
    first block to a random length, so that the joins between blocks fall on every row equally
    often. Each later draw is the start of a block. See "The bootstrap" in docs/method.md.
    """
    n = pool.n
    size = pool.block_size
    draws = pool.uniforms
    most_blocks = n // size + 2  # the first and the last may be cut short
    uniforms(key, stream, number, draws, 1 + most_blocks)  # fills `draws`, between 0 and 1
    starts = draws + 1
    length = 1 + int(draws[0] * size)
    filled = 0
    block = 0
    while filled < n:
        source = circle + int(starts[block] * (2 * n))  # the circle has 2n residuals
        target = y + filled * step
        for i in range(min(length, n - filled)):
            target[i * step] = source[i]
        filled += length
        length = size
        block += 1


def _draw_errors(
    draws: Draws,
    stream: int,
    number: int,
    pool: Out[ResidualPool],
    values: Floats,
    y: Out[Floats],
    step: int,
    *,
    draw_blocks: Callable[..., None],
) -> None:
    """Write the errors of replicate `number` into `y`, whose rows lie `step` apart.

    By `draws.scheme`, they are blocks of residuals, standard normal numbers, or residuals drawn
    with replacement. `stream` is the regression's stream of random numbers. `values` is the pool's
    residuals, in the precision of `y`. See "The bootstrap" in docs/method.md.
    """
    n = pool.n
    drawn = pool.uniforms
    if draws.scheme == BLOCKS:
        draw_blocks(draws.key, stream, number, pool, values, y, step)
        return
    uniforms(draws.key, stream, number, drawn, n)  # fills `drawn`, between 0 and 1
    if draws.scheme == NORMAL_ERRORS:
        to_normal(drawn, n)  # in place
        for i in range(n):
            y[i * step] = drawn[i]
    else:
        for i in range(n):
            y[i * step] = values[int(drawn[i] * n)]


def _draw_tile(
    draws: Draws,
    stream: int,
    first: int,
    pool: Out[ResidualPool],
    values: Floats,
    y: Out[Floats],
    *,
    draw_errors: Callable[..., None],
) -> None:
    """Fill every lane of a tile's `y` with the errors of a replicate, from number `first` on.

    The arguments and the errors are those of `_draw_errors`. For single residuals, the random
    indices of all the lanes are generated together, BATCH rows at a time, which is faster.
    See "The bootstrap" in docs/method.md.
    """
    n = pool.n
    if draws.scheme != RESIDUALS:
        for lane in range(LANES):
            draw_errors(draws, stream, first + lane, pool, values, y + lane, step=LANES)
        return
    indices = pool.indices
    for row in range(0, n, BATCH):
        # `indices` gets BATCH rows, with a random number below n for each lane.
        indices_in_lanes(draws.key, stream, first, row, n, indices)
        rows = y + row * LANES
        for i in range(0, min(BATCH, n - row) * LANES, LANES):
            for lane in range(LANES):  # a loop of fixed length, which the compiler unrolls
                rows[i + lane] = values[indices[i + lane]]


def _in_precision(element: str) -> tuple[Callable[..., None], Callable[..., None]]:
    """Make the kernels that draw one replicate and a tile of them, in one precision."""
    draw_blocks = specialise(_draw_blocks, element, element)
    draw_errors = specialise(_draw_errors, element, element, draw_blocks=draw_blocks)
    return draw_errors, specialise(_draw_tile, element, element, draw_errors=draw_errors)


draw_errors, draw_tile = _in_precision("float64")
_, draw_single_tile = _in_precision("float32")
