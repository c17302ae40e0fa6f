"""Takes the controls out of the scores, and builds a Z that comes from the fit."""

import math

from fastbp._kernels.algebra.basis import KEPT_ALONE, extend, orthogonalise, start_with_constant
from fastbp._kernels.algebra.columns import copy, dot, fill, product, rescale
from fastbp._kernels.algebra.state import Basis
from fastbp._kernels.design.state import Design, Model, Response
from fastbp._kernels.design.z_basis import settle_z
from fastbp._kernels.fitting.state import Fit, Tuning
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.memory import cancelled
from fastbp._kernels.machine.structs import Doubles, Out
from fastbp._kernels.statistics.state import SOLVER_ERROR, FittedColumn, Scores


@kernel
def coefficient_scores(x: Basis, tuning: Tuning, fit: Fit, out: Out[Doubles]) -> None:
    if tuning.beta == 0.0:
        copy(fit.standardised, out, x.padded)
    else:
        product(fit.standardised, fit.weights, out, x.padded)


@kernel
def residual_variance(
    nuisance: Out[Basis], score: Doubles, lags: int, variance: float, out: Out[Doubles]
) -> float:
    if lags:
        copy(score + lags, out, nuisance.padded)
        fill(out, nuisance.n, nuisance.padded, 0.0)
        score = out
    repeat_below = KEPT_ALONE * nuisance.n * variance
    squares = orthogonalise(nuisance, score, out, repeat_below, nuisance.projection, nuisance.spare)
    n_controls = nuisance.rank - 1
    return squares / (nuisance.n - n_controls)


@kernel
def partial_out(
    model: Model, tuning: Tuning, fit: Fit, design: Out[Design], scores: Out[Scores]
) -> None:
    """Test what the constant and the controls leave of the scores, in the rows that have lags."""
    x, nuisance, lags = design.x, design.nuisance, model.lags
    variance, monotone = scores.partialled, scores.partialled + x.padded
    scores.mean_square = residual_variance(
        nuisance, scores.variance, lags, scores.mean_square, variance
    )
    if not (lags or model.key_column):  # only the plain test's allowance for skew reads this
        coefficient_scores(x, tuning, fit, monotone)
        scores.cross = dot(variance, monotone, x.padded) / x.n
    source, before = scores.tested_monotone, scores.monotone_variance
    scores.monotone_variance = residual_variance(nuisance, source, lags, before, monotone)
    scores.tested_variance, scores.tested_monotone = variance, monotone


@kernel
def build_fitted_z(
    model: Model,
    z_column: FittedColumn,
    response: Response,
    fit: Fit,
    scores: Scores,
    design: Out[Design],
) -> None:
    z, squares = design.z, design.tested.spare
    start_with_constant(z, design.z_room, design.x.n - model.lags, design.x.pitch)
    for number in range(model.z_width):
        if cancelled(z.cancel):
            break
        column = z.columns + z.rank * z.pitch
        squares[0] = z_column(model, design, response, fit, scores, number, column)
        rescale(column, z.n, squares)
        extend(z, column, squares[0], SOLVER_ERROR * math.sqrt(squares[0]))
    settle_z(model, design)
