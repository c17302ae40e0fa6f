"""One pass over the rows: robust weights, scores and their derivatives.

The pass exists in double precision, and in single precision for the first Newton steps.

`x` is the orthonormal basis Q of X. A row has the standardised residual u, the robust weight w, the
coefficient score ψ = w u and the variance score v = w (u² - 1) + c.
"""

from collections.abc import Callable

from fastbp._kernels.algebra.columns import fill
from fastbp._kernels.algebra.gram import add_gram, add_single_gram
from fastbp._kernels.algebra.state import N_TOTALS, Basis
from fastbp._kernels.fitting.formulas import SINGLE_LIMIT_SHARE, bend, robust_weight, variance_slope
from fastbp._kernels.fitting.state import Fit, Tuning
from fastbp._kernels.machine.language import *
from fastbp._kernels.shared_passes import SINGLE_SWEEP, SWEEP

# What a pass computes: the scale equation alone; both equations; both with Newton's matrix; or
# the normal equations of weighted least squares.
SCALE, GRADIENT, NEWTON, LEAST_SQUARES = range(4)


def _sweep(
    x: Basis,
    sums: Out[Doubles],
    pitch: int,
    tuning: Tuning,
    fit: Out[Fit],
    mode: int,
    *,
    single: bool,
    pass_number: int,
    as_floats: Callable[..., Floats],
    add_gram: Callable[..., None],
) -> float:
    """Make one pass over the rows at the fit's current point, and sum the terms of its equations.

    `sums` is laid out as `System.sums`, with matrix rows `pitch` apart. `mode` says what is needed.
    SCALE gives the totals Σw, Σw u² and Σu dv/du. GRADIENT gives the first two, and Q'ψ. NEWTON
    gives all of those, Q'dv/du, and the matrix Q' diag(w (1 - βu²)) Q. LEAST_SQUARES gives what
    GRADIENT does, and Q' diag(w) Q. In the loops, the sums a are the totals, b is Q'ψ, and c is
    Q'dv/du.

    A pass in double precision also leaves each row's u and w in `fit`. `single` says whether the
    pass is in single precision, and the other keyword arguments follow from it. The return value is
    always 0. See "The fit" in docs/method.md.
    """
    rank = x.rank
    beta = tuning.beta
    # After the totals come a row for Q'ψ, a row for Q'dv/du, and the matrix if it is wanted.
    n_sums = N_TOTALS + (2 + (rank if mode >= NEWTON else 0)) * pitch
    if x.team:
        # Threads run this kernel on stripes of the rows, and their sums are added up.
        return by_team(x.team, pass_number, x, sums, n_sums, pitch, tuning, fit, mode)
    fill(sums, 0, n_sums, 0.0)
    gradient = sums + N_TOTALS
    mixed = gradient + pitch
    matrix = gradient + 2 * pitch
    columns = as_floats(address(x.singles) if single else address(x.columns))
    residuals = as_floats(address(fit.single_residuals) if single else address(fit.residuals))
    curvature = stack_block(columns)  # w (1 - βu²), for one block of rows
    shift = fit.shift
    inverse_sigma = 1.0 / fit.sigma
    # This turns a stored residual into u. The single ones were stored over `fit.single_unit`.
    scale = inverse_sigma * (fit.single_unit if single else 1.0)
    limit = tuning.limit * (SINGLE_LIMIT_SHARE if single else 1.0)
    n_shifted = rank if fit.shifted else 0

    for first in range(x.first, x.padded, BLOCK):
        count = min(BLOCK, x.padded - first)
        block = columns + first
        source = residuals + first
        factor = scale
        # Nothing reads single precision later, so there one block serves all, and stays cached.
        kept = x.first if single else first
        standardised = as_floats(fit.standardised + kept)
        weights = as_floats(fit.weights + kept)
        # The residuals lack the steps in `fit.shift`, so subtract those, four columns at a time.
        # The shift is 0 past the rank.
        for j in range(0, n_shifted, 4):
            q0, q1, q2, q3 = four_columns(block, x.pitch, j, rank)
            d0 = shift[j] * inverse_sigma
            d1 = shift[j + 1] * inverse_sigma
            d2 = shift[j + 2] * inverse_sigma
            d3 = shift[j + 3] * inverse_sigma
            for i in range(0, count, PAD):
                u = fnma(load_wide(q0, i), d0, load_wide(source, i) * factor)
                u = fnma(load_wide(q2, i), d2, fnma(load_wide(q1, i), d1, u))
                store(standardised, i, fnma(load_wide(q3, i), d3, u))
            source = standardised
            factor = 1.0
        for i in range(0, count, PAD):
            # Beyond the limit a weight is as good as 0, and would soon be subnormal.
            u = clamp(load_wide(source, i) * factor, limit)
            store(standardised, i, u)
            store(weights, i, robust_weight(u * u, beta))

        zero = like(load(weights, 0), 0.0)
        if mode == SCALE or rank == 0:
            a0 = a1 = a2 = zero
            for i in range(0, count, lanes(block)):
                value = load(standardised, i)
                weight = load(weights, i)
                score = weight * value
                slope = variance_slope(score, bend(value * value, beta), beta)
                a0 = a0 + weight
                a1 = fma(score, value, a1)
                a2 = fma(slope, value, a2)
            add_totals(sums, a0, a1, a2, zero)
            continue
        for j in range(0, rank, 4):
            q0, q1, q2, q3 = four_columns(block, x.pitch, j, rank)
            a0 = a1 = a2 = b0 = b1 = b2 = b3 = c0 = c1 = c2 = c3 = zero
            if mode == NEWTON:
                for i in range(0, count, lanes(block)):
                    value = load(standardised, i)
                    weight = load(weights, i)
                    score = weight * value
                    bent = bend(value * value, beta)
                    store(curvature, i, weight * bent)
                    slope = variance_slope(score, bent, beta)
                    a0 = a0 + weight
                    a1 = fma(score, value, a1)
                    a2 = fma(slope, value, a2)
                    x0 = load(q0, i)
                    x1 = load(q1, i)
                    x2 = load(q2, i)
                    x3 = load(q3, i)
                    b0 = fma(x0, score, b0)
                    c0 = fma(x0, slope, c0)
                    b1 = fma(x1, score, b1)
                    c1 = fma(x1, slope, c1)
                    b2 = fma(x2, score, b2)
                    c2 = fma(x2, slope, c2)
                    b3 = fma(x3, score, b3)
                    c3 = fma(x3, slope, c3)
                add_totals(mixed + j, c0, c1, c2, c3)
            else:
                for i in range(0, count, lanes(block)):
                    value = load(standardised, i)
                    weight = load(weights, i)
                    score = weight * value
                    a0 = a0 + weight
                    a1 = fma(score, value, a1)
                    b0 = fma(load(q0, i), score, b0)
                    b1 = fma(load(q1, i), score, b1)
                    b2 = fma(load(q2, i), score, b2)
                    b3 = fma(load(q3, i), score, b3)
            add_totals(gradient + j, b0, b1, b2, b3)
            if j == 0:  # every four columns give the same totals
                add_totals(sums, a0, a1, a2, zero)
        if mode >= NEWTON:  # or LEAST_SQUARES
            by_row = curvature if mode == NEWTON else weights
            registers = count // lanes(block)
            add_gram(
                block,
                x.pitch,
                rank,
                constant=0,
                weights=by_row,
                registers=registers,
                matrix_address=address(matrix),
                matrix_pitch=pitch,
            )
    return 0.0


sweep = specialise(
    _sweep, "doubles", single=False, pass_number=SWEEP, as_floats=as_doubles, add_gram=add_gram
)
single_sweep = specialise(
    _sweep, "singles", single=True, pass_number=SINGLE_SWEEP, as_floats=as_singles,
    add_gram=add_single_gram,
)  # fmt: skip
