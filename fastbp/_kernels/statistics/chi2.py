"""The chi-squared survival function."""

import math

import numpy as np

from fastbp._kernels.machine.language import *

# The lanes compute tails up to this statistic, where exp(-statistic / 2) is still a normal number.
LARGEST_IN_LANES = 1200.0
# To 1e-13, (x + this) erfcx(x) is a polynomial of this degree in 1 / (x + this).
ERFCX_SHIFT = 3.5
ERFCX_DEGREE = 19
# A term of the series that passes this is scaled back, long before it could overflow.
LARGEST_TERM = 1e200
SCALE_BACK = 1e-200
# The exponential of anything above this is a normal number.
LEAST_EXPONENT = -700.0


@kernel
def chi2_tail(statistic: float, df: int) -> float:
    """Return the probability that χ² on `df` degrees of freedom exceeds `statistic`.

    With h half of the statistic, the tail is exp(-h) times a finite series in h, plus erfc(√h) if
    `df` is odd. The series is rescaled whenever it nears overflow. A NaN statistic gives NaN.
    """
    halved = 0.5 * statistic
    if not halved > 0.0:
        return math.nan if math.isnan(halved) else 1.0
    # The terms are h**k / Γ(k + 1), from k = 0, or from k = ½ if `df` is odd. `order` is k + 1.
    tail = 0.0
    term = 1.0
    order = 1.0
    if df % 2:
        root = math.sqrt(halved)
        tail = math.erfc(root)
        term = root * (2.0 / math.sqrt(math.pi))
        order = 1.5
    series = 0.0
    exponent = -halved
    for _ in range(df // 2):
        series += term
        term *= halved / order
        order += 1.0
        if term > LARGEST_TERM:
            series = series * SCALE_BACK
            term = term * SCALE_BACK
            exponent = exponent + math.log(LARGEST_TERM)
    if series > 0.0 and exponent > LEAST_EXPONENT:
        tail += series * math.exp(exponent)
    elif series > 0.0:  # exp(exponent) alone would underflow
        tail += math.exp(exponent + math.log(series))
    return tail if tail < 1.0 else 1.0


@kernel
def write_chi2_tails(statistics: Doubles, dfs: Ints, count: int, out: Out[Doubles]) -> None:
    """Write the χ² p-value of each of `count` statistics, on its own degrees of freedom."""
    for i in range(count):
        out[i] = chi2_tail(statistics[i], dfs[i])


@formula
def erfcx(x: Number) -> Number:
    """Return exp(x²) erfc(x), for x from 0 to the root of half of LARGEST_IN_LANES.

    The polynomial is fitted here, once, when the formula is compiled.
    """
    # (x + shift) erfcx(x) is nearly flat as a function of 1 / (x + shift), between these ends.
    ends = 1.0 / (math.sqrt(0.5 * LARGEST_IN_LANES) + ERFCX_SHIFT), 1.0 / ERFCX_SHIFT

    def flattened(inverses: Number) -> Number:
        points = 1.0 / inverses - ERFCX_SHIFT
        return np.array([math.exp(point * point) * math.erfc(point) for point in points]) / inverses

    series = np.polynomial.Chebyshev.interpolate(flattened, ERFCX_DEGREE, ends)
    offset, scale = map(float, series.mapparms())  # these map the ends to -1 and 1
    terms = np.polynomial.chebyshev.cheb2poly(series.coef).tolist()
    inverse = 1.0 / (x + ERFCX_SHIFT)
    return inverse * polynomial(inverse * scale + offset, terms)


@kernel
def chi2_tails(statistics: Doubles, count: int, df: int, out: Out[Doubles]) -> None:
    """Write the χ² p-values of `count` cells of statistics to as many cells of `out`.

    All have `df` degrees of freedom. This is the series of `chi2_tail`, for every lane at once. A
    statistic that is too large for it is passed to `chi2_tail` itself.
    """
    for cell in range(0, count * CELL, CELL):
        statistic = load_lanes(statistics, cell)
        halved = 0.5 * smaller(statistic, LARGEST_IN_LANES)
        # The tail is exp(-h) Σ h**k / Γ(k + 1), where h is `halved` and `order` is k + 1. For an
        # odd `df`, k starts at ½, and erfc(√h) joins the series as erfcx(√h) = exp(h) erfc(√h).
        series = like(halved, 0.0)
        term = like(halved, 1.0)
        order = 1.0
        if df % 2:
            root = sqrt(halved)
            series = erfcx(root)
            term = root * (2.0 / math.sqrt(math.pi))
            order = 1.5
        for _ in range(df // 2):
            series = series + term
            term = term * halved * (1.0 / order)
            order += 1.0
        tail = smaller(series * exp2(halved * (-1.0 / math.log(2.0))), 1.0)
        store(out, cell, where(is_number(statistic), tail, statistic))  # NaN stays NaN
        far_out = lane_bits(exceeds(statistic, LARGEST_IN_LANES))  # a bit for each such lane
        while far_out:
            i = cell + lowest_bit(far_out)
            out[i] = chi2_tail(statistics[i], df)
            far_out = without_lowest_bit(far_out)
