"""Fits the variance model, by Newton's method on the coefficients and the variances at once.

A row's *log spread* is the logarithm of its standard deviation over σ. The method starts from a fit
under the model's current weights, and works in that fit's own bases. Let r be the factor by which a
row's weighted residual has been rescaled since. The equations are then X'(r ψ) = 0, Σv = 0 and Z's
= 0, for the monotone score s.

A step has an entry for each column of Q, in units of σ, and then one for each column of `model.z`.
See "The variance model" in docs/method.md.

Q is the orthonormal basis `x` of X. A row has the standardised residual u, the robust weight w, the
coefficient score ψ = w u and the variance score v = w (u² - 1) + c.
"""

import math

from fastbp._kernels.algebra.columns import (
    dot,
    fill,
    largest_size,
    product,
    project,
    remove,
    subtract,
)
from fastbp._kernels.algebra.elimination import substitute, triangulate
from fastbp._kernels.algebra.gram import WHOLE_COLUMN, cross_products
from fastbp._kernels.algebra.state import Basis, System
from fastbp._kernels.fitting.formulas import bend, robust_weight, variance_slope
from fastbp._kernels.fitting.state import Fit, Tuning
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.catalogue import MONOTONE_SCORE
from fastbp._kernels.statistics.state import VarianceModel

# No step moves a row's log spread by more than this, and so its log variance by twice as much.
LONGEST_MOVE = 1.0
# Beyond this log spread, some rows' variance is on its way to 0.
MOST_LOG_SPREAD = 20.0
MOST_NEWTON_STEPS = 20
# After a step this short, the Jacobian serves again.
SHORT_ENOUGH_TO_REUSE = 1e-3
# Steps under this that no longer shrink are rounding error.
ROUNDING_STEP = 1e-6


@formula
def monotone_score(u: Number, weight: Number, beta: Number) -> Number:
    """Return the monotone score s = (2 / β) (1 - w), which is u² at β = 0."""
    return MONOTONE_SCORE.value(u, weight, beta)


@formula
def exponential(x: Number) -> Number:
    """Return exp(x) for each lane of a vector."""
    return exp2(x * (1.0 / math.log(2.0)))


@kernel
def start_from(x: Basis, fit: Fit, model: Out[VarianceModel]) -> None:
    """Make a weighted fit the model's current point: take its coefficients, and set each r to 1."""
    for j in range(x.rank):
        model.coef[j] = fit.coef[j] + fit.shift[j]
    fill(model.log_factors, 0, x.padded, 0.0)


@kernel
def sum_equations(
    x: Basis, y: Doubles, sigma: float, tuning: Tuning, model: Out[VarianceModel]
) -> None:
    """Evaluate the model's equations at its current point, and put their values in `model.step`.

    The values are Q'(r ψ), then Σv / √n in the place of Z's constant, and then Z's for the other
    columns of `model.z`. `y` and `sigma` are those of the weighted fit. Each row's r, u and w are
    kept for `find_jacobian`, and `model.slope` becomes the mean of w u².
    See "The variance model" in docs/method.md.
    """
    beta = tuning.beta
    limit = tuning.limit
    inverse_sigma = 1.0 / sigma
    subtract(x, model.residuals, y, model.coef)
    weights = squares = like(load_wide(y, 0), 0.0)
    for i in range(0, x.padded, PAD):
        factor = exponential(load_wide(model.log_factors, i))
        store(model.row_factors, i, factor)
        u = load_wide(model.residuals, i) * factor * inverse_sigma
        store(model.standardised, i, clamp(u, limit))
    for i in range(0, x.padded, PAD):
        u = load_wide(model.standardised, i)
        weight = robust_weight(u * u, beta)
        store(model.weights, i, weight)
        store(model.coef_scores, i, weight * u * load_wide(model.row_factors, i))
        store(model.monotone, i, monotone_score(u, weight, beta))
        weights = weights + weight
        squares = fma(weight * u, u, squares)
    model.slope = total(squares) / x.n
    project(x, model.step, model.coef_scores)
    project(model.z, model.step + x.rank, model.monotone)
    # The mean of v is mean(w u²) - mean(w) + c. A row of padding has weight 1.
    mean_score = model.slope - (total(weights) - (x.padded - x.n)) / x.n + tuning.centre
    model.step[x.rank] = mean_score * math.sqrt(x.n)


@kernel
def add_gram_block(
    basis: Basis, weights: Doubles, out: Out[Doubles], pitch: int, system: Out[System]
) -> None:
    """Write B' diag(weights) B, where B is the basis's columns, as a square block of the Jacobian.

    `out` is the block's top left entry, and the Jacobian's rows are `pitch` apart. Both triangles
    are written. `system` is scratch.
    """
    cross_products(basis, system.matrix, system.pitch, weights, WHOLE_COLUMN)
    for j in range(basis.rank):
        for k in range(j + 1):
            entry = system.matrix[j * system.pitch + k]
            out[j * pitch + k] = entry
            out[k * pitch + j] = entry


@kernel
def find_jacobian(
    x: Basis, beta: float, pitch: int, model: Out[VarianceModel], system: Out[System]
) -> None:
    """Fill `model.jacobian` with minus the equations' derivatives, just after `sum_equations`.

    It has a row for each equation and a column for each entry of a step, and its rows are `pitch`
    apart. Each block is a product of Q or Z with Q or Z, in which the rows have the weights that
    the first loop computes. See "The variance model" in docs/method.md.
    """
    z = model.z
    rank = x.rank
    jacobian = model.jacobian
    factors = model.row_factors
    standardised = model.standardised
    weights = model.weights
    x_by_x = model.derivatives.x_by_x
    x_by_z = model.derivatives.x_by_z
    z_by_x = model.derivatives.z_by_x
    z_by_z = model.derivatives.z_by_z
    scale_by_x = model.derivatives.scale_by_x
    scale_by_z = model.derivatives.scale_by_z
    for i in range(0, x.padded, PAD):
        u = load_wide(standardised, i)
        weight = load_wide(weights, i)
        factor = load_wide(factors, i)
        psi = weight * u
        bent = bend(u * u, beta)  # 1 - βu²
        slope = variance_slope(psi, bent, beta)  # dv/du
        # u falls at the rate r in a fitted value. In a log spread, u and r fall at the rates u and
        # r. The derivatives in u are w (1 - βu²) for ψ, and 2ψ for s.
        store(x_by_x, i, weight * bent * factor * factor)
        store(x_by_z, i, psi * (bent + 1.0) * factor)
        store(z_by_x, i, 2.0 * psi * factor)
        store(z_by_z, i, 2.0 * psi * u)
        store(scale_by_x, i, slope * factor * z.constant[0])  # that equation is Σv / √n
        store(scale_by_z, i, slope * u * z.constant[0])
    # The two blocks off the diagonal. Z's first column stands for the equation of the scale.
    for k in range(z.rank):
        column = z.columns + k * z.pitch
        row = jacobian + (rank + k) * pitch
        # Column `rank + k` of the coefficients' equations, by way of `system.step` as scratch.
        product(column, x_by_z, model.weighted_column, x.padded)
        project(x, system.step, model.weighted_column)
        for j in range(rank):
            jacobian[j * pitch + rank + k] = system.step[j]
        # Row `rank + k`, in the coefficients' columns.
        if k:
            product(column, z_by_x, model.weighted_column, x.padded)
        project(x, row, model.weighted_column if k else scale_by_x)
    add_gram_block(x, x_by_x, jacobian, pitch, system)
    z_block = jacobian + (rank * pitch + rank)
    add_gram_block(z, z_by_z, z_block, pitch, system)
    project(z, z_block, scale_by_z)  # replaces that block's first row


@kernel
def take_limited_step(rank: int, sigma: float, model: Out[VarianceModel]) -> None:
    """Move the model by `model.step`, shortened so that no log spread moves by over LONGEST_MOVE.

    The step's first `rank` entries move the coefficients, in units of `sigma`. The others move the
    log spreads, and so are subtracted from `model.log_factors`.
    """
    z = model.z
    step = model.step
    share = 1.0
    fill(model.moves, 0, z.padded, 0.0)
    # `moves` becomes minus Z times the step. No single move can exceed the limit unless their sum
    # of squares, which `subtract` returns, exceeds its square.
    if subtract(z, model.moves, model.moves, step + rank) > LONGEST_MOVE * LONGEST_MOVE:
        share = smaller(LONGEST_MOVE / largest_size(model.moves, z.padded), 1.0)
    remove(model.log_factors, -share, model.moves, z.padded)  # adds `share` times the moves
    for j in range(rank):
        model.coef[j] += share * sigma * step[j]


@kernel
def step_size(step: Doubles, first: int, last: int, n: int) -> float:
    """Return the root mean square change to `n` rows from a step's entries `first` to `last`.

    The bases are orthonormal, so that follows from the entries' own sum of squares.
    """
    squares = 0.0
    for j in range(first, last):
        squares += step[j] * step[j]
    return math.sqrt(squares / n)


@kernel
def follow_joint_newton(
    x: Basis, y: Doubles, fit: Fit, tuning: Tuning, model: Out[VarianceModel], system: Out[System]
) -> int:
    """Solve the model's equations by Newton's method, starting from the weighted fit in `fit`.

    Return 1 at a root, where `model.log_factors` holds each row's log r. Return 0 if the Jacobian
    has a pivot that is not positive, or if the steps do not converge.
    See "The variance model" in docs/method.md.
    """
    size = x.rank + model.z.rank
    previous = math.inf  # the length of the last step
    pitch = whole_fours(size + 4)  # `project` writes in fours, and may pass a row's end
    start_from(x, fit, model)
    for _ in range(MOST_NEWTON_STEPS):
        # The equations' values go to `model.step`, where `substitute` turns them into the step.
        sum_equations(x, y, fit.sigma, tuning, model)
        if previous > SHORT_ENOUGH_TO_REUSE:
            find_jacobian(x, tuning.beta, pitch, model, system)
            if not triangulate(model.jacobian, pitch, size, x.cancel):
                return 0
        substitute(model.jacobian, pitch, size, model.step)
        length = step_size(model.step, first=0, last=size, n=x.n)
        if not length < math.inf:
            return 0
        take_limited_step(x.rank, fit.sigma, model)
        # The error that is left is about the next step, if the steps keep shrinking at this rate.
        error = length * smaller(length / previous, 1.0) if previous < math.inf else length
        if error < tuning.tol or previous <= length < ROUNDING_STEP:
            return 1
        previous = length
    return 0


@kernel
def find_scoring_step(
    x: Basis, y: Doubles, fit: Fit, tuning: Tuning, model: Out[VarianceModel]
) -> float:
    """Put a scoring step from the weighted fit in `model.step`, and return its size.

    The step moves only the log spreads. It is the regression of the monotone score on Z, divided by
    that score's slope. It is slower than Newton's method but safer, and its size shows how far the
    model is from its root. See "The variance model" in docs/method.md.
    """
    start_from(x, fit, model)
    sum_equations(x, y, fit.sigma, tuning, model)
    # `model.step` now holds the equations' values. Those of Q and of the constant are dropped.
    fill(model.step, 0, x.rank + 1, 0.0)
    for k in range(x.rank + 1, x.rank + model.z.rank):
        # The slope is in log variance, which is twice the log spread.
        model.step[k] /= 2.0 * model.slope
    return step_size(model.step, x.rank, x.rank + model.z.rank, x.n)


@kernel
def move_spreads(share: float, model: Out[VarianceModel]) -> int:
    """Move the model's log spreads by a `share` of the change that `model.log_factors` holds.

    The log spreads are then centred, and `model.factors` gets the factor that weights each row in
    the next fit. Return 0 if some log spread has grown so large that there is no finite fit, and
    else 1.
    """
    z = model.z
    log_spreads = model.log_spreads
    remove(log_spreads, share, model.log_factors, z.padded)
    remove(log_spreads, dot(log_spreads, z.constant, z.padded), z.constant, z.padded)
    for i in range(0, z.padded, PAD):
        store(model.factors, i, exponential(0.0 - load_wide(log_spreads, i)))
    return largest_size(log_spreads, z.padded) < MOST_LOG_SPREAD


@kernel
def variance_ratio(model: VarianceModel) -> float:
    """Return the highest variance that the model gives any row, divided by the lowest."""
    lowest = highest = 0.0  # the log spreads are centred, so 0 lies between the two
    for i in range(model.z.n):
        lowest = smaller(model.log_spreads[i], lowest)
        highest = larger(model.log_spreads[i], highest)
    return math.exp(2.0 * (highest - lowest))
