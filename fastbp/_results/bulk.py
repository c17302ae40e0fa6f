"""The results of many regressions."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from fastbp._common import Array, is_instance, warn
from fastbp._options import number_between, one_of
from fastbp._results import tidy
from fastbp._results.bulk_summary import summarise
from fastbp._results.bulk_table import table_columns
from fastbp._results.description import Description, VariantResult
from fastbp._results.episodes import Episodes, find_stretches, tabulate, too_few_replicates
from fastbp._results.fields import Estimates, SharedFields
from fastbp._results.notes import find_notes
from fastbp._results.pvalues import ADJUSTMENTS, adjust, strictest_factor
from fastbp._results.report import Summary
from fastbp._results.series import Geometry, WindowSeries
from fastbp._results.tidy import Labels
from fastbp._status import ResamplingWarning, Status


class _Level(float):
    """A type of its own, so that the default is told from an equal level that was stated."""


_UNSTATED_LEVEL = _Level(0.05)


class Axes(NamedTuple):
    """What the rows and the columns of a result stand for."""

    kind: str  # "batch", "grouped", "rolling" or "path"
    rows: list[Labels]  # group keys first, and any time last
    responses: Labels | None = None
    n_group_keys: int = 0
    warming_up: Array | None = None  # per row
    geometry: Geometry | None = None


@dataclass(frozen=True, eq=False, repr=False)
class HetResults(SharedFields):
    """The tests of many regressions: the fields of `HetResult`, as arrays.

    A regression that failed has NaN, and a code of `Status` in `status`. `coef` and `stderr`
    have a last axis that follows `coef_names`. `effect`, `effect_stderr` and `robust_stderr` need
    `detail="full"`.
    """

    statistic: Array
    pvalue: Array
    df: Array
    nobs: Array
    beta: Array
    variant: str
    sigma2: Array
    coef: Array
    stderr: Array
    coef_names: tuple[str, ...]
    n_iter: Array
    bp: VariantResult[Array]
    koenker: VariantResult[Array]
    skew_robust: VariantResult[Array]
    status: Array
    _description: Description
    _axes: Axes
    n_valid: Array | None = None
    n_failed: Array | None = None
    pvalue_se: Array | None = None
    # Only a result stored in format version 1 has None for these.
    monotone: VariantResult[Array] = None  # type: ignore[assignment]
    n_outliers: Array = None  # type: ignore[assignment]
    _doubts: Array | None = None
    _estimates: Estimates | None = None

    def _kept_estimates(self, name: str) -> Estimates:
        if self._estimates is None:
            raise AttributeError(f"{name} was not kept; pass detail='full' to have it")
        return self._estimates

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What to doubt in these results, and what to do about it."""
        return find_notes(self, alone=False)

    @property
    def ok(self) -> Array:
        """True where a regression has a result."""
        return np.asarray(self.status == Status.OK)

    @cached_property
    def labels(self) -> Array:
        """What axis 0 stands for: responses, group keys, the rows' times, or values of beta."""
        axes = self._axes
        keys = axes.rows[axes.n_group_keys :] if axes.kind == "rolling" else axes.rows
        if len(keys) == 1:
            return keys[0].values()
        return np.fromiter(zip(*(key.values() for key in keys), strict=True), object, len(self))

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

    def _beyond_screen(self, method: str, alpha: float) -> str | None:
        resampling = self._description.method
        if (
            resampling is None
            or resampling.fdr is None
            or (method == "bh" and alpha >= resampling.fdr)
        ):
            return None
        return (
            f"the replicates stopped once 'bh' at {resampling.fdr:g} was decided, so the smallest "
            f"p-values are only upper bounds, and {method!r} at {alpha:g} will miss real effects; "
            "that needs a new run, with a lower fdr or with n_resamples alone"
        )

    def _adjust(self, method: str, alpha: float) -> tuple[Array, str | None]:
        """The adjusted p-values, and what is wrong with them if anything."""
        one_of("method", method, (*ADJUSTMENTS, "windows"))
        alpha, ok = number_between("alpha", alpha, 1e-300, 1), self.ok
        adjusted = np.full(ok.shape, np.nan)
        stricter = self._beyond_screen(method, alpha)
        if method == "windows":
            series = WindowSeries(self)
            cells = series.cells()
            adjusted.flat[cells.flat] = series.adjusted(cells)
            return adjusted, stricter or too_few_replicates(series, alpha)
        adjusted[ok] = passed = adjust(np.asarray(self.pvalue)[ok], method)
        resampling = self._description.method
        if resampling is None or resampling.fdr or not len(passed) or passed.min() <= alpha:
            return adjusted, stricter
        assert resampling.n_resamples is not None
        needed = int(np.ceil(strictest_factor(method, len(passed)) / alpha - 1e-9)) - 1
        if resampling.n_resamples >= needed:
            return adjusted, None
        return adjusted, (
            f"n_resamples={resampling.n_resamples:,} is too small: among {len(passed):,} tests, "
            f"none could pass the {method!r} adjustment at {alpha:g} on its own, however strong; "
            f"use at least {needed:,}, with stop_after to keep that cheap"
        )

    def adjusted_pvalue(self, method: str = "bh", *, alpha: float = _UNSTATED_LEVEL) -> Array:
        """P-values adjusted for the number of tests, leaving out the regressions that failed.

        "bh" and "by" control the false discovery rate, "holm" and "bonferroni" the chance of any
        false discovery. "windows" controls that chance within each series of a rolling result,
        allowing for the overlap of its windows. Warns if there are too few replicates for a test
        to pass at `alpha`.

        >>> rng = np.random.default_rng(0)
        >>> x, y = rng.normal(size=200), rng.normal(size=(200, 50))
        >>> y[:, 7] *= np.exp(x / 2)
        >>> np.flatnonzero(fastbp.het_batch(y, x).adjusted_pvalue("holm") <= 0.05)
        array([7])
        """
        adjusted, problem = self._adjust(method, self._level(alpha))
        if problem:
            warn(problem, ResamplingWarning)
        if is_instance(self.pvalue, "pandas", "Series"):
            series: Any = self.pvalue
            return cast(Array, type(series)(adjusted, series.index))
        return adjusted

    def episodes(self, alpha: float = 0.05, *, across: str | None = None) -> Episodes:
        """The stretches of a rolling result in which the variance is not constant, as a table.

        A window counts if its `adjusted_pvalue("windows")` is at most `alpha`, and those that
        share rows are one episode. A series of constant variance has one with chance `alpha`.
        `across="bh"`, or another method of `adjusted_pvalue`, allows for the number of series
        too: `alpha` is then the false discovery rate among the series that have an episode.

        >>> rng = np.random.default_rng(0)
        >>> x, y = rng.normal(size=(2, 2000))
        >>> y[900:1100] *= np.exp(x[900:1100])
        >>> len(fastbp.het_rolling(y, x, window=200).episodes())
        1
        """
        alpha = number_between("alpha", alpha, 1e-300, 1)
        if across is not None:
            one_of("across", across, ADJUSTMENTS)
        series = WindowSeries(self)
        if problem := self._beyond_screen("windows", alpha) or too_few_replicates(
            series, alpha, across
        ):
            warn(problem, ResamplingWarning)
        return tabulate(series, find_stretches(series, alpha, across))

    def _keys(self, cells: Array) -> list[Labels]:
        """The labels of some regressions, given by their flat positions."""
        axes = self._axes
        if axes.responses is None:
            return [key._replace(codes=key.codes[cells]) for key in axes.rows]
        rows, columns = np.divmod(cells, max(self.status.shape[1], 1))
        keys = [key._replace(codes=key.codes[rows]) for key in axes.rows]
        return [*keys, axes.responses._replace(codes=columns)]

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

    def to_polars(self) -> Any:
        """A tidy table: one row per regression, with its keys first.

        >>> rng = np.random.default_rng(0)
        >>> x, y = rng.normal(size=200), rng.normal(size=(200, 50))
        >>> fastbp.het_batch(y, x, detail="brief").to_polars().columns
        ['response', 'status', 'statistic', 'pvalue', 'df', 'nobs']
        """
        return tidy.to_polars(table_columns(self))

    def summary(self, alpha: float = _UNSTATED_LEVEL, method: str = "bh") -> Summary:
        """The counts of failures and of rejections at `alpha`, and the strongest few tests.

        A rolling result leads with its strongest episodes instead.

        >>> rng = np.random.default_rng(0)
        >>> x, y = rng.normal(size=200), rng.normal(size=(200, 50))
        >>> y[:, 7] *= np.exp(x / 2)
        >>> print(fastbp.het_batch(y, x).summary())
        Koenker test for heteroscedasticity: ...
        Tested: 50 of 50 regressions
        ...
        """
        return summarise(self, self._level(alpha), method)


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
