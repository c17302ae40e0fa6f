"""What each option costs, over the same call without it."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.report.timing import Work, best, duration, figure, print_table
from benchmarks.suite.workloads import batch, scaled, single
from fastbp import het_batch, het_rolling, het_test


def _row(name: str, work: Work, plain: Work) -> list[str]:
    work(), plain()  # each compiles its own kernels
    seconds, without = best(work, plain, rounds=5)
    return [name, duration(seconds), f"**{figure(seconds / without)}**"]


def _rows() -> Iterator[list[str]]:
    plain = partial(het_batch, *batch(m := scaled(20_000)))
    for detail in ("brief", "full"):
        yield _row(f'`detail="{detail}"`, {m:,} responses', partial(plain, detail=detail), plain)
    yield _row("`serial=True`, the same", partial(plain, serial=True), plain)
    plain = partial(het_batch, *batch(m := scaled(2000), 2521))
    yield _row(f"`serial=True`, {m:,} responses of 2,521 rows", partial(plain, serial=True), plain)
    plain = partial(het_rolling, *batch(m := scaled(100), 500), window=252)
    yield _row(f"`serial=True`, windows of 252 on {m:,} assets", partial(plain, serial=True), plain)
    for n in (scaled(1_000_000), scaled(4_000_000)):
        plain, units = partial(het_test, *single(n)), np.arange(n) // 10
        yield _row(f"`absorb`, {n:,} rows in units of 10", partial(plain, absorb=units), plain)
        shuffled = np.random.default_rng(0).permutation(units)
        yield _row("the same, with the rows in no order", partial(plain, absorb=shuffled), plain)


def options() -> None:
    print_table(["option", "time", "over the call without it"], _rows())
