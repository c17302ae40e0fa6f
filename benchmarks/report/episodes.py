"""What it costs to find the episodes of a rolling test, beside the test itself."""

from functools import partial

import numpy as np
import polars as pl

from benchmarks.report.timing import Table, Work, duration, race
from benchmarks.suite.workloads import batch, scaled
from fastbp import het_rolling


def _row(name: str, test: Work) -> list[str]:
    results = test()
    testing, finding = race(test, lambda: results.episodes().to_polars())
    found = f"{len(results.episodes()):,}"
    return [name, found, duration(testing), duration(finding), f"**{finding / testing:.1%}**"]


def episodes() -> Table:
    yield ["data", "episodes found", "`het_rolling`", "`episodes()`", "share"]
    assets, days = scaled(500), scaled(2520, 300)
    y, x = batch(assets, days)
    size = f"{assets:,} assets × {days:,} days"
    yield _row(f"{size}, no real effects", partial(het_rolling, y, x, window=252))
    changing = y * np.exp(x[:, :1] / 2)
    yield _row(f"{size}, most windows significant", partial(het_rolling, changing, x, window=252))

    regressors = {f"x{j}": np.tile(column, assets) for j, column in enumerate(x.T)}
    keys = {
        "firm": np.repeat(np.arange(assets), days),
        "day": np.tile(np.busday_offset("2010-01-04", np.arange(days)), assets),
    }
    table = pl.DataFrame(keys | regressors | {"y": y.ravel("F")})
    options = {"data": table.sort("day"), "groups": "firm", "time": "day", "window": "12M"}
    test = partial(het_rolling, "y", list(regressors), **options)
    yield _row(f"{size} in a long table, no real effects, windows of 12 months", test)
