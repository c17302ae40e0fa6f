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
    """The test of one regression, which `het_test` returns.

    A column of X or Z that was dropped has NaN for its estimates. A row that was left out has NaN
    for its residual and its weight.

    Attributes
    ----------
    statistic, pvalue
        The test statistic and p-value of the chosen variant.
    variant, beta
        The options that the test was run with.
    bp, koenker, skew_robust, monotone
        The result of each variant, with its own `statistic` and `pvalue`.
    df, nobs
        The degrees of freedom, and the number of rows used.
    coef, coef_names
        The regression's coefficients and their names, with the intercept first.
    sigma2, stderr
        The variance of the errors, and standard errors of `coef` that assume it to be constant.
    resid, robust_weights
        Each input row's residual, and its weight in the robust fit.
    n_outliers
        The number of rows whose residual is beyond three times sigma.
    n_iter
        The number of steps that the solver took.
    n_valid, n_failed
        The numbers of replicates that gave a statistic and that failed, or None without resampling.
    pvalue_se
        The Monte Carlo standard error of the p-value, or None without resampling.
    null_distribution
        The statistics of the replicates, or None without resampling.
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
        """Reasons to doubt this result, each with its remedy and a stable `code`."""
        return find_notes(self)

    @ARGUMENTS.documents("str: The report, which a notebook shows as HTML.", see="notes")
    def summary(self, alpha: float = 0.05) -> Summary:
        """Return a report of the verdict at the level `alpha`, the effects and any notes.

        The report also says if the equations of the robust fit have a better solution.

        >>> x, e = np.random.default_rng(0).normal(size=(2, 200))
        >>> print(fastbp.het_test(e * np.exp(x / 4), x).summary())
        Koenker test for heteroscedasticity: ...
        200 rows, df = 1: constant variance is rejected at the 5% level
        ...
        """
        return summarise(self, number_between("alpha", alpha, 0, 1), self.notes)
