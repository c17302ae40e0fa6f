"""fastbp against its peers, per regression. Every peer's answers are checked."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from benchmarks.report import peers
from benchmarks.report.timing import Work, best, duration, figure, print_table
from benchmarks.suite.workloads import PANEL, Array, batch, panel, scaled, single
from fastbp import Bootstrap, het_batch, het_grouped, het_rolling, het_test


class Race(NamedTuple):
    work: str
    against: str
    ours: Work
    our_count: int
    peer: Work
    peer_count: int


def agree(ours: Any, theirs: Any) -> None:
    assert_allclose(ours, theirs, rtol=1e-7)


def checked_loop(regressions: list[tuple[Array, Array]], classical: Any) -> tuple[Work, int]:
    """The loop over a sample of the regressions, whose p-values at beta = 0 are `classical`."""
    work = partial(peers.loop, [(y, peers.with_constant(x)) for y, x in regressions])
    agree(classical, work())
    return work, len(regressions)


def _batch_races() -> Iterator[Race]:
    y, x = batch(m := scaled(20_000))
    some, name = scaled(200), f"`het_batch`, {m:,} responses"
    robust, classical = partial(het_batch, y, x), partial(het_batch, y, x, beta=0)
    loop = checked_loop([(column, x) for column in y.T[:some]], classical().pvalue[:some])
    yield Race(f"{name}, column-major", "the loop", robust, m, *loop)
    by_rows = partial(het_batch, np.ascontiguousarray(y), x)
    assert_array_equal(by_rows().pvalue, robust().pvalue)
    yield Race("the same, row-major", "the loop", by_rows, m, *loop)
    peer = partial(peers.numpy_robust, y, x)
    agree(robust().pvalue, peer())
    yield Race("the same, column-major", "the robust test in NumPy", robust, m, peer, m)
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


def rolling_race(assets: int) -> Race:
    y, x = batch(assets, days := scaled(2520, 270))
    ours, ends = partial(het_rolling, y, x, window=252), range(252, min(days, 452))
    windows = [(y[end - 252 : end, 0], x[end - 252 : end]) for end in ends]
    loop = checked_loop(windows, ours(beta=0).pvalue[251 : ends[-1], 0])
    name = f"`het_rolling`, {assets:,} assets × {days:,} days"
    return Race(name, "the loop", ours, assets * (days - 251), *loop)


def _other_races() -> Iterator[Race]:
    frame = panel(np.full(count := scaled(4000), 252))
    ours = partial(het_grouped, **PANEL, data=frame)
    peer = partial(peers.polars_classical, frame, PANEL["x"])
    agree(ours(beta=0).pvalue, peer())
    name = f"`het_grouped`, {count:,} groups, polars"
    yield Race(name, "the classical test in polars-ols", ours, count, peer, count)

    yield rolling_race(scaled(100))

    y, x = single()
    loop = checked_loop([(y, x)] * scaled(200), het_test(y, x, beta=0).pvalue)
    ours = partial(het_test, y, x, method=Bootstrap(count := scaled(9999), rng=0))
    yield Race(f"`Bootstrap`, {count:,} replicates", "the loop", ours, count, *loop)
    count = scaled(1000)
    yield Race(
        "one `het_test` call",
        "the loop",
        lambda: [het_test(y, x).pvalue for _ in range(count)],
        count,
        *loop,
    )

    tall = single(n := scaled(1_000_000), 20)
    loop = checked_loop([tall], het_test(*tall, beta=0).pvalue)
    name = f"one regression, {n:,} × 20"
    yield Race(name, "the loop", partial(het_test, *tall), 1, *loop)


def _row(race: Race) -> list[str]:
    ours, peer = best(race.ours, race.peer)
    ours, peer = ours / race.our_count, peer / race.peer_count
    ratio = f"**{figure(peer / ours)}×**"
    return [race.work, duration(ours), race.against, duration(peer), ratio]


def print_races(*races: Any) -> None:
    header = ["work", "each", "against", "each", "ratio"]
    print_table(header, (_row(race) for group in races for race in group))


def ratios() -> None:
    print_races(_batch_races(), _other_races())
