"""The results of many regressions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from fastbp._common import Array, is_instance, warn
from fastbp._options import VARIANTS, number_between, one_of
from fastbp._results import tidy
from fastbp._results.description import Description, VariantResult
from fastbp._results.pvalues import ADJUSTMENTS, adjust, strictest_factor
from fastbp._results.report import Grid, Summary
from fastbp._results.tidy import Columns, Labels
from fastbp._status import ResamplingWarning, Status

_STRONGEST = 5


class Axes(NamedTuple):
    """What the rows and the columns of a result stand for."""

    kind: str  # "batch", "grouped", "rolling" or "path"
    rows: list[Labels]  # group keys first, and any time last
    responses: Labels | None = None
    n_group_keys: int = 0
    warming_up: Array | None = None  # per row


def failure_counts(status: Array, axes: Axes) -> tuple[dict[Status, int], int]:
    """How many regressions failed in each way, and apart from those, how many are warming up."""
    failed = status != Status.OK
    warming = 0
    if axes.warming_up is not None:
        early = (status == Status.TOO_FEW_OBS) & axes.warming_up.reshape(
            -1, *[1] * (status.ndim - 1)
        )
        failed, warming = failed & ~early, int(early.sum())
    counts = np.bincount(status[failed])
    return {Status(code): int(count) for code, count in enumerate(counts) if count}, int(warming)


def list_failures(counts: dict[Status, int]) -> str:
    return ", ".join(f"{count:,} {status.name}" for status, count in counts.items())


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
        one_of("method", method, ADJUSTMENTS)
        alpha, ok = number_between("alpha", alpha, 1e-300, 1), self.ok
        adjusted = np.full(ok.shape, np.nan)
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
        false discovery. Warns if there are too few replicates for a test to pass at `alpha`.
        """
        adjusted, problem = self._adjust(method, alpha)
        if problem:
            warn(problem, ResamplingWarning)
        if is_instance(self.pvalue, "pandas", "Series"):
            series: Any = self.pvalue
            return cast(Array, type(series)(adjusted, series.index))
        return adjusted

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
        """The counts of failures and of rejections at `alpha`, and the strongest few tests."""
        adjusted, problem = self._adjust(method, alpha)
        betas = self.beta if self._axes.kind == "path" else self.beta.flat[:1]
        low, high = (betas.min(), betas.max()) if betas.size else (self._description.beta,) * 2
        pvalues, tested = np.asarray(self.pvalue).ravel(), int(self.ok.sum())
        failures, warming = failure_counts(self.status, self._axes)
        counts = [f"Tested: {tested:,} of {self.status.size:,} regressions"]
        if warming:
            counts.append(f"Warming up: {warming:,}")
        counts.append(
            f"Failed: {sum(failures.values()):,}" + f" ({list_failures(failures)})" * bool(failures)
        )
        rejected = f"Rejected at the {100 * alpha:g}% level: {np.count_nonzero(pvalues <= alpha):,}"
        if self._axes.kind == "path":
            counts.append(f"{rejected} of these values of beta")
            shown = np.unique(np.linspace(0, len(self) - 1, min(len(self), 16)).round().astype(int))
        else:
            passed = np.count_nonzero(adjusted <= alpha)
            counts.append(f"{rejected} before adjustment, {passed:,} after {method!r}")
            shown = self._strongest(pvalues, min(tested, _STRONGEST))
        notes = [f"Note: {problem}."] if problem and self._axes.kind != "path" else []
        if self._axes.kind == "rolling":
            notes.append(
                "Overlapping windows are not independent tests: one episode rejects in many."
            )
        head = self._description.lines(self.variant, low, high)
        return Summary.of(head, counts, self._grid(shown, adjusted) if len(shown) else [], notes)

    def _strongest(self, pvalues: Array, count: int) -> Array:
        if not count:
            return np.empty(0, dtype=int)
        tied = np.flatnonzero(pvalues <= np.partition(pvalues, count - 1)[count - 1])
        statistics = np.asarray(self.statistic).flat[tied]
        return tied[np.lexsort((-statistics, pvalues[tied]))[:count]]

    def _grid(self, cells: Array, adjusted: Array) -> Grid:
        keys = self._keys(cells)
        columns = {"nobs": (self.nobs, ","), "df": (self.df, "d")}
        columns |= {"statistic": (self.statistic, ".3f"), "p-value": (self.pvalue, ".3g")}
        if self._axes.kind != "path":
            columns["adjusted"] = adjusted, ".3g"
        texts = [
            [format(v, spec) for v in np.asarray(a).flat[cells]] for a, spec in columns.values()
        ]
        rows = list(zip(*(key.values() for key in keys), *texts, strict=True))
        return Grid([key.name for key in keys] + list(columns), rows, labels=len(keys))
