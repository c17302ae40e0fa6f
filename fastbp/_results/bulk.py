"""The results of many regressions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from fastbp._common import Array, is_instance, warn
from fastbp._options import VARIANTS, number_between, one_of
from fastbp._results import tidy
from fastbp._results.bulk_summary import summarise
from fastbp._results.description import Description, VariantResult
from fastbp._results.episodes import Episodes, find_stretches, tabulate, too_few_replicates
from fastbp._results.pvalues import ADJUSTMENTS, adjust, strictest_factor
from fastbp._results.report import Summary
from fastbp._results.series import Geometry, WindowSeries
from fastbp._results.tidy import Columns, Labels
from fastbp._status import ResamplingWarning, Status


class Axes(NamedTuple):
    """What the rows and the columns of a result stand for."""

    kind: str  # "batch", "grouped", "rolling" or "path"
    rows: list[Labels]  # group keys first, and any time last
    responses: Labels | None = None
    n_group_keys: int = 0
    warming_up: Array | None = None  # per row
    geometry: Geometry | None = None


@dataclass(frozen=True, eq=False, repr=False)
class HetResults:
    """The tests of many regressions: the fields of `HetResult`, as arrays.

    A regression that failed has NaN, and a code of `Status` in `status`. `coef` and `stderr`
    have a last axis that follows `coef_names`.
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

    def _adjust(self, method: str, alpha: float) -> tuple[Array, str | None]:
        """The adjusted p-values, and what is wrong with them if anything."""
        one_of("method", method, (*ADJUSTMENTS, "windows"))
        alpha, ok = number_between("alpha", alpha, 1e-300, 1), self.ok
        adjusted = np.full(ok.shape, np.nan)
        if method == "windows":
            series = WindowSeries(self)
            cells = series.cells()
            adjusted.flat[cells.flat] = series.adjusted(cells)
            return adjusted, too_few_replicates(series, alpha)
        adjusted[ok] = passed = adjust(np.asarray(self.pvalue)[ok], method)
        resampling = self._description.method
        if resampling is None or not len(passed) or passed.min() <= alpha:
            return adjusted, None
        needed = int(np.ceil(strictest_factor(method, len(passed)) / alpha - 1e-9)) - 1
        if resampling.n_resamples >= needed:
            return adjusted, None
        return adjusted, (
            f"n_resamples={resampling.n_resamples:,} is too small: among {len(passed):,} tests, "
            f"none could pass the {method!r} adjustment at {alpha:g} on its own, however strong; "
            f"use at least {needed:,}, with stop_after to keep that cheap"
        )

    def adjusted_pvalue(self, method: str = "bh", *, alpha: float = 0.05) -> Array:
        """P-values adjusted for the number of tests, leaving out the regressions that failed.

        "bh" and "by" control the false discovery rate, "holm" and "bonferroni" the chance of any
        false discovery. "windows" controls that chance within each series of a rolling result,
        allowing for the overlap of its windows. Warns if there are too few replicates for a test
        to pass at `alpha`.
        """
        adjusted, problem = self._adjust(method, alpha)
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
        if problem := too_few_replicates(series, alpha, across):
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

    def _columns(self) -> Columns:
        names = np.array([status.name for status in Status], dtype=object)
        columns: Columns = {"status": Labels("status", names, self.status.ravel())}
        fields = ["statistic", "pvalue", "df", "nobs", "beta", "sigma2", "n_iter"]
        if self.n_valid is not None:
            fields += ["pvalue_se", "n_valid", "n_failed"]
        columns |= {name: np.asarray(getattr(self, name)).flatten() for name in fields}
        for name in VARIANTS:
            columns[name] = np.asarray(getattr(self, name).statistic).flatten()
            columns[f"{name}_pvalue"] = np.asarray(getattr(self, name).pvalue).flatten()
        for prefix, values in (("coef", self.coef), ("stderr", self.stderr)):
            for j, name in enumerate(self.coef_names):
                columns[tidy.unused_name(f"{prefix}_{name}", columns)] = values[..., j].flatten()
        keys: Columns = {}
        if self._axes.kind == "path":
            keys["beta"] = columns.pop("beta")
        else:
            for key in self._keys(np.arange(self.status.size)):
                keys[tidy.unused_name(key.name, keys | columns)] = key
        return keys | columns

    def to_pandas(self) -> Any:
        """A tidy table: one row per regression, with its keys first."""
        return tidy.to_pandas(self._columns())

    def to_polars(self) -> Any:
        """A tidy table: one row per regression, with its keys first."""
        return tidy.to_polars(self._columns())

    def summary(self, alpha: float = 0.05, method: str = "bh") -> Summary:
        """The counts of failures and of rejections at `alpha`, and the strongest few tests.

        A rolling result leads with its strongest episodes instead.
        """
        return summarise(self, alpha, method)
