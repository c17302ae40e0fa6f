"""The mathematics of the tests, for one regression and for those in the lanes alike."""

from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.state import SET_ASIDE, SLIVER, SOLVER_ERROR

# Scores whose variance is under this are the solver's error around a constant.
NO_VARIATION = SOLVER_ERROR**2
# Under this share of a score's variance, what is left along X is rounding error.
LEAST_SKEW_VARIANCE = 1e-12
# The root of a statistic is off by about the fit's error, so one near 0 needs a more exact fit
# to keep its relative accuracy.
NEAR_ZERO = 2e-3

# Rows beyond 3 sigma are a large share from here on, if there are enough of them not to be
# chance. Student's t with 3 degrees of freedom has 4%.
LARGE_SHARE = 0.09
ENOUGH_OUTLIERS = 6.0
# A robust sigma under this share of the least-squares one describes another distribution.
SLIVER_SHARE = 0.1


@formula
def is_well_centred(mean: Number, variance: Number) -> Number:
    """Return whether a variance that was computed as mean(x²) - mean(x)² has kept its digits."""
    # At this limit, the subtraction has cancelled four of the sixteen digits.
    return variance > 1e-4 * mean * mean


@formula
def skew_share(slope: Number, cross: Number, coef_square: Number, variance: Number) -> Number:
    """Return what the error in b adds to the variance of S along X, as a share of that variance.

    That is (λ² mean(ψ²) - 2λ mean(vψ)) / mean(v²). In order, the arguments are λ, mean(vψ),
    mean(ψ²) and mean(v²). See "The statistics" in docs/method.md.
    """
    return slope * (slope * coef_square - 2.0 * cross) / variance


@formula
def nested_skew_form(explained: Number, along_x: Number, share: Number) -> Number:
    """Return S'S with the allowance for skew, when each column of U is in X or orthogonal to it.

    `explained` is S'S, and `along_x` is the part of it from the columns in X. Only that part has
    its variance multiplied by 1 + `share`, where `share` is from `skew_share`.
    """
    return along_x / (1.0 + share) + (explained - along_x)


@formula
def fit_flags(n_outliers: Number, n: Number, sigma_share: Number) -> Number:
    """Return the flags of a fit: SET_ASIDE for many outliers, plus SLIVER for a tiny σ.

    `sigma_share` is the robust σ divided by that of least squares.
    """
    many = (n_outliers >= LARGE_SHARE * n) & (n_outliers >= ENOUGH_OUTLIERS)
    return where(many, SET_ASIDE, 0.0) + where(sigma_share < SLIVER_SHARE, SLIVER, 0.0)
