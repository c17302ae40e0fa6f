"""The memory of each kind of call, at one size and at ten times that size."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.report.timing import Table, Work, duration, figure, once, peak_bytes
from benchmarks.suite.workloads import PANEL, batch, panel, scaled, single
from fastbp import Bootstrap, het_batch, het_grouped, het_rolling, het_test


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
    yield f"`het_test`, {m:,} replicates of `Bootstrap`", work, y.nbytes + x.nbytes
    y, x = single(m := factor * scaled(1_000_000), 20)
    yield f"`het_test`, {m:,} rows and 20 regressors", partial(het_test, y, x), y.nbytes + x.nbytes


def memory() -> Table:
    yield ["call", "time", "input, MB", "output, MB", "peak, MB"]
    for pair in zip(_workloads(1), _workloads(10), strict=True):
        for name, work, given in pair:
            result, peak = peak_bytes(work)
            sizes = given, _output_bytes(result), peak
            del result
            seconds = once(work)
            yield [name, duration(seconds), *(figure(size / 1e6) for size in sizes)]
