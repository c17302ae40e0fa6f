"""What the plots share."""

from typing import TYPE_CHECKING, Any

from fastbp._common import require
from fastbp._options.docstrings import Glossary
from fastbp._results.bulk import HetResults
from fastbp._results.single import HetResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GUIDE: dict[str, Any] = {"color": "0.25", "linestyle": "--", "linewidth": 1}
LEAST_PVALUE = 1e-300
ARGUMENTS = Glossary("""
    result : the result of `het_test`.
    results : the results of a function that tests many regressions.
    ax : the Matplotlib axes to draw on, or None for a new figure.
    level : the significance level.
    across : the adjustment for the number of series, if any: "bh", "by", "holm" or "bonferroni".
    horizon : the number of consecutive windows over which the level holds. By default it is the
        number that each series has.
    bins : the number of bars.
    labelled : how many of the largest residuals get a label.
""")


def new_axes(ax: "Axes | None", least_height: float = 0) -> "Axes":
    """Return the user's axes, or else those of a new figure at least so many inches high."""
    if ax is not None:
        return ax
    pyplot = require("matplotlib.pyplot", "plot")
    return pyplot.figure(figsize=(7.5, max(4.5, least_height)), layout="constrained").subplots()


def expect(result: object, kind: str, source: str) -> None:
    """Refuse a result of another `kind`, and name `source` as the function that gives it."""
    found = result._axes.kind if isinstance(result, HetResults) else "test"
    if not isinstance(result, HetResult | HetResults) or kind != found:
        raise TypeError(f"this plot needs the result of {source}, not {result!r}")


def title(result: HetResult | HetResults) -> str:
    return f"{result.variant}, β = {result._description.beta:g}"
