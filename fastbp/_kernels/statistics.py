"""From a fit to the three statistics and their chi-squared p-values."""

import math

from fastbp._kernels.basis import ROUNDING, aliasing_length, extend, orthogonalise, unit_constant
from fastbp._kernels.cholesky import factorise, solve
from fastbp._kernels.columns import fill, multiply, project, subtract
from fastbp._kernels.compiler import kernel
from fastbp._kernels.design import measure_overlap
from fastbp._kernels.layout import (
    CONSTANT_Z,
    OK,
    PAD,
    PERFECT_FIT,
    Z_ARCH,
    Z_FITTED,
    Job,
    Work,
)
from fastbp._kernels.pointers import cancelled
from fastbp._kernels.simd import add_totals, clamp, fma, fnma, lanes, like, load, load_eight, store

# Variance scores whose mean square is under this are the solver's error around zero.
NO_VARIATION = 1e-18


@kernel
def score_rows(work: Work) -> float:
    """Fill `work.variance_score`, with the sum of its squares in `work.pass_sums[0]`.

    Returns what the error in the coefficients adds to the variance of a score along X.
    """
    n, padded, beta, sums = work.n, work.padded, work.beta, work.pass_sums
    residuals, scores, inverse_sigma = work.residuals, work.variance_score, 1.0 / work.sigma
    if work.shifted and work.rank > 0:
        subtract(work.basis, work.pitch, work.rank, work.shift, residuals, scores, padded)
        residuals = scores
    a0 = a1 = a2 = a3 = zero = like(load(scores, 0), 0.0)
    store(sums, 0, like(load_eight(sums, 0), 0.0))
    if beta == 0.0:
        for i in range(0, padded, lanes(scores)):
            u = load(residuals, i) * inverse_sigma
            score = fma(u, u, -1.0)
            store(scores, i, score)
            a0, a1, a3 = fma(score, score, a0), fma(score, u, a1), a3 + u
        add_totals(sums, a0, a1, zero, a3)
        squared_scores, slope = float(n), 2.0 * sums[3] / n
    else:
        standardised, weights, centre = work.standardised, work.weights, work.centre
        limit, half_beta, a4 = work.limit, 0.5 * beta, zero
        for i in range(0, padded, lanes(scores)):
            u, old = clamp(load(residuals, i) * inverse_sigma, limit), load(standardised, i)
            weight = load(weights, i)
            # The last step was so short that a linear correction replaces another exp.
            weight = fnma(weight * half_beta, (u - old) * (u + old), weight)
            square = u * u
            score, coef_score = fma(weight, square - 1.0, centre), weight * u
            store(scores, i, score)
            a0, a1 = fma(score, score, a0), fma(score, coef_score, a1)
            a2 = fma(coef_score, coef_score, a2)
            a3, a4 = fma(coef_score, fnma(square, beta, 2.0 + beta), a3), a4 + weight
        add_totals(sums, a0, a1, a2, a3)
        add_totals(sums + 4, a4, zero, zero, zero)
        # At a root, the sum of w u**2 is the sum of w less n c.
        curvature = (1.0 - beta) * (sums[4] - (padded - n)) + beta * n * centre
        squared_scores, slope = sums[2], sums[3] / curvature
    sums[0] -= (padded - n) * (work.centre - 1.0) * (work.centre - 1.0)
    if sums[0] < 1e-3:
        # Taking the padding out has cancelled what digits there were.
        sums[0] = 0.0
        for i in range(n):
            sums[0] += scores[i] * scores[i]
    for i in range(n, padded):
        scores[i] = 0.0
    return slope * (slope * squared_scores - 2.0 * sums[1]) / n


@kernel
def build_fitted(job: Job, work: Work) -> int:
    """Make the fitted values the one column of Z."""
    n, padded, space, coef = work.n, work.padded, work.z_space, work.step
    column = space + work.pitch
    if work.rank <= job.intercept:
        return CONSTANT_Z
    for j in range(work.rank):
        # Centring would remove the intercept's part, and some digits with it.
        coef[j] = -(work.coef[j] + work.shift[j]) if j >= job.intercept else 0.0
    unit_constant(space, n, padded)
    fill(column, 0, padded, 0.0)
    squares = subtract(work.basis, work.pitch, work.rank, coef, column, column, padded)
    noise = 1e-9 * work.sigma + ROUNDING * abs(work.coef[0]) / math.sqrt(n)
    if not squares > n * noise * noise:
        return CONSTANT_Z
    if job.weighted:
        squares = 0.0
        for i in range(n):
            column[i] /= work.root_weights[i]
            squares += column[i] * column[i]
    least = aliasing_length(column, space, padded, squares)
    if extend(work, space, 1, column, padded, squares, least) == 0.0:
        return CONSTANT_Z
    measure_overlap(work)
    return OK


@kernel
def build_lags(job: Job, work: Work) -> float:
    """Make the lagged scores Z, and keep the centred scores that have all their lags.

    Returns their mean square.
    """
    n, space, scores = work.n - job.lags, work.z_space, work.variance_score
    padded = (n + PAD - 1) & -PAD
    unit_constant(space, n, padded)
    rank = 1
    for lag in range(job.lags, -1, -1):
        if cancelled(work.cancel):
            break
        column, squares = space + rank * work.pitch if lag else scores, 0.0
        for i in range(n):
            column[i] = scores[i + job.lags - lag]
            squares += column[i] * column[i]
        fill(column, n, work.padded, 0.0)
        if lag:
            least = aliasing_length(column, space, padded, squares) + math.sqrt(n * NO_VARIATION)
            fill(space, padded, work.padded, 0.0)
            rank += extend(work, space, rank, column, work.padded, squares, least) > 0.0
    work.df = rank - 1
    return orthogonalise(work, space, 1, scores, scores, padded, math.inf, work.projection) / n


@kernel
def skew_robust(work: Work, variance: float, extra: float, squares: float) -> float:
    """S' inv(V) S by Woodbury's identity, since Z can be far wider than X. NaN if V is singular."""
    rank, pitch, along = work.rank, work.matrix_pitch, work.gradient
    for i in range(rank):
        multiply(work.overlap_gram + i * pitch, extra / variance, work.matrix + i * pitch, rank)
        work.matrix[i * pitch + i] += 1.0
        along[i] = 0.0
        for k in range(work.df):
            along[i] += work.overlap[k * pitch + i] * work.projection[k]
    if not factorise(work, rank, 1e-12):
        return math.nan
    return (squares - extra / variance * solve(work, rank, along, work.step)) / variance


@kernel
def compute_statistics(job: Job, work: Work, observed: int) -> int:
    """Fill `work.statistics`. A replicate keeps the observed fit's fitted values as Z."""
    extra = score_rows(work)
    variance = work.pass_sums[0] / work.n
    if variance > NO_VARIATION and job.z_kind == Z_ARCH:
        variance = build_lags(job, work)
        if work.df == 0:
            return CONSTANT_Z
    if not variance > NO_VARIATION:
        return PERFECT_FIT
    if job.z_kind == Z_FITTED and observed and build_fitted(job, work) != OK:
        return CONSTANT_Z
    scores = work.projection
    z_basis = work.z_space + work.pitch
    project(z_basis, work.pitch, work.df, work.variance_score, work.padded, scores)
    squares = along_x = 0.0
    for k in range(work.df):
        squares += scores[k] * scores[k]
        if k < work.rank - 1:
            along_x = squares
    out = work.statistics
    out[0] = squares / work.kappa
    out[1] = out[2] = squares / variance
    if job.z_kind == Z_ARCH or abs(extra) < 1e-17 * variance:
        return OK
    if not job.nested:
        out[2] = skew_robust(work, variance, extra, squares)
    elif variance + extra > 1e-12 * variance:
        out[2] = along_x / (variance + extra) + (squares - along_x) / variance
    else:
        return PERFECT_FIT
    return PERFECT_FIT if math.isnan(out[2]) else OK


@kernel
def chi2_tail(statistic: float, df: int) -> float:
    """The chi-squared survival function, from its finite series for a whole `df`."""
    half = 0.5 * statistic
    if not half > 0.0:
        return 1.0
    tail, term, order = 0.0, 1.0, 1.0
    if df & 1:
        root = math.sqrt(half)
        tail, term, order = math.erfc(root), root * (2.0 / math.sqrt(math.pi)), 1.5
    series, exponent = 0.0, -half
    for _ in range(df >> 1):
        series += term
        term *= half / order
        order += 1.0
        if term > 1e200:
            series, term, exponent = series * 1e-200, term * 1e-200, exponent + math.log(1e200)
    if exponent > -700.0:
        tail += series * math.exp(exponent)
    elif series > 0.0:
        tail += math.exp(exponent + math.log(series))
    return tail if tail < 1.0 else 1.0
