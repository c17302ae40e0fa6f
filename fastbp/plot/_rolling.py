"""The picture of a rolling result."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastbp._common import Array
from fastbp._options import number_between
from fastbp._results.bulk import HetResults
from fastbp._results.episodes import find_stretches
from fastbp._results.report import printable
from fastbp._results.series import WindowSeries, why_no_series
from fastbp._results.tidy import Labels
from fastbp.plot._canvas import ARGUMENTS, GUIDE, LEAST_PVALUE, expect, new_axes, title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A heat map has at most this many series and times; beyond that, neighbours are averaged.
_MOST_SERIES = 400
_MOST_TIMES = 1200
_MOST_NAMED = 30
_DARKEST = 1e-4
_EPISODE, _OUTLINE = "C3", "#00b8d4"


class _Marks(NamedTuple):
    """The episodes, as flat places in the result, and the p-values that make one."""

    starts: Array
    ends: Array
    thresholds: Array  # for each flat place; NaN where there is no p-value


def _marks(results: HetResults, level: float) -> _Marks | None:
    if why_no_series(results) or not results.ok.any():
        return None
    series = WindowSeries(results)
    stretches = find_stretches(series, level)
    cells = series.cells()
    thresholds = np.full(results.status.size, np.nan)
    thresholds[cells.flat] = series.thresholds(level, cells)
    return _Marks(stretches.start.flat, stretches.end.flat, thresholds)


def _as_axis(key: Labels) -> Array | None:
    """Each row's time as a number or a date, or None if the labels are neither."""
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


def _series_of(results: HetResults) -> tuple[Array, list[str]]:
    """The group of each row, and the name of each series."""
    keys = results._axes.rows[: results._axes.n_group_keys]
    groups = np.zeros(len(results), int)
    names: list[list[Any]] = [[]]
    if keys:
        codes = np.column_stack([key.codes for key in keys])
        distinct, groups = np.unique(codes, axis=0, return_inverse=True)
        columns = [key._replace(codes=distinct[:, j]).values() for j, key in enumerate(keys)]
        names = [list(name) for name in zip(*columns, strict=True)]
    if results.responses is not None:
        names = [[*name, response] for name in names for response in results.responses]
    return groups.ravel(), [", ".join(map(printable, name)) for name in names]


def _times_of(results: HetResults, groups: Array) -> tuple[Array, str]:
    """Where each row goes on the horizontal axis, and the name of that axis."""
    clock = results._axes.rows[-1]
    times = _as_axis(clock)
    if times is not None and not (groups.any() and clock.name == "row"):
        return times, clock.name
    geometry = results._axes.geometry
    order = np.arange(len(groups))
    if geometry is not None and geometry.slots is not None:
        order = geometry.slots.astype(int)
    order = order[np.argsort(groups[order], kind="stable")]
    times = np.empty_like(order)
    times[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return times, "window"


def _line(
    ax: "Axes", times: Array, values: Array, placed: Array, level: float, marks: _Marks | None
) -> None:
    order = placed[np.argsort(times[placed], kind="stable")]
    ax.plot(times[order], values[order], linewidth=1)
    ax.axhline(level, label=f"{100 * level:g}% level for one window", **GUIDE)
    if marks is not None:
        label = f"{100 * level:g}% level for the series"
        ax.plot(times[order], marks.thresholds[order], color=_EPISODE, linewidth=1, label=label)
        for i, (start, end) in enumerate(zip(times[marks.starts], times[marks.ends], strict=True)):
            # The edge keeps an episode of one window visible.
            ax.axvspan(start, end, color=_EPISODE, alpha=0.2, label=None if i else "episode")
    ax.set(yscale="log", ylabel="p-value")
    ax.legend()


def _heat_map(
    ax: "Axes", series: Array, times: Array, values: Array, names: list[str], threshold: float
) -> None:
    from matplotlib.colors import LogNorm

    instants, columns = np.unique(times, return_inverse=True)
    height = min(len(names), _MOST_SERIES)
    width = min(len(instants), _MOST_TIMES)
    cells = (series * height // len(names)) * width + (columns * width // len(instants))[:, None]
    ok = ~np.isnan(values)
    sums = np.bincount(cells[ok], np.log(values[ok]), height * width)
    counts = np.bincount(cells[ok], minlength=height * width)
    means = np.exp(sums / np.where(counts, counts, np.nan)).reshape(height, width)
    first_in_cell = np.ceil(np.arange(width) * len(instants) / width).astype(int)
    across = instants[first_in_cell]
    down = (np.arange(height) + 0.5) * len(names) / height - 0.5
    norm = LogNorm(np.fmin(_DARKEST, threshold / 3), 1)
    mesh = ax.pcolormesh(
        across, down, means, norm=norm, cmap="magma", shading="nearest", rasterized=True
    )
    ticks = np.arange(0, len(names), math.ceil(len(names) / _MOST_NAMED))
    ax.set_yticks(ticks, [names[i] for i in ticks], parse_math=False, fontsize="x-small")
    ax.set(ylim=(len(names) - 0.5, -0.5), facecolor="0.8")
    bar = ax.figure.colorbar(mesh, ax=ax, label="p-value (grey: none)", extend="min")
    if not np.isnan(threshold):
        bar.ax.axhline(threshold, color=_OUTLINE, linewidth=2)
        bar.set_label("p-value (grey: none; blue: episodes)")


def _outline(ax: "Axes", series: Array, starts: Array, ends: Array) -> None:
    """A box round each episode of a heat map."""
    from matplotlib.collections import PolyCollection

    lefts = ax.convert_xunits(starts)
    rights = ax.convert_xunits(ends)
    across = np.column_stack([lefts, rights, rights, lefts])
    down = series[:, None] + np.array([-0.5, -0.5, 0.5, 0.5])
    corners = list(np.stack([across, down], axis=-1))
    boxes = PolyCollection(corners, facecolors="none", edgecolors=_OUTLINE, linewidths=1.2)
    ax.add_collection(boxes, autolim=False)


@ARGUMENTS.documents("matplotlib.axes.Axes", see="fastbp.het_rolling")
def rolling(results: HetResults, ax: "Axes | None" = None, *, level: float = 0.05) -> "Axes":
    """The p-values of `het_rolling`: a line for one series, and a heat map for many.

    The episodes at `level` are marked, with the threshold that allows for all the windows of a
    series. A heat map has the median threshold on its colour bar.

    >>> x, y = np.random.default_rng(0).normal(size=(2, 2000))
    >>> y[900:1100] *= np.exp(x[900:1100])
    >>> ax = fastbp.plot.rolling(fastbp.het_rolling(y, x, window=200))
    >>> ax.get_ylabel()
    'p-value'
    """
    expect(results, "rolling", "het_rolling")
    if not results.status.size:
        raise ValueError("there are no windows to plot")
    marks = _marks(results, number_between("level", level, LEAST_PVALUE, 1))
    ax = new_axes(ax)
    (groups, names) = _series_of(results)
    times, label = _times_of(results, groups)
    placed = np.flatnonzero(results._axes.rows[-1].codes >= 0)
    values = np.maximum(np.asarray(results.pvalue).reshape(len(results), -1), LEAST_PVALUE)
    if len(names) == 1:
        _line(ax, times, values.ravel(), placed, level, marks)
    else:
        width = values.shape[1]
        series = groups[:, None] * width + np.arange(width)
        threshold = np.nan if marks is None else float(np.nanmedian(marks.thresholds))
        _heat_map(ax, series[placed], times[placed], values[placed], names, threshold)
        if marks is not None and len(marks.starts):
            starts = times[marks.starts // width]
            ends = times[marks.ends // width]
            _outline(ax, series.flat[marks.starts], starts, ends)
    if times.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set_xlabel(printable(label), parse_math=False)
    ax.set_title(title(results))
    return ax
