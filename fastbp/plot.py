"""Pictures of results. Each function draws on `ax`, or on a new figure, and returns the axes."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from fastbp._common import Array, require
from fastbp._options import VARIANTS
from fastbp._results.bulk import HetResults
from fastbp._results.report import printable
from fastbp._results.single import HetResult
from fastbp._results.tidy import Labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["null_distribution", "path", "pvalues", "residuals", "rolling"]

_GUIDE: dict[str, Any] = {"color": "0.25", "linestyle": "--", "linewidth": 1}
# A heat map has at most this many series and times; beyond that, neighbours are averaged.
_MOST_CELLS = 400, 1200
_LEAST_PVALUE = 1e-300


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    pyplot = require("matplotlib.pyplot", "plot")
    new: Axes = pyplot.subplots(figsize=(7.5, 4.5), layout="constrained")[1]
    return new


def _expect(result: Any, kind: str, source: str) -> None:
    found = result._axes.kind if isinstance(result, HetResults) else "test"
    if not isinstance(result, HetResult | HetResults) or kind != found:
        raise TypeError(f"this plot needs the result of {source}, not {result!r}")


def _title(result: HetResult | HetResults) -> str:
    return f"{result.variant}, β = {result._description.beta:g}"


def path(results: HetResults, ax: "Axes | None" = None, *, level: float = 0.05) -> "Axes":
    """The three statistics of `het_path` against β, with the χ² critical value."""
    _expect(results, "path", "het_path")
    ax, order = _axes(ax), np.argsort(results.beta)
    for name, marker in zip(VARIANTS, "so^", strict=True):
        values = getattr(results, name).statistic[order]
        ax.plot(results.beta[order], values, marker=marker, markersize=3.5, label=name)
    if results.ok.any():
        df = results.df.max()
        label = f"χ²({df}) critical value at {100 * level:g}%"
        ax.axhline(stats.chi2.isf(level, df), label=label, **_GUIDE)
    ax.set(xlabel="β", ylabel="statistic", ylim=(0, 1.05 * ax.get_ylim()[1]))
    ax.legend()
    return ax


def residuals(result: HetResult, ax: "Axes | None" = None, *, labelled: int = 3) -> "Axes":
    """Residuals against fitted values, coloured by robust weight, with the largest labelled."""
    _expect(result, "test", "het_test")
    ax, source = _axes(ax), result._source
    sizes = np.abs(source.standardised(result))
    rows = np.argsort(sizes)[: np.count_nonzero(~np.isnan(sizes))]
    fitted = source.fitted(result)
    flat = len(rows) and np.ptp(fitted[rows]) <= 1e-9 * np.sqrt(result.sigma2)
    across = np.arange(len(fitted)) if flat else fitted
    points = ax.scatter(
        across[rows],
        result.resid[rows],
        c=result.robust_weights[rows],
        cmap="coolwarm_r",
        vmin=0,
        vmax=1,
        s=26 if len(rows) < 2000 else 5,
        edgecolors="0.3",
        linewidths=0.4 if len(rows) < 2000 else 0,
        rasterized=len(rows) > 5000,
    )
    for row in rows[::-1][:labelled]:
        text, place = printable(source.label(row)), (across[row], result.resid[row])
        ax.annotate(text, place, (5, 0), textcoords="offset points", va="center", parse_math=False)
    ax.axhline(0, **_GUIDE)
    ax.figure.colorbar(points, ax=ax, label="robust weight")
    ax.set(xlabel="row" if flat else "fitted value", ylabel="residual")
    ax.set_title(f"{_title(result)}: p = {result.pvalue:.3g}")
    return ax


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


def _heat_map(ax: "Axes", series: Array, times: Array, values: Array, names: list[str]) -> None:
    from matplotlib.colors import LogNorm

    instants, columns = np.unique(times, return_inverse=True)
    height, width = min(len(names), _MOST_CELLS[0]), min(len(instants), _MOST_CELLS[1])
    cells = (series * height // len(names)) * width + (columns * width // len(instants))[:, None]
    ok = ~np.isnan(values)
    sums = np.bincount(cells[ok], np.log(values[ok]), height * width)
    counts = np.bincount(cells[ok], minlength=height * width)
    means = np.exp(sums / np.where(counts, counts, np.nan)).reshape(height, width)
    across = instants[-(np.arange(width) * -len(instants) // width)]
    down = (np.arange(height) + 0.5) * len(names) / height - 0.5
    mesh = ax.pcolormesh(
        across, down, means, norm=LogNorm(1e-4, 1), cmap="magma", shading="nearest", rasterized=True
    )
    ticks = np.arange(0, len(names), -(-len(names) // 30))
    ax.set_yticks(ticks, [names[i] for i in ticks], parse_math=False, fontsize="x-small")
    ax.set(ylim=(len(names) - 0.5, -0.5), facecolor="0.8")
    ax.figure.colorbar(mesh, ax=ax, label="p-value (grey: none)", extend="min")


def _series_of(results: HetResults) -> tuple[Array, list[str]]:
    """The group of each row, and the name of each series."""
    keys, groups = results._axes.rows[: results._axes.n_group_keys], np.zeros(len(results), int)
    names: list[list[Any]] = [[]]
    if keys:
        codes = np.column_stack([key.codes for key in keys])
        distinct, groups = np.unique(codes, axis=0, return_inverse=True)
        columns = [key._replace(codes=distinct[:, j]).values() for j, key in enumerate(keys)]
        names = [list(name) for name in zip(*columns, strict=True)]
    if results.responses is not None:
        names = [[*name, response] for name in names for response in results.responses]
    return groups.ravel(), [", ".join(map(printable, name)) for name in names]


def rolling(results: HetResults, ax: "Axes | None" = None, *, level: float = 0.05) -> "Axes":
    """The p-values of `het_rolling`: a line for one series, and a heat map for many."""
    _expect(results, "rolling", "het_rolling")
    if not results.status.size:
        raise ValueError("there are no windows to plot")
    ax, clock = _axes(ax), results._axes.rows[-1]
    groups, names = _series_of(results)
    times, label = _as_axis(clock), clock.name
    if times is None or (groups.any() and label == "row"):
        order = np.argsort(groups, kind="stable")
        times, label = np.empty_like(order), "window"
        times[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    placed = clock.codes >= 0
    values = np.maximum(np.asarray(results.pvalue).reshape(len(results), -1), _LEAST_PVALUE)[placed]
    times, m = times[placed], values.shape[1]
    if len(names) == 1:
        order = np.argsort(times, kind="stable")
        ax.plot(times[order], values[order, 0], linewidth=1)
        ax.axhline(level, label=f"{100 * level:g}% level", **_GUIDE)
        ax.set(yscale="log", ylabel="p-value")
        ax.legend()
    else:
        _heat_map(ax, groups[placed, None] * m + np.arange(m), times, values, names)
    if times.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set_xlabel(printable(label), parse_math=False)
    ax.set_title(_title(results))
    return ax


def pvalues(results: HetResults, ax: "Axes | None" = None, *, bins: int = 20) -> "Axes":
    """A histogram of a screen's p-values, which is flat if every variance is constant."""
    if not isinstance(results, HetResults):
        raise TypeError(f"this plot needs the results of many tests, not {results!r}")
    ax, values = _axes(ax), np.asarray(results.pvalue)[results.ok]
    ax.hist(values, bins=bins, range=(0, 1), edgecolor="white")
    ax.axhline(len(values) / bins, label="expected if every variance is constant", **_GUIDE)
    ax.set(xlabel="p-value", ylabel="regressions", xlim=(0, 1), title=_title(results))
    ax.legend()
    return ax


def null_distribution(result: HetResult, ax: "Axes | None" = None, *, bins: int = 60) -> "Axes":
    """The resampled statistics against the χ² density, with the observed statistic."""
    _expect(result, "test", "het_test")
    null = result.null_distribution
    if null is None or not len(null):
        raise ValueError("there are no replicates; pass method=Bootstrap() or MonteCarlo()")
    ax = _axes(ax)
    edge = max(np.quantile(null, 0.998), stats.chi2.isf(0.002, result.df))
    edge = max(edge, min(1.05 * result.statistic, 3 * edge))
    weights = np.full(len(null), bins / (edge * len(null)))
    label = f"{len(null):,} replicates"
    ax.hist(null, bins=bins, range=(0, edge), weights=weights, alpha=0.6, label=label)
    grid = np.linspace(edge / (2 * bins), edge, 300)
    ax.plot(grid, stats.chi2.pdf(grid, result.df), color="0.15", label=f"χ²({result.df})")
    beyond = " (off the scale)" if result.statistic > edge else ""
    label = f"observed: {result.statistic:.3g}{beyond}, p = {result.pvalue:.3g}"
    ax.axvline(result.statistic, color="C3", label=label)
    ax.set(xlabel="statistic", ylabel="density", xlim=(0, edge), title=_title(result))
    ax.legend()
    return ax
