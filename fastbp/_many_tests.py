"""Adjusts p-values for the number of tests. Screens do so as they draw, and results when asked."""

import numpy as np

from fastbp._common import Array

# What counts as a rejection in the notes, and in a summary that is given no level.
USUAL_LEVEL = 0.05
ADJUSTMENTS = ("bh", "by", "holm", "bonferroni")


def strictest_multiplier(method: str, count: int) -> float:
    """Return the number by which the adjustment multiplies the least of `count` p-values."""
    return count * (float(np.sum(1 / np.arange(1, count + 1))) if method == "by" else 1.0)


def adjust(pvalues: Array, method: str, count: int | None = None) -> Array:
    """Adjust a flat array of p-values that has no NaN.

    If `count` is given, it is the number of tests, and `pvalues` holds only their least p-values.
    """
    count = count or len(pvalues)
    if method == "bonferroni":
        return np.minimum(pvalues * count, 1)
    order = np.argsort(pvalues)
    ranks = np.arange(1, len(pvalues) + 1)
    if method == "holm":
        ordered = np.maximum.accumulate(pvalues[order] * (count + 1 - ranks))
    else:
        scaled = pvalues[order] * strictest_multiplier(method, count) / ranks
        ordered = np.minimum.accumulate(scaled[::-1])[::-1]
    adjusted = np.empty(len(pvalues))
    adjusted[order] = np.minimum(ordered, 1)
    return adjusted


def level_passed(pvalues: Array, method: str, alpha: float) -> float:
    """Return the level at which an adjustment has in effect tested, or -1 if none passes."""
    passed = pvalues[adjust(pvalues, method) <= alpha]
    count = len(pvalues)
    if not len(passed):
        return -1.0
    if method in ("bh", "by"):
        level = alpha * len(passed) / strictest_multiplier(method, count)
    else:
        level = alpha / (count - len(passed) + 1 if method == "holm" else count)
    # Rounding must not fail one that passed.
    return max(level, float(passed.max()))
