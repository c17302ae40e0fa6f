"""What each option costs, as a multiple of the same call without it."""

from functools import partial

import numpy as np

from benchmarks.report.timing import Table, Work, best, duration, times
from benchmarks.suite.workloads import batch, genotypes, scaled, single
from fastbp import het_batch, het_scan, het_test


def _rows(plain: Work, options: dict[str, dict[str, object]]) -> Table:
    works = [partial(plain, **keywords) for keywords in options.values()]
    for work in (plain, *works):
        work()  # each compiles its own kernels
    without, *seconds = best(plain, *works)
    for name, each in zip(options, seconds, strict=True):
        yield [name, duration(each), times(each / without)]


def options() -> Table:
    yield ["option", "time", "multiple of the plain call"]
    rng = np.random.default_rng(1)
    plain = partial(het_batch, *batch(m := scaled(10_000)))
    in_batch = {
        f"`reweight=True`, {m:,} responses": {"reweight": True},
        "two `controls`, the same responses": {"controls": rng.normal(size=(252, 2))},
        "`serial=True`, the same responses": {"serial": True},
        '`detail="brief"`, the same responses': {"detail": "brief"},
        '`detail="full"`, the same responses': {"detail": "full"},
    }
    yield from _rows(plain, in_batch)

    y, x = single(2000, 5)
    plain = partial(het_scan, y, x, candidates=genotypes(2000, m := scaled(50_000)), in_mean=False)
    name = f"two `controls`, a scan of {m:,} candidates with `in_mean=False`"
    yield from _rows(plain, {name: {"controls": x[:, :2]}})

    row = np.arange(n := scaled(1_000_000))
    firms, dates = divmod(row, 250)
    pooled = {
        f"`cluster` by firm, {n:,} rows of 250 dates": {"cluster": firms},
        "`cluster` by firm and date, the same rows": {"cluster": [firms, dates]},
        "`absorb`, the same rows in units of 10": {"absorb": row // 10},
        "the same, with the rows in no order": {"absorb": rng.permutation(row // 10)},
    }
    yield from _rows(partial(het_test, *single(n)), pooled)
