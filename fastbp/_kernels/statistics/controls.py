"""Removes the controls from the scores, and builds a Z that comes from the fit.

ψ is the coefficient score, and U is the orthonormal basis of centred Z. A score's *form* holds its
moments. `design.nuisance` is the orthonormal basis of the constant and the controls.
"""

import math

from fastbp._kernels.algebra.basis import KEPT_ALONE, extend, orthogonalise, start_with_constant
from fastbp._kernels.algebra.columns import copy, dot, fill, rescale
from fastbp._kernels.design.state import Design, Model, Response
from fastbp._kernels.design.z_basis import settle_z
from fastbp._kernels.fitting.state import Fit, Tuning
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.scores import coefficient_scores
from fastbp._kernels.statistics.state import SOLVER_ERROR, FittedColumn, Scores, Tests


@kernel
def partial_out(
    model: Model, tests: Tests, tuning: Tuning, fit: Fit, design: Out[Design], scores: Out[Scores]
) -> None:
    """Regress each score on the constant and the controls, and make its residuals the tested score.

    With `Arch`, the first rows, which lack some lags, are dropped first. Each form's mean, variance
    and covariance with ψ become those of the residuals. Without lags this also writes ψ to
    `scores.coef_scores`, which is all that a clustered test without controls needs of it.
    See "Controls" in docs/method.md.
    """
    x = design.x
    nuisance = design.nuisance
    lags = model.lags
    if not lags:
        coefficient_scores(x, scores.coef_scores, tuning, fit)
    if not (lags or (model.partialled and nuisance.rank > 1)):
        return
    for k in range(tests.n_scores):
        form = scores.forms[k]
        score = scores.columns + k * x.pitch
        out = scores.partialled + k * x.pitch
        if lags:
            copy(score + lags, out, nuisance.padded)
            fill(out, nuisance.n, nuisance.padded, 0.0)
            score = out
        repeat_below = KEPT_ALONE * nuisance.n * in_lane(form.variance, 0)
        # The residuals go to `out`, and are refined if their sum of squares is under
        # `repeat_below`, where digits have cancelled. The last two arguments are scratch.
        squares = orthogonalise(
            nuisance, score, out, repeat_below, nuisance.projection, nuisance.spare
        )
        n_controls = nuisance.rank - 1
        form.mean = 0.0
        form.variance = squares / (nuisance.n - n_controls)
        if tests.has_slope[k] and not lags:
            form.cross = dot(out, scores.coef_scores, x.padded) / x.n
    scores.tested = scores.partialled


@kernel
def build_fitted_z(
    model: Model,
    z_column: FittedColumn,
    response: Response,
    fit: Fit,
    scores: Scores,
    design: Out[Design],
) -> None:
    """Build U for a Z that comes from the fit: the fitted values, or the lags of the score.

    The kernel `z_column` writes each column, given its number. Such a column carries the solver's
    error, and is dropped if no more than that is new in it.
    """
    z = design.z
    squares = stack_block(design.z_room)  # a single number, which `rescale` updates
    start_with_constant(z, design.z_room, design.x.n - model.lags, design.x.pitch)
    for number in range(model.z_width):
        if cancelled(z.cancel):
            break
        # Write it in the basis's next free column, where `extend` makes it orthonormal.
        column = z.columns + z.rank * z.pitch
        squares[0] = z_column(model, design, response, fit, scores, number, column)
        rescale(column, z.n, squares)
        extend(z, column, squares[0], SOLVER_ERROR * math.sqrt(squares[0]))
    settle_z(model, design)  # removes the constant and the controls, which leaves U
