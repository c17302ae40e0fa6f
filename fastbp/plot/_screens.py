"""Pictures of the p-values of any bulk result."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from fastbp._common import Array
from fastbp._results.bulk import HetResults
from fastbp.plot._canvas import ARGUMENTS, GUIDE, LEAST_PVALUE, new_axes, title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Points that lie within one cell of a grid this fine look like one.
_GRID = 1000
_BAND = 0.95


def _tested(results: object) -> Array:
    """Return the p-values of the regressions that have one, as a flat array."""
    if not isinstance(results, HetResults):
        raise TypeError(f"this plot needs the results of many tests, not {results!r}")
    values = np.asarray(results.pvalue)
    return np.asarray(values[~np.isnan(values)])


@ARGUMENTS.documents("matplotlib.axes.Axes", see="qq")
def pvalues(results: HetResults, ax: "Axes | None" = None, *, bins: int = 20) -> "Axes":
    """Plot a histogram of a screen's p-values, which is flat if every variance is constant.

    >>> rng = np.random.default_rng(0)
    >>> x, y = rng.normal(size=200), rng.normal(size=(200, 50))
    >>> ax = fastbp.plot.pvalues(fastbp.het_batch(y, x), bins=10)
    >>> ax.get_xlabel()
    'p-value'
    """
    values = _tested(results)
    ax = new_axes(ax)
    ax.hist(values, bins=bins, range=(0, 1), edgecolor="white")
    ax.axhline(len(values) / bins, label="expected if every variance is constant", **GUIDE)
    ax.set(xlabel="p-value", ylabel="regressions", xlim=(0, 1), title=title(results))
    ax.legend()
    return ax


def _distinct(across: Array, up: Array) -> Array:
    """Pick the points of a falling curve that the eye can tell apart, and both of its ends."""
    kept = np.zeros(len(across), dtype=bool)
    kept[[0, -1]] = True
    for values in (across, up):
        cells = np.floor(values * (_GRID / max(values[0], 1)))
        kept[1:] |= cells[1:] != cells[:-1]
    return np.flatnonzero(kept)


@ARGUMENTS.documents("matplotlib.axes.Axes", see="pvalues")
def qq(results: HetResults, ax: "Axes | None" = None) -> "Axes":
    """Plot the quantiles of −log₁₀ p against those expected if every variance is constant.

    Discoveries rise above the diagonal at the top right. If the whole curve lies above it, then
    either most regressions have an effect or the p-values are too small. The grey band shows the
    range that chance would give if the tests were independent.

    >>> rng = np.random.default_rng(0)
    >>> x, y = rng.normal(size=200), rng.normal(size=(200, 50))
    >>> ax = fastbp.plot.qq(fastbp.het_batch(y, x))
    >>> ax.get_ylabel()
    'observed −log₁₀ p'
    """
    values = np.sort(_tested(results))
    if not (count := len(values)):
        raise ValueError("no regression has a p-value to plot")
    ax = new_axes(ax)
    ranks = np.arange(1, count + 1)
    expected = -np.log10(ranks / (count + 1))
    observed = -np.log10(np.maximum(values, LEAST_PVALUE))
    shown = _distinct(expected, observed)
    ranks = ranks[shown]
    expected = expected[shown]
    observed = observed[shown]
    ax.plot(expected, observed, "o", markersize=3, label=f"{count:,} regressions", zorder=3)
    ax.plot([0, expected[0]], [0, expected[0]], label="every variance is constant", **GUIDE)
    # The k-th least of independent p-values has a beta distribution.
    low = -np.log10(special.betaincinv(ranks, count + 1 - ranks, (1 + _BAND) / 2))
    high = -np.log10(special.betaincinv(ranks, count + 1 - ranks, (1 - _BAND) / 2))
    label = f"{_BAND:.0%} band for independent tests"
    ax.fill_between(expected, low, high, color="0.85", linewidth=0, label=label)
    ax.set(xlabel="expected −log₁₀ p", ylabel="observed −log₁₀ p", title=title(results))
    ax.set(xlim=(0, None), ylim=(0, None))
    ax.legend(loc="upper left")
    return ax
