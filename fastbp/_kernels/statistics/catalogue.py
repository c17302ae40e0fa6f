"""Every score, variant and kind of Z, each declared once. Imports neither Numba nor NumPy.

A test is three choices: a score, which is what each row contributes; a variance of U'score, where
U is the basis of Z; and a law to refer their ratio to. A variant makes the first two. The options
`serial`, `absorb` and `cluster` replace the variance, and `method` the law, for every variant.

Options, kernels, results, tables and summaries all follow these tables. New entries go last, since
stored results refer to them by position.
"""

import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    Array = NDArray[np.float64]

# Plain arithmetic, which runs on NumPy arrays and in the kernels: see `machine/tracing.py`.
Formula = Callable[..., Any]
# What a formula takes and returns: a NumPy array, or a traced number or vector.
Operand = Any
_Column = TypeVar("_Column")  # its values, or its name


class Score(NamedTuple):
    """Formulas in the standardised residual u, its robust weight, and beta.

    The origin and the scale of a score do not matter. u stops growing where its weight is 2**-200.
    """

    value: Formula
    slope: Formula | None = None  # in u; the skew-adjusted variance needs it
    classical: "Score | None" = None  # another score that it equals at beta = 0
    quick: Formula | None = None  # in place of `value`, where beta is at least `LEAST_QUICK_BETA`


LEAST_QUICK_BETA = 0.01


def _shortfall(u: Operand, weight: Operand, beta: Operand) -> Operand:
    """Return the monotone score (2 / β) (1 - w)."""
    return (1.0 - weight) * (2.0 / beta)


def _monotone(u: Operand, weight: Operand, beta: Operand) -> Operand:
    """Return `_shortfall`, or its series where the weight is too near 1 to have enough digits."""
    square = u * u
    half = square * (0.5 * beta)
    series = square * (1.0 + half * (half * (1 / 6) - 0.5))
    return (half < 1e-3).choose([_shortfall(u, weight, beta), series])


VARIANCE_SCORE = Score(
    lambda u, weight, beta: weight * (u * u - 1.0),
    slope=lambda u, weight, beta: weight * u * ((2.0 + beta) - u * u * beta),
)
MONOTONE_SCORE = Score(_monotone, classical=VARIANCE_SCORE, quick=_shortfall)

# The variance of a score: as under normal errors; that of the rows' own scores; or that, with the
# error in the coefficients allowed for.
NORMAL, POOLED, SKEW_ADJUSTED = range(3)


@dataclass(frozen=True)
class Variant:
    name: str
    title: str
    valid_for: str
    score: Score
    variance: int

    def __post_init__(self) -> None:
        if self.variance == NORMAL and self.score != VARIANCE_SCORE:
            raise ValueError(f"{self.name}: only the variance score has a known normal variance")
        if self.variance == SKEW_ADJUSTED and self.score.slope is None:
            raise ValueError(f"{self.name}: the skew-adjusted variance needs the score's slope")


VARIANTS = [
    Variant("bp", "Breusch-Pagan test", "normal errors", VARIANCE_SCORE, NORMAL),
    Variant("koenker", "Koenker test", "symmetric errors", VARIANCE_SCORE, POOLED),
    Variant(
        "skew_robust",
        "Skew-robust score test",
        "errors of any shape",
        VARIANCE_SCORE,
        SKEW_ADJUSTED,
    ),
    Variant("monotone", "Monotone score test", "errors of any shape", MONOTONE_SCORE, POOLED),
]
MONOTONE_VARIANT = [variant.name for variant in VARIANTS].index("monotone")


class ZInputs(NamedTuple):
    """What further columns of Z are made from, as NumPy vectors."""

    given: list["Array"]  # centred
    fitted: "Array"
    scores: "Array"
    lags: int


class ZKind(NamedTuple):
    """Z is its given columns, which are the regressors or the user's, and any computed from them.

    `formula` takes two given columns, and `label` their names. The columns are centred and in
    their own units, unless those are beyond 1e±60. Each column goes with itself and, if the kind
    is `paired`, with each later one too.
    """

    name: str
    words: str
    formula: Formula | None = None
    label: Callable[[str, str], str] = "{}".format
    paired: bool = False
    any_basis: bool = False  # the formula spans the same on any basis of the given columns
    from_fit: bool = False

    def _pairs(self, given: list[_Column]) -> Iterable[tuple[_Column, _Column]]:
        if self.paired:
            return combinations_with_replacement(given, 2)
        return zip(given, given, strict=True) if self.formula else ()

    def width(self, given: int, lags: int) -> int:
        """Return the number of further columns. `names` and `values` describe just those too."""
        return given * (given + 1) // 2 if self.paired else given * bool(self.formula)

    def names(self, given: list[str], lags: int) -> list[str]:
        return [self.label(*pair) for pair in self._pairs(given)]

    def values(self, inputs: ZInputs) -> Iterable["Array"]:
        return (self.formula(*pair) for pair in self._pairs(inputs.given) if self.formula)


class FittedZKind(NamedTuple):
    """Z comes from each fit, by a kernel in `z_columns.py`, and has no given columns."""

    name: str
    words: str
    kernel: str
    names: Callable[[list[str], int], list[str]]
    values: Callable[[ZInputs], Iterable["Array"]]
    formula: None = None
    any_basis: bool = False
    from_fit: bool = True

    def width(self, given: int, lags: int) -> int:
        return max(lags, 1)


def _product_label(one: str, other: str) -> str:
    return f"{one}^2" if one == other else f"{one} * {other}"


WHITE = ZKind(
    "white",
    "the regressors, their squares and cross products (White)",
    operator.mul,
    _product_label,
    paired=True,
    any_basis=True,
)
Z_KINDS: list[ZKind | FittedZKind] = [
    ZKind("x", "the regressors"),
    WHITE,
    ZKind("squares", "the regressors and their squares", operator.mul, _product_label),
    FittedZKind(
        "fitted",
        "the fitted values",
        "fitted_column",
        lambda given, lags: ["fitted values"],
        lambda inputs: [inputs.fitted],
    ),
    FittedZKind(
        "Arch",
        "the variance score up to lag",
        "lag_column",
        lambda given, lags: [f"lag {lag}" for lag in range(1, lags + 1)],
        lambda inputs: (
            inputs.scores[inputs.lags - lag : -lag] for lag in range(1, inputs.lags + 1)
        ),
    ),
]


def depends_on_basis(kind: ZKind | FittedZKind) -> bool:
    """Return whether Z needs its given columns as they are, and not just what they span."""
    return kind.formula is not None and not kind.any_basis
