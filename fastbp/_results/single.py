"""The result of one regression."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from fastbp._common import Array
from fastbp._options import number_between
from fastbp._results.description import Description, VariantResult
from fastbp._results.fields import Estimates, SharedFields
from fastbp._results.notes import find_notes
from fastbp._results.report import Summary
from fastbp._results.single_summary import summarise


@dataclass(frozen=True, eq=False, repr=False)
class HetResult(SharedFields):
    """The test of one regression.

    `statistic` and `pvalue` are those of `variant`; `bp`, `koenker`, `skew_robust` and `monotone`
    hold them all. `coef`, `stderr` and `robust_stderr` follow `coef_names`, and `effect` and
    `effect_stderr` follow `z_names`; all are NaN for a dropped column. `resid` and
    `robust_weights` have a value for each input row, NaN where the row was left out. `n_valid`,
    `n_failed`, `pvalue_se` and `null_distribution` are None without a resampling `method`.
    """

    statistic: float
    pvalue: float
    df: int
    nobs: int
    beta: float
    variant: str
    sigma2: float
    coef: Array
    stderr: Array
    coef_names: tuple[str, ...]
    n_iter: int
    bp: VariantResult[float]
    koenker: VariantResult[float]
    skew_robust: VariantResult[float]
    resid: Array
    robust_weights: Array
    _description: Description
    _source: Any  # a `Source`, which does the work that is left until it is asked for
    n_valid: int | None = None
    n_failed: int | None = None
    pvalue_se: float | None = None
    null_distribution: Array | None = None
    # Only a result stored in format version 1 has None for these.
    monotone: VariantResult[float] = None  # type: ignore[assignment]
    n_outliers: int = None  # type: ignore[assignment]
    _doubts: int | None = None

    def __repr__(self) -> str:
        return (
            f"HetResult(statistic={self.statistic:.6g}, pvalue={self.pvalue:.4g}, df={self.df}, "
            f"nobs={self.nobs}, beta={self.beta:g}, variant={self.variant!r})"
        )

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @cached_property
    def _estimates(self) -> Estimates:
        estimates: Estimates = self._source.estimates()
        return estimates

    def _kept_estimates(self, name: str) -> Estimates:
        return self._estimates

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What to doubt in this result, and what to do about it."""
        return (*find_notes(self, alone=True), *self._source.thin_coefficients(self))

    def summary(self, alpha: float = 0.05) -> Summary:
        """A diagnosis at the level `alpha`. It searches for a better root, too.

        >>> x, e = np.random.default_rng(0).normal(size=(2, 200))
        >>> print(fastbp.het_test(e * np.exp(x / 4), x).summary())
        Koenker test for heteroscedasticity: ...
        200 rows, df = 1: constant variance is rejected at the 5% level
        ...
        """
        return summarise(self, number_between("alpha", alpha, 0, 1))
