"""The moves that the solver makes."""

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
    """Add the Newton steps taken so far to the coefficients."""
    for j in range(rank):
        fit.coef[j] = fit.coef[j] + fit.shift[j]
        fit.shift[j] = 0.0
    fit.shifted = 0


@kernel
def anchor(x: Basis, y: Doubles, fit: Out[Fit]) -> None:
    """Fold the shift into the coefficients, and recompute the residuals from y.

    Summed steps would have lost their digits after a huge outlier.
    """
    fold_shift(x.rank, fit)
    subtract(x, fit.residuals, y, fit.coef)


@kernel
def reference_round(
    x: Basis, amplification: Doubles, y: Doubles, tuning: Tuning, fit: Out[Fit], system: Out[System]
) -> int:
    """Take weighted least squares and then solve for σ. Leaves the distance in `fit.moved`."""
    sigma = fit.sigma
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
    """Put Newton's step in `system.step`. Returns its length, or infinity if it is not safe."""
    rank = x.rank
    step = system.step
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
        last_row[rank] = system.sums[SCALE_SLOPE] + tuning.beta * scores
        if not factorise(system, rank + 1, LEAST_SINGLE_PIVOT if kind == SINGLE else LEAST_PIVOT):
            return math.inf
    decrement = solve(system, rank + 1, system.gradient, step)
    squares = 0.0
    for j in range(rank):
        squares += step[j] * step[j]
    fit.flatness = flatness(squares, step[rank], x.n, decrement)
    return step_length(decrement, x.n) if is_trusted(squares, step[rank], x.n, trust) else math.inf


@kernel
def take_step(rank: int, step: Doubles, fit: Out[Fit]) -> None:
    """Move the fit by a Newton step: its coefficients in units of σ, and then its log σ."""
    fit.sigma *= scale_factor(step[rank])
    for j in range(rank):
        fit.shift[j] += fit.sigma * step[j]
    fit.shifted = 1
