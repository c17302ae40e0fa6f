"""Solves the equation Σv = 0 for σ, with the residuals held fixed.

In the formulas here, `scores` is Σv, and `slope` is how fast that falls as log σ rises.
See "The fit" in docs/method.md.

`x` is the orthonormal basis Q of X. A row has the standardised residual u, the robust weight w and
the variance score v = w (u² - 1) + c.
"""

import math

from fastbp._kernels.algebra.basis import ROUNDING
from fastbp._kernels.algebra.state import Basis, System
from fastbp._kernels.codes import COLLAPSED, NOT_CONVERGED, OK
from fastbp._kernels.fitting.state import SCALE_SLOPE, WEIGHT_SUM, WEIGHTED_SQUARES, Fit, Tuning
from fastbp._kernels.fitting.sweep import SCALE, sweep
from fastbp._kernels.machine.language import *

# In log sigma. A longer step could pass over two roots at once.
LONGEST_STEP = 0.35
# A Newton step this short leaves an error of about its square, which later rounds remove.
SHORT_STEP = 0.01
# Enough of the longest steps to cross the range of a double.
MAX_STEPS = 500
# The least σ that is told from 0, whatever the data.
LEAST_SIGMA = 1e-300


@kernel
def score_sum(x: Basis, tuning: Tuning, sums: Doubles) -> float:
    """Return Σv = Σw u² - Σw + n c, from the totals that `sweep` has left in `sums`."""
    # A row of padding has residual 0 and weight 1.
    weights = sums[WEIGHT_SUM] - (x.padded - x.n)
    return sums[WEIGHTED_SQUARES] - weights + x.n * tuning.centre


@kernel
def rounding_scale(x: Basis, amplification: Doubles, fit: Fit) -> float:
    """Return the size of the residuals that rounding error alone would leave at the current fit.

    `amplification` says, for each column of Q, how many times it magnifies the rounding errors of
    the regressors. A σ at or below the result is as good as 0.
    """
    size = 0.0
    for j in range(x.rank):
        size += abs(fit.coef[j]) * amplification[j]
    return ROUNDING * size / math.sqrt(x.n)


@formula
def least_nonzero(least: Number, value: Number) -> Number:
    """Return the smaller of `least` and the size of `value`, unless `value` is 0."""
    return smaller(where(abs(value) > 0.0, abs(value), math.inf), least)


@kernel
def collapse_scale(x: Basis, amplification: Doubles, y: Doubles, fit: Out[Fit]) -> float:
    """Return the σ below which the fit has collapsed onto rows that lie exactly on one plane.

    That is mainly `rounding_scale`, to which `amplification` is passed. On the plane y = 0 the
    coefficients vanish along with σ, so a tiny share of the smallest nonzero |y| is added. That
    value is found once, and kept in `fit.least_y`. See "The fit" in docs/method.md.
    """
    if fit.least_y < 0.0:  # it has not been found yet
        least = like(load_wide(y, 0), math.inf)
        for i in range(0, x.padded, PAD):
            least = least_nonzero(least, load_wide(y, i))
        fit.least_y = least_lane(least)
    return rounding_scale(x, amplification, fit) + ROUNDING * fit.least_y + LEAST_SIGMA


@formula
def needs_clear_step(scores: Number, slope: Number) -> Number:
    """Return whether Newton's step in log σ would be downward, and longer than is allowed."""
    return -scores >= LONGEST_STEP * larger(slope, 0.0)


@formula
def clear_step(scores: Number, weighted_squares: Number, beta: Number) -> Number:
    """Return a downward step in log σ that is certain to pass no root of Σv = 0.

    The bound holds because v rises by at most (1 + β / 2) w for each unit of u². `weighted_squares`
    is Σw u². After a huge outlier, one such step crosses many powers of ten.
    """
    # Every u² may grow by this share before Σv can reach 0. The 1e-37 averts a division by 0.
    room = -scores / ((1.0 + 0.5 * beta) * weighted_squares + 1e-37)
    return -0.5 * log(1.0 + larger(room, 0.0))


@formula
def scale_step(scores: Number, slope: Number, clear: Number, low: Number, high: Number) -> Number:
    """Return a safeguarded Newton step in log σ, toward a root that lies from `low` to `high`.

    Those bounds are relative to the current point. A step is at most LONGEST_STEP, except that it
    may go as far down as `clear`, from `clear_step`. One that would leave the bounds goes to their
    middle instead.
    """
    # Where Newton's step is too long, or the slope is not positive, go the way of Σv's sign.
    longest = where(scores < 0.0, smaller(clear, -LONGEST_STEP), LONGEST_STEP)
    step = where(abs(scores) < LONGEST_STEP * slope, scores / slope, longest)
    # Strictly inside, or two of the longest steps could undo each other for ever.
    inside = ((low < step) & (step < high)) | (step == 0.0)
    return where(inside, step, 0.5 * (low + high))


@formula
def bracket(scores: Number, low: Number, high: Number) -> Number:
    """Return new bounds on the step in log σ to the root, given Σv at the current point.

    If Σv is positive, the root lies above that point, so `low` becomes 0. Otherwise `high` does.
    """
    return where(scores > 0.0, 0.0, low), where(scores > 0.0, high, 0.0)


@kernel
def solve_scale(
    x: Basis, amplification: Doubles, y: Doubles, tuning: Tuning, fit: Out[Fit], system: Out[System]
) -> int:
    """Move `fit.sigma` to the root of Σv = 0 that lies downhill, with the residuals held fixed.

    Return OK, NOT_CONVERGED, or COLLAPSED if σ falls to `collapse_scale`, which is what needs
    `amplification` and `y`. See "The fit" in docs/method.md.
    """
    floor = collapse_scale(x, amplification, y, fit)
    sums = system.sums
    low, high = -math.inf, math.inf  # bounds on the step in log σ from here to the root
    for _ in range(MAX_STEPS):
        if fit.sigma <= floor:
            return COLLAPSED
        if cancelled(x.cancel):
            break
        sweep(x, sums, system.pitch, tuning, fit, SCALE)  # writes the totals at this σ to `sums`
        scores = score_sum(x, tuning, sums)
        low, high = bracket(scores, low, high)
        slope = sums[SCALE_SLOPE]
        clear = 0.0  # a downward step that is known to pass no root, and so may be a long one
        if needs_clear_step(scores, slope):
            clear = clear_step(scores, sums[WEIGHTED_SQUARES], tuning.beta)
        step = scale_step(scores, slope, clear, low, high)
        fit.sigma *= math.exp(step)
        low, high = low - step, high - step
        if abs(step) < SHORT_STEP:
            return OK
    return NOT_CONVERGED
