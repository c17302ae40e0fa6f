"""Pooled market models of real stocks: `cluster`, and the test on one number for each date."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

from fastbp import Saddlepoint

import study
from returns import BURN_IN, MONTH, YEAR
from study import Array, Row

# The placebos come in batches, each on one stretch of history.
BATCH = 20
SHORT = 120
# A placebo's columns vary by these.
PLACEBOS = [["date"], ["firm"], ["date", "firm", "row"]]


def column(rng: np.random.Generator, by: str, shape: tuple[int, int]) -> Array:
    """(placebos, days × firms)."""
    days, firms = shape
    if by == "date":
        values = rng.normal(size=(BATCH, BURN_IN + days, 1))[:, BURN_IN:]
    else:
        values = rng.normal(size=(BATCH, days if by == "row" else 1, firms))
    return np.broadcast_to(values, (BATCH, days, firms)).reshape(BATCH, -1)


def sizes(returns: Array, days: int, by: list[str], calls: list[dict], sets: int) -> Iterator[str]:
    """For each call, of `monotone`. The market is the stocks' mean."""
    rng = np.random.default_rng(days)
    found: list[list[Array]] = [[] for _ in calls]
    for start in rng.integers(len(returns) - days, size=max(sets // BATCH, 1)):
        stretch = returns[start : start + days]
        y = np.tile(stretch.ravel(), (BATCH, 1))
        market = np.repeat(stretch.mean(axis=1), returns.shape[1])[:, np.newaxis]
        z = np.stack([column(rng, each, stretch.shape) for each in by], axis=-1)
        for options, so_far in zip(calls, found, strict=True):
            so_far.append(study.brief(y, market, z=z, variant="monotone", **options))
    for so_far in found:
        pvalues = np.concatenate(so_far)
        yield study.size_cell(study.rejected(pvalues)) if pvalues.size else "no test"


def keys(days: int, firms: int) -> tuple[Array, Array]:
    """Each row's date and firm."""
    return np.divmod(np.arange(days * firms), firms)


def key_table(returns: Array, sets: int) -> None:
    date, firm = keys(SHORT, returns.shape[1])
    calls: dict[str, dict[str, Any]] = {
        "plain": {},
        "`absorb` firm": {"absorb": firm},
        "`cluster` firm": {"cluster": firm},
        "`cluster` date": {"cluster": date},
        "`cluster` both": {"cluster": [firm, date]},
    }
    rows = (
        (", ".join(by), *sizes(returns, SHORT, by, list(calls.values()), sets)) for by in PLACEBOS
    )
    study.print_table(["Z varies by", *calls], rows)


class Case(NamedTuple):
    name: str
    days: int
    by: str  # "date", "firm" or "year"
    persistence: float | None = None  # of a continuous Z; None for a dummy on three
    block: int = 1  # the days in a cluster
    thin: bool = False  # the marked dates have only two firms


CASES = [
    Case("AR(0.98) by date", YEAR, "date", 0.98, MONTH),
    Case("AR(0.98) by date", 4 * YEAR, "date", 0.98, MONTH),
    Case("an event of 3 days", YEAR, "date"),
    Case("3 firms", YEAR, "firm"),
    Case("independent by year", 12 * YEAR, "year", 0, YEAR),
    Case("AR(0.8) by year", 12 * YEAR, "year", 0.8, YEAR),
    Case("3 days that have only 2 firms", YEAR, "date", thin=True),
]
ONE_NUMBER = {"intercept": False, "variant": "monotone", "method": Saddlepoint()}


def placebo(rng: np.random.Generator, case: Case, count: int) -> tuple[Array, Array]:
    """Z for each of `count` dates or firms, and what a real effect multiplies sigma by."""
    if case.persistence is not None:
        shocks = rng.normal(size=BURN_IN + count)
        z = study.standardised(lfilter([1], [1, -case.persistence], shocks)[BURN_IN:])
        return z, np.exp(0.3 * z)
    z = np.roll(np.arange(count) < 3, rng.integers(count - 2)).astype(float)
    z = rng.permutation(z) if case.by == "firm" else z
    return z, 1 + 2 * z


def each_row(returns: Array, case: Case, sets: int) -> Row:
    rng, found = np.random.default_rng(case.days), []
    date, firm = keys(case.days, returns.shape[1])
    key = {"date": date, "firm": firm, "year": date // YEAR}[case.by]
    for start in rng.integers(len(returns) - case.days, size=sets):
        stretch = returns[start : start + case.days]
        market = stretch.mean(axis=1)[date]
        z, scale = placebo(rng, case, key.max() + 1)
        y = market + (stretch.ravel() - market) * np.array([np.ones(len(key)), scale[key]])
        kept = (z[key] == 0) | (firm < 2) if case.thin else np.ones(len(key), dtype=bool)
        y[:, ~kept] = np.nan
        clusters = [firm, date // case.block]
        pooled = study.batch(y, market, z=z[key], variant="monotone", cluster=clusters)
        residuals = y - pooled.coef @ [np.ones(len(key)), market]
        sizes = np.array([np.bincount(key[kept], np.abs(row[kept])) for row in residuals])
        sizes /= np.bincount(key[kept])
        each = study.batch(sizes, None, z=z, serial=case.by != "firm", **ONE_NUMBER)
        found.append([each.pvalue, pooled.pvalue])
    percents = study.rejected(np.moveaxis(found, 0, -1))
    cells = [(study.size_cell(size), f"{power:.0f}") for size, power in percents]
    return case.name, f"{case.days:,}", *cells[0], *cells[1]


def main() -> None:
    parser = study.flags(__doc__, sets=4000, quick=1)
    parser.add_argument("--prices", metavar="FILE", help="a CSV file with a column for each stock")
    arguments = parser.parse_args()
    study.silence()
    returns = study.stock_returns(arguments.prices)
    key_table(returns, arguments.sets)
    cases = [case for case in CASES if case.days < len(returns)]
    figures = itertools.product(["one number each", "`cluster` both"], ["size", "power"])
    study.print_table(
        ["Z", "days", *map(", ".join, figures)],
        (each_row(returns, case, max(arguments.sets // 4, 1)) for case in cases),
    )


if __name__ == "__main__":
    main()
