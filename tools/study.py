"""What the simulation studies share: their flags, laws of errors, data and Markdown tables."""

import argparse
import functools
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import chi2, false_discovery_control

import fastbp

Array = np.ndarray
Row = Sequence[object]

LEVEL = 0.05
VARIANTS = ("bp", "koenker", "skew_robust", "monotone")
# Those that do not need normal errors, and that go with `serial`, `controls` and `absorb`.
STUDENTISED = VARIANTS[1:]
STUDENTISED_NAMES = [f"`{variant}`" for variant in STUDENTISED]
# The tests that a user chooses between, by the heading of their column.
TESTS: dict[str, dict[str, Any]] = {
    "β = 0": {"beta": 0},
    **{f"`{variant}`": {"variant": variant} for variant in STUDENTISED},
}
TAIL_LEVELS = 0.001, 0.0001
# The headings of the two rows that `both_laws` returns.
BOTH_LAWS = "χ²", "saddlepoint"
TAIL_COLUMNS = [f"{law} at {level}" for law in BOTH_LAWS for level in TAIL_LEVELS]
FDR = 0.05
# Sizes outside this range, in percent, are marked.
SOUND = 3.8, 6.5
LAWS: dict[str, Callable[[np.random.Generator, tuple[int, ...]], Array]] = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "t₃": lambda rng, shape: rng.standard_t(3, shape),
    "outliers": lambda rng, shape: rng.normal(size=shape) * (1 + 9 * (rng.random(shape) < 0.05)),
    "exponential": lambda rng, shape: rng.exponential(size=shape) - 1,
}


def flags(
    description: str | None, sets: int, quick: int, unit: str = "data sets in each cell"
) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--sets", type=int, default=sets, help=unit)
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
    return fastbp.het_batch(y, x, axis=1, progress=False, workers=1, **options)


def brief(y: Array, x: Array, **options: Any) -> Array:
    """The p-values of the data sets that have a result."""
    results = batch(y, x, detail="brief", **options)
    return results.pvalue[results.ok]


def both_laws(y: Array, x: Array, **options: Any) -> Array:
    """The p-values by χ² and by the saddlepoint, (2, data sets), for the price of one fit."""
    results = batch(y, x, detail="brief", method=fastbp.Saddlepoint(), **options)
    return np.array([chi2.sf(results.statistic, results.df), results.pvalue])


def discoveries(found: Array) -> Array:
    """By Benjamini and Hochberg, with a screen along the last axis."""
    return false_discovery_control(np.nan_to_num(found, nan=1), axis=-1) <= FDR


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


def stock_returns(prices: str | None) -> Array:
    """(days, stocks), from a CSV file of prices if one is named, and otherwise from skfolio."""
    if prices:
        return pd.read_csv(prices).pct_change().iloc[1:].to_numpy()
    return daily_returns()[0].to_numpy()


def market_in_2020() -> Array:
    """The crash of March gives a few of these days high leverage."""
    return standardised(daily_returns()[1].loc["2020"].to_numpy())


def cells(values: Iterable[float], digits: int = 0) -> list[str]:
    return [f"{value:,.{digits}f}" for value in values]


def multiples(found: Array) -> list[float]:
    """Rejections as multiples of the levels in the tail."""
    found = found[np.isfinite(found)]
    return [np.mean(found <= level) / level for level in TAIL_LEVELS]


def tail_cells(by_law: Array) -> list[str]:
    """The cells under `TAIL_COLUMNS`, from the p-values of `both_laws`."""
    return cells((multiple for found in by_law for multiple in multiples(found)), digits=1)


def size_cell(percent: float) -> str:
    low, high = SOUND
    return f"{percent:.1f}" if low <= round(percent, 1) <= high else f"**{percent:.1f}**"


def size_cells(percents: Iterable[float]) -> list[str]:
    return [size_cell(percent) for percent in percents]


def rows_by_test(case: Row, tests: Iterable[str], columns: Iterable[Row]) -> Iterator[Row]:
    """A row for each test, from columns that have a cell for each."""
    for test, *row in zip(tests, *columns, strict=True):
        yield *case, test, *row


def print_table(header: Row, rows: Iterable[Row]) -> None:
    """A row at a time, since each may take a while."""
    print("| " + " | ".join(map(str, header)) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
