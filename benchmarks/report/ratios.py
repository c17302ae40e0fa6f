"""fastbp against its peers, per regression. Every peer's answers are checked."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.testing import assert_array_equal
from scipy import stats

from benchmarks.report import peers
from benchmarks.report.peers import agree, checked_loop
from benchmarks.report.timing import Table, Work, best, duration, times
from benchmarks.suite.workloads import PANEL, batch, genotypes, panel, scaled, single
from fastbp import het_batch, het_grouped, het_scan, het_test

HEADER = ["work", "time per test", "against", "its time per test", "ratio"]


class Race(NamedTuple):
    work: str
    against: str
    ours: Work
    our_count: int
    peer: Work
    peer_count: int


def _batch_races() -> Iterator[Race]:
    y, x = batch(m := scaled(20_000))
    robust, classical = partial(het_batch, y, x), partial(het_batch, y, x, beta=0)
    peer = partial(peers.numpy_robust, y, x)
    agree(robust().pvalue, peer())
    yield Race(f"`het_batch`, {m:,} responses", "the robust test in NumPy", robust, m, peer, m)
    peer = partial(peers.numpy_classical, y, x)
    agree(classical().pvalue, peer())
    yield Race("the same, β = 0", "the classical test in NumPy", classical, m, peer, m)
    alone = partial(robust, workers=1)
    assert_array_equal(alone().pvalue, robust().pvalue)
    yield Race("the same, two threads", "one thread", partial(robust, workers=2), m, alone, m)
    yield _levene_race()


def _levene_race() -> Race:
    """The two tests differ, so ours is checked against SciPy's ANOVA of squared deviations."""
    y, codes = batch(m := scaled(20_000))[0], np.arange(252) % 3
    samples, ours = (
        [y[codes == code] for code in range(3)],
        partial(het_batch, y, codes.astype(str)),
    )
    ratio = stats.f_oneway(*((s - s.mean(axis=0)) ** 2 for s in samples)).statistic * 2 / 249
    agree(ours(beta=0).statistic, 252 * ratio / (1 + ratio))
    peer = partial(stats.levene, *samples, center="median", axis=0)
    name = f"`het_batch`, {m:,} responses in three groups"
    return Race(name, "SciPy's Brown-Forsythe test, on all at once", ours, m, peer, m)


def _other_races() -> Iterator[Race]:
    frame = panel(np.full(count := scaled(4000), 252))
    ours = partial(het_grouped, **PANEL, data=frame)
    peer = partial(peers.polars_classical, frame, PANEL["x"])
    agree(ours(beta=0).pvalue, peer())
    name = f"`het_grouped`, {count:,} groups, polars"
    yield Race(name, "the classical test in polars-ols", ours, count, peer, count)

    (y, x), candidates = single(2000, 5), genotypes(2000, count := scaled(50_000))
    ours = partial(het_scan, y, x, candidates=candidates, in_mean=False)
    peer = partial(peers.numpy_scan, y[:, None], x, candidates)
    agree(ours().pvalue, peer()[:, 0])
    name = f"`het_scan`, {count:,} candidates of 2,000 rows, `in_mean=False`"
    yield Race(name, "one fit and a NumPy product", ours, count, peer, count)

    y, x = single()
    loop = checked_loop([(y, x, x)] * scaled(200), het_test(y, x, beta=0).pvalue)
    count = scaled(1000)
    yield Race(
        "one `het_test` call",
        "statsmodels",
        lambda: [het_test(y, x).pvalue for _ in range(count)],
        count,
        *loop,
    )

    y, x = single(n := scaled(1_000_000), 20)
    loop = checked_loop([(y, x, x)], het_test(y, x, beta=0).pvalue)
    name = f"`het_test`, {n:,} rows and 20 regressors"
    yield Race(name, "statsmodels", partial(het_test, y, x), 1, *loop)


def race_row(race: Race) -> list[str]:
    race.ours()  # compiles
    ours, peer = best(race.ours, race.peer)
    ours, peer = ours / race.our_count, peer / race.peer_count
    return [race.work, duration(ours), race.against, duration(peer), times(peer / ours)]


def ratios() -> Table:
    yield HEADER
    yield from map(race_row, _batch_races())
    yield from map(race_row, _other_races())
