"""The scores of each row at a root, and their moments."""

import math

from fastbp._kernels.algebra.columns import dot, fill, subtract
from fastbp._kernels.algebra.state import Basis
from fastbp._kernels.fitting.state import Fit, Tuning
from fastbp._kernels.fitting.steps import fold_shift
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import clamp, fma, fnma, like, where
from fastbp._kernels.machine.memory import lanes, load, store
from fastbp._kernels.machine.shuffles import add_totals, before
from fastbp._kernels.machine.stripes import share
from fastbp._kernels.machine.structs import Doubles, Out
from fastbp._kernels.shared_passes import SCORE
from fastbp._kernels.statistics.formulas import (
    LEAST_WEIGHT_VARIANCE,
    count_if_outlier,
    monotone_score,
    row_scores,
    skew_slope,
)
from fastbp._kernels.statistics.state import Scores

# The sums of a pass.
SQUARES, CROSS, SLOPES, OUTLIERS, COEF_SQUARES, MONOTONE, MONOTONE_SQUARES, _, N_SUMS = range(9)


@kernel
def sum_scores(
    x: Basis, sums: Out[Doubles], tuning: Tuning, fit: Out[Fit], scores: Out[Scores]
) -> float:
    """Also brings `fit.standardised`, and the weights if beta is not 0, to the final point."""
    if x.team:
        return share(x.team, SCORE, x, sums, N_SUMS, tuning, fit, scores)
    n, beta, inverse_sigma = x.n, tuning.beta, 1.0 / fit.sigma
    standardised, weights = fit.standardised, fit.weights
    variance, monotone = scores.variance, scores.monotone
    residuals = fit.residuals
    squares = cross = slopes = outliers = zero = like(load(sums, 0), 0.0)
    fill(sums, 0, N_SUMS, 0.0)
    if beta == 0.0:
        for i in range(x.first, x.padded, lanes(sums)):
            u = load(residuals, i) * inverse_sigma
            square = u * u
            score = where(before(u, n - i), square - 1.0, 0.0)
            store(standardised, i, u)
            store(variance, i, score)
            squares, cross, slopes = fma(score, score, squares), fma(score, u, cross), slopes + u
            outliers = count_if_outlier(outliers, square)
        add_totals(sums, squares, cross, slopes + slopes, outliers)
        return 0.0
    limit, centre, mean_weight = tuning.limit, tuning.centre, tuning.mean_weight
    coef_squares = rising = rising_squares = zero
    for i in range(x.first, x.padded, lanes(sums)):
        u, old = clamp(load(residuals, i) * inverse_sigma, limit), load(standardised, i)
        # The last step was so short that a linear correction replaces another exp.
        weight = load(weights, i) * fnma((u - old) * (u + old), 0.5 * beta, 1.0)
        square, inside = u * u, before(u, n - i)
        score, coef_score, slope = row_scores(u, square, weight, beta, centre)
        score, rise = (
            where(inside, score, 0.0),
            where(inside, monotone_score(weight, mean_weight), 0.0),
        )
        store(standardised, i, u)
        store(weights, i, weight)
        store(variance, i, score)
        store(monotone, i, rise)
        squares, cross = fma(score, score, squares), fma(score, coef_score, cross)
        slopes, outliers = slopes + slope, count_if_outlier(outliers, square)
        coef_squares = fma(coef_score, coef_score, coef_squares)
        rising, rising_squares = rising + rise, fma(rise, rise, rising_squares)
    add_totals(sums, squares, cross, slopes, outliers)
    add_totals(sums + COEF_SQUARES, coef_squares, rising, rising_squares, zero)
    return 0.0


@kernel
def exact_monotone(x: Basis, beta: float, fit: Fit, scores: Out[Scores]) -> None:
    """For a tiny beta, or residuals of nearly one size: by expm1, and centred before squaring."""
    monotone, mean = scores.monotone, 0.0
    for i in range(x.n):
        u = fit.standardised[i]
        monotone[i] = -2.0 / beta * math.expm1(-0.5 * beta * u * u)
        mean += monotone[i] / x.n
    for i in range(x.n):
        monotone[i] -= mean
    scores.monotone_variance = dot(monotone, monotone, x.padded) / x.n


@kernel
def score_rows(x: Basis, tuning: Tuning, fit: Out[Fit], scores: Out[Scores]) -> None:
    """Leaves the fit with no shift."""
    sums, per_row = scores.sums, 1.0 / x.n
    if fit.shifted:
        # Only Newton's short steps are in the shift, so adding them up loses no digits.
        subtract(x, fit.residuals, fit.residuals, fit.shift)
        fold_shift(x.rank, fit)
    sum_scores(x, sums, tuning, fit, scores)
    scores.mean_square, scores.cross = sums[SQUARES] * per_row, sums[CROSS] * per_row
    scores.n_outliers = int(sums[OUTLIERS])
    scores.tested_variance = scores.variance
    if tuning.beta == 0.0:
        scores.tested_monotone, scores.monotone_variance = scores.variance, scores.mean_square
        scores.coef_square, scores.slope = 1.0, sums[SLOPES] * per_row
        return
    mean = sums[MONOTONE] * per_row
    scores.tested_monotone = scores.monotone
    scores.monotone_variance = sums[MONOTONE_SQUARES] * per_row - mean * mean
    scores.coef_square = sums[COEF_SQUARES] * per_row
    mean_slope, mean_weight = sums[SLOPES] * per_row, tuning.mean_weight - mean
    scores.slope = skew_slope(mean_slope, mean_weight, tuning.beta, tuning.centre)
    if scores.monotone_variance < LEAST_WEIGHT_VARIANCE:
        exact_monotone(x, tuning.beta, fit, scores)
