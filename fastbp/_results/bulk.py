"""The results of many regressions."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from fastbp._common import Array, is_instance, warn
from fastbp._notes import Note
from fastbp._options import number_between
from fastbp._results import tidy
from fastbp._results.adjustment import adjusted_pvalues, stopped_too_early
from fastbp._results.axes import Axes
from fastbp._results.bulk_summary import summarise
from fastbp._results.bulk_table import table_columns
from fastbp._results.episodes import Episodes, find_episodes, tabulate, too_few_replicates
from fastbp._results.fields import ARGUMENTS, BulkFields
from fastbp._results.notes import find_notes
from fastbp._results.report import Summary
from fastbp._results.series import WindowSeries
from fastbp._status import ResamplingWarning

# Stored results look for `Axes` in this module.
__all__ = ["Axes", "BriefResults", "HetResults"]


class _Level(float):
    """A type for the default level, so that it can be told from an equal level that was passed."""


_UNSTATED_LEVEL = _Level(0.05)


@dataclass(frozen=True, eq=False, repr=False)
class HetResults(BulkFields):
    """The tests of many regressions, which every function but `het_test` returns.

    It has the fields of `HetResult`, each as an array with an entry for every regression. It does
    not keep residuals, the rows' weights and variances, or replicates. `coef` and `stderr` have a
    last axis with an entry for each of `coef_names`. The fields `effect`, `factor`,
    `effect_stderr` and `robust_stderr` need `detail="full"`.

    Attributes
    ----------
    status
        Each regression's `Status`, as a number. A regression that failed has NaN in its results.
    """

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """Reasons to doubt these results. Each has a `code`, and says `where` it applies."""
        return find_notes(self)

    def __getstate__(self) -> dict[str, Any]:
        """Store the notes and what the default summary needs, in place of the kept data."""
        if self._strongest is not None:
            self.summary()  # which leaves its factors and leading rows in this result
        return self.__dict__ | {"notes": self.notes, "_strongest": None}

    @cached_property
    def labels(self) -> Array:
        """The labels along axis 0: responses, candidates, group keys, times or values of beta."""
        axes = self._axes
        keys = axes.rows[axes.n_group_keys :] if axes.kind == "rolling" else axes.rows
        if len(keys) == 1:
            return keys[0].values()
        return tidy.as_tuples(keys)

    @property
    def responses(self) -> Array | None:
        """The names of the responses along axis 1, or None if the results have only one axis."""
        return None if self._axes.responses is None else self._axes.responses.values()

    def __len__(self) -> int:
        return len(self.status)

    def __repr__(self) -> str:
        return (
            f"HetResults(shape={self.status.shape}, ok={np.count_nonzero(self.ok)}, "
            f"variant={self.variant!r})"
        )

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _level(self, alpha: float) -> float:
        """Check a level. If none was passed, a screen takes the rate that it was drawn for."""
        method = self._description.method
        if alpha is _UNSTATED_LEVEL and method is not None and method.fdr:
            return method.fdr
        return number_between("alpha", alpha, 1e-300, 1)

    @ARGUMENTS.documents("ndarray: The adjusted p-values.", see="summary, episodes")
    def adjusted_pvalue(
        self, method: str = "bh", *, alpha: float = _UNSTATED_LEVEL, horizon: int | None = None
    ) -> Array:
        """Return the p-values adjusted for the number of tests, in the shape of `pvalue`.

        The methods "bh" and "by" control the false discovery rate. The methods "holm" and
        "bonferroni" control the chance of any false discovery. Regressions that failed do not
        count as tests.

        The method "windows" controls the chance of any false discovery within each series of a
        rolling result, and allows for the overlap of the windows. With `horizon`, it does so within
        any run of that many windows. A window's adjusted p-value then depends only on its own rows.

        After resampling, there is a warning if the replicates are too few for any test to pass at
        the level `alpha`.

        >>> rng = np.random.default_rng(0)
        >>> x, y = rng.normal(size=200), rng.normal(size=(200, 50))
        >>> y[:, 7] *= np.exp(x / 2)
        >>> np.flatnonzero(fastbp.het_batch(y, x).adjusted_pvalue("holm") <= 0.05)
        array([7])
        """
        adjusted, problem = adjusted_pvalues(self, method, self._level(alpha), horizon)
        if problem:
            warn(problem, ResamplingWarning)
        if is_instance(self.pvalue, "pandas", "Series"):
            series: Any = self.pvalue
            return type(series)(adjusted, series.index)
        return adjusted

    @ARGUMENTS.documents("Episodes: A row for each episode.", see="adjusted_pvalue")
    def episodes(
        self, alpha: float = 0.05, *, across: str | None = None, horizon: int | None = None
    ) -> Episodes:
        """Return a table of the periods in which the windows of a rolling result reject.

        A window rejects if its `adjusted_pvalue("windows")` is at most `alpha`. Rejecting windows
        that share rows form one episode. If a series has a constant variance, the chance that it
        has an episode is about `alpha`.

        `across` allows for the number of series too. With `across="bh"`, `alpha` is the false
        discovery rate among the series that have an episode.

        The threshold tightens as a series grows, so a later run can withdraw an episode. A monitor
        should fix `horizon`: `alpha` is then the chance of a false alarm in that many windows.
        With both, the false discovery rate holds only for series no longer than the horizon.

        >>> rng = np.random.default_rng(0)
        >>> x, y = rng.normal(size=(2, 2000))
        >>> y[900:1100] *= np.exp(x[900:1100])
        >>> len(fastbp.het_rolling(y, x, window=200).episodes())
        1
        """
        alpha = number_between("alpha", alpha, 1e-300, 1)
        series = WindowSeries(self, horizon)
        found = find_episodes(series, alpha, across)
        problem = stopped_too_early(self, "windows", alpha)
        problem = problem or too_few_replicates(series, alpha, across)
        if problem:
            warn(problem, ResamplingWarning)
        return tabulate(series, found)

    @ARGUMENTS.documents("pandas.DataFrame", see="to_polars")
    def to_pandas(self) -> Any:
        """Return a table with one row for each regression, and with its labels first.

        >>> rng = np.random.default_rng(0)
        >>> x, y = rng.normal(size=200), rng.normal(size=(200, 50))
        >>> fastbp.het_batch(y, x).to_pandas()[["response", "status", "nobs"]].head(2)
           response status  nobs
        0         0     OK   200
        1         1     OK   200
        """
        return tidy.to_pandas(table_columns(self))

    @ARGUMENTS.documents("polars.DataFrame", see="to_pandas")
    def to_polars(self) -> Any:
        """Return a table with one row for each regression, and with its labels first.

        >>> rng = np.random.default_rng(0)
        >>> x, y = rng.normal(size=200), rng.normal(size=(200, 50))
        >>> fastbp.het_batch(y, x, detail="brief").to_polars().columns
        ['response', 'status', 'statistic', 'pvalue', 'df', 'nobs']
        """
        return tidy.to_polars(table_columns(self))

    @ARGUMENTS.documents("str: The report, which a notebook shows as HTML.", see="notes, to_pandas")
    def summary(self, alpha: float = _UNSTATED_LEVEL, method: str = "bh") -> Summary:
        """Return a report that counts the failures and rejections, and lists the strongest tests.

        For a rolling result, it lists the strongest episodes instead. It also names the rows that
        carry most of the evidence, and ends with any notes.

        >>> rng = np.random.default_rng(0)
        >>> x, y = rng.normal(size=200), rng.normal(size=(200, 50))
        >>> y[:, 7] *= np.exp(x / 2)
        >>> print(fastbp.het_batch(y, x).summary())
        Koenker test for heteroscedasticity: ...
        Tested: 50 of 50 regressions
        ...
        """
        return summarise(self, self._level(alpha), method, self.notes)


def _not_kept(name: str) -> property:
    """Make a property that says which option would have kept the field."""

    def refuse(results: HetResults) -> None:
        raise AttributeError(f"{name} was not kept, since detail='brief'; use detail='standard'")

    return property(refuse)


class BriefResults(HetResults):
    """The results of `detail="brief"`, where each field that was not kept says so."""

    KEPT = ("statistic", "pvalue", "df", "nobs", "status", "beta", "variant", "coef_names")


for _field in fields(HetResults):
    if _field.name not in BriefResults.KEPT and not _field.name.startswith("_"):
        setattr(BriefResults, _field.name, _not_kept(_field.name))
