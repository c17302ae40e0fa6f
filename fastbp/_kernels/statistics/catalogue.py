"""Every variant and every kind of Z, each declared once. Needs no Numba.

Options, results, tables, summaries and resampling all follow these two tables. New entries go
last, since stored results refer to them by position.
"""

from collections.abc import Callable, Iterable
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


class ZInputs(NamedTuple):
    """What further columns of Z are made from, as NumPy vectors."""

    given: list[Any]  # centred
    fitted: Any
    scores: Any
    lags: int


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
    # The same columns in NumPy, for summaries and notes, which pass over a kind that has none.
    values: Callable[[ZInputs], Iterable[Any]] = lambda inputs: ()


def product_names(given: list[str], lags: int) -> list[str]:
    pairs = combinations_with_replacement(enumerate(given), 2)
    return [f"{one}^2" if j == k else f"{one} * {other}" for (j, one), (k, other) in pairs]


Z_KINDS = (
    ZKind("x", "the regressors"),
    ZKind(
        "white",
        "the regressors, their squares and cross products (White)",
        "product_column",
        product_names,
        lambda given, lags: given * (given + 1) // 2,
        any_basis=True,
        values=lambda inputs: (a * b for a, b in combinations_with_replacement(inputs.given, 2)),
    ),
    ZKind(
        "squares",
        "the regressors and their squares",
        "square_column",
        lambda given, lags: [f"{name}^2" for name in given],
        lambda given, lags: given,
        values=lambda inputs: (column**2 for column in inputs.given),
    ),
    ZKind(
        "fitted",
        "the fitted values",
        "fitted_column",
        lambda given, lags: ["fitted values"],
        lambda given, lags: 1,
        from_fit=True,
        values=lambda inputs: [inputs.fitted],
    ),
    ZKind(
        "Arch",
        "the variance score up to lag",
        "lag_column",
        lambda given, lags: [f"lag {lag}" for lag in range(1, lags + 1)],
        lambda given, lags: lags,
        from_fit=True,
        values=lambda inputs: (
            inputs.scores[inputs.lags - lag : -lag] for lag in range(1, inputs.lags + 1)
        ),
    ),
)
