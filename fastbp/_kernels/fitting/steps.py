"""The moves that the solver makes.

`x` is the orthonormal basis Q of X, and `y` is the padded response. A row has the standardised
residual u, the robust weight w, the coefficient score ψ = w u and the variance score v. The fit
minimises the divergence H.

See "The fit" in docs/method.md.
"""

import math

from fastbp._kernels.algebra.cholesky import factorise, solve
from fastbp._kernels.algebra.columns import subtract
from fastbp._kernels.algebra.state import Basis, System
from fastbp._kernels.fitting.formulas import (
    LEAST_PIVOT,
    LEAST_SINGLE_PIVOT,
    flatness,
    is_trusted,
    scale_factor,
    step_length,
)
from fastbp._kernels.fitting.scale import score_sum, solve_scale
from fastbp._kernels.fitting.state import SCALE_SLOPE, Fit, Tuning
from fastbp._kernels.fitting.sweep import GRADIENT, LEAST_SQUARES, NEWTON, single_sweep, sweep
from fastbp._kernels.machine.language import *

# How a Newton step is found: in single precision, or in double with a fresh or the last matrix.
SINGLE, FRESH, REUSED = range(3)


@kernel
def fold_shift(rank: int, fit: Out[Fit]) -> None:
    """Add the pending Newton steps in `fit.shift` to the `rank` coefficients, and clear the shift.

    The caller must bring the residuals up to date.
    """
    for j in range(rank):
        fit.coef[j] = fit.coef[j] + fit.shift[j]
        fit.shift[j] = 0.0
    fit.shifted = 0


@kernel
def anchor(x: Basis, y: Doubles, fit: Out[Fit]) -> None:
    """Add the pending Newton steps to the coefficients, and recompute the residuals from `y`.

    Updating the residuals step by step would lose their digits after a huge outlier.
    """
    fold_shift(x.rank, fit)
    subtract(x, fit.residuals, y, fit.coef)


@kernel
def reference_round(
    x: Basis, amplification: Doubles, y: Doubles, tuning: Tuning, fit: Out[Fit], system: Out[System]
) -> int:
    """Take one round of the reference iteration: weighted least squares, and then solving for σ.

    The distance moved, in units of σ, is left in `fit.moved`. Return the status of `solve_scale`,
    to which `amplification` is passed. See "The fit" in docs/method.md.
    """
    sigma = fit.sigma
    # This puts Q' diag(w) Q in `system.matrix` and Q'ψ in `system.gradient`. A pivot that fails
    # leaves its coefficient where it is.
    sweep(x, system.sums, system.pitch, tuning, fit, LEAST_SQUARES)
    factorise(system, x.rank, LEAST_PIVOT)
    squares = solve(system, x.rank, system.gradient, system.step)
    for j in range(x.rank):
        fit.shift[j] += sigma * system.step[j]
    anchor(x, y, fit)
    status = solve_scale(x, amplification, y, tuning, fit, system)
    fit.moved = math.sqrt(squares / x.n) + abs(fit.sigma / sigma - 1.0)
    return status


@kernel
def newton_step(
    x: Basis, tuning: Tuning, trust: float, kind: int, fit: Out[Fit], system: Out[System]
) -> float:
    """Compute Newton's step for Q'ψ = 0 and Σv = 0, and put it in `system.step`.

    The step has an entry for each coefficient, in units of σ, and a last one for log σ. `kind` is
    SINGLE for single precision, FRESH for a new matrix in double precision, or REUSED to keep the
    last matrix. Return the step's length, or infinity if the matrix is not positive definite or the
    step exceeds `trust`, which is a squared length per row. See "The fit" in docs/method.md.
    """
    rank = x.rank
    step = system.step
    # The pass fills parts of `system.sums`: the totals, Q'ψ in `system.gradient` and, with NEWTON,
    # `system.mixed` and the coefficients' block of `system.matrix`.
    if kind == SINGLE:
        single_sweep(x, system.sums, system.pitch, tuning, fit, NEWTON)
    else:
        sweep(x, system.sums, system.pitch, tuning, fit, NEWTON if kind == FRESH else GRADIENT)
    scores = score_sum(x, tuning, system.sums)
    system.gradient[rank] = scores
    if kind != REUSED:
        last_row = system.matrix + rank * system.pitch
        for j in range(rank):
            last_row[j] = system.mixed[j]
        # The term β Σv comes from the factor σ**-β in H.
        last_row[rank] = system.sums[SCALE_SLOPE] + tuning.beta * scores
        if not factorise(system, rank + 1, LEAST_SINGLE_PIVOT if kind == SINGLE else LEAST_PIVOT):
            return math.inf
    # `solve` returns the product of the step with the gradient.
    decrement = solve(system, rank + 1, system.gradient, step)
    squares = 0.0
    for j in range(rank):
        squares += step[j] * step[j]
    fit.flatness = flatness(squares, step[rank], x.n, decrement)
    return step_length(decrement, x.n) if is_trusted(squares, step[rank], x.n, trust) else math.inf


@kernel
def take_step(rank: int, step: Doubles, fit: Out[Fit]) -> None:
    """Move the fit by a Newton step, which has `rank` entries in units of σ and then one for log σ.

    The coefficients' part is only added to `fit.shift`. The next pass over the rows applies it.
    """
    fit.sigma *= scale_factor(step[rank])
    for j in range(rank):
        fit.shift[j] += fit.sigma * step[j]
    fit.shifted = 1
