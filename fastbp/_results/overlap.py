"""Adjusts a window's p-value for all the overlapping windows of its series.

Under the null, the statistics of a series are close to a chi-squared process whose correlation
falls linearly to 0 at one window. The adjusted p-value is the chance that this process ever rises
to the window's height. See "Overlapping windows" in docs/method.md, which calls the height h.
"""

from typing import NamedTuple

import numpy as np

from fastbp._common import Array, special

# Each round of a search keeps two thirds or a half of its interval.
_ROUNDS = 50
_LEAST_LOG_PVALUE = -700.0


class Overlap(NamedTuple):
    """What the adjustment needs to know of some windows. Each array has an entry for each."""

    n_windows: Array  # the horizon, or else the number of windows of the series that have a result
    shift: Array  # the step as a share of the window
    df: Array


def _crossings(height: Array, shift: Array, df: Array) -> Array:
    """Return how often the process rises through `height` while it moves by one window."""
    # Siegmund's correction, for the crossings that fall between two steps and are not seen.
    x = np.sqrt(height * np.minimum(shift, 1) / 2)
    normal_density = np.exp(-x * x / 2) / np.sqrt(2 * np.pi)
    seen = special().erf(x / np.sqrt(2)) / (2 * x * (x * special().ndtr(x) + normal_density))
    half = df / 2
    density = np.exp((half - 1) * np.log(height / 2) - height / 2 - special().gammaln(half)) / 2
    return 2 * density * (height - (df - 1)) * seen


def _busiest_height(shift: Array, df: Array) -> Array:
    """Find the height that is crossed most often, by ternary search."""
    # Many windows share a few pairs, which complex numbers let NumPy find in one sort.
    pairs, inverse = np.unique(shift + 1j * df, return_inverse=True)
    shift = pairs.real
    df = pairs.imag
    low = df - 1
    high = _above_the_busiest(df)
    for _ in range(_ROUNDS):
        left = (2 * low + high) / 3
        right = (low + 2 * high) / 3
        rising = _crossings(left, shift, df) < _crossings(right, shift, df)
        low = np.where(rising, left, low)
        high = np.where(rising, high, right)
    return (low + high)[inverse] / 2


def _above_the_busiest(df: Array) -> Array:
    """Return an upper bound on the `_busiest_height`."""
    return df + np.sqrt(2 * df)


def adjust_for_overlap(pvalues: Array, heights: Array, overlap: Overlap) -> Array:
    """Return the adjusted `pvalues`. `heights` are their upper chi-squared quantiles."""
    n_windows, shift, df = overlap
    heights = np.minimum(heights, np.finfo(float).max / 4)  # so that nothing overflows
    # Low heights are seldom crossed because the process stays above them. Holding the rate at its
    # peak there keeps the adjusted p-value rising with the plain one.
    low = heights < _above_the_busiest(df)
    if low.any():
        heights[low] = np.maximum(heights[low], _busiest_height(shift[low], df[low]))
    rate = (n_windows - 1) * shift * _crossings(heights, shift, df)
    with np.errstate(divide="ignore"):
        log_accepted = np.log1p(-pvalues)
    # The second term is exact for independent windows, and a bound for overlapping ones.
    adjusted = -np.expm1(np.maximum(log_accepted - rate, n_windows * log_accepted))
    return np.maximum(adjusted, pvalues)


def threshold(level: float, overlap: Overlap) -> Array:
    """Find the plain p-value whose adjusted one is `level`, by bisection of its logarithm."""
    low = np.full(len(overlap.df), _LEAST_LOG_PVALUE)
    high = np.zeros(len(overlap.df))
    for _ in range(_ROUNDS):
        middle = (low + high) / 2
        pvalues = np.exp(middle)
        heights = special().chdtri(overlap.df, pvalues)
        passes = adjust_for_overlap(pvalues, heights, overlap) <= level
        low = np.where(passes, middle, low)
        high = np.where(passes, high, middle)
    return np.exp(low)
