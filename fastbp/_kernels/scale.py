"""The scale equation, with the residuals held fixed."""

import math

from fastbp._kernels.basis import ROUNDING
from fastbp._kernels.compiler import kernel
from fastbp._kernels.layout import COLLAPSED, NOT_CONVERGED, OK, PAD, Work
from fastbp._kernels.pointers import cancelled
from fastbp._kernels.simd import least_nonzero, like, load_wide, store
from fastbp._kernels.sweep import SCALE, sweep

# In log sigma. A longer step could pass over two roots at once.
LONGEST_STEP = 0.35
# A Newton step this short leaves an error of about its square, which later rounds remove.
SHORT_STEP = 0.01
MAX_STEPS = 500


@kernel
def rounding_scale(work: Work) -> float:
    """The size of the residuals that rounding alone would leave around the current fit."""
    size = 0.0
    for j in range(work.rank):
        size += abs(work.coef[j]) * work.reach[j]
    return ROUNDING * size / math.sqrt(work.n)


@kernel
def collapse_scale(work: Work) -> float:
    """The sigma under which the rows that still have weight lie exactly on the fit.

    On the plane y = 0 the coefficients vanish along with sigma, so y supplies a floor too.
    """
    if work.y_least < 0.0:
        least = like(load_wide(work.y, 0), math.inf)
        for i in range(0, work.padded, PAD):
            least = least_nonzero(least, load_wide(work.y, i))
        store(work.small, 0, least)
        work.y_least = math.inf
        for i in range(PAD):
            work.y_least = work.small[i] if work.small[i] < work.y_least else work.y_least
    return rounding_scale(work) + ROUNDING * work.y_least + 1e-300


@kernel
def solve_scale(work: Work) -> int:
    """Move `work.sigma` to the root that lies downhill, by safeguarded Newton on its log."""
    floor = collapse_scale(work)
    low, high = -math.inf, math.inf  # what is known of the root, relative to the current point
    for _ in range(MAX_STEPS):
        if work.sigma <= floor:
            return COLLAPSED
        if cancelled(work.cancel):
            break
        sweep(work, work.basis, work.residuals, 1.0, SCALE)
        value = work.score_sum
        if value > 0.0:
            low = 0.0
        else:
            high = 0.0
        step = math.copysign(LONGEST_STEP, value)
        if abs(value) < LONGEST_STEP * work.score_slope:
            step = value / work.score_slope
        elif value < 0.0:
            # The score rises by at most (1 + beta / 2) w per unit of u**2, so no root is nearer
            # than this. It crosses the empty decades below a huge outlier in one step.
            room = -value / ((1.0 + 0.5 * work.beta) * work.weighted_squares + 1e-40)
            clear = -0.5 * math.log(1.0 + room)
            step = clear if clear < step else step
        if not low <= step <= high:
            step = 0.5 * (low + high)
        work.sigma *= math.exp(step)
        low, high = low - step, high - step
        if abs(step) < SHORT_STEP:
            return OK
    return NOT_CONVERGED
