"""Moves on from the points where rounding error would decide the reference iteration's course.

Take a dummy that marks two rows which lie far apart. The fit starts midway between them, at a
saddle, and a minimum of the same depth lies at each. Or take a dummy whose rows have all lost
their weight: the iteration would go to the nearest of them, but cannot see it.

`x` is the orthonormal basis Q of X, and coefficients are those of Q. H is the divergence that the
fit minimises.

See "The fit" in docs/method.md.
"""

import math

from fastbp._kernels.algebra.cholesky import ANY_POSITIVE, factorise, solve
from fastbp._kernels.algebra.columns import dot, fill, largest_size, project, subtract
from fastbp._kernels.algebra.gram import WHOLE_COLUMN, cross_products
from fastbp._kernels.algebra.state import Basis, System
from fastbp._kernels.fitting.state import Fit, Tuning
from fastbp._kernels.fitting.steps import anchor
from fastbp._kernels.machine.language import *

# Added to the Gram matrix of the near rows, whose inverse times this then projects on the
# directions that those rows say nothing about.
RIDGE = 1e-10
# A row takes part in such a direction if it has this share of it, or of its largest entry.
LEAST_SHARE = 1e-4
# Residuals that agree to this share are a tie. Steps in single precision blur them less.
TIE = 1e-3
# Where the greatest weight is under exp(-this), weighted least squares has too few digits.
LOST = 14.0
# The push off a saddle moves no fitted value by more than this many sigmas.
PUSH = 0.1


@kernel
def along_direction(x: Basis, direction: Doubles, change: Out[Doubles]) -> float:
    """Write to `change` what adding `direction` to the coefficients would add to each residual.

    Return the largest size of those changes.
    """
    fill(change, 0, x.padded, 0.0)
    subtract(x, change, change, direction)  # 0 - Q direction
    return largest_size(change, x.padded)


@kernel
def toward_the_middle(x: Basis, y: Doubles, direction: Doubles, change: Doubles) -> float:
    """Return 1 or -1, to choose between two equally good moves along `direction`.

    `change` is what such a move adds to the residuals, and the result is the sign of its covariance
    with y. A move of that sign pulls the fit toward the mean of y, so of two tied rows it keeps the
    less extreme. The choice does not depend on the order of the rows, or on the units of y.
    See "The fit" in docs/method.md.
    """
    means = dot(change, x.constant, x.padded) * dot(y, x.constant, x.padded)
    pull = dot(change, y, x.padded) - means
    # A covariance under 1e-9 of the two columns' lengths is taken for rounding error.
    if pull * pull < 1e-18 * dot(change, change, x.padded) * dot(y, y, x.padded):
        # Symmetric about the mean as well. The basis, too, is the same in any order of rows.
        pull = 0.0
        for j in range(x.rank):
            # The weights are arbitrary. Being irrational, they are unlikely to cancel.
            pull -= direction[j] / (j + math.pi)
    return math.copysign(1.0, pull)


@kernel
def move_along(x: Basis, y: Doubles, direction: Doubles, distance: float, fit: Out[Fit]) -> None:
    """Add `distance` times `direction` to the coefficients, and recompute the residuals."""
    for j in range(x.rank):
        fit.shift[j] += distance * direction[j]
    anchor(x, y, fit)  # adds the shift to the coefficients, and recomputes the residuals


@kernel
def settle_group(x: Basis, y: Doubles, beta: float, direction: Out[Doubles], fit: Out[Fit]) -> None:
    """Move the fit along a direction of the coefficients that only a group of far rows depends on.

    An example is a dummy whose rows all have large residuals. If the nearest rows on the two sides
    are equally far, the fit moves onto one of them. If all of the group's weights have underflowed,
    it takes the weighted least-squares step, with the weights scaled up. Otherwise it stays.
    `direction` has an entry for each column of Q, and is overwritten.
    See "The fit" in docs/method.md.
    """
    change = fit.changes
    residuals = fit.residuals
    # `change` gets each residual's change per unit of distance. The group is the rows whose change
    # is at least this share of the largest.
    least = LEAST_SHARE * along_direction(x, direction, change)
    # The distances at which the first row is met, ahead and behind, and the least residual.
    ahead = math.inf
    behind = -math.inf
    nearest = math.inf
    for i in range(x.n):
        if abs(change[i]) < least:
            change[i] = 0.0
            continue
        distance = -residuals[i] / change[i]
        if 0.0 < distance < ahead:
            ahead = distance
        if behind < distance < 0.0:
            behind = distance
        nearest = smaller(abs(residuals[i]), nearest)
    # A residual e has the weight exp(-rate e²).
    rate = 0.5 * beta / (fit.sigma * fit.sigma)
    if rate * nearest * nearest <= 0.5:  # a row lies within σ / √β, so the group is not far
        return
    # Rebuild `direction` from the group's rows alone, since rounding error would move the others,
    # whose residuals may be far less. This reverses it: it now subtracts `change` from the
    # residuals.
    project(x, direction, change)
    if abs(ahead + behind) < TIE * ahead < math.inf:
        distance = ahead if toward_the_middle(x, y, direction, change) > 0.0 else behind
        move_along(x, y, direction, -distance, fit)
    elif rate * nearest * nearest > LOST:
        # Regress the residuals on `change`, with each weight divided by that of the nearest row.
        pull = mass = 0.0
        for i in range(x.n):
            if change[i] != 0.0:
                excess = (abs(residuals[i]) - nearest) * (abs(residuals[i]) + nearest)
                weighted = math.exp(-rate * excess) * change[i]
                pull = pull + weighted * residuals[i]
                mass = mass + weighted * change[i]
        move_along(x, y, direction, pull / mass, fit)


@kernel
def settle_far_groups(
    x: Basis, y: Doubles, tuning: Tuning, fit: Out[Fit], system: Out[System]
) -> None:
    """Find the directions of the coefficients that only far rows decide, and settle each of them.

    A row is far beyond σ / √β, where its pull on the fit weakens as it moves off. Such directions
    are those in which the Gram matrix of the near rows is singular. Each far row is projected on
    them, and if it has a part there, `settle_group` is given that part.
    See "The fit" in docs/method.md.
    """
    anchor(x, y, fit)  # applies any pending steps, and recomputes the residuals
    rank = x.rank
    near = fit.is_near
    limit = fit.sigma / math.sqrt(tuning.beta)
    for i in range(x.padded):
        near[i] = abs(fit.residuals[i]) <= limit
    cross_products(x, system.matrix, system.pitch, near, WHOLE_COLUMN)
    for j in range(rank):
        system.matrix[j * system.pitch + j] += RIDGE
    factorise(system, rank, least_pivot=ANY_POSITIVE)
    # In a singular direction the pivot is about RIDGE alone, so look at the largest inverse.
    weakest = 0.0
    for j in range(rank):
        weakest = larger(system.inverse_pivots[j], weakest)
    if RIDGE * weakest <= LEAST_SHARE:
        return
    for i in range(x.n):
        if near[i] or cancelled(x.cancel):
            continue
        for j in range(rank):
            system.gradient[j] = RIDGE * x.columns[j * x.pitch + i]
        # The solution is row i's part in those directions. `solve` returns RIDGE times that part's
        # squared length.
        if solve(system, rank, system.gradient, system.step) > RIDGE * LEAST_SHARE:
            settle_group(x, y, tuning.beta, system.step, fit)


@kernel
def leave_saddle(x: Basis, y: Doubles, fit: Out[Fit], system: Out[System]) -> None:
    """Push the fit a short way off a saddle point, in a direction in which H curves downward.

    `system` holds Newton's matrix as factorised. Back substitution from its first failed pivot
    gives the direction, and `toward_the_middle` chooses its sign. See "The fit" in docs/method.md.
    """
    failed = system.definite  # the number of the first pivot that failed
    direction = system.step
    # Newton's matrix has a last row for σ, whose pivot may be the one that failed. Only the
    # coefficients are moved.
    fill(direction, 0, x.rank + 1, 0.0)
    direction[failed] = 1.0
    # Solve L' direction = that unit vector. The matrix holds L D below its diagonal.
    for j in range(failed - 1, -1, -1):
        for k in range(j + 1, failed + 1):
            direction[j] -= (
                system.inverse_pivots[j] * system.matrix[k * system.pitch + j] * direction[k]
            )
    # This writes each residual's change along the direction to `fit.changes`.
    largest = along_direction(x, direction, fit.changes)
    if largest > 0.0:
        sign = toward_the_middle(x, y, direction, fit.changes)
        move_along(x, y, direction, sign * PUSH * fit.sigma / largest, fit)
