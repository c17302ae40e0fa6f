"""Compares the replicates that a bulk call counts with those of exact fits, on real returns.

`het_batch` tests its replicates in single precision where it can. Here it is also run with that
shortcut turned off, on the same replicates, and each variant's counts are compared.
"""

import contextlib
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np
from skfolio.datasets import load_factors_dataset

import fastbp
from fastbp._run import routes, templates

import study
from study import Array, Row

REPLICATES = 999
LENGTHS = 30, 60, 126, 252, 1260
OPTIONS: dict[str, dict[str, Any]] = {
    "three factors": {},
    "three factors, β = 0": {"beta": 0},
    "three factors, β = 1": {"beta": 1},
    "three factors, `serial=True`": {"serial": True},
}


@contextlib.contextmanager
def exact_fits() -> Iterator[None]:
    templates._template.cache_clear()
    with mock.patch.object(routes, "counts_roughly", return_value=False):
        yield
    templates._template.cache_clear()


def counts(y: Array, x: Array | None, seed: int, **options: Any) -> Array:
    """For each stock, how many replicates reached each variant's statistic, and how many failed."""
    results = fastbp.het_batch(y, x, method=fastbp.Bootstrap(REPLICATES, seed), **options)
    pvalues = np.array([getattr(results, name).pvalue for name in study.VARIANTS])
    larger = np.rint(pvalues * (1 + results.n_valid))
    return np.nan_to_num([*larger, results.n_failed])


def compare(y: Array, x: Array, sets: int, n: int, in_mean: bool = True, **options: Any) -> Row:
    """Count the replicates in random stretches of n days, and those that were counted otherwise."""
    starts = np.random.default_rng(n).integers(len(y) - n, size=sets)

    def all_counts() -> Array:
        stretches = [(y[start : start + n], x[start : start + n]) for start in starts]
        return np.array(
            [
                counts(returns, factors if in_mean else None, seed, z=factors, **options)
                for seed, (returns, factors) in enumerate(stretches)
            ]
        )

    with exact_fits():
        exact = all_counts()
    different = np.abs(all_counts() - exact).max(axis=1).sum()
    return sets * y.shape[1] * REPLICATES, int(different)


def rows(sets: int) -> Iterator[Row]:
    stocks, index = study.daily_returns()
    styles = load_factors_dataset()[["MTUM", "VLUE"]].pct_change().iloc[1:]
    factors = np.column_stack([index.loc[styles.index], styles])
    recent = stocks.loc[styles.index].to_numpy()
    # The prices of the 1990s moved in coarse ticks, so that many returns are tied at 0.
    early = stocks.loc[:"1997"].to_numpy(), index.loc[:"1997"].to_numpy()[:, np.newaxis]
    cases = {name: (recent, factors, options) for name, options in OPTIONS.items()}
    cases["the market, before 1998"] = *early, {}
    cases["no regressor, before 1998"] = *early, {"in_mean": False}
    for name, (y, x, options) in cases.items():
        found = [compare(y, x, sets, n, **options) for n in LENGTHS]
        yield name, f"{found[0][0]:,}", *(different for _, different in found)


def main() -> None:
    unit = "stretches of 20 stocks in each cell"
    sets = study.flags(__doc__, sets=50, quick=1, unit=unit).parse_args().sets
    study.silence()
    header = ["regressors", "replicates in each cell", *(f"n = {n:,}" for n in LENGTHS)]
    study.print_table(header, rows(sets))


if __name__ == "__main__":
    main()
