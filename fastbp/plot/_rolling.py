"""The picture of a rolling result."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fastbp._common import Array
from fastbp._many_tests import USUAL_LEVEL
from fastbp._options import number_between
from fastbp._results.bulk import HetResults
from fastbp._results.episodes import EpisodeWindows, find_episodes, level_of_each_series
from fastbp._results.report import printable
from fastbp._results.series import WindowSeries, why_no_series
from fastbp._results.tidy import Labels
from fastbp.plot._canvas import ARGUMENTS, GUIDE, LEAST_PVALUE, expect, new_axes, title
from fastbp.plot._heat_map import Band, draw_heat_map, inches_needed, rows_that_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EPISODE_COLOUR = "C3"


class _Placement(NamedTuple):
    """Where the windows go in the picture. The arrays follow the flattened result."""

    series: Array  # an index into `names`, or -1 for a row that has no key or no time
    times: Array
    names: list[str]
    time_name: str


class _Marks(NamedTuple):
    """The episodes, and what a window needs to be in one."""

    series: WindowSeries
    episodes: EpisodeWindows
    level: float  # for a window's adjusted p-value

    def thresholds(self, wanted: Array) -> Array:
        """Return the largest plain p-value that passes, for each window that is `wanted`.

        The mask and the thresholds follow the flattened result. Other windows get NaN.
        """
        windows = self.series.tested_windows()
        windows = windows.take(wanted[windows.positions])
        thresholds = np.full(len(wanted), np.nan)
        thresholds[windows.positions] = self.series.thresholds(self.level, windows)
        return thresholds


def _find_marks(
    results: HetResults, level: float, across: str | None, horizon: int | None
) -> _Marks | None:
    """Find the episodes, or return None for a result that cannot have any.

    Such a result refuses `across` and `horizon`, as `HetResults.episodes` does.
    """
    if why_no_series(results) and across is None and horizon is None:
        return None
    series = WindowSeries(results, horizon)
    episodes = find_episodes(series, level, across)
    if not results.ok.any():
        return None
    return _Marks(series, episodes, level_of_each_series(series, level, across))


def _numbers_or_dates(key: Labels) -> Array | None:
    """Return each row's time as a number or a date, or None if the labels are neither."""
    levels = key.levels
    if levels.dtype.kind == "O":
        levels = np.array([getattr(level, "start_time", level) for level in levels], dtype=object)
        if not all(hasattr(level, "year") for level in levels):
            return None
        naive = [
            level.replace(tzinfo=None) if hasattr(level, "hour") else level for level in levels
        ]
        levels = np.array(naive, dtype="M8[us]")
    return np.asarray(levels[key.codes]) if levels.dtype.kind in "Miuf" and len(levels) else None


def _groups_of(results: HetResults) -> tuple[Array, list[tuple[object, ...]]]:
    """Return each row's group, or -1 if it has no key or no time, and each group's keys."""
    keys = results._axes.rows[: results._axes.n_group_keys]
    clock = results._axes.rows[-1]
    placed = np.all([key.codes >= 0 for key in (*keys, clock)], axis=0)
    groups = np.where(placed, 0, -1)
    if not keys:
        return groups, [()]
    codes = np.column_stack([key.codes[placed] for key in keys])
    distinct, numbers = np.unique(codes, axis=0, return_inverse=True)
    groups[placed] = numbers.ravel()
    columns = [key.levels[distinct[:, j]] for j, key in enumerate(keys)]
    return groups, list(zip(*columns, strict=True))


def _times_of(results: HetResults, groups: Array) -> tuple[Array, str]:
    """Return where each row goes on the horizontal axis, and the name of that axis."""
    clock = results._axes.rows[-1]
    times = _numbers_or_dates(clock)
    if times is not None and not (groups.max() > 0 and clock.name == "row"):
        return times, clock.name
    # There is no time that the groups share, so the windows of each are numbered from 0.
    geometry = results._axes.geometry
    order = np.arange(len(groups))
    if geometry is not None and geometry.slots is not None:
        order = geometry.slots.astype(int)
    order = order[np.argsort(groups[order], kind="stable")]
    times = np.empty_like(order)
    times[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return times, "window"


def _place_windows(results: HetResults) -> _Placement:
    groups, keys = _groups_of(results)
    if not results.status.size or groups.max() < 0:
        raise ValueError("there are no windows to plot")
    times, time_name = _times_of(results, groups)
    n_responses = 1
    if results.responses is not None:
        n_responses = len(results.responses)
        keys = [(*key, response) for key in keys for response in results.responses]
    groups = groups[:, np.newaxis]
    series = np.where(groups < 0, -1, groups * n_responses + np.arange(n_responses))
    names = [", ".join(map(printable, key)) for key in keys]
    return _Placement(series.ravel(), np.repeat(times, n_responses), names, time_name)


def figure_height(results: HetResults) -> float:
    """Return the inches that a figure needs to label the series of a rolling result."""
    _, keys = _groups_of(results)
    n_responses = 1 if results.responses is None else len(results.responses)
    return inches_needed(len(keys) * n_responses)


def _draw_line(
    ax: "Axes", placement: _Placement, pvalues: Array, level: float, marks: _Marks | None
) -> None:
    """Draw the p-values of a single series, with its thresholds and episodes."""
    times = placement.times
    placed = np.flatnonzero(placement.series >= 0)
    order = placed[np.argsort(times[placed], kind="stable")]
    ax.plot(times[order], pvalues[order], linewidth=1)
    ax.axhline(level, label=f"{100 * level:g}% level for one window", **GUIDE)
    if marks is not None:
        horizon = marks.series.horizon
        scope = "the series" if horizon is None else f"{horizon:,} windows"
        label = f"{100 * level:g}% level for {scope}"
        thresholds = marks.thresholds(placement.series >= 0)
        ax.plot(times[order], thresholds[order], color=_EPISODE_COLOUR, linewidth=1, label=label)
        starts = times[marks.episodes.start.positions]
        ends = times[marks.episodes.end.positions]
        for i, (start, end) in enumerate(zip(starts, ends, strict=True)):
            ax.axvspan(start, end, color=_EPISODE_COLOUR, alpha=0.2, label=None if i else "episode")
            if start == end:  # the span of a single window has no width to be seen
                ax.axvline(start, color=_EPISODE_COLOUR, alpha=0.4)
    ax.set(yscale="log", ylabel="p-value")
    ax.legend()


def _strongest_first(results: HetResults, placement: _Placement, marks: _Marks | None) -> Array:
    """Order the series by their least adjusted p-value, so that those with episodes lead."""

    def least_of_each_series(positions: Array, values: Array) -> Array:
        least = np.full(len(placement.names), np.inf)
        np.minimum.at(least, placement.series[positions], values)
        return least

    tested = np.flatnonzero(results.ok)
    # Plain p-values rank the series that have no adjusted one, and statistics break their ties.
    rankings = [
        least_of_each_series(tested, -np.asarray(results.statistic).flat[tested]),
        least_of_each_series(tested, np.asarray(results.pvalue).flat[tested]),
    ]
    if marks is not None:
        windows = marks.series.tested_windows(most=max(marks.level, USUAL_LEVEL))
        rankings.append(least_of_each_series(windows.positions, marks.series.adjusted(windows)))
    return np.lexsort(rankings)


def _draw_series(
    ax: "Axes", shown: Array, placement: _Placement, pvalues: Array, marks: _Marks | None
) -> None:
    """Draw a heat map with a row for each of the series that are `shown`."""
    is_shown = np.isin(placement.series, shown)
    positions = np.flatnonzero(is_shown)
    series_at_positions = placement.series[positions]
    starts = positions[:0] if marks is None else marks.episodes.start.positions
    ends = positions[:0] if marks is None else marks.episodes.end.positions
    bands = []
    for series in shown:
        own_positions = positions[series_at_positions == series]
        own_episodes = placement.series[starts] == series
        band = Band(
            label=placement.names[series],
            times=placement.times[own_positions],
            pvalues=pvalues[own_positions],
            episode_starts=placement.times[starts[own_episodes]],
            episode_ends=placement.times[ends[own_episodes]],
        )
        bands.append(band)
    threshold = None if marks is None else float(np.nanmedian(marks.thresholds(is_shown)))
    draw_heat_map(ax, bands, threshold)


def _what_is_left_out(shown: Array, placement: _Placement, marks: _Marks | None) -> str:
    n_series = len(placement.names)
    words = f"strongest {len(shown):,} of {n_series:,} series; {n_series - len(shown):,} left out"
    if marks is None:
        return words
    with_episodes = np.setdiff1d(placement.series[marks.episodes.peak.positions], shown)
    return f"{words} ({len(with_episodes):,} with episodes)"


@ARGUMENTS.documents("matplotlib.axes.Axes", see="fastbp.het_rolling")
def rolling(
    results: HetResults,
    ax: "Axes | None" = None,
    *,
    level: float = 0.05,
    across: str | None = None,
    horizon: int | None = None,
) -> "Axes":
    """Plot the p-values of `het_rolling`, as a line for one series or a heat map for many.

    The episodes of `results.episodes(level, across=across, horizon=horizon)` are marked, with the
    threshold that a p-value must pass. A heat map has the median threshold on its colour bar.

    Every row of a heat map is labelled. If the series do not all fit, those with the least
    adjusted p-values are drawn, strongest first, and the title says how many are left out. A new
    figure grows to hold 70 series; pass a taller `ax` for more.

    >>> x, y = np.random.default_rng(0).normal(size=(2, 2000))
    >>> y[900:1100] *= np.exp(x[900:1100])
    >>> ax = fastbp.plot.rolling(fastbp.het_rolling(y, x, window=200))
    >>> ax.get_ylabel()
    'p-value'
    """
    expect(results, "rolling", "het_rolling")
    placement = _place_windows(results)
    level = number_between("level", level, LEAST_PVALUE, 1)
    marks = _find_marks(results, level, across, horizon)
    n_series = len(placement.names)
    ax = new_axes(ax, least_height=inches_needed(n_series))
    pvalues = np.maximum(np.asarray(results.pvalue).ravel(), LEAST_PVALUE)
    heading = title(results)
    if n_series == 1:
        _draw_line(ax, placement, pvalues, level, marks)
    elif n_series <= rows_that_fit(ax):
        _draw_series(ax, np.arange(n_series), placement, pvalues, marks)
    else:
        shown = _strongest_first(results, placement, marks)[: rows_that_fit(ax)]
        _draw_series(ax, shown, placement, pvalues, marks)
        heading += "\n" + _what_is_left_out(shown, placement, marks)
    if placement.times.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set_xlabel(printable(placement.time_name), parse_math=False)
    ax.set_title(heading)
    return ax
