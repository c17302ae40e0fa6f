"""The cost of resampling, and every workload at ten times its size."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.report.timing import Table, Work, best, duration, figure, peak_bytes
from benchmarks.suite.workloads import PANEL, batch, panel, scaled, single
from fastbp import Bootstrap, MonteCarlo, het_batch, het_grouped, het_rolling, het_test


def resampling() -> Table:
    yield ["work", "time", "ratio"]
    y, x = batch(m := scaled(20_000))
    count = scaled(9999, 99)
    plain = partial(het_batch, y, x)
    for method in (Bootstrap, MonteCarlo):
        each, whole = best(partial(het_test, y[:, 0], x, method=method(m, 0)), plain)
        name = f"a `{method.__name__}` replicate, over a regression in `het_batch`"
        yield [name, duration(each / m), figure(each / whole)]
    shared, whole = best(partial(plain, method=MonteCarlo(count, 0)), plain)
    name = f"`MonteCarlo({count})` for {m:,} responses, over their χ² run"
    yield [name, duration(shared), figure(shared / whole)]
    screen = partial(het_batch, y[:, : (few := scaled(400))], x)
    full, early = best(
        *(partial(screen, method=Bootstrap(count, 0, h)) for h in (None, 20)), rounds=3
    )
    name = f"`Bootstrap({count})` for {few} true nulls, over the same with `stop_after=20`"
    yield [name, duration(full), figure(full / early)]


def _output_bytes(result: Any) -> int:
    names = (
        "df",
        "nobs",
        "sigma2",
        "coef",
        "stderr",
        "n_iter",
        "n_outliers",
        "_doubts",
        "status",
        "resid",
        "robust_weights",
    )
    fields = [getattr(result, name, None) for name in (*names, "null_distribution")]
    fields += [result.bp.statistic, result.bp.pvalue] * 4
    return sum(np.asarray(field).nbytes for field in fields if field is not None)


def _workloads(factor: int) -> Iterator[tuple[str, Work, float]]:
    """A name, the call, and the bytes of its input."""
    y, x = batch(m := factor * scaled(20_000))
    yield f"`het_batch`, {m:,} responses", partial(het_batch, y, x), y.nbytes + x.nbytes
    frame = panel(np.full(m := factor * scaled(4000), 252))
    work = partial(het_grouped, **PANEL, data=frame)
    yield f"`het_grouped`, {m:,} groups", work, frame.estimated_size()
    y, x = batch(m := factor * scaled(100), days := scaled(2520, 270))
    work = partial(het_rolling, y, x, window=252)
    yield f"`het_rolling`, {m:,} assets × {days:,} days", work, y.nbytes + x.nbytes
    frame = panel(np.full(m := factor * scaled(2500), 240))
    work = partial(het_rolling, **PANEL, data=frame, window=60)
    yield f"`het_rolling`, {m:,} firms × 240 months, window 60", work, frame.estimated_size()
    y, x = single()
    work = partial(het_test, y, x, method=Bootstrap(m := factor * scaled(10_000) - 1, 0))
    yield f"`Bootstrap`, {m:,} replicates", work, y.nbytes + x.nbytes
    y, x = single(m := factor * scaled(1_000_000), 20)
    yield f"one regression, {m:,} × 20", partial(het_test, y, x), y.nbytes + x.nbytes


def memory() -> Table:
    yield ["work", "time", "input, MB", "output, MB", "peak, MB"]
    for pair in zip(_workloads(1), _workloads(10), strict=True):
        times = best(*(work for _, work, _ in pair), rounds=3)
        for (name, work, given), seconds in zip(pair, times, strict=True):
            result, peak = peak_bytes(work)
            sizes = given, _output_bytes(result), peak
            yield [name, duration(seconds), *(figure(size / 1e6) for size in sizes)]
