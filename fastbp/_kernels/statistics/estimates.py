"""The slopes of log variance on Z, and standard errors that do not assume constant variance."""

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
    return where(freedom > LEAST_FREEDOM, 1.0 / freedom, 0.0)


@kernel
def measure_inflation(model: Model, design: Design, estimates: Out[EstimatesState]) -> None:
    """Write HC3's 1 / (1 - h) for each row, and mark coefficients that rest on a row with h = 1."""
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
    """Compute the variance of columns' score: from its rows into `out`, or from its clusters."""
    if model.n_codes:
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
    """bread' V bread, after `find_meat`, for a regression with `n_fitted` coefficients."""
    if not model.n_codes:
        return quadratic_form(meat, clusters.pitch, size, bread)
    n = design.x.n
    n_groupings = design.clusters.n_groupings
    both = 0.0
    largest = 0.0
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
    """Write each row's curvature, inflated coefficient score and variance score.

    These come from the residuals alone, which is all that a root from the lanes has. Returns the
    slope of the mean variance score in log variance.
    """
    beta = tuning.beta
    inverse_sigma = 1.0 / fit.sigma
    slopes = like(load_wide(fit.residuals, 0), 0.0)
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
    """Write each coefficient's sandwich standard error, from the columns of `weigh_rows`."""
    x = design.x
    skipped = 1 - model.intercept
    cross_products(x, system.matrix, system.pitch, estimates.curvatures, WHOLE_COLUMN)
    factorise(system, x.rank, LEAST_PIVOT)
    find_meat(model, design, x, estimates.coef_scores, clusters, estimates.meat)
    for j in range(skipped, model.first_z):
        for k in range(x.rank):
            system.gradient[k] = design.transform[k * model.x_pitch + j]
        solve(system, x.rank, system.gradient, system.step)
        variance = sandwich(model, design, clusters, estimates.meat, x.rank, x.rank, system.step)
        out[j - skipped] = sigma * math.sqrt(variance) * design.scales[j] * estimates.knowable[j]


@kernel
def take_first_step(
    model: Model, design: Design, score: Doubles, slope: float, estimates: Out[EstimatesState]
) -> None:
    """Estimate the effects in one step from constant variance, by regressing v on U."""
    tested = design.tested
    along = estimates.along
    project(tested, along, score)
    squares = subtract(tested, estimates.score_residuals, score, along)
    freedom = tested.n - tested.rank - (design.nuisance.rank if model.partialled else 1)
    multiply(along, 1.0 / slope, along, tested.rank)
    estimates.slope = slope
    estimates.mean_square = squares / freedom


@kernel
def take_model_effects(tested: Basis, model: VarianceModel, estimates: Out[EstimatesState]) -> None:
    """Take the effects from a fitted variance model, whose monotone score is free of Z."""
    residuals = estimates.score_residuals
    project(tested, estimates.along, model.log_spreads)
    multiply(estimates.along, 2.0, estimates.along, tested.rank)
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
    """Write the effect of each column of Z, and its standard error."""
    tested = design.tested
    find_meat(model, design, tested, estimates.score_residuals, clusters, estimates.meat)
    for number in range(model.z_width):
        row = estimates.to_effect + number * estimates.coordinates.pitch
        scale = estimates.z_scales[number]
        effect = squares = 0.0
        for k in range(tested.rank):
            effect = effect + row[k] * estimates.along[k]
            squares = squares + row[k] * row[k]
        # The sandwich alone is far too small for a dummy on a few rows.
        robust = sandwich(
            model, design, clusters, estimates.meat, tested.rank, tested.rank + 1, row
        )
        stderr = math.sqrt(larger(robust, squares * estimates.mean_square)) / estimates.slope
        effects[number] = effect * scale
        stderrs[number] = stderr * scale
