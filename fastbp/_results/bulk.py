"""The results of many regressions."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from fastbp._common import Array, is_instance, warn
from fastbp._notes import Note
from fastbp._options import number_between
from fastbp._results import tidy
from fastbp._results.adjustment import adjusted_pvalues, beyond_screen
from fastbp._results.axes import Axes
from fastbp._results.bulk_summary import summarise
from fastbp._results.bulk_table import table_columns
from fastbp._results.episodes import Episodes, find_stretches, tabulate, too_few_replicates
from fastbp._results.fields import ARGUMENTS, BulkFields
from fastbp._results.notes import find_notes
from fastbp._results.report import Summary
from fastbp._results.series import WindowSeries
from fastbp._status import ResamplingWarning

# Stored results look for `Axes` in this module.
__all__ = ["Axes", "BriefResults", "HetResults"]


class _Level(float):
    """A type of its own, so that the default is told from an equal level that was stated."""


_UNSTATED_LEVEL = _Level(0.05)


@dataclass(frozen=True, eq=False, repr=False)
class HetResults(BulkFields):
    """The tests of many regressions: the fields of `HetResult`, as arrays.

    A regression that failed has NaN, and a code of `Status` in `status`. `coef` and `stderr`
    have a last axis that follows `coef_names`. `effect`, `factor`, `effect_stderr` and
    `robust_stderr` need `detail="full"`.
    """

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """What to doubt in these results. Each note has a `code`, and says `where` it applies."""
        return find_notes(self)

    def __getstate__(self) -> dict[str, Any]:
        """The notes and what the default summary needs are stored, in place of their data."""
        if self._strongest is not None:
            self.summary()  # which leaves its factors and leading rows in this result
        return self.__dict__ | {"notes": self.notes, "_strongest": None}

    @cached_property
    def labels(self) -> Array:
        """What axis 0 stands for: responses, group keys, the rows' times, or values of beta."""
        axes = self._axes
        keys = axes.rows[axes.n_group_keys :] if axes.kind == "rolling" else axes.rows
        if len(keys) == 1:
            return keys[0].values()
        return tidy.as_tuples(keys)

    @property
    def responses(self) -> Array | None:
        """What axis 1 stands for, when groups or windows were tested on several responses."""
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
        """If none was stated, a screen's level is the rate that it was drawn for."""
        method = self._description.method
        if alpha is _UNSTATED_LEVEL and method is not None and method.fdr:
            return method.fdr
        return number_between("alpha", alpha, 1e-300, 1)

    @ARGUMENTS.documents("ndarray: Shaped like `pvalue`.", see="summary, episodes")
    def adjusted_pvalue(
        self, method: str = "bh", *, alpha: float = _UNSTATED_LEVEL, horizon: int | None = None
    ) -> Array:
        """P-values adjusted for the number of tests, leaving out the regressions that failed.

        "bh" and "by" control the false discovery rate, "holm" and "bonferroni" the chance of any
        false discovery. "windows" controls that chance within each series of a rolling result,
        allowing for the overlap of its windows. With `horizon`, it does so within any run of that
        many windows, and a window's adjusted p-value then depends on its own rows alone. Warns if
        there are too few replicates for a test to pass at `alpha`.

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
        """The stretches of a rolling result in which the variance is not constant, as a table.

        A window counts if its `adjusted_pvalue("windows")` is at most `alpha`, and those that
        share rows are one episode. A series of constant variance has one with chance `alpha`.
        `across="bh"`, or another method of `adjusted_pvalue`, allows for the number of series
        too: `alpha` is then the false discovery rate among the series that have an episode.

        The threshold tightens as a series grows, so a later run can withdraw an episode. A monitor
        should fix `horizon`: `alpha` is then the chance of a false alarm in that many windows.

        >>> rng = np.random.default_rng(0)
        >>> x, y = rng.normal(size=(2, 2000))
        >>> y[900:1100] *= np.exp(x[900:1100])
        >>> len(fastbp.het_rolling(y, x, window=200).episodes())
        1
        """
        alpha = number_between("alpha", alpha, 1e-300, 1)
        series = WindowSeries(self, horizon)
        stretches = find_stretches(series, alpha, across)
        problem = beyond_screen(self, "windows", alpha) or too_few_replicates(series, alpha, across)
        if problem:
            warn(problem, ResamplingWarning)
        return tabulate(series, stretches)

    @ARGUMENTS.documents("pandas.DataFrame", see="to_polars")
    def to_pandas(self) -> Any:
        """A tidy table: one row per regression, with its keys first.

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
        """A tidy table: one row per regression, with its keys first.

        >>> rng = np.random.default_rng(0)
        >>> x, y = rng.normal(size=200), rng.normal(size=(200, 50))
        >>> fastbp.het_batch(y, x, detail="brief").to_polars().columns
        ['response', 'status', 'statistic', 'pvalue', 'df', 'nobs']
        """
        return tidy.to_polars(table_columns(self))

    @ARGUMENTS.documents("str: A notebook shows it as HTML.", see="notes, to_pandas")
    def summary(self, alpha: float = _UNSTATED_LEVEL, method: str = "bh") -> Summary:
        """The counts of failures and of rejections at `alpha`, and the strongest few tests.

        A rolling result leads with its strongest episodes instead. The rows that carry most of
        the evidence are named too.

        >>> rng = np.random.default_rng(0)
        >>> x, y = rng.normal(size=200), rng.normal(size=(200, 50))
        >>> y[:, 7] *= np.exp(x / 2)
        >>> print(fastbp.het_batch(y, x).summary())
        Koenker test for heteroscedasticity: ...
        Tested: 50 of 50 regressions
        ...
        """
        return summarise(self, self._level(alpha), method, self.notes)


def _not_kept(name: str) -> Any:
    def refuse(results: HetResults) -> None:
        raise AttributeError(f"{name} was not kept, since detail='brief'; use detail='standard'")

    return property(refuse)


class BriefResults(HetResults):
    """The results of `detail="brief"`, where each field that was not kept says so."""

    KEPT = ("statistic", "pvalue", "df", "nobs", "status", "beta", "variant", "coef_names")


for _field in fields(HetResults):
    if _field.name not in BriefResults.KEPT and not _field.name.startswith("_"):
        setattr(BriefResults, _field.name, _not_kept(_field.name))
