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
    doubts = [f"Note: {note}" for note in results.notes]
    if kind == "path":
        shown = np.unique(np.linspace(0, count - 1, min(count, _MOST_BETAS)).round().astype(int))
        counts = [*_counts(results), f"{verdict} of these values of beta"]
        return Summary.of(_head(results), counts, _grid(results, shown), doubts)

    passed = np.count_nonzero(adjusted <= alpha)
    counts = [*_counts(results), f"{verdict} before adjustment, {passed:,} after {method!r}"]
    problems, notes = [problem], []
    if kind == "rolling" and why_no_series(results) is None:
        series = WindowSeries(results)
        body = [*_episodes(series, alpha, "bh" if method == "windows" else method), counts]
        problems = [
            results._beyond_screen("windows", alpha) or episodes.too_few_replicates(series, alpha)
        ]
        notes = ["Overlapping windows are not independent tests: count episodes, not windows."]
    else:
        screened = results._description.method is not None and results._description.method.fdr
        # A discovery's p-value shows only when the drawing stopped, so those count as tied.
        ranked = np.where(adjusted <= alpha, 0, results.pvalue) if screened else results.pvalue
        body = [counts, _grid(results, _strongest(results, ranked), adjusted)]
        if screened and passed:
            notes = ["Discoveries are ranked by statistic: their p-values are only upper bounds."]
        if kind == "rolling":
            notes += ["Overlapping windows are not independent tests: one episode rejects in many."]
    return Summary.of(
        _head(results), *body, [f"Note: {text}." for text in problems if text] + doubts + notes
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


def _strongest(results: "HetResults", ranked: Array) -> Array:
    """The flat positions of the few that rank lowest, and among ties have the highest statistic."""
    pvalues, count = np.asarray(ranked).ravel(), min(int(results.ok.sum()), _STRONGEST)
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
    if results._estimates is not None and len(results.z_names) == 1:
        columns |= {
            "effect": (results.effect, "+.3g"),
            "effect_stderr": (results.effect_stderr, ".2g"),
        }
    texts = [
        [format(value, spec) for value in np.asarray(values).flat[cells]]
        for values, spec in columns.values()
    ]
    rows = list(zip(*(key.values() for key in keys), *texts, strict=True))
    return Grid([key.name for key in keys] + list(columns), rows, labels=len(keys))
