"""The effects for `monotone`: a model of log variance, fitted while the residuals are held fixed.

With A = [constant, controls, U] and gᵢ = uᵢ² exp(-Aᵢ'θ), it solves A'(s(g) - s̄) = 0 for θ. Here s
is the monotone score, and s̄ is its mean at θ = 0. See "Estimates" in docs/method.md.

U is the orthonormal basis of centred Z, and u is a standardised residual. A row's *log variance* is
Aᵢ'θ, and its robust weight is w = exp(-β g / 2).
"""

import math

from fastbp._kernels.algebra.basis import place
from fastbp._kernels.algebra.cholesky import ANY_POSITIVE, factorise, solve
from fastbp._kernels.algebra.columns import (
    centre,
    dot,
    fill,
    find_leverages,
    largest_size,
    product,
    project,
    remove,
    subtract,
)
from fastbp._kernels.algebra.gram import WHOLE_COLUMN, cross_products
from fastbp._kernels.algebra.state import System
from fastbp._kernels.design.state import Design, Model
from fastbp._kernels.fitting.formulas import robust_weight
from fastbp._kernels.fitting.state import Fit, Tuning
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.estimates import inverse_or_zero
from fastbp._kernels.statistics.state import EstimatesState, HeldFit
from fastbp._kernels.statistics.variance_model import exponential, monotone_score

# No step moves a row's log variance by more than this.
LONGEST_MOVE = 2.0
# Newton's step leaves an error of about its square, so a move this short is the last.
LAST_MOVE = 4e-5
# A step that would move a row this far is in a direction in which no row's score responds. There is
# no root if that lasts for so many steps, since those rows' residuals must then be 0.
BLIND_MOVE = 1e6
MOST_BLIND_STEPS = 60
# An extreme row of Z can need a log variance in the hundreds, and so hundreds of steps.
MOST_STEPS = 5000
# Added to the diagonal of Newton's matrix, which is singular while a group's rows have no weight.
RIDGE = 1e-10
# Standardised residuals and log variances are clamped to these, so that g cannot overflow.
LARGEST_RESIDUAL = 1e75
LARGEST_LOG_VARIANCE = 300.0


@formula
def least_residual(tol: Number) -> Number:
    """Return the size of u below which it is only the error of a fit with this tolerance."""
    # A fit's error can be ten times its tolerance. The floor is that of docs/method.md.
    return larger(10.0 * tol, 1e-7)


@formula
def next_limit(limit: Number, move: Number, turn: Number) -> Number:
    """Return the limit on a step that would move some row's log variance by `move`.

    `turn` is the product of this step and the last. The limit is halved when a long step turns
    back, and recovers slowly otherwise.
    """
    overshot = (turn < 0.0) & (move > 0.5 * limit)
    return where(overshot, 0.5 * limit, smaller(1.2 * limit, LONGEST_MOVE))


@kernel
def place_basis(model: Model, design: Design, held: Out[HeldFit]) -> None:
    """Point `held.basis` at A, and write each row's 1 / (1 - leverage in A) to `held.inflation`."""
    tested = design.tested
    basis = held.basis
    # The constant and the controls lie just before U.
    n_nuisance = design.nuisance.rank if model.partialled else 1
    first_column = tested.columns + -n_nuisance * tested.pitch
    place(basis, first_column, n_nuisance + tested.rank, tested.n, tested.pitch)
    basis.team = tested.team
    find_leverages(basis, held.inflation)
    for i in range(0, basis.padded, PAD):
        store(held.inflation, i, inverse_or_zero(1.0 - load_wide(held.inflation, i)))


@kernel
def hold_residuals(residuals: Doubles, sigma: float, tol: float, held: Out[HeldFit]) -> None:
    """Keep the standardised residuals in `held`, and start the model at θ = 0.

    `residuals` starts at the first tested row, and is divided by `sigma`. A residual that is only
    the error of a fit with the tolerance `tol` becomes exactly 0.
    """
    basis = held.basis
    inverse_sigma = 1.0 / sigma
    least = least_residual(tol)
    for i in range(0, basis.padded, PAD):
        u = clamp(load_wide(residuals, i) * inverse_sigma, LARGEST_RESIDUAL)
        store(held.standardised, i, where(exceeds(u * u, least * least), u, 0.0))
    fill(held.standardised, basis.n, basis.padded, 0.0)
    fill(held.log_variances, 0, basis.padded, 0.0)
    fill(held.coef, 0, basis.rank, 0.0)
    fill(held.last_step, 0, basis.rank, 0.0)


@kernel
def score_held_rows(tuning: Tuning, held: Out[HeldFit], scores: Out[Doubles]) -> None:
    """Write each row's s(g) to the column `scores`, and its w g to `held.slopes`, at the current θ.

    Here g is u² over the row's modelled variance, and w = exp(-β g / 2). The product w g is how
    fast s(g) falls as the row's log variance rises. See "Estimates" in docs/method.md.
    """
    beta = tuning.beta
    limit = tuning.limit
    padded = held.basis.padded
    standardised = held.standardised
    log_variances = held.log_variances
    slopes = held.slopes
    # In two loops, because the processor overlaps short chains of arithmetic better than long ones.
    for i in range(0, padded, PAD):
        log_variance = clamp(load_wide(log_variances, i), LARGEST_LOG_VARIANCE)
        u = load_wide(standardised, i) * exponential(-0.5 * log_variance)
        store(scores, i, clamp(u, limit))  # ±√g, which the next loop replaces by s(g)
    for i in range(0, padded, PAD):
        u = load_wide(scores, i)
        weight = robust_weight(u * u, beta)
        store(scores, i, monotone_score(u, weight, beta))
        store(slopes, i, weight * (u * u))


@kernel
def find_held_step(
    scores: Doubles, first_sum: float, held: Out[HeldFit], system: Out[System]
) -> float:
    """Put Newton's step in `system.step`. Return the most that it moves a row's log variance.

    `first_sum` is the product of the scores with the constant column at θ = 0. Each row's move is
    left in `held.moves`, with its sign reversed.
    """
    basis = held.basis
    project(basis, system.gradient, scores)
    # The gradient is A'(s - s̄). Only the constant column has a product with s̄.
    system.gradient[0] -= first_sum
    cross_products(basis, system.matrix, system.pitch, held.slopes, WHOLE_COLUMN)
    for j in range(basis.rank):
        system.matrix[j * system.pitch + j] += RIDGE
    factorise(system, basis.rank, least_pivot=ANY_POSITIVE)
    solve(system, basis.rank, system.gradient, system.step)
    fill(held.moves, 0, basis.padded, 0.0)
    subtract(basis, held.moves, held.moves, system.step)  # 0 - A step
    return largest_size(held.moves, basis.padded)


@kernel
def solve_held_fit(
    tuning: Tuning, held: Out[HeldFit], scores: Out[Doubles], system: Out[System], cancel: int
) -> int:
    """Find θ by Newton's method from 0, and return whether there is a root.

    θ is left in `held.coef`, and s(g) at that θ in the column `scores`. `cancel` is the address of
    the flag that stops the work.

    See "Estimates" in docs/method.md.
    """
    basis = held.basis
    step = system.step
    score_held_rows(tuning, held, scores)
    first_sum = dot(scores, basis.constant, basis.padded)  # √n s̄
    limit = LONGEST_MOVE
    n_blind = 0  # the steps in a direction in which no row's score responds
    for _ in range(MOST_STEPS):
        # The step goes to `system.step`. `move` is the most that it changes a row's log variance.
        move = find_held_step(scores, first_sum, held, system)
        n_blind += move > BLIND_MOVE
        if cancelled(cancel) or not move < math.inf or n_blind > MOST_BLIND_STEPS:
            return 0
        turn = 0.0  # negative if this step turns back on the last, which may tighten the limit
        for j in range(basis.rank):
            turn += step[j] * held.last_step[j]
        limit = next_limit(limit, move, turn)
        share = smaller(limit / move, 1.0)
        for j in range(basis.rank):
            held.coef[j] += share * step[j]
            held.last_step[j] = step[j]
        # `held.moves` is minus A times the step, so subtracting it moves the log variances forward.
        remove(held.log_variances, share, held.moves, basis.padded)
        score_held_rows(tuning, held, scores)
        if move < LAST_MOVE:
            return 1
    return 0


@kernel
def take_held_effects(
    model: Model,
    design: Design,
    tuning: Tuning,
    fit: Fit,
    estimates: Out[EstimatesState],
    system: Out[System],
) -> None:
    """Estimate the effects by the held fit, and leave in `estimates` what `write_effects` reads.

    That is θ on the columns of U, the scores' residuals with HC3's factor, their mean square, and
    the mean of w g. If there is no root, the effects and their standard errors will be NaN.
    See "Estimates" in docs/method.md.
    """
    held = estimates.held
    basis = held.basis
    residuals = estimates.score_residuals
    if held.version != design.version:
        held.version = design.version
        place_basis(model, design, held)
    # With `Arch`, the first rows lack some lags, and are not tested.
    hold_residuals(fit.residuals + model.lags, fit.sigma, tuning.tol, held)
    # This leaves θ in `held.coef`, and the scores s(g) in `residuals`.
    if not solve_held_fit(tuning, held, residuals, system, design.x.cancel):
        fill(estimates.along, 0, design.tested.rank, math.nan)
        estimates.slope = math.nan
        return
    n_nuisance = basis.rank - design.tested.rank
    for k in range(design.tested.rank):
        estimates.along[k] = held.coef[n_nuisance + k]
    # At the root, a regression of the scores on A explains only their mean.
    squares = centre(residuals, basis.constant, basis.padded)
    product(residuals, held.inflation, residuals, basis.padded)
    estimates.mean_square = squares / (basis.n - basis.rank)
    # The constant column is 1 / √n, so this is the mean of w g.
    estimates.slope = dot(held.slopes, basis.constant, basis.padded) / math.sqrt(basis.n)
