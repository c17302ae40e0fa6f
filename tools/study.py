"""What the simulation studies share: their flags, laws of errors, data and Markdown tables."""

import argparse
import functools
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

import fastbp

Array = np.ndarray
Row = Sequence[object]

LEVEL = 0.05
VARIANTS = ("bp", "koenker", "skew_robust", "monotone")
# Those that do not need normal errors, and that go with `serial`, `controls` and `absorb`.
STUDENTISED = VARIANTS[1:]
# Sizes outside this range, in percent, are marked.
SOUND = 3.8, 6.5
LAWS: dict[str, Callable[[np.random.Generator, tuple[int, ...]], Array]] = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "t₃": lambda rng, shape: rng.standard_t(3, shape),
    "outliers": lambda rng, shape: rng.normal(size=shape) * (1 + 9 * (rng.random(shape) < 0.05)),
    "exponential": lambda rng, shape: rng.exponential(size=shape) - 1,
}


def flags(description: str | None, sets: int, quick: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--sets", type=int, default=sets, help="data sets in each cell")
    parser.add_argument(
        "--quick", dest="sets", action="store_const", const=quick, help=f"only {quick} of them"
    )
    return parser


def silence() -> None:
    """The studies break the tests on purpose."""
    for category in (fastbp.RegressionWarning, fastbp.ResamplingWarning, fastbp.ValidityWarning):
        warnings.simplefilter("ignore", category)


def batch(y: Array, x: Array, **options: Any) -> fastbp.HetResults:
    """Each row of `y` is a data set."""
    return fastbp.het_batch(y, x, axis=1, progress=False, **options)


def pvalues(results: fastbp.HetResults, variants: Sequence[str] = STUDENTISED) -> Array:
    """(variants, data sets that have a result)."""
    return np.array([getattr(results, name).pvalue[results.ok] for name in variants])


def rejected(found: Array, level: float = LEVEL) -> Array:
    """The percentage of the p-values along the last axis."""
    return 100 * (found <= level).mean(axis=-1)


def scaled(errors: Array, driver: Array, slope: float) -> Array:
    """The errors, with their variance multiplied by exp(slope × driver)."""
    return errors * np.exp(slope / 2 * driver)


def standardised(values: Array) -> Array:
    """Along the last axis."""
    return (values - values.mean(axis=-1, keepdims=True)) / values.std(axis=-1, keepdims=True)


@functools.cache
def daily_returns() -> tuple[Any, Any]:
    """Of 20 stocks and of the S&P 500 index, from 1990 to 2022."""
    from skfolio.datasets import load_sp500_dataset, load_sp500_index

    stocks, index = load_sp500_dataset(), load_sp500_index()["SP500"]
    return stocks.pct_change().iloc[1:], index.pct_change().iloc[1:]


def market_in_2020() -> Array:
    """The crash of March gives a few of these days high leverage."""
    return standardised(daily_returns()[1].loc["2020"].to_numpy())


def cell(values: Iterable[float], digits: int = 0) -> str:
    return " / ".join(f"{value:,.{digits}f}" for value in values)


def size_cell(percents: Iterable[float]) -> str:
    low, high = SOUND
    rounded = (round(percent, 1) for percent in percents)
    return " / ".join(f"{r:.1f}" if low <= r <= high else f"**{r:.1f}**" for r in rounded)


def print_table(header: Row, rows: Iterable[Row]) -> None:
    """A row at a time, since each may take a while."""
    print("| " + " | ".join(map(str, header)) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
