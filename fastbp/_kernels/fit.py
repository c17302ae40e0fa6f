"""The one solver: least squares, then the minimum density power divergence fit."""

import math

from fastbp._kernels.basis import orthogonalise
from fastbp._kernels.cholesky import factorise, solve
from fastbp._kernels.columns import multiply, subtract
from fastbp._kernels.compiler import kernel
from fastbp._kernels.layout import NOT_CONVERGED, OK, PAD, PERFECT_FIT, Job, Work
from fastbp._kernels.pointers import call_at, cancelled
from fastbp._kernels.scale import rounding_scale, solve_scale
from fastbp._kernels.simd import load_wide, store
from fastbp._kernels.sweep import (
    GRADIENT,
    HALVINGS,
    LEAST_SQUARES,
    NEWTON,
    RATE,
    sweep,
    sweep32,
)

# Newton's step is taken only when its squared length is under this.
TRUST = 0.1
# Roots lie closer together as beta * rank / n grows past this, and the trust shrinks with it.
# Otherwise up to 1% of tiny samples leave the basin that the reference iteration stays in.
CROWDED = 0.012
LEAST_TRUST = 0.002
# After a step this short, single precision has nothing more to give.
ROUGH_STEP = 2e-4
ROUGH_NOISE = 2e-7
# Newton's matrix is reused until the fit has moved this far from where it was computed.
STALE = 5e-3
# The matrices are in an orthonormal basis, so a pivot is at most about 1.
LEAST_PIVOT = 1e-14
LEAST_PIVOT32 = 1e-3


@kernel
def set_beta(work: Work, beta: float) -> None:
    if beta < 1e-100:
        beta = 0.0
    once, twice = 1.0 + beta, 1.0 + 2.0 * beta
    work.beta = beta
    work.centre = beta / (once * math.sqrt(once))
    twice_root = twice * math.sqrt(twice)
    work.kappa = (4.0 * beta * beta + 2.0) / (twice * twice_root) - work.centre * work.centre
    work.stderr_factor = math.sqrt(once * once * once / twice_root)
    work.limit = math.sqrt(HALVINGS / (-RATE * beta))


@kernel
def anchor(work: Work) -> None:
    """Fold the shift into the coefficients, and recompute the residuals from y.

    Summed steps would have lost their digits after a huge outlier.
    """
    for j in range(work.rank):
        work.coef[j] += work.shift[j]
        work.shift[j] = 0.0
    work.shifted = 0
    if work.rank > 0:
        subtract(work.basis, work.pitch, work.rank, work.coef, work.y, work.residuals, work.padded)


@kernel
def reference_round(work: Work) -> int:
    """Weighted least squares, then the scale. Leaves the distance moved in `work.moved`."""
    rank, sigma = work.rank, work.sigma
    sweep(work, work.basis, work.residuals, 1.0, LEAST_SQUARES)
    factorise(work, rank, LEAST_PIVOT)
    squares = solve(work, rank, work.gradient, work.step)
    for j in range(rank):
        work.shift[j] += sigma * work.step[j]
    anchor(work)
    status = solve_scale(work)
    work.moved = math.sqrt(squares / work.n) + abs(work.sigma / sigma - 1.0)
    return status


@kernel
def newton_step(work: Work, trust: float, rough: int, refresh: int) -> float:
    """Put Newton's step in `work.step`. Returns its length, or infinity if it is not safe.

    The length is in the metric of Newton's matrix, which ignores rows without weight.
    """
    rank, step = work.rank, work.step
    if rough:
        sweep32(work, work.basis32, work.residuals32, work.sigma32, NEWTON)
    else:
        sweep(work, work.basis, work.residuals, 1.0, NEWTON if refresh else GRADIENT)
    work.gradient[rank] = work.score_sum
    if refresh:
        last_row = work.matrix + rank * work.matrix_pitch
        for j in range(rank):
            last_row[j] = work.mixed[j]
        last_row[rank] = work.score_slope + work.beta * work.score_sum
        if not factorise(work, rank + 1, LEAST_PIVOT32 if rough else LEAST_PIVOT):
            return math.inf
    decrement = solve(work, rank + 1, work.gradient, step)
    squares = 0.0
    for j in range(rank):
        squares += step[j] * step[j]
    if not squares + step[rank] * step[rank] * work.n < trust * work.n:
        return math.inf
    return math.sqrt(decrement / work.n)


@kernel
def take_step(work: Work) -> None:
    # Any factor 1 + t + O(t**2) converges quadratically. This one, with the coefficients moved
    # in units of the new sigma, needs about one step fewer than exp(t).
    t = work.step[work.rank]
    work.sigma *= 1.0 + t * (1.0 + t * (1.1 + 0.3 * t))
    for j in range(work.rank):
        work.shift[j] += work.sigma * work.step[j]
    work.shifted = 1


@kernel
def polish(work: Work) -> None:
    """One more step at a root, which brings it to rounding error."""
    if newton_step(work, 1e-16, 0, 1) < math.inf:
        take_step(work)


@kernel
def descend(job: Job, work: Work) -> int:
    """Go from `work.coef`, `work.residuals` and `work.sigma` to a root.

    On success the stored weights are close enough to the root's for a linear correction.
    """
    rank, tol = work.rank, job.tol
    rough = work.beta > 1e-3
    crowding = work.beta * rank / (CROWDED * work.n)
    trust = TRUST / (crowding * crowding) if crowding > 1.0 else TRUST
    trust = trust if trust > LEAST_TRUST else LEAST_TRUST
    # The last step's length, the noise in it, and the distance from the last fresh matrix.
    previous, noise, drift = math.inf, 0.0, math.inf
    for _ in range(job.max_iter):
        if cancelled(work.cancel):
            break
        work.n_iter += 1
        if rough and previous == math.inf:
            work.sigma32 = work.sigma
            source, target, factor = work.residuals, work.residuals32, 1.0 / work.sigma
            for i in range(0, work.padded, PAD):
                store(target, i, load_wide(source, i) * factor)
        refresh = rough or drift > STALE
        size = newton_step(work, trust, rough, refresh)
        if size - noise < previous or size < 0.01 * tol:
            take_step(work)
            # The share of this step that is left as error.
            contraction = (size - noise) / previous if previous < math.inf else 1.0
            if not refresh and drift > contraction:
                contraction = drift
            if not rough and size * contraction <= tol and size * size * work.n <= 100.0 * tol:
                return OK
            noise = ROUGH_NOISE if rough else 0.0
            drift = size + 50.0 * noise if refresh else drift + size
            if not refresh and contraction > 0.05:
                drift = math.inf
            previous = size
            rough = rough and size > ROUGH_STEP
            continue
        status = reference_round(work)
        if status != OK:
            return status
        if work.moved <= 0.1 * tol + 0.004 * rounding_scale(work) / work.sigma:
            sweep(work, work.basis, work.residuals, 1.0, GRADIENT)
            return OK
        rough = rough and work.moved > 0.01
        previous, noise, drift = math.inf, 0.0, math.inf
    return NOT_CONVERGED


@kernel
def fit(job: Job, work: Work) -> int:
    """Fit `work.y`, whose sum of squares is `work.y_sum`, on the current design."""
    rank, y, residuals, squares = work.rank, work.y, work.residuals, work.y_sum
    work.n_iter = work.shifted = 0
    work.y_least = -1.0
    for j in range(rank):
        work.shift[j] = 0.0
    if rank > 0:
        squares = orthogonalise(
            work, work.basis, rank, y, residuals, work.padded, 1e-4 * squares, work.coef
        )
    else:
        multiply(y, 1.0, residuals, work.padded)
    work.sigma = math.sqrt(squares / work.n)
    if not work.sigma > rounding_scale(work):
        return PERFECT_FIT
    if work.beta == 0.0:
        return OK
    status = descend(job, work)
    if status == OK and job.search:
        return call_at(job.search, job, work)
    return status
