"""False rejections at the 5% level in pooled market models of real stocks, by `cluster`."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import study
from returns import BURN_IN
from study import Array, Row

# The placebos come in batches, each on one stretch of history.
BATCH = 20
SHORT, LONG = 120, 1000
# A placebo's columns vary by these, and one by date may have an autocorrelation.
PLACEBOS = [["date"], ["firm"], ["date", "firm", "row"]]
PERSISTENCE = 0.9, 0.98
BLOCKS = 1, 5, 20, 60


def column(rng: np.random.Generator, by: str, shape: tuple[int, int], persistence: float) -> Array:
    """(placebos, days × firms)."""
    days, firms = shape
    if by == "date":
        shocks = rng.normal(size=(BATCH, BURN_IN + days, 1))
        values = lfilter([1], [1, -persistence], shocks, axis=1)[:, BURN_IN:]
    else:
        values = rng.normal(size=(BATCH, days if by == "row" else 1, firms))
    return np.broadcast_to(values, (BATCH, days, firms)).reshape(BATCH, -1)


def sizes(
    returns: Array, days: int, by: list[str], persistence: float, calls: list[dict], sets: int
) -> Iterator[str]:
    """For each call, of `monotone`. The market is the stocks' mean."""
    rng = np.random.default_rng(days)
    found: list[list[Array]] = [[] for _ in calls]
    for start in rng.integers(len(returns) - days, size=max(sets // BATCH, 1)):
        stretch = returns[start : start + days]
        y = np.tile(stretch.ravel(), (BATCH, 1))
        market = np.repeat(stretch.mean(axis=1), returns.shape[1])[:, np.newaxis]
        z = np.stack([column(rng, each, stretch.shape, persistence) for each in by], axis=-1)
        for options, so_far in zip(calls, found, strict=True):
            so_far.append(study.brief(y, market, z=z, variant="monotone", **options))
    for so_far in found:
        pvalues = np.concatenate(so_far)
        yield study.size_cell([study.rejected(pvalues)]) if pvalues.size else "no test"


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
        (", ".join(by), *sizes(returns, SHORT, by, 0, list(calls.values()), sets))
        for by in PLACEBOS
    )
    study.print_table(["Z varies by", *calls], rows)


def block_row(returns: Array, days: int, persistence: float, sets: int) -> Row:
    date, firm = keys(days, returns.shape[1])
    calls = [{"cluster": [firm, date // block]} for block in BLOCKS]
    return f"{days:,}", persistence, *sizes(returns, days, ["date"], persistence, calls, sets)


def main() -> None:
    parser = study.flags(__doc__, sets=4000, quick=1)
    parser.add_argument("--prices", metavar="FILE", help="a CSV file with a column for each stock")
    arguments = parser.parse_args()
    study.silence()
    if arguments.prices:
        returns = pd.read_csv(arguments.prices).pct_change().iloc[1:].to_numpy()
    else:
        returns = study.daily_returns()[0].to_numpy()
    key_table(returns, arguments.sets)
    cases = itertools.product([SHORT, LONG], PERSISTENCE)
    study.print_table(
        ["days", "autocorrelation of Z", *(f"blocks of {block}" for block in BLOCKS)],
        (block_row(returns, *case, arguments.sets // 2) for case in cases),
    )


if __name__ == "__main__":
    main()
