"""The mathematics of the fit, for one regression and for those in the lanes alike.

`u` is a standardised residual, and `square` is u². See "The fit" in docs/method.md.
"""

import math

from fastbp._kernels.fitting.state import LEAST_BETA, Tuning
from fastbp._kernels.machine.language import *

RATE = -0.5 / math.log(2.0)  # exp(-x / 2) is 2 to the power RATE x
# Residuals are clamped where their weight reaches 2**-this. Nothing then overflows, and no
# weight is subnormal, which some processors take a hundred times longer over.
HALVINGS = 200.0
SINGLE_HALVINGS = 40.0
SINGLE_LIMIT_SHARE = math.sqrt(SINGLE_HALVINGS / HALVINGS)

# Newton's step is taken only when its squared length is under this.
TRUST = 0.1
# Roots lie closer together as beta * rank / n grows past this, and the trust shrinks with it.
# Otherwise up to 1% of tiny samples leave the basin that the reference iteration stays in.
CROWDED = 0.012
LEAST_TRUST = 0.002
# After a step this short, single precision has nothing more to give.
SINGLE_STEP = 2e-4
# The error of a step in single precision, and that of its matrix as if the fit had moved so far.
SINGLE_NOISE = 2e-7
SINGLE_DRIFT = 1e-5
# The matrices are in an orthonormal basis, so a pivot is at most about 1.
LEAST_PIVOT = 1e-14
LEAST_SINGLE_PIVOT = 1e-3
# On ordinary data a step's squared length is under this many times that in Newton's metric. The
# allowance for a higher ratio has a limit, since a row without weight raises it harmlessly.
USUAL_RATIO = 1.8
MOST_FLATNESS = 1e3
# A step this far under the tolerance is rounding error, and need not be shorter than the last.
NEGLIGIBLE_STEP = 0.01


@kernel
def set_beta(tuning: Out[Tuning], beta: float) -> None:
    """Set β in `tuning`, together with the constants that follow from it.

    Those are c and κ, the factor by which β widens the coefficients' standard errors, and the size
    at which standardised residuals are clamped. A β too small to change any weight becomes 0.
    See "The fit" in docs/method.md.
    """
    if beta < LEAST_BETA:
        beta = 0.0
    one_plus_beta = 1.0 + beta
    one_plus_2_beta = 1.0 + 2.0 * beta
    three_halves_power = one_plus_2_beta * math.sqrt(one_plus_2_beta)
    tuning.beta = beta
    centre = beta / (one_plus_beta * math.sqrt(one_plus_beta))
    tuning.centre = centre
    five_halves_power = one_plus_2_beta * three_halves_power
    tuning.kappa = (4.0 * beta * beta + 2.0) / five_halves_power - centre * centre
    cube = one_plus_beta * one_plus_beta * one_plus_beta
    tuning.stderr_factor = math.sqrt(cube / three_halves_power)
    # The size of u at which the weight has fallen to 2**-HALVINGS.
    tuning.limit = math.sqrt(HALVINGS / (-RATE * beta))


@formula
def robust_weight(square: Number, beta: Number) -> Number:
    """Return the robust weight w = exp(-β u² / 2), given `square`, which is u²."""
    return exp2(square * (RATE * beta))


@formula
def variance_score(square: Number, weight: Number, centre: Number) -> Number:
    """Return the variance score v = w (u² - 1) + c, where `centre` is c."""
    return weight * (square - 1.0) + centre


@formula
def bend(square: Number, beta: Number) -> Number:
    """Return 1 - βu². Times the weight w, that is the derivative of ψ = w u in u."""
    return 1.0 - square * beta


@formula
def variance_slope(coef_score: Number, bent: Number, beta: Number) -> Number:
    """Return the derivative of v in u. `coef_score` is ψ, and `bent` is the value of `bend`."""
    return coef_score * (bent + (1.0 + beta))


@formula
def trust_radius(beta: Number, rank: Number, n: Number) -> Number:
    """Return the greatest squared length, per row, of a Newton step that may be taken.

    It shrinks as β rank / n grows, because the roots then lie closer together.
    """
    crowding = larger(beta * rank / (CROWDED * n), 1.0)
    return larger(TRUST / (crowding * crowding), LEAST_TRUST)


@formula
def is_trusted(coef_squares: Number, scale_step: Number, n: Number, trust: Number) -> Number:
    """Return whether a Newton step is short enough to be taken.

    `coef_squares` is the sum of its squares in the coefficients, in units of σ, and `scale_step` is
    its step in log σ. `trust` comes from `trust_radius`.
    """
    return coef_squares + scale_step * scale_step * n < trust * n


@formula
def step_length(decrement: Number, n: Number) -> Number:
    """Return a step's length in the metric of Newton's matrix, which ignores rows without weight.

    `decrement` is the product of the step with the gradient.
    """
    return sqrt(decrement / n)


@formula
def flatness(coef_squares: Number, scale_step: Number, n: Number, decrement: Number) -> Number:
    """Return how many times more error than usual a step leaves, because H is flat along it.

    This compares the step's plain squared length with `decrement`, its squared length in the metric
    of Newton's matrix. The other arguments are those of `is_trusted`.
    """
    ratio = (coef_squares + scale_step * scale_step * n) / (USUAL_RATIO * decrement)
    # The cube is an allowance, which is 1 for an ordinary step and at most MOST_FLATNESS.
    return smaller(larger(ratio * ratio * ratio, 1.0), MOST_FLATNESS)


@formula
def scale_factor(step: Number) -> Number:
    """Return what σ is multiplied by for a step t in log σ.

    Any factor 1 + t + O(t²) converges quadratically. This one, with the coefficients moved in units
    of the new σ, needs about one step fewer than exp(t).
    """
    return 1.0 + step * (1.0 + step * (1.1 + 0.3 * step))


@formula
def is_progress(length: Number, previous: Number, noise: Number, tol: Number) -> Number:
    """Return whether a step of this `length` is shorter than the last one, or is negligible.

    `previous` is the length of the last step, or infinity if there was none. `noise` is the
    rounding error of that step.
    """
    return (length - noise < previous) | (length < NEGLIGIBLE_STEP * tol)


@formula
def error_share(length: Number, previous: Number, noise: Number, staleness: Number) -> Number:
    """Return the share of a step's length that is likely to remain as error after it is taken.

    That is the rate at which the steps shrink, or `staleness` if that is more. `staleness` is how
    far the fit has moved since Newton's matrix was computed. The other arguments are those of
    `is_progress`.
    """
    # A first step has no rate yet, so all of its length counts as error.
    rate = where(previous < math.inf, (length - noise) / previous, 1.0)
    return smaller(larger(rate, staleness), 1.0)
