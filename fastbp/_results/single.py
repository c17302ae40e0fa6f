"""The result of one regression."""

from dataclasses import dataclass
from functools import cached_property

from fastbp._notes import Note
from fastbp._options import number_between
from fastbp._results.fields import ARGUMENTS, SingleFields
from fastbp._results.notes import find_notes
from fastbp._results.report import Summary
from fastbp._results.single_summary import summarise


@dataclass(frozen=True, eq=False, repr=False)
class HetResult(SingleFields):
    """The test of one regression.

    `statistic` and `pvalue` are those of `variant`; `bp`, `koenker`, `skew_robust` and `monotone`
    hold them all. `coef`, `stderr` and `robust_stderr` follow `coef_names`, and `effect`,
    `factor` and `effect_stderr` follow `z_names`; all are NaN for a dropped column. `resid` and
    `robust_weights` have a value for each input row, NaN where the row was left out. `n_valid`,
    `n_failed`, `pvalue_se` and `null_distribution` are None without a resampling `method`.
    """

    def __repr__(self) -> str:
        return (
            f"HetResult(statistic={self.statistic:.6g}, pvalue={self.pvalue:.4g}, df={self.df}, "
            f"nobs={self.nobs}, beta={self.beta:g}, variant={self.variant!r})"
        )

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """What to doubt in this result, and what to do about it."""
        return find_notes(self)

    @ARGUMENTS.documents("str: A notebook shows it as HTML.", see="notes")
    def summary(self, alpha: float = 0.05) -> Summary:
        """A diagnosis at the level `alpha`. It searches for a better root, too.

        >>> x, e = np.random.default_rng(0).normal(size=(2, 200))
        >>> print(fastbp.het_test(e * np.exp(x / 4), x).summary())
        Koenker test for heteroscedasticity: ...
        200 rows, df = 1: constant variance is rejected at the 5% level
        ...
        """
        return summarise(self, number_between("alpha", alpha, 0, 1), self.notes)
