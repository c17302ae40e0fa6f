"""What each option costs, as a multiple of the same call without it."""

from functools import partial

import numpy as np

from benchmarks.report.timing import Table, Work, duration, race, times
from benchmarks.suite.workloads import batch, genotypes, scaled, single
from fastbp import Bootstrap, MonteCarlo, het_batch, het_scan, het_test


def _rows(call: str, plain: Work, options: dict[str, dict[str, object]]) -> Table:
    plain()
    for name, keywords in options.items():
        work = partial(plain, **keywords)
        work()  # each compiles its own kernels
        seconds, without = race(work, plain)
        yield [call, name, duration(seconds), duration(without), times(seconds / without)]


def options() -> Table:
    yield ["call", "option", "time with it", "time without it", "multiple"]
    rng = np.random.default_rng(1)
    plain = partial(het_batch, *batch(m := scaled(10_000)))
    in_batch = {
        "`reweight=True`": {"reweight": True},
        "two `controls`": {"controls": rng.normal(size=(252, 2))},
        "`serial=True`": {"serial": True},
        '`detail="brief"`': {"detail": "brief"},
        '`detail="full"`': {"detail": "full"},
        "`method=MonteCarlo(9999)`": {"method": MonteCarlo(scaled(9999, 99), 0)},
    }
    yield from _rows(f"`het_batch`, {m:,} responses", plain, in_batch)

    count = scaled(9999, 99)
    plain = partial(het_batch, *batch(m := scaled(100)), method=Bootstrap(count, 0))
    early = {"`stop_after=20`": {"method": Bootstrap(count, 0, stop_after=20)}}
    yield from _rows(f"`het_batch`, {m} true nulls, `Bootstrap({count})`", plain, early)

    y, x = single(2000, 5)
    plain = partial(het_scan, y, x, candidates=genotypes(2000, m := scaled(50_000)), in_mean=False)
    call = f"`het_scan`, {m:,} candidates, `in_mean=False`"
    yield from _rows(call, plain, {"two `controls`": {"controls": x[:, :2]}})

    row = np.arange(n := scaled(1_000_000))
    firms, dates = divmod(row, 250)
    pooled = {
        "`cluster` by firm, with 250 dates each": {"cluster": firms},
        "`cluster` by firm and by date": {"cluster": [firms, dates]},
        "`absorb`, in units of 10 adjacent rows": {"absorb": row // 10},
        "`absorb`, in units of 10 scattered rows": {"absorb": rng.permutation(row // 10)},
    }
    yield from _rows(f"`het_test`, {n:,} rows", partial(het_test, *single(n)), pooled)
