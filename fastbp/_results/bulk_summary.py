"""The summary of many regressions."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from fastbp._common import Array
from fastbp._notes import Note
from fastbp._results import episodes
from fastbp._results.adjustment import adjusted_pvalues, adjusted_windows, stopped_too_early
from fastbp._results.axes import failure_counts, list_failures
from fastbp._results.fields import BulkFields, Estimates
from fastbp._results.leading_rows import MOST_AVERAGED, shares_table
from fastbp._results.notes import inflation_factor
from fastbp._results.ranking import SHOWN, least_pvalues, strongest_positions
from fastbp._results.report import Grid, Summary, printable
from fastbp._results.series import WindowSeries, why_no_series
from fastbp._spelling import spelled, worded

_EXAMPLES = 3
_MOST_BETAS = 16
_OVERLAPPING = "Overlapping windows are not independent tests"

Section = list[str] | Grid


def summarise(
    results: BulkFields,
    alpha: float,
    method: str,
    notes: Sequence[Note],
    horizon: int | None = None,
) -> Summary:
    """Write the summary at the level `alpha`, with p-values adjusted by `method`."""
    series = None if why_no_series(results) else WindowSeries(results, horizon)
    if series is not None and method == "windows":
        adjusted, problem = adjusted_windows(series, alpha)
    else:
        adjusted, problem = adjusted_pvalues(results, method, alpha)
    ending = [f"Note: {with_examples(results, note)}" for note in notes]
    if results._axes.kind == "path":
        return Summary.of(_head(results), *_path(results, alpha), ending)

    passed = adjusted <= alpha
    counts = _counts(results) + _findings(results, alpha, method, passed)
    if series is not None:
        body = [*_episodes(series, alpha, "bh" if method == "windows" else method), counts]
        if method != "windows":
            problem = stopped_too_early(results, "windows", alpha)
            problem = problem or episodes.too_few_replicates(series, alpha)
        ending.append(f"{_OVERLAPPING}: count episodes, not windows.")
    else:
        ranked = np.asarray(results.pvalue)
        resampling = results._description.method
        if resampling is not None and resampling.fdr and passed.any():
            # A discovery's p-value shows only when the drawing stopped, so those count as tied.
            ranked = np.where(passed, 0, ranked)
            ending += ["Discoveries are ranked by statistic: their p-values are only upper bounds."]
        body = [counts, *_strongest_tests(results, ranked, adjusted, alpha)]
        if results._axes.kind == "rolling":
            ending.append(f"{_OVERLAPPING}: one episode rejects in many.")
    if problem:
        ending.insert(0, f"Note: {problem}.")
    return Summary.of(_head(results), *body, ending)


def with_examples(results: BulkFields, note: Note) -> str:
    """Return the note, followed by the labels of the first few regressions that it concerns."""
    if (where := note.where) is None:
        return note
    positions = np.flatnonzero(where)
    columns = [key.values() for key in results._keys(positions[:_EXAMPLES])]
    examples = [", ".join(map(printable, labels)) for labels in zip(*columns, strict=True)]
    if len(positions) > _EXAMPLES:
        examples.append(f"and {len(positions) - _EXAMPLES:,} more")
    return f"{note} Which: {'; '.join(examples)}."


def _head(results: BulkFields) -> list[str]:
    description = results._description
    low = high = description.beta
    if results._axes.kind == "path":
        low, high = results.beta.min(), results.beta.max()
    lengths = results.nobs[results.ok]
    alike = len(lengths) > 0 and lengths.min() == lengths.max()
    return description.lines(results.variant, low, high, int(lengths[0]) if alike else None)


def _counts(results: BulkFields) -> list[str]:
    """Count the regressions that were tested, and say why the others were not."""
    failures, warming, unlisted = failure_counts(results.status, results._axes)
    counts = [f"Tested: {np.count_nonzero(results.ok):,} of {results.status.size:,} regressions"]
    if warming:
        counts.append(f"Warming up: {warming:,}")
    if unlisted:
        counts.append(f"Before their series begins or after it ends: {unlisted:,}")
    causes = f" ({list_failures(failures)})" if failures else ""
    return [*counts, f"Failed: {sum(failures.values()):,}{causes}"]


def _rejections(results: BulkFields, alpha: float) -> str:
    count = np.count_nonzero(np.asarray(results.pvalue) <= alpha)
    return f"Rejected at the {100 * alpha:g}% level: {count:,}"


def _findings(results: BulkFields, alpha: float, method: str, passed: Array) -> list[str]:
    """Count the rejections, and describe those that have `passed` the adjustment."""
    n_passed = np.count_nonzero(passed)
    lines = [f"{_rejections(results, alpha)} before adjustment, {n_passed:,} after {method!r}"]
    if results._description.method is not None:
        by_chi2 = np.count_nonzero(np.asarray(results.chi2_pvalue) <= alpha)
        lines.append(f"The chi-squared p-values would reject {by_chi2:,} before adjustment")
    if results._description.scan and results.ok.any():
        factor = inflation_factor(results)
        lines.append(f"Inflation factor (the median statistic over its null value): {factor:.2f}")
    return lines + _directions(results, passed) + _variance_model(results)


def _path(results: BulkFields, alpha: float) -> list[Section]:
    """Return the body of a path's summary. Its tests are of one regression, so none is adjusted."""
    counts = [*_counts(results), f"{_rejections(results, alpha)} of these values of beta"]
    positions = _betas_shown(results)
    if not len(positions):
        return [counts]
    return [counts, *_with_factors(results, _table(results, positions), positions)]


def _directions(results: BulkFields, passed: Array) -> list[str]:
    if results._estimates is None or len(results.z_names) != 1 or not passed.any():
        return []
    effects = results.effect[passed]
    rising = np.count_nonzero(effects > 0)
    falling = np.count_nonzero(effects < 0)
    return [f"Of the latter, the variance rises with z in {rising:,} and falls in {falling:,}"]


def _variance_model(results: BulkFields) -> list[str]:
    ratios = None if results._estimates is None else results._estimates.variance_ratio
    if ratios is None or np.isnan(ratios).all():
        return []
    option = spelled("reweight=True")
    return [
        f"The highest fitted variance of a regression over its lowest ({option}): "
        f"{np.nanmedian(ratios):.3g} at the median, and up to {np.nanmax(ratios):.3g}"
    ]


def _episodes(series: WindowSeries, alpha: float, across: str) -> list[Section]:
    """Count the episodes, and tabulate the strongest. `across` adjusts for the series."""
    found = episodes.find_episodes(series, alpha)
    count = len(found.pvalue)
    n_series = np.count_nonzero(series.n_tested)
    if series.horizon is None:
        scope = "all the windows of a series"
        by_chance = alpha * n_series
    else:
        scope = f"a horizon of {series.horizon:,} windows"
        by_chance = np.sum(1 - (1 - alpha) ** (series.n_tested / series.horizon))
    lines = [f"Episodes at the {100 * alpha:g}% level, allowing for {scope}: {count:,}"]
    if n_series > 1:
        flagged = len(np.unique(found.peak.series))
        expected = f"{by_chance:,.1f} expected by chance"
        lines.append(f"Series with an episode: {flagged:,} of {n_series:,} ({expected})")
        # A series may span many horizons, and its least p-value does not then allow for them all.
        if series.horizon is None:
            passed = episodes.count_passing(series, found, alpha, across)
            lines[-1] += f", {passed:,} after {across!r} across series"
    if not count:
        return [lines]
    if count > SHOWN:
        lines.append(f"These are the strongest {SHOWN}; {spelled('episodes()')} has them all")
    rows = _strongest_episodes(series, found)
    grid = episodes.tabulate(series, found)._grid(rows)
    peaks = found.peak.positions[rows]
    grid, meaning = _with_factors(series.results, grid, peaks)
    grid, more = _with_leading_rows(series.results, grid, peaks)
    return [lines, grid, meaning + more]


def _strongest_episodes(series: WindowSeries, found: episodes.EpisodeWindows) -> Array:
    return np.lexsort((-series.read("statistic", found.peak), found.pvalue))[:SHOWN]


def _betas_shown(results: BulkFields) -> Array:
    """Return the positions of a few values of beta, spread evenly along a path."""
    count = len(results.status)
    return np.unique(np.linspace(0, count - 1, min(count, _MOST_BETAS)).round().astype(int))


def _strongest_tests(
    results: BulkFields, ranked: Array, adjusted: Array, alpha: float
) -> list[Section]:
    """Tabulate the strongest regressions, and name the rows that carry the discoveries.

    `ranked` holds the p-values by which the regressions are put in order.
    """
    statistics = np.asarray(results.statistic)
    positions = strongest_positions(ranked, statistics)
    if not len(positions):
        return []
    grid, meaning = _with_factors(results, _table(results, positions, adjusted), positions)
    if results._axes.kind != "batch":
        # Groups and windows have different rows, so each discovery names its own.
        grid, more = _with_leading_rows(results, grid, positions[adjusted.flat[positions] <= alpha])
        return [grid, meaning + more]
    # To fit a candidate again may take a read of its store, so a scan keeps to those listed.
    count = SHOWN if results._description.scan else MOST_AVERAGED
    discoveries = least_pvalues(ranked, statistics, np.flatnonzero(adjusted <= alpha), count)
    leading = results._leading_rows_of(discoveries) if len(discoveries) else None
    if leading is None:
        return [grid, meaning]
    heading = "share in the strongest discovery"
    if leading.n_regressions > 1:
        heading = f"mean share in the {leading.n_regressions} strongest discoveries"
    return [grid, meaning, shares_table(leading.rows, heading)]


def _table(results: BulkFields, positions: Array, adjusted: Array | None = None) -> Grid:
    keys = results._keys(positions)
    columns = {"nobs": (results.nobs, ","), "df": (results.df, "d")}
    columns |= {"statistic": (results.statistic, ".3f"), "p-value": (results.pvalue, ".3g")}
    if results._description.method is not None:
        columns["chi2_pvalue"] = results.chi2_pvalue, ".3g"
    if adjusted is not None:
        columns["adjusted"] = adjusted, ".3g"
    texts = [
        [format(value, spec) for value in np.asarray(values).flat[positions]]
        for values, spec in columns.values()
    ]
    rows = list(zip(*(key.values() for key in keys), *texts, strict=True))
    return Grid([key.name for key in keys] + list(columns), rows, labels=len(keys))


def _clearest_effect(estimates: Estimates | None, names: Sequence[str]) -> tuple[str, str]:
    """Return the column of Z whose effect is clearest, and its factor, as text."""
    if estimates is None or np.isnan(strengths := estimates.strength()).all():
        return "", ""
    column = int(np.nanargmax(strengths))
    return names[column], f"{estimates.factor()[column]:.3g}"


def _with_factors(results: BulkFields, grid: Grid, positions: Array) -> tuple[Grid, list[str]]:
    """Add the factor of each regression to its row of the table, and a line to explain it."""
    found = [] if results._description.detail == "brief" else results._estimates_of(positions)
    how = worded("{detail='full'} gives tables and episodes a factor for each column.")
    if not any(found):
        return grid, [f"A factor says which way the variance moves, and how far: {how}"]
    effects = [_clearest_effect(each, results.z_names) for each in found]
    rows = [(*row, *more) for row, more in zip(grid.rows, effects, strict=True)]
    meaning = (
        "The column of z shown is the one with the clearest effect. When it rises by one standard "
        "deviation, the variance is multiplied by the factor, so a factor under 1 is a fall."
    )
    grid = grid._replace(header=[*grid.header, "column of z", "factor"], rows=rows)
    return grid, [f"{meaning} {how}" if results._estimates is None else meaning]


def _with_leading_rows(results: BulkFields, grid: Grid, positions: Array) -> tuple[Grid, list[str]]:
    """Add the leading row of the table's first few regressions, which are at `positions`."""
    found = [results._leading_rows_of(np.array([position])) for position in positions]
    if not any(found):
        return grid, []
    blank = "", ""
    added = [blank if leading is None else leading.rows[0].as_cells() for leading in found]
    rows = [(*row, *more) for row, more in zip_longest(grid.rows, added, fillvalue=blank)]
    grid = grid._replace(header=[*grid.header, "leading row", "share"], rows=rows)
    return grid, ["The leading row is the one that carries the largest share of a test's evidence."]
