"""The summary of many regressions."""

from typing import TYPE_CHECKING

import numpy as np

from fastbp._common import Array
from fastbp._results import episodes
from fastbp._results.failures import failure_counts, list_failures
from fastbp._results.report import Grid, Summary
from fastbp._results.series import WindowSeries, why_no_series

if TYPE_CHECKING:
    from fastbp._results.bulk import HetResults

_STRONGEST = 5
_MOST_BETAS = 16

Section = list[str] | Grid


def summarise(results: "HetResults", alpha: float, method: str) -> Summary:
    adjusted, problem = results._adjust(method, alpha)
    kind, count = results._axes.kind, len(results)
    rejected = np.count_nonzero(np.asarray(results.pvalue) <= alpha)
    verdict = f"Rejected at the {100 * alpha:g}% level: {rejected:,}"
    if kind == "path":
        shown = np.unique(np.linspace(0, count - 1, min(count, _MOST_BETAS)).round().astype(int))
        counts = [*_counts(results), f"{verdict} of these values of beta"]
        return Summary.of(_head(results), counts, _grid(results, shown))

    passed = np.count_nonzero(adjusted <= alpha)
    counts = [*_counts(results), f"{verdict} before adjustment, {passed:,} after {method!r}"]
    problems, notes = [problem], []
    if kind == "rolling" and why_no_series(results) is None:
        series = WindowSeries(results)
        body = [*_episodes(series, alpha, "bh" if method == "windows" else method), counts]
        problems = [episodes.too_few_replicates(series, alpha)]
        notes = ["Overlapping windows are not independent tests: count episodes, not windows."]
    else:
        body = [counts, _grid(results, _strongest(results), adjusted)]
        if kind == "rolling":
            notes = ["Overlapping windows are not independent tests: one episode rejects in many."]
    return Summary.of(
        _head(results), *body, [f"Note: {text}." for text in problems if text] + notes
    )


def _head(results: "HetResults") -> list[str]:
    description = results._description
    low = high = description.beta
    if results._axes.kind == "path":
        low, high = results.beta.min(), results.beta.max()
    return description.lines(results.variant, low, high)


def _counts(results: "HetResults") -> list[str]:
    failures, warming = failure_counts(results.status, results._axes)
    counts = [f"Tested: {np.count_nonzero(results.ok):,} of {results.status.size:,} regressions"]
    if warming:
        counts.append(f"Warming up: {warming:,}")
    causes = f" ({list_failures(failures)})" if failures else ""
    return [*counts, f"Failed: {sum(failures.values()):,}{causes}"]


def _episodes(series: WindowSeries, alpha: float, across: str) -> list[Section]:
    stretches = episodes.find_stretches(series, alpha)
    count, tested = len(stretches.pvalue), np.count_nonzero(series.tested)
    lines = [
        f"Episodes at the {100 * alpha:g}% level, allowing for all the windows of a series: "
        f"{count:,}"
    ]
    if tested > 1:
        flagged = len(np.unique(stretches.peak.series))
        passed = episodes.count_passing(series, stretches, alpha, across)
        lines.append(
            f"Series with an episode: {flagged:,} of {tested:,} ({alpha * tested:,.1f} by chance), "
            f"{passed:,} after {across!r} across series"
        )
    if count > _STRONGEST:
        lines.append(f"These are the strongest {_STRONGEST}; episodes() has them all")
    return [lines, episodes.tabulate(series, stretches)._strongest(_STRONGEST) if count else []]


def _strongest(results: "HetResults") -> Array:
    """The flat positions of the few least p-values."""
    pvalues, count = np.asarray(results.pvalue).ravel(), min(int(results.ok.sum()), _STRONGEST)
    if not count:
        return np.empty(0, dtype=int)
    tied = np.flatnonzero(pvalues <= np.partition(pvalues, count - 1)[count - 1])
    statistics = np.asarray(results.statistic).flat[tied]
    return tied[np.lexsort((-statistics, pvalues[tied]))[:count]]


def _grid(results: "HetResults", cells: Array, adjusted: Array | None = None) -> Section:
    if not len(cells):
        return []
    keys = results._keys(cells)
    columns = {"nobs": (results.nobs, ","), "df": (results.df, "d")}
    columns |= {"statistic": (results.statistic, ".3f"), "p-value": (results.pvalue, ".3g")}
    if adjusted is not None:
        columns["adjusted"] = adjusted, ".3g"
    texts = [
        [format(value, spec) for value in np.asarray(values).flat[cells]]
        for values, spec in columns.values()
    ]
    rows = list(zip(*(key.values() for key in keys), *texts, strict=True))
    return Grid([key.name for key in keys] + list(columns), rows, labels=len(keys))
