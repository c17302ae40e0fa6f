"""Resampled p-values from their counts, and adjustment for many tests."""

from typing import Any, NamedTuple

import numpy as np

from fastbp._common import Array, warn
from fastbp._kernels.layout import FAILED, LARGER, STOPPED_AT, VALID
from fastbp._options import Resampling
from fastbp._status import ResamplingWarning

ADJUSTMENTS = ("bh", "by", "holm", "bonferroni")
# Beyond this share of failed replicates, the valid ones may no longer represent the null.
_MANY_FAILED = 0.05


class Resampled(NamedTuple):
    pvalues: Array  # (segments, responses, variants)
    n_valid: Array
    n_failed: Array
    null: Array | None

    @classmethod
    def from_tallies(cls, tallies: Array, method: Resampling, null: Array | None) -> "Resampled":
        valid, failed = tallies[..., VALID].astype(int), tallies[..., FAILED].astype(int)
        pvalues = (1 + tallies[..., LARGER : LARGER + 3]) / (1 + valid[..., None])
        if method.stop_after:
            stopped_at = tallies[..., STOPPED_AT : STOPPED_AT + 3]
            np.divide(method.stop_after, stopped_at, out=pvalues, where=stopped_at > 0)
        pvalues[valid + failed == 0] = np.nan
        return cls(pvalues, valid, failed, None if null is None else null[: valid.sum()])

    def warn_of_failures(self) -> None:
        shares = self.n_failed / np.maximum(self.n_valid + self.n_failed, 1)
        if count := np.count_nonzero(shares > _MANY_FAILED):
            where = "" if shares.size == 1 else f"in {count:,} regressions, up to "
            warn(
                f"{where}{shares.max():.0%} of the replicates failed and were left out (see "
                "n_failed), so the p-value may be off; more rows or a lower beta would help",
                ResamplingWarning,
            )


def standard_error(pvalue: Any, n_valid: Any) -> Any:
    return np.sqrt(pvalue * (1 - pvalue) / np.maximum(n_valid, 1))


def strictest_factor(method: str, count: int) -> float:
    """What the adjustment multiplies the smallest of `count` p-values by."""
    return count * (float(np.sum(1 / np.arange(1, count + 1))) if method == "by" else 1.0)


def adjust(pvalues: Array, method: str) -> Array:
    """Adjusted p-values, for a flat array without NaN."""
    count = len(pvalues)
    if method == "bonferroni":
        return np.minimum(pvalues * count, 1)
    order, ranks = np.argsort(pvalues), np.arange(1, count + 1)
    if method == "holm":
        ordered = np.maximum.accumulate(pvalues[order] * ranks[::-1])
    else:
        scaled = pvalues[order] * strictest_factor(method, count) / ranks
        ordered = np.minimum.accumulate(scaled[::-1])[::-1]
    adjusted = np.empty(count)
    adjusted[order] = np.minimum(ordered, 1)
    return adjusted


def level_passed(pvalues: Array, method: str, alpha: float) -> float:
    """The level at which an adjustment has in effect tested each p-value; -1 if none passes."""
    passed, count = pvalues[adjust(pvalues, method) <= alpha], len(pvalues)
    if not len(passed):
        return -1.0
    if method in ("bh", "by"):
        level = alpha * len(passed) / strictest_factor(method, count)
    else:
        level = alpha / (count - len(passed) + 1 if method == "holm" else count)
    # Rounding must not fail one that passed.
    return max(level, float(passed.max()))
