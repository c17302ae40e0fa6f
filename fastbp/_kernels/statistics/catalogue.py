"""Every variant and every kind of Z, each declared once. Needs no Numba.

Options, results, tables, summaries and resampling all follow these two tables. New entries go
last, since stored results refer to them by position.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Any, NamedTuple


class Forms(NamedTuple):
    """What a test reduces the scores to. U is the basis of Z, and v and s are the two scores."""

    explained: Any  # |U'v|**2
    variance: Any  # of v
    normal_variance: Any  # the same under normal errors; NaN where that is not known
    skew_adjusted: Any  # U'v in the metric of its variance, with the fit's own error allowed for
    monotone_explained: Any  # |U's|**2
    monotone_variance: Any


class Variant(NamedTuple):
    name: str
    title: str
    valid_for: str
    statistic: Callable[[Forms], Any]  # a formula, which the kernels compile
    reads_monotone: bool = False


VARIANTS = (
    Variant(
        "bp",
        "Breusch-Pagan test",
        "normal errors",
        lambda forms: forms.explained / forms.normal_variance,
    ),
    Variant(
        "koenker",
        "Koenker test",
        "symmetric errors",
        lambda forms: forms.explained / forms.variance,
    ),
    Variant(
        "skew_robust",
        "Skew-robust score test",
        "errors of any shape",
        lambda forms: forms.skew_adjusted,
    ),
    Variant(
        "monotone",
        "Monotone score test",
        "errors of any shape",
        lambda forms: forms.monotone_explained / forms.monotone_variance,
        reads_monotone=True,
    ),
)
N_VARIANTS = len(VARIANTS)


class ZKind(NamedTuple):
    """Z is its given columns, which are the regressors or the user's, and any further ones."""

    name: str
    words: str
    # The kernel in `z_columns.py` that writes the further columns. Their names and their number
    # follow from those of the given columns, and from the number of lags.
    kernel: str | None = None
    names: Callable[[list[str], int], list[str]] = lambda given, lags: []
    width: Callable[[int, int], int] = lambda given, lags: 0
    from_fit: bool = False  # they come from each fit, and there are no given columns
    any_basis: bool = False  # they span the same when computed from any basis of the given ones


def _products(given: list[str], lags: int) -> list[str]:
    pairs = combinations_with_replacement(enumerate(given), 2)
    return [f"{one}^2" if j == k else f"{one} * {other}" for (j, one), (k, other) in pairs]


Z_KINDS = (
    ZKind("x", "the regressors"),
    ZKind(
        "white",
        "the regressors, their squares and cross products (White)",
        "product_column",
        _products,
        lambda given, lags: given * (given + 1) // 2,
        any_basis=True,
    ),
    ZKind(
        "squares",
        "the regressors and their squares",
        "square_column",
        lambda given, lags: [f"{name}^2" for name in given],
        lambda given, lags: given,
    ),
    ZKind(
        "fitted",
        "the fitted values",
        "fitted_column",
        lambda given, lags: ["fitted values"],
        lambda given, lags: 1,
        from_fit=True,
    ),
    ZKind(
        "Arch",
        "the variance score up to lag",
        "lag_column",
        lambda given, lags: [f"lag {lag}" for lag in range(1, lags + 1)],
        lambda given, lags: lags,
        from_fit=True,
    ),
)
