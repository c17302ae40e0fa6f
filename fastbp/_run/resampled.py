"""Turns the tallies of replicates into p-values."""

from typing import NamedTuple

import numpy as np

from fastbp._common import Array, warn
from fastbp._kernels.jobs.replicate_state import FAILED, LARGER, STOPPED_AT, VALID
from fastbp._many_tests import adjust
from fastbp._options import Resampling
from fastbp._status import ResamplingWarning

# Beyond this share of failed replicates, the valid ones may no longer represent the null.
_MANY_FAILED = 0.05


def anytime_pvalues(tallies: Array, stop_after: int, variant: int) -> Array:
    """Return Besag and Clifford's p-values, which are valid whenever the drawing has stopped.

    See "Screens" in docs/method.md.
    """
    stopped_at = tallies[..., STOPPED_AT + variant]
    larger = tallies[..., LARGER + variant]
    least_needed = tallies[..., VALID] + stop_after - larger
    return np.asarray(stop_after / np.where(stopped_at > 0, stopped_at, least_needed))


class Resampled(NamedTuple):
    """The resampled p-values of a call, and the counts behind them."""

    pvalues: Array  # (segments, responses, variants)
    n_valid: Array
    n_failed: Array
    null: Array | None
    undecided: int  # how many regressions of a screen neither stopped nor passed
    stopped_at: Array  # like `pvalues`; 0 if `stop_after` was not reached

    @classmethod
    def from_tallies(
        cls, tallies: Array, method: Resampling, null: Array | None, undecided: int
    ) -> "Resampled":
        valid = tallies[..., VALID].astype(int)
        failed = tallies[..., FAILED].astype(int)
        pvalues = (1 + tallies[..., LARGER:STOPPED_AT]) / (1 + valid[..., None])
        stopped_at = tallies[..., STOPPED_AT:VALID]
        if method.stop_after and method.fdr:
            for variant in range(pvalues.shape[-1]):
                pvalues[..., variant] = anytime_pvalues(tallies, method.stop_after, variant)
        elif method.stop_after:
            np.divide(method.stop_after, stopped_at, out=pvalues, where=stopped_at > 0)
        pvalues[valid + failed == 0] = np.nan
        null = None if null is None else null[: valid.sum()]
        return cls(pvalues, valid, failed, null, undecided, stopped_at)

    def left_undecided(self, variant: int, fdr: float) -> Array:
        """Return a mask of the regressions of a screen that have neither stopped nor passed."""
        pvalues = self.pvalues[..., variant]
        tested = ~np.isnan(pvalues)
        undecided = tested & (self.stopped_at[..., variant] == 0)
        undecided[tested] &= adjust(pvalues[tested], "bh") > fdr
        return np.asarray(undecided)

    def warn_of_failures(self) -> None:
        shares = self.n_failed / np.maximum(self.n_valid + self.n_failed, 1)
        if count := np.count_nonzero(shares > _MANY_FAILED):
            where = "" if shares.size == 1 else f"in {count:,} regressions, up to "
            warn(
                f"{where}{shares.max():.0%} of the replicates failed and were left out (see "
                "n_failed), so the p-value may be off; more rows or a lower beta would help",
                ResamplingWarning,
            )


def standard_error(pvalue: Array | float, n_valid: Array | int) -> Array:
    """Return the Monte Carlo standard error of p-values from `n_valid` replicates."""
    return np.asarray(np.sqrt(pvalue * (1 - pvalue) / np.maximum(n_valid, 1)))
