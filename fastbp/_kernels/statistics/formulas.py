"""The mathematics of the tests, for one regression and for those in the lanes alike."""

from fastbp._kernels.fitting.formulas import bend, variance_score, variance_slope
from fastbp._kernels.machine.elementary import where
from fastbp._kernels.machine.tracing import Number, formula
from fastbp._kernels.statistics.catalogue import VARIANTS, Forms
from fastbp._kernels.statistics.state import OUTLIER_LIMIT, SET_ASIDE, SLIVER, SOLVER_ERROR

# Variance scores whose mean square is under this are the solver's error around zero.
NO_VARIATION = SOLVER_ERROR**2
# Weights that vary less than this have too few digits left to serve as the monotone score.
LEAST_WEIGHT_VARIANCE = 1e-6
# Under this share of the scores' variance, what is left along X is rounding error.
LEAST_SKEW_VARIANCE = 1e-12
# The root of a statistic is off by about the fit's error, so one near 0 needs a more exact fit
# to keep its relative accuracy.
NEAR_ZERO = 2e-3

# Rows beyond 3 sigma are a large share from here on, if there are enough of them not to be
# chance. Student's t with 3 degrees of freedom has 4%.
LARGE_SHARE, ENOUGH_OUTLIERS = 0.09, 6.0
# A robust sigma under this share of the least-squares one describes another distribution.
SLIVER_SHARE = 0.1


@formula
def row_scores(u: Number, square: Number, weight: Number, beta: Number, centre: Number) -> Number:
    """The variance score, the coefficient score, and the slope in u of the first."""
    coef_score = weight * u
    slope = variance_slope(coef_score, bend(square, beta), beta)
    return variance_score(square, weight, centre), coef_score, slope


@formula
def monotone_score(weight: Number, mean_weight: Number) -> Number:
    """(2 / beta) (1 - weight), but for its origin and scale, which no statistic depends on."""
    return mean_weight - weight


@formula
def count_if_outlier(count: Number, square: Number) -> Number:
    return where(square > OUTLIER_LIMIT**2, count + 1.0, count)


@formula
def skew_slope(mean_slope: Number, mean_weight: Number, beta: Number, centre: Number) -> Number:
    """How far the variance score follows the coefficient score: lambda."""
    # The mean of weight * bend, since at a root that of weight * u**2 is that of weight less c.
    return mean_slope / (mean_weight * (1.0 - beta) + beta * centre)


@formula
def skew_variance(slope: Number, coef_square: Number, cross: Number) -> Number:
    """What the error in the coefficients adds to the variance of a score along X."""
    return slope * (slope * coef_square - 2.0 * cross)


@formula
def nested_skew_form(along_x: Number, beyond: Number, variance: Number, added: Number) -> Number:
    """`Forms.skew_adjusted` when Z's basis starts with X's, from the squares in each part."""
    return along_x / (variance + added) + beyond / variance


@formula
def all_statistics(
    explained: Number,
    variance: Number,
    normal_variance: Number,
    skew_adjusted: Number,
    monotone_explained: Number,
    monotone_variance: Number,
) -> Number:
    forms = Forms(
        explained, variance, normal_variance, skew_adjusted, monotone_explained, monotone_variance
    )
    return tuple(variant.statistic(forms) for variant in VARIANTS)


@formula
def fit_flags(n_outliers: Number, n: Number, sigma_share: Number) -> Number:
    """The sum of the bits that apply. `sigma_share` is sigma over that of least squares."""
    many = (n_outliers >= LARGE_SHARE * n) & (n_outliers >= ENOUGH_OUTLIERS)
    return where(many, SET_ASIDE, 0.0) + where(sigma_share < SLIVER_SHARE, SLIVER, 0.0)
