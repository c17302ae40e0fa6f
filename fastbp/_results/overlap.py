"""A window's p-value, allowing for all the overlapping windows of its series.

Under the null, the statistics of a series are close to a chi-squared process whose correlation
falls linearly to 0 at one window. The adjustment is the chance that it ever rises so high.
"""

from typing import NamedTuple

import numpy as np

from fastbp._common import Array, special

# Each round of a search keeps two thirds or a half of its interval.
_ROUNDS = 50
_LEAST_LOG_PVALUE = -700.0


class Overlap(NamedTuple):
    """How the windows of a series lie, for each of some windows."""

    tested: Array  # the horizon, or else the number of windows of the series that have a result
    shift: Array  # the step as a share of the window
    df: Array


def _crossings(height: Array, shift: Array, df: Array) -> Array:
    """How often the process rises through `height` as the window moves by its own length."""
    # Siegmund's correction, for the crossings that fall between two steps and are not seen.
    x = np.sqrt(height * np.minimum(shift, 1) / 2)
    normal_density = np.exp(-x * x / 2) / np.sqrt(2 * np.pi)
    seen = special().erf(x / np.sqrt(2)) / (2 * x * (x * special().ndtr(x) + normal_density))
    half = df / 2
    density = np.exp((half - 1) * np.log(height / 2) - height / 2 - special().gammaln(half)) / 2
    return 2 * density * (height - (df - 1)) * seen


def _busiest_height(shift: Array, df: Array) -> Array:
    """The height that is crossed most often, by ternary search."""
    # Many windows share a few pairs, which complex numbers let NumPy find in one sort.
    pairs, inverse = np.unique(shift + 1j * df, return_inverse=True)
    shift = pairs.real
    df = pairs.imag
    low, high = df - 1, _above_the_busiest(df)
    for _ in range(_ROUNDS):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        rising = _crossings(left, shift, df) < _crossings(right, shift, df)
        low, high = np.where(rising, left, low), np.where(rising, high, right)
    return (low + high)[inverse] / 2


def _above_the_busiest(df: Array) -> Array:
    return df + np.sqrt(2 * df)


def adjust_for_overlap(pvalues: Array, heights: Array, overlap: Overlap) -> Array:
    """Allow for the series in `pvalues`, whose upper chi-squared quantiles are `heights`."""
    tested, shift, df = overlap
    # Low heights are seldom crossed because the process stays above them. Holding the rate at its
    # peak there keeps the adjusted p-value rising with the plain one.
    heights = np.minimum(heights, np.finfo(float).max / 4)
    low = heights < _above_the_busiest(df)
    if low.any():
        heights[low] = np.maximum(heights[low], _busiest_height(shift[low], df[low]))
    rate = (tested - 1) * shift * _crossings(heights, shift, df)
    with np.errstate(divide="ignore"):
        log_accepted = np.log1p(-pvalues)
    # The second term is exact for independent windows, and a bound for overlapping ones.
    adjusted = -np.expm1(np.maximum(log_accepted - rate, tested * log_accepted))
    return np.maximum(adjusted, pvalues)


def threshold(level: float, overlap: Overlap) -> Array:
    """The plain p-value whose adjusted one is `level`, by bisection."""
    low, high = np.full(len(overlap.df), _LEAST_LOG_PVALUE), np.zeros(len(overlap.df))
    for _ in range(_ROUNDS):
        middle = (low + high) / 2
        pvalues = np.exp(middle)
        heights = special().chdtri(overlap.df, pvalues)
        passes = adjust_for_overlap(pvalues, heights, overlap) <= level
        low, high = np.where(passes, middle, low), np.where(passes, high, middle)
    return np.exp(low)
