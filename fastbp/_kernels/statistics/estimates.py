"""The slopes of log variance on Z, and standard errors that do not assume constant variance.

A sandwich variance is bread' meat bread, where the *meat* is the variance of some columns' product
with a score. See "Estimates" in docs/method.md.

Q and U are the orthonormal bases of X and of centred Z. A row has the standardised residual u, the
robust weight w, the coefficient score ψ = w u, the variance score v and the leverage h.
`model.n_codes` is true if there are clusters or absorbed units, and `model.key_column` if there are
units.
"""

import math

from fastbp._kernels.algebra.cholesky import factorise, solve
from fastbp._kernels.algebra.columns import (
    centre,
    copy,
    fill,
    find_leverages,
    multiply,
    product,
    project,
    subtract,
)
from fastbp._kernels.algebra.gram import WHOLE_COLUMN, cross_products, quadratic_form
from fastbp._kernels.algebra.state import Basis, System
from fastbp._kernels.design.state import Design, Model
from fastbp._kernels.fitting.formulas import (
    LEAST_PIVOT,
    bend,
    robust_weight,
    variance_score,
    variance_slope,
)
from fastbp._kernels.fitting.state import Fit, Tuning
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.clustered import PAIRS, find_variances, variance_by
from fastbp._kernels.statistics.state import ClusterSums, EstimatesState, VarianceModel

# A row with a leverage this near 1 is fitted exactly, and its residual says nothing.
LEAST_FREEDOM = 1e-9
# A coefficient rests on such a row if that brings this share of its standard error.
LEAST_RELIANCE = 1e-4


@formula
def inverse_or_zero(freedom: Number) -> Number:
    """Return 1 / (1 - h), given `freedom` = 1 - h; or 0 for a row that is fitted exactly."""
    return where(freedom > LEAST_FREEDOM, 1.0 / freedom, 0.0)


@kernel
def measure_inflation(model: Model, design: Design, estimates: Out[EstimatesState]) -> None:
    """Write HC3's factor 1 / (1 - h) for each row, where h is the row's leverage in X.

    The fit passes through a row with h = 1, so its residual says nothing about its variance. Any
    coefficient that depends on such a row gets NaN in `estimates.knowable`, and the others get 1.
    With clusters and no absorbed units, every factor is 1. See "Estimates" in docs/method.md.
    """
    x = design.x
    inflation = estimates.inflation
    find_leverages(x, inflation)
    for i in range(0, x.padded, PAD):
        store(inflation, i, inverse_or_zero(1.0 - load_wide(inflation, i)))
    fill(estimates.knowable, 0, model.first_z, 1.0)
    for i in range(x.n):
        if inflation[i] != 0.0:
            continue
        for j in range(model.first_z):
            # Row i has h = 1. Find the weight of its y in coefficient j, and compare that with the
            # coefficient's standard error for σ = 1, which is in row 0 of `to_coef`.
            reliance = 0.0
            for k in range(x.rank):
                reliance += design.to_coef[(1 + k) * model.x_pitch + j] * x.columns[k * x.pitch + i]
            if abs(reliance) > LEAST_RELIANCE * design.to_coef[j]:
                estimates.knowable[j] = math.nan
    if model.n_codes and not model.key_column:  # `sandwich` has the usual factor for clusters
        fill(inflation, 0, x.padded, 1.0)


@kernel
def find_meat(
    model: Model,
    design: Design,
    columns: Basis,
    score: Out[Doubles],
    clusters: Out[ClusterSums],
    out: Out[Doubles],
) -> None:
    """Compute the variance of the product of `columns` with the column `score`, for `sandwich`.

    Without clusters, that is columns' diag(score²) columns. Its lower triangle goes to the matrix
    `out`, and `score` is squared in place. With clusters, the matrices are left in `clusters`
    instead.
    """
    if model.n_codes:
        # The score is summed as it is, with no centring and no allowance for skew.
        clusters.score = score
        clusters.mean = 0.0
        clusters.slope = 0.0
        find_variances(model, design, columns, clusters)
    else:
        product(score, score, score, columns.padded)
        cross_products(columns, out, clusters.pitch, score, WHOLE_COLUMN)


@kernel
def sandwich(
    model: Model,
    design: Design,
    clusters: Out[ClusterSums],
    meat: Doubles,
    size: int,
    n_fitted: int,
    bread: Doubles,
) -> float:
    """Return the variance bread' V bread of one estimate, where `find_meat` has just computed V.

    `bread` has `size` entries. Without clusters, V is `meat`. With clusters, each V has Stata's
    small-sample factor for a regression with `n_fitted` coefficients. Two keys give the sum of
    their variances less that of their pairs, or the larger of the two if that is not positive.
    See "Estimates" in docs/method.md.
    """
    if not model.n_codes:
        return quadratic_form(meat, clusters.pitch, size, bread)
    n = design.x.n
    n_groupings = design.clusters.n_groupings
    both = 0.0
    largest = 0.0
    # The first key, the second, and their pairs. Pairs that are single rows are not a grouping.
    for number in range(1 if n_groupings == 1 else 3):
        matrix = variance_by(number, clusters)
        variance = quadratic_form(matrix, clusters.pitch, size, bread)
        if not model.key_column:  # Stata's factor; absorbing has scaled the rows in its place
            count = design.clusters.groupings[number].count if number < n_groupings else n
            variance *= count / (count - 1) * (n - 1) / (n - n_fitted)
        if number != PAIRS:
            both = both + variance
            largest = larger(variance, largest)
        else:
            both -= variance
    return both if both > 0.0 else largest


@kernel
def weigh_rows(x: Basis, tuning: Tuning, fit: Fit, estimates: Out[EstimatesState]) -> float:
    """Write the columns that the estimates need: w (1 - βu²), ψ / (1 - h) and v, for each row.

    They are computed from the residuals alone, which is all that a root from the lanes has. Return
    d, which is how fast the mean of v rises with the log variance.
    See "Estimates" in docs/method.md.
    """
    beta = tuning.beta
    inverse_sigma = 1.0 / fit.sigma
    slopes = like(load_wide(fit.residuals, 0), 0.0)  # Σu dv/du, which is 2 n d
    for i in range(0, x.padded, PAD):
        u = clamp(load_wide(fit.residuals, i) * inverse_sigma, tuning.limit)
        square = u * u
        weight = robust_weight(square, beta)
        coef_score = weight * u
        bent = bend(square, beta)
        store(estimates.curvatures, i, weight * bent)
        store(estimates.coef_scores, i, coef_score * load_wide(estimates.inflation, i))
        store(estimates.score, i, variance_score(square, weight, tuning.centre))
        slopes = fma(variance_slope(coef_score, bent, beta), u, slopes)
    fill(estimates.score, x.n, x.padded, 0.0)
    return 0.5 * total(slopes) / x.n


@kernel
def robust_stderrs(
    model: Model,
    design: Design,
    sigma: float,
    estimates: Out[EstimatesState],
    clusters: Out[ClusterSums],
    system: Out[System],
    out: Out[Doubles],
) -> None:
    """Write the sandwich standard error of each coefficient to `out`, in the user's units.

    The bread is the inverse of Q' diag(w (1 - βu²)) Q, and the meat comes from ψ / (1 - h).
    `weigh_rows` must have written both columns. `sigma` is σ in the units of y.
    See "Estimates" in docs/method.md.
    """
    x = design.x
    skipped = 1 - model.intercept  # column 0 is the constant, which may have no coefficient
    cross_products(x, system.matrix, system.pitch, estimates.curvatures, WHOLE_COLUMN)
    factorise(system, x.rank, LEAST_PIVOT)
    find_meat(model, design, x, estimates.coef_scores, clusters, estimates.meat)
    for j in range(skipped, model.first_z):
        # Coefficient j is this combination of those on Q. Solving turns it into its bread.
        for k in range(x.rank):
            system.gradient[k] = design.transform[k * model.x_pitch + j]
        solve(system, x.rank, system.gradient, system.step)
        variance = sandwich(
            model, design, clusters, estimates.meat, size=x.rank, n_fitted=x.rank, bread=system.step
        )
        # The last two factors are NaN for a dropped regressor, and for one that rests on a row with
        # h = 1.
        out[j - skipped] = sigma * math.sqrt(variance) * design.scales[j] * estimates.knowable[j]


@kernel
def take_first_step(
    model: Model, design: Design, score: Doubles, slope: float, estimates: Out[EstimatesState]
) -> None:
    """Estimate the effects in one step from constant variance, by regressing `score` on U.

    `score` is v, and `slope` is d, from `weigh_rows`. The coefficients over d go to
    `estimates.along`. The residuals, their mean square and d are kept for `write_effects`.
    See "Estimates" in docs/method.md.
    """
    tested = design.tested
    along = estimates.along
    project(tested, along, score)
    squares = subtract(tested, estimates.score_residuals, score, along)
    # The constant and any controls count among the coefficients.
    freedom = tested.n - tested.rank - (design.nuisance.rank if model.partialled else 1)
    multiply(along, 1.0 / slope, along, tested.rank)
    estimates.slope = slope
    estimates.mean_square = squares / freedom


@kernel
def take_model_effects(tested: Basis, model: VarianceModel, estimates: Out[EstimatesState]) -> None:
    """Take the effects from a fitted variance model, as the coefficients of its log variances on U.

    `tested` is U. At that model's root the monotone score has no trend in Z, so centring it gives
    its residuals. They are kept for `write_effects`, with HC3's factor.
    See "The variance model" in docs/method.md.
    """
    residuals = estimates.score_residuals
    project(tested, estimates.along, model.log_spreads)
    # A log variance is twice a log spread.
    multiply(estimates.along, factor=2.0, target=estimates.along, padded=tested.rank)
    copy(model.monotone, residuals, tested.padded)
    squares = centre(residuals, model.z.constant, tested.padded)
    estimates.slope = model.slope
    estimates.mean_square = squares / (tested.n - model.z.rank)
    for i in range(0, tested.padded, PAD):
        store(residuals, i, load_wide(residuals, i) / (1.0 - load_wide(model.leverages, i)))


@kernel
def write_effects(
    model: Model,
    design: Design,
    estimates: Out[EstimatesState],
    clusters: Out[ClusterSums],
    effects: Out[Doubles],
    stderrs: Out[Doubles],
) -> None:
    """Write the effect of each column of Z to `effects`, and its standard error to `stderrs`.

    `estimates` holds the effects on U and the residuals of the score behind them. Each standard
    error is the larger of the sandwich and the ordinary one, divided by that score's slope. A
    dropped column gets NaN. See "Estimates" in docs/method.md.
    """
    tested = design.tested
    find_meat(model, design, tested, estimates.score_residuals, clusters, estimates.meat)
    for number in range(model.z_width):
        # These weights turn the effects on U into that of this column, and so are its bread too.
        row = estimates.to_effect + number * estimates.coordinates.pitch
        scale = estimates.z_scales[number]  # back to the user's units; NaN if it was dropped
        effect = squares = 0.0
        for k in range(tested.rank):
            effect = effect + row[k] * estimates.along[k]
            squares = squares + row[k] * row[k]
        n_fitted = tested.rank + 1  # with the constant
        robust = sandwich(model, design, clusters, estimates.meat, tested.rank, n_fitted, row)
        # The sandwich alone is far too small for a dummy on a few rows.
        stderr = math.sqrt(larger(robust, squares * estimates.mean_square)) / estimates.slope
        effects[number] = effect * scale
        stderrs[number] = stderr * scale
