"""The result of one regression, and its summary."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from fastbp._common import Array
from fastbp._options import VARIANTS, number_between
from fastbp._results.description import ASSUMPTIONS, Description, VariantResult
from fastbp._results.report import Grid, Summary


class Diagnosis(NamedTuple):
    drivers: list[tuple[str, float]]  # columns of Z with their signed scores, strongest first
    outliers: list[tuple[Any, float, float]]  # a row's label, residual in sigmas, and weight
    n_outliers: int
    searched: bool
    better_pvalue: float | None  # chi-squared, at a lower root than the one reported


@dataclass(frozen=True, eq=False, repr=False)
class HetResult:
    """The test of one regression.

    `statistic` and `pvalue` are those of `variant`; `bp`, `koenker` and `skew_robust` hold all
    three. `coef` and `stderr` follow `coef_names`, and are NaN for an aliased column. `resid` and
    `robust_weights` have a value for each input row, NaN where the row was left out. The fields
    from `n_valid` on are None unless a resampling `method` was given.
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
    _source: Any  # has diagnose(result), and fitted(result) for plots
    n_valid: int | None = None
    n_failed: int | None = None
    pvalue_se: float | None = None
    null_distribution: Array | None = None

    def __repr__(self) -> str:
        return (
            f"HetResult(statistic={self.statistic:.6g}, pvalue={self.pvalue:.4g}, df={self.df}, "
            f"nobs={self.nobs}, beta={self.beta:g}, variant={self.variant!r})"
        )

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def summary(self, alpha: float = 0.05) -> Summary:
        """A one-screen diagnosis at the level `alpha`. It searches for a better root, too."""
        alpha = number_between("alpha", alpha, 0, 1)
        head = self._description.lines(self.variant, self.beta, self.beta)
        if math.isnan(self.pvalue):
            return Summary.of(head, ["No result: the data has NaN, and nan_policy is 'propagate'."])
        if self.n_valid is not None:
            head.append(
                f"{self.n_valid:,} valid replicates, {self.n_failed:,} failed; "
                f"standard error of the p-value {self.pvalue_se:.2g}"
            )
        verdict = "rejected" if self.pvalue <= alpha else "not rejected"
        head.append(
            f"{self.nobs:,} rows, df = {self.df}: constant variance is {verdict} "
            f"at the {100 * alpha:g}% level"
        )
        rows = [
            (
                name + " *" * (name == self.variant),
                self._assumption(name),
                f"{getattr(self, name).statistic:.4f}",
                f"{getattr(self, name).pvalue:.4g}",
            )
            for name in VARIANTS
        ]
        diagnosis: Diagnosis = self._source.diagnose(self)
        return Summary.of(
            head,
            Grid(("variant", "valid for", "statistic", "p-value"), rows, labels=2),
            _drivers(diagnosis),
            self._outliers(diagnosis),
            self._notes(diagnosis, alpha),
        )

    def _assumption(self, name: str) -> str:
        return ASSUMPTIONS["skew_robust" if name == "koenker" and self.beta == 0 else name]

    def _outliers(self, diagnosis: Diagnosis) -> Grid:
        title = "most down-weighted row" if self.beta else "row with largest residual"
        rows = [(label, f"{u:+.3g}", f"{weight:.2g}") for label, u, weight in diagnosis.outliers]
        return Grid((title, "residual / sigma", "weight"), rows)

    def _notes(self, diagnosis: Diagnosis, alpha: float) -> list[str]:
        notes = []
        if diagnosis.n_outliers:
            notes.append(f"Rows beyond 3 sigma: {diagnosis.n_outliers:,} of {self.nobs:,}.")
        if (other := diagnosis.better_pvalue) is not None:
            reverses = (other <= alpha) != (self.pvalue <= alpha)
            notes.append(
                f"Note: a better root exists, with chi-squared p = {other:.3g}"
                f"{', which reverses the verdict' if reverses else ''}. start='search' gives it."
            )
        elif not diagnosis.searched:
            notes.append("Other roots were not looked for on so wide a design; try start='search'.")
        if (self.koenker.pvalue <= alpha) != (self.skew_robust.pvalue <= alpha):
            notes.append(
                "Note: koenker and skew_robust disagree. With skewed errors, trust skew_robust."
            )
        return notes


def _drivers(diagnosis: Diagnosis) -> Grid:
    rows = [
        (
            name,
            "no clear trend" if abs(score) < 2 else "rises" if score > 0 else "falls",
            f"{score:+.2f}",
        )
        for name, score in diagnosis.drivers
    ]
    return Grid(("column of z", "variance, as it grows", "z-score, alone"), rows, labels=2)
