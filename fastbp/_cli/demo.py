"""A screen of a synthetic market, where the truth is known."""

import time
from typing import Any, NamedTuple

import numpy as np

from fastbp._api import het_batch
from fastbp._common import Array
from fastbp._options import Bootstrap, Saddlepoint
from fastbp._results.report import Grid

_DAYS = 252
_FALSE_DISCOVERY_RATE = 0.05


class Market(NamedTuple):
    returns: Array
    factors: Array
    heteroscedastic: Array
    jumpy: Array


def synthetic_market(assets: int, seed: int) -> Market:
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(_DAYS, 3))
    heteroscedastic = rng.random(assets) < 0.2
    jumpy = rng.random(assets) < 0.6
    errors = rng.normal(size=(_DAYS, assets))
    errors[:, heteroscedastic] *= np.exp(-0.3 * factors[:, :1])
    jumps = jumpy & (rng.random(errors.shape) < 0.03)
    errors[jumps] = rng.normal(0, 10, np.count_nonzero(jumps))
    loadings = rng.normal([[1], [0], [0]], 0.4, (3, assets))
    return Market(0.01 * (factors @ loadings + errors), 0.01 * factors, heteroscedastic, jumpy)


def _tests(seed: int) -> dict[str, dict[str, Any]]:
    screen = Bootstrap(rng=seed, fdr=_FALSE_DISCOVERY_RATE)
    return {
        "classical Breusch-Pagan": {"beta": 0.0, "variant": "bp"},
        "classical Koenker": {"beta": 0.0},
        "robust Koenker": {"beta": 0.3},
        "robust, bootstrapped": {"beta": 0.3, "method": screen},
        "recommended call": {"beta": 0.3, "variant": "monotone", "method": Saddlepoint()},
    }


def run_demo(assets: int, seed: int) -> None:
    if assets < 1:
        raise ValueError("--assets must be at least 1")
    market = synthetic_market(assets, seed)
    truth = market.heteroscedastic
    rows = []
    for name, options in _tests(seed).items():
        het_batch(market.returns[:, :1], market.factors, **options)  # loading kernels is not timed
        started = time.perf_counter()
        results = het_batch(market.returns, market.factors, **options)
        seconds = time.perf_counter() - started
        flagged = results.adjusted_pvalue("bh") <= _FALSE_DISCOVERY_RATE
        found = flagged & truth
        missed = ~flagged & truth
        falsely_flagged = flagged & ~truth
        counts = [f"{marked.sum():,}" for marked in (found, missed, falsely_flagged)]
        rows.append((name, f"{options['beta']:g}", *counts, f"{1e3 * seconds:,.1f} ms"))
    print(f"A synthetic market: {assets:,} assets, {_DAYS} days, three factors (seed {seed}).")
    print(f"{truth.sum():,} assets are heteroscedastic: they grow volatile as the market falls.")
    print(f"{market.jumpy.sum():,} assets, of either kind, have outliers on a few days.")
    print(f"Each test flags assets at a false discovery rate of {_FALSE_DISCOVERY_RATE:.0%}.\n")
    print(Grid(("test", "beta", "found", "missed", "falsely flagged", "time"), rows).text())
