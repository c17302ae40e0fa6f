"""fastbp against its peers, per regression. Every peer's answers are checked."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.testing import assert_array_equal
from scipy import stats

from benchmarks.report import peers
from benchmarks.report.peers import agree, checked_loop
from benchmarks.report.timing import BLAS_SPIN, Table, Work, duration, race, times
from benchmarks.suite.workloads import PANEL, batch, genotypes, panel, scaled, single, with_gaps
from fastbp import het_batch, het_grouped, het_scan, het_test

HEADER = ["call", "time per test", "rival", "its time per test", "ratio"]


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
    yield Race(
        f"`het_batch`, {m:,} responses, `beta=0`",
        "the classical test in NumPy",
        classical,
        m,
        peer,
        m,
    )
    alone = partial(robust, workers=1)
    assert_array_equal(alone().pvalue, robust().pvalue)
    name = f"`het_batch`, {m:,} responses, `workers=2`"
    yield Race(name, "the same call with `workers=1`", partial(robust, workers=2), m, alone, m)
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

    coded = with_gaps(candidates, -127)
    ours = partial(het_scan, y, x, candidates=coded, missing=-127, impute=True, in_mean=False)
    gapped = with_gaps(candidates.astype(np.float32))[:, : scaled(5000)]
    filled = np.where(np.isnan(gapped), np.nanmean(gapped, axis=0, dtype=float), gapped)
    peer = partial(peers.numpy_scan, y[:, None], x, filled)
    agree(ours().pvalue[: filled.shape[1]], peer()[:, 0])
    name += ", 1% missing, `impute=True`"
    against = "one fit and a NumPy product, on candidates already filled in"
    yield Race(name, against, ours, count, peer, filled.shape[1])

    y, x = batch(responses := scaled(50), 2000, 5)
    candidates = genotypes(2000, count := scaled(10_000))
    ours = partial(het_scan, y, x, candidates=candidates, in_mean=False)
    peer = partial(peers.numpy_scan, y, x, candidates)
    agree(ours().pvalue, peer())
    name = f"`het_scan`, {responses} responses, {count:,} candidates of 2,000 rows, `in_mean=False`"
    tests = count * responses
    yield Race(name, "a fit for each response and a NumPy product", ours, tests, peer, tests)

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


def race_row(rivals: Race) -> list[str]:
    rivals.ours()  # compiles
    ours, peer = race(rivals.ours, rivals.peer, pause=BLAS_SPIN)
    ours /= rivals.our_count
    peer /= rivals.peer_count
    return [rivals.work, duration(ours), rivals.against, duration(peer), times(peer / ours)]


def ratios() -> Table:
    yield HEADER
    yield from map(race_row, _batch_races())
    yield from map(race_row, _other_races())
