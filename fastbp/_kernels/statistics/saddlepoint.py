"""The tail of a statistic over the orders in which the scores could have fallen on the rows.

With A = [1/√n, U], S = U'score and K the cumulant generating function of the scores, the objective
is t'(0, S) - ΣK(A t). Any t is a *tilt*, and the saddlepoint is the tilt at the maximum. Twice that
maximum is the *deviance* L, which Skovgaard's correction refers to χ². Start at `saddlepoint_tail`.

H is minus the objective's Hessian. The *ridge* is a small penalty on the tilt, which is used only
when the objective has no maximum. See "The saddlepoint" in docs/method.md.
"""

import math

from fastbp._kernels.algebra.cholesky import ANY_POSITIVE, factorise, solve
from fastbp._kernels.algebra.columns import copy, project
from fastbp._kernels.algebra.gram import WHOLE_COLUMN, cross_products
from fastbp._kernels.algebra.state import System
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.chi2 import chi2_tail
from fastbp._kernels.statistics.cumulants import look_up
from fastbp._kernels.statistics.state import Saddle

# A tilt that is longer than this, and still gains, shows that no draw of the scores reaches S.
FURTHEST_TILT = 1e5
# Taking half of this times |t|² from the objective then gives it a maximum, at a sum near S that
# some draw does reach.
RIDGE = 1e-3
# Added to the diagonal of H, which is singular on the objective's flat faces.
LEAST_CURVATURE = 1e-10
MOST_EVALUATIONS = 200
# What the next Newton step would gain, over what the last did, is about the relative error of the
# p-value. Near the most extreme order the steps shrink slowly, and the second limit ends them.
GAIN_SHARE = 2e-3
LEAST_GAIN = 1e-6
# The lesser of the two tails may be as much coarser as it is smaller, up to this share.
MOST_GAIN_SHARE = 0.1
# What each row's K can be off by.
ROW_ROUNDING = 1e-13
# A step that overshoots is cut to a fraction between these.
LEAST_FRACTION = 1e-6
MOST_FRACTION = 0.4
# The opposite tail is left out once its deviance is this much higher, where it would add 0.1%.
NEGLIGIBLE_DEVIANCE = 14.0
LEAST_PVALUE = 2.0**-1022

# How a search ends: at the saddlepoint, with a tail of 0 or next to it, or out of evaluations.
FOUND, NO_TAIL, UNFINISHED = range(3)


@kernel
def inner(left: Doubles, right: Doubles, size: int) -> float:
    """Return the dot product of two vectors of `size` entries, which need no padding."""
    value = 0.0
    for j in range(size):
        value += left[j] * right[j]
    return value


@kernel
def ridge_term(tilt: Doubles, saddle: Saddle) -> float:
    """Return the penalty that the ridge subtracts from the objective at this tilt.

    It leaves out the tilt's first entry, which belongs to the constant, so that the scores still
    sum to 0.
    """
    return 0.5 * saddle.ridge * inner(tilt + 1, tilt + 1, saddle.design.rank - 1)


@kernel
def objective_at(tilt: Doubles, saddle: Out[Saddle]) -> float:
    """Return the objective t'(0, S) - ΣK(A t), less any ridge, where t is `tilt`.

    `tilt` has an entry for each column of A. Each row's K' and K'' are left in `saddle.slopes` and
    `saddle.curvatures`. See "The saddlepoint" in docs/method.md.
    """
    design = saddle.design
    size = saddle.design.rank
    for i in range(0, design.padded, PAD):
        theta = load_wide(design.columns, i) * tilt[0]
        for j in range(1, size):
            theta = fma(load_wide(design.columns, j * design.pitch + i), tilt[j], theta)
        store(saddle.thetas, i, theta)
    sum_of_k = look_up(saddle.thetas, design.padded, saddle.table, saddle.slopes, saddle.curvatures)
    return inner(tilt, saddle.observed, size) - sum_of_k - ridge_term(tilt, saddle)


@kernel
def sum_one_column(
    saddle: Saddle, gradient: Out[Doubles], matrix: Out[Doubles], pitch: int
) -> None:
    """Write A'K' to `gradient`, and the lower triangle of A' diag(K'') A to `matrix`, in one pass.

    This is the quick case in which A is the constant and a single column. K' and K'' are those that
    `objective_at` has left in `saddle`. The rows of `matrix` are `pitch` apart.
    """
    design = saddle.design
    constant = design.columns
    column = design.columns + design.pitch
    slopes = along = curvatures = mixed = squares = like(load(column, 0), 0.0)
    for i in range(0, design.padded, lanes(column)):
        one = load(constant, i)
        z = load(column, i)
        slope = load(saddle.slopes, i)
        curvature = load(saddle.curvatures, i)
        slopes = fma(slope, one, slopes)
        along = fma(slope, z, along)
        curvatures = fma(curvature, one, curvatures)
        mixed = fma(curvature, z, mixed)
        squares = fma(curvature * z, z, squares)
    gradient[0] = total(slopes)
    gradient[1] = total(along)
    # `one` is 1 / √n, or 0 in the padding. These two sums still lack one such factor.
    matrix[0] = total(curvatures) * constant[0]
    matrix[pitch] = total(mixed) * constant[0]
    matrix[pitch + 1] = total(squares)


@kernel
def finish_gradient(tilt: Doubles, saddle: Saddle, sums: Out[Doubles]) -> None:
    """Turn the vector A'K' in `sums` into the objective's gradient at `tilt`, in place.

    That gradient is (0, S) - A'K', less the derivative of any ridge.
    """
    sums[0] = -sums[0]
    for j in range(1, saddle.design.rank):
        sums[j] = saddle.observed[j] - sums[j] - saddle.ridge * tilt[j]


@kernel
def find_step(saddle: Saddle, system: Out[System]) -> float:
    """Put Newton's step from `saddle.tilt` in `system.step`, and return what it should gain.

    `objective_at` must just have been called at that tilt. The gradient and the factors of H are
    left in `system`. See "The saddlepoint" in docs/method.md.
    """
    design = saddle.design
    # Either branch puts A'K' in `system.gradient`, and A' diag(K'') A in `system.matrix`.
    if design.rank == 2:
        sum_one_column(saddle, system.gradient, system.matrix, system.pitch)
    else:
        project(design, system.gradient, saddle.slopes)
        cross_products(design, system.matrix, system.pitch, saddle.curvatures, WHOLE_COLUMN)
    finish_gradient(saddle.tilt, saddle, system.gradient)
    for j in range(design.rank):
        system.matrix[j * system.pitch + j] += LEAST_CURVATURE + (saddle.ridge if j else 0.0)
    factorise(system, design.rank, least_pivot=ANY_POSITIVE)
    # `solve` returns the step times the gradient. A quadratic gains half of that.
    return 0.5 * solve(system, design.rank, system.gradient, system.step)


@kernel
def shorten_step(gain: float, saddle: Out[Saddle], system: Out[System]) -> None:
    """Shorten `system.step` after it has overshot and changed the objective by `gain` < 0.

    The step is cut to the point where the tangents at its two ends meet. Far from 0 the objective
    is made of flat faces, and that point is the edge between two of them.
    """
    step = system.step
    size = saddle.design.rank
    # The gradient at the step's far end, from the K' that `objective_at` has just left.
    project(saddle.design, saddle.trial_gradient, saddle.slopes)
    finish_gradient(saddle.trial, saddle, saddle.trial_gradient)
    first_slope = inner(system.gradient, step, size)
    last_slope = inner(saddle.trial_gradient, step, size)
    fraction = (gain - last_slope) / (first_slope - last_slope)
    fraction = smaller(larger(fraction, LEAST_FRACTION), MOST_FRACTION)
    for j in range(size):
        step[j] *= fraction


@kernel
def is_near_enough(gain: float, next_gain: float, weight: float, saddle: Saddle) -> int:
    """Return whether the next Newton step can be the last, and be taken without an evaluation.

    `gain` is what the last step added to the objective, and `next_gain` is what the next one should
    add. `weight` is roughly this tail divided by the opposite one, and at most 1. A tail that
    counts for less may be less accurate.
    """
    if next_gain < LEAST_GAIN + ROW_ROUNDING * saddle.design.n:
        return 1
    share = smaller(GAIN_SHARE / weight, MOST_GAIN_SHARE)
    # `next_gain / gain` is about the p-value's relative error. With a ridge it is not relied on.
    return saddle.ridge == 0.0 and next_gain < share * gain


@kernel
def find_saddlepoint(other_deviance: float, saddle: Out[Saddle], system: Out[System]) -> int:
    """Maximise the objective by Newton's method, and set `saddle.tilt` and `saddle.deviance`.

    The first step is from 0 to `saddle.trial`, and H is left factorised in `system`.
    `other_deviance` is the deviance of the opposite tail, or infinity if that is not yet known.
    Return FOUND at the maximum, NO_TAIL if this tail is negligible beside the other or no draw can
    reach S, and UNFINISHED if the evaluations run out. See "The saddlepoint" in docs/method.md.
    """
    tilt = saddle.tilt
    trial = saddle.trial
    step = system.step
    gradient = system.gradient
    best = 0.0  # the objective at `tilt`, which starts at 0
    size = saddle.design.rank
    outcome = UNFINISHED
    for j in range(size):
        tilt[j] = 0.0
        step[j] = trial[j]
        gradient[j] = saddle.observed[j]
    for _ in range(MOST_EVALUATIONS):
        if cancelled(saddle.design.cancel):
            break
        for j in range(size):
            trial[j] = tilt[j] + step[j]
        objective = objective_at(trial, saddle)
        gain = objective - best
        # A loss beyond the rounding error of the rows' K means that the step overshot.
        if not gain > -ROW_ROUNDING * saddle.design.n:
            shorten_step(gain, saddle, system)
            continue
        # Still gaining so far out, the objective has no maximum: no draw reaches S.
        is_far = saddle.ridge == 0.0 and inner(trial, trial, size) > FURTHEST_TILT**2
        if is_far or 2.0 * objective > other_deviance + NEGLIGIBLE_DEVIANCE:
            return NO_TAIL
        best = objective
        for j in range(size):
            tilt[j] = trial[j]
        next_gain = find_step(saddle, system)  # this rewrites `step` and `gradient`
        # A tail is about exp(-L / 2), so this is its ratio to the opposite one, up to 1.
        weight = math.exp(smaller(0.5 * other_deviance - best - next_gain, 0.0))
        if is_near_enough(gain, next_gain, weight, saddle):  # take the last step on trust
            best = best + next_gain
            outcome = FOUND
            for j in range(size):
                tilt[j] += step[j]
            break
    if outcome == UNFINISHED:  # settle for the sums that the best tilt does reach
        best -= inner(tilt, gradient, size)
    saddle.deviance = 2.0 * (best - ridge_term(tilt, saddle))
    return outcome


@kernel
def corrected_tail(statistic: float, outcome: int, saddle: Saddle, system: System) -> float:
    """Return one tail's probability by Skovgaard's correction: the χ² tail of L (1 - log γ / L)².

    `find_saddlepoint` must just have returned `outcome`, and left L in `saddle` and the factors of
    H in `system`. `statistic` is S'S. Unless the outcome is FOUND, log γ takes its upper limit.
    See "The saddlepoint" in docs/method.md.
    """
    deviance = saddle.deviance
    size = saddle.design.rank
    df = saddle.design.rank - 1
    # γ grows without bound toward the most extreme order. For one column, this limit is Chernoff's
    # bound, which is exact there.
    log_gamma = 0.5 * math.log(2.0 * math.pi * larger(deviance, 1.0))
    if outcome == FOUND:
        # γ = (S'S / L)**(df / 2) L / (t'(0, S) √det H), and det H is the product of the pivots.
        along = inner(saddle.tilt, saddle.observed, size)
        unlimited = 0.5 * df * math.log(statistic / deviance) + math.log(deviance / along)
        for j in range(size):  # -½ log det H
            unlimited += 0.5 * math.log(system.inverse_pivots[j])
        log_gamma = smaller(unlimited, log_gamma)
    correction = larger(1.0 - log_gamma / deviance, 0.0)
    return chi2_tail(deviance * correction * correction, df)


@kernel
def saddlepoint_tail(statistic: float, saddle: Out[Saddle], system: Out[System]) -> float:
    """Return the two-sided saddlepoint p-value, which is the mean of the tails of S and of -S.

    `saddle.observed` holds (0, S) on entry, and is negated on the way. `statistic` is S'S. If no
    draw can reach S, the search is repeated with a ridge, which finds the nearest sum that a draw
    can reach. If none can reach -S, that tail is 0. See "The saddlepoint" in docs/method.md.
    """
    observed = saddle.observed
    size = saddle.design.rank
    saddle.ridge = 0.0
    # Start from the tilt that normal scores would have. A search sets `saddle.tilt` and
    # `saddle.deviance`, and leaves H factorised in `system`.
    copy(observed, saddle.trial, size)
    outcome = find_saddlepoint(other_deviance=math.inf, saddle=saddle, system=system)
    saddle.steepness = inner(saddle.tilt, observed, size) / statistic  # dL / d(S'S)
    if outcome != FOUND:
        # S is that of the most extreme order, or the statistic has scaled it beyond that.
        saddle.ridge = RIDGE
        saddle.steepness = FURTHEST_TILT  # so steep that other variants search for themselves
        copy(observed, saddle.trial, size)
        find_saddlepoint(other_deviance=math.inf, saddle=saddle, system=system)
        saddle.ridge = 0.0
    tails = corrected_tail(statistic, outcome, saddle, system)
    for j in range(size):
        # Skew moves both tilts the same way from those of normal scores, which are S and -S.
        by_skew = saddle.tilt[j] - observed[j] if outcome == FOUND else 0.0
        saddle.trial[j] = by_skew - observed[j]
        observed[j] = -observed[j]
    outcome = find_saddlepoint(saddle.deviance, saddle, system)
    if outcome != NO_TAIL:
        tails += corrected_tail(statistic, outcome, saddle, system)
    return larger(0.5 * tails, LEAST_PVALUE)
