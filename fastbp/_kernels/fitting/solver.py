"""The solver for one regression: least squares, and then the robust fit.

`x` is the orthonormal basis Q of X, coefficients are those of Q, and `y` is the padded response.
The *reference iteration* alternates between weighted least squares and solving for σ. Newton's
matrix has a row for each coefficient, and a last one for log σ.

See "The fit" in docs/method.md.
"""

import math

from fastbp._kernels.algebra.basis import KEPT_ALONE, orthogonalise
from fastbp._kernels.algebra.columns import fill
from fastbp._kernels.algebra.state import Basis, System
from fastbp._kernels.codes import NOT_CONVERGED, OK, PENDING, PERFECT_FIT
from fastbp._kernels.design.state import Response
from fastbp._kernels.fitting.formulas import (
    SINGLE_DRIFT,
    SINGLE_NOISE,
    SINGLE_STEP,
    error_share,
    is_progress,
    trust_radius,
)
from fastbp._kernels.fitting.scale import rounding_scale
from fastbp._kernels.fitting.state import LEAST_SINGLE_BETA, Fit, Tuning
from fastbp._kernels.fitting.steps import (
    FRESH,
    REUSED,
    SINGLE,
    newton_step,
    reference_round,
    take_step,
)
from fastbp._kernels.fitting.ties import leave_saddle, settle_far_groups
from fastbp._kernels.machine.language import *

# Newton's matrix is reused until the fit has moved this far from where it was computed, or until
# a step with it leaves this share of its length as error.
STALE = 5e-3
SLOW = 0.05
# The reference iteration converges linearly, so its error can be ten times its last move.
LINEAR_SLACK = 0.1
# Rounding keeps the iteration moving by this share of `rounding_scale`, which has a wide margin.
JITTER = 0.004
# After a round that moved less than this, single precision would soon have nothing to give.
SINGLE_ROUND = 0.01
# An iteration that moves less than this, where Newton's matrix is not definite, is at a saddle.
STALLED = 1e-7
# Pushes off saddles, beyond one for each coefficient, before the fit is given up.
SPARE_PUSHES = 3
# A last step longer than this many tolerances would be rounding error, not a correction.
POLISH_SLACK = 100.0


@kernel
def narrow_residuals(padded: int, fit: Out[Fit]) -> None:
    """Copy the `padded` residuals to single precision, divided by σ so that they cannot overflow.

    That σ is kept in `fit.single_unit`.
    """
    fit.single_unit = fit.sigma
    source = fit.residuals
    target = fit.single_residuals
    factor = 1.0 / fit.sigma
    for i in range(0, padded, PAD):
        store(target, i, load_wide(source, i) * factor)


@kernel
def follow_newton(
    x: Basis, tuning: Tuning, single_precision: int, fit: Out[Fit], system: Out[System]
) -> int:
    """Take Newton's steps on b and σ together, for as long as they are safe and keep shrinking.

    With `single_precision`, the first steps are computed in it. The later ones are in double
    precision, and reuse the last matrix while the fit has moved little. Return OK once the
    estimated error is within the tolerance, PENDING if a step is unsafe, or NOT_CONVERGED if the
    iterations run out. See "The fit" in docs/method.md.
    """
    trust = trust_radius(tuning.beta, x.rank, x.n)
    kind = FRESH
    if single_precision:
        kind = SINGLE
        narrow_residuals(x.padded, fit)
    # The last step's length, the noise in it, and the distance from the last fresh matrix.
    previous = math.inf
    noise = 0.0
    drift = 0.0
    while fit.n_iter < tuning.max_iter and not cancelled(x.cancel):
        fit.n_iter += 1
        # The step goes to `system.step`. An unsafe one has infinite length, which is no progress.
        length = newton_step(x, tuning, trust, kind, fit, system)
        if not is_progress(length, previous, noise, tuning.tol):
            return PENDING
        take_step(x.rank, system.step, fit)
        # The error that is left is about this share of the step, and more if the minimum is flat.
        share = error_share(length, previous, noise, drift if kind == REUSED else 0.0)
        if kind != SINGLE and length * share * fit.flatness <= tuning.tol:
            return OK
        previous = length
        noise = 0.0
        # Choose the next step's kind: SINGLE precision, or double with a FRESH or REUSED matrix.
        if kind == SINGLE:
            noise = SINGLE_NOISE
            drift = length + SINGLE_DRIFT
            kind = SINGLE if length > SINGLE_STEP else REUSED
        elif kind == FRESH:
            drift = length
            kind = FRESH if drift > STALE else REUSED
        else:
            drift += length
            kind = FRESH if drift > STALE or share > SLOW else REUSED
    return NOT_CONVERGED


@kernel
def descend(
    x: Basis, amplification: Doubles, y: Doubles, tuning: Tuning, fit: Out[Fit], system: Out[System]
) -> int:
    """Move the fit from its current coefficients, residuals and σ to a minimum. Return a status.

    Newton's method leads. Whenever its step is unsafe, one round of the reference iteration is
    taken instead. If those rounds come to rest where Newton's matrix is not positive definite, the
    fit is at a saddle, and is pushed off it. `amplification` is as for `rounding_scale`.
    See "The fit" in docs/method.md.
    """
    single_precision = tuning.beta > LEAST_SINGLE_BETA
    pushes = 0
    fit.n_iter = 0
    while True:
        status = follow_newton(x, tuning, single_precision, fit, system)
        if status != PENDING:
            return status
        # A failed pivot among the coefficients may belong to a group whose rows are all far off.
        if system.definite < x.rank:
            settle_far_groups(x, y, tuning, fit, system)
        status = reference_round(x, amplification, y, tuning, fit, system)
        if status != OK:
            return status
        # That round has set `fit.moved`, the distance that it went in units of σ.
        single_precision = single_precision and fit.moved > SINGLE_ROUND
        jitter = JITTER * rounding_scale(x, amplification, fit) / fit.sigma
        at_rest = fit.moved <= LINEAR_SLACK * tuning.tol + jitter
        if not (at_rest or fit.moved < STALLED):
            continue
        # No step is trusted, because only `system.definite` is wanted.
        newton_step(x, tuning, trust=0.0, kind=FRESH, fit=fit, system=system)
        if system.definite <= x.rank:  # one of the rank + 1 pivots failed
            pushes += 1
            if pushes > x.rank + SPARE_PUSHES:
                return NOT_CONVERGED
            leave_saddle(x, y, fit, system)
        elif at_rest:
            return OK


@kernel
def polish(x: Basis, tuning: Tuning, fit: Out[Fit], system: Out[System]) -> None:
    """Take one more Newton step at a root, which squares its error.

    The step is skipped if it is too long to be a mere correction.
    """
    # The longest step that is accepted. The 1e-8 keeps it above rounding at a tiny tolerance.
    trust = POLISH_SLACK * tuning.tol + 1e-8
    # This puts the step in `system.step`, and returns infinity if it is longer than that.
    if newton_step(x, tuning, trust * trust, FRESH, fit, system) < math.inf:
        take_step(x.rank, system.step, fit)


@kernel
def fit_response(
    x: Basis,
    amplification: Doubles,
    response: Response,
    tuning: Tuning,
    fit: Out[Fit],
    system: Out[System],
) -> int:
    """Fit least squares and, if β > 0, go on from there to the robust root. Return a status.

    The root is left in `fit`. The status is PERFECT_FIT if least squares leaves only rounding
    error, for which `amplification` is passed to `rounding_scale`. See "The fit" in docs/method.md.
    """
    y = response.y
    repeat_below = KEPT_ALONE * response.squares
    fit.n_iter = 0
    fit.shifted = 0
    fit.least_y = -1.0  # not yet found
    fill(fit.shift, 0, whole_fours(x.rank), 0.0)
    # Least squares, into `fit.residuals` and `fit.coef`, with `system.step` as scratch. It is
    # refined if its sum of squares is under `repeat_below`, where digits have cancelled.
    squares = orthogonalise(x, y, fit.residuals, repeat_below, fit.coef, system.step)
    fit.sigma = math.sqrt(squares / x.n)
    fit.least_squares_sigma = fit.sigma
    if not fit.sigma > rounding_scale(x, amplification, fit):
        return PERFECT_FIT
    return OK if tuning.beta == 0.0 else descend(x, amplification, y, tuning, fit, system)
