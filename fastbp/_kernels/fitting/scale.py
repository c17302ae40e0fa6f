"""The scale equation, with the residuals held fixed."""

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


@kernel
def score_sum(x: Basis, tuning: Tuning, sums: Doubles) -> float:
    """The sum of the variance scores, from the totals of a pass."""
    # A row of padding has residual 0 and weight 1.
    weights = sums[WEIGHT_SUM] - (x.padded - x.n)
    return sums[WEIGHTED_SQUARES] - weights + x.n * tuning.centre


@kernel
def rounding_scale(x: Basis, amplification: Doubles, fit: Fit) -> float:
    """The size of the residuals that rounding alone would leave around the current fit."""
    size = 0.0
    for j in range(x.rank):
        size += abs(fit.coef[j]) * amplification[j]
    return ROUNDING * size / math.sqrt(x.n)


@formula
def least_nonzero(least: Number, value: Number) -> Number:
    return smaller(where(abs(value) > 0.0, abs(value), math.inf), least)


@kernel
def collapse_scale(x: Basis, amplification: Doubles, y: Doubles, fit: Out[Fit]) -> float:
    """The sigma under which the rows that still have weight lie exactly on the fit.

    On the plane y = 0 the coefficients vanish along with sigma, so y supplies a floor too.
    """
    if fit.least_y < 0.0:
        least = like(load_wide(y, 0), math.inf)
        for i in range(0, x.padded, PAD):
            least = least_nonzero(least, load_wide(y, i))
        fit.least_y = least_lane(least)
    return rounding_scale(x, amplification, fit) + ROUNDING * fit.least_y + 1e-300


@formula
def needs_clear_step(scores: Number, slope: Number) -> Number:
    return -scores >= LONGEST_STEP * larger(slope, 0.0)


@formula
def clear_step(scores: Number, weighted_squares: Number, beta: Number) -> Number:
    """A step down that passes no root, since the score rises by at most (1 + beta / 2) w per
    unit of u**2. It crosses the empty decades below a huge outlier at once.
    """
    room = -scores / ((1.0 + 0.5 * beta) * weighted_squares + 1e-37)
    return -0.5 * log(1.0 + larger(room, 0.0))


@formula
def scale_step(scores: Number, slope: Number, clear: Number, low: Number, high: Number) -> Number:
    """A safeguarded Newton step in log sigma, toward a root that lies from `low` to `high`."""
    longest = where(scores < 0.0, smaller(clear, -LONGEST_STEP), LONGEST_STEP)
    step = where(abs(scores) < LONGEST_STEP * slope, scores / slope, longest)
    return where((low <= step) & (step <= high), step, 0.5 * (low + high))


@formula
def bracket(scores: Number, low: Number, high: Number) -> Number:
    """Where the root lies, relative to a point at which the scores have this sum."""
    return where(scores > 0.0, 0.0, low), where(scores > 0.0, high, 0.0)


@kernel
def solve_scale(
    x: Basis, amplification: Doubles, y: Doubles, tuning: Tuning, fit: Out[Fit], system: Out[System]
) -> int:
    """Move `fit.sigma` to the root that lies downhill."""
    floor = collapse_scale(x, amplification, y, fit)
    sums = system.sums
    low, high = -math.inf, math.inf
    for _ in range(MAX_STEPS):
        if fit.sigma <= floor:
            return COLLAPSED
        if cancelled(x.cancel):
            break
        sweep(x, sums, system.pitch, tuning, fit, SCALE)
        scores = score_sum(x, tuning, sums)
        low, high = bracket(scores, low, high)
        slope = sums[SCALE_SLOPE]
        clear = 0.0
        if needs_clear_step(scores, slope):
            clear = clear_step(scores, sums[WEIGHTED_SQUARES], tuning.beta)
        step = scale_step(scores, slope, clear, low, high)
        fit.sigma *= math.exp(step)
        low, high = low - step, high - step
        if abs(step) < SHORT_STEP:
            return OK
    return NOT_CONVERGED
