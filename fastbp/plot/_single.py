"""Pictures of one regression."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from fastbp._results.bulk import HetResults
from fastbp._results.report import printable
from fastbp._results.single import HetResult
from fastbp.plot._canvas import ARGUMENTS, GUIDE, expect, new_axes, title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES: dict[str, Any] = {
    "marker": "_",
    "color": "0.35",
    "s": 14,
    "linewidths": 0.9,
    "zorder": 0.5,
}


@ARGUMENTS.documents("matplotlib.axes.Axes", see="fastbp.het_path")
def path(results: HetResults, ax: "Axes | None" = None, *, level: float = 0.05) -> "Axes":
    """Plot each variant's statistic from `het_path` against β, with the χ² critical value.

    >>> x, e = np.random.default_rng(0).normal(size=(2, 200))
    >>> ax = fastbp.plot.path(fastbp.het_path(x + e, x))
    >>> ax.get_xlabel()
    'β'
    """
    expect(results, "path", "het_path")
    ax = new_axes(ax)
    order = np.argsort(results.beta)
    # Brief results have just one variant.
    variants: dict[str, Any] = dict(results._variants()) or {results.variant: results}
    for name, marker in zip(variants, itertools.cycle("so^d")):
        values = variants[name].statistic[order]
        ax.plot(results.beta[order], values, marker=marker, markersize=3.5, label=name)
    if results.ok.any():
        df = results.df.max()
        label = f"χ²({df}) critical value at {100 * level:g}%"
        ax.axhline(stats.chi2.isf(level, df), label=label, **GUIDE)
    ax.set(xlabel="β", ylabel="statistic", ylim=(0, 1.05 * ax.get_ylim()[1]))
    ax.legend()
    return ax


@ARGUMENTS.documents("matplotlib.axes.Axes", see="fastbp.het_test")
def residuals(result: HetResult, ax: "Axes | None" = None, *, labelled: int = 3) -> "Axes":
    """Plot the residuals against the fitted values, coloured by their robust weights.

    With `reweight=True`, dashes mark two fitted standard deviations on each side of a row.

    >>> x, e = np.random.default_rng(0).normal(size=(2, 200))
    >>> ax = fastbp.plot.residuals(fastbp.het_test(x + e, x))
    >>> ax.get_xlabel()
    'fitted value'
    """
    expect(result, "test", "het_test")
    ax = new_axes(ax)
    source = result._source
    fit = source.refit(result)
    rows = fit.rows[np.argsort(np.abs(fit.errors))]
    rows = rows[~np.isnan(result.resid[rows])]  # the variance model may have no fit
    fitted = source.problem.y[:, 0] - result.resid
    # If the fitted values are all alike, as without regressors, the rows are spread out in order.
    flat = len(rows) and np.ptp(fit.fitted) <= 1e-9 * np.abs(result.resid[rows]).max()
    across = np.arange(len(fitted)) if flat else fitted
    few = len(rows) < 2000
    points = ax.scatter(
        across[rows],
        result.resid[rows],
        c=result.robust_weights[rows],
        cmap="coolwarm_r",
        vmin=0,
        vmax=1,
        s=26 if few else 5,
        edgecolors="0.3",
        linewidths=0.4 if few else 0,
        rasterized=len(rows) > 5000,
    )
    for row in rows[::-1][:labelled]:
        text = printable(source.label(row))
        place = (across[row], result.resid[row])
        ax.annotate(text, place, (5, 0), textcoords="offset points", va="center", parse_math=False)
    if result._description.reweighted and len(rows):
        spread = 2 * np.sqrt(result.variance[rows])
        both_sides = np.tile(across[rows], 2), np.append(spread, -spread)
        ax.scatter(*both_sides, label="±2 fitted standard deviations", **_DASHES)
        ax.legend()
    ax.axhline(0, **GUIDE)
    ax.figure.colorbar(points, ax=ax, label="robust weight")
    ax.set(xlabel="row" if flat else "fitted value", ylabel="residual")
    ax.set_title(f"{title(result)}: p = {result.pvalue:.3g}")
    return ax


@ARGUMENTS.documents("matplotlib.axes.Axes", see="fastbp.Bootstrap, fastbp.MonteCarlo")
def null_distribution(result: HetResult, ax: "Axes | None" = None, *, bins: int = 60) -> "Axes":
    """Plot the replicates' statistics against the χ² density, and mark the observed statistic.

    >>> x, e = np.random.default_rng(0).normal(size=(2, 200))
    >>> result = fastbp.het_test(x + e, x, method=fastbp.Bootstrap(999, rng=0))
    >>> fastbp.plot.null_distribution(result).get_xlabel()
    'statistic'
    """
    expect(result, "test", "het_test")
    null = result.null_distribution
    if null is None or not len(null):
        raise ValueError("there are no replicates; pass method=Bootstrap() or MonteCarlo()")
    ax = new_axes(ax)
    # The axis holds nearly all of both distributions, and the observed statistic unless it is far.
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
    ax.set(xlabel="statistic", ylabel="density", xlim=(0, edge), title=title(result))
    ax.legend()
    return ax
