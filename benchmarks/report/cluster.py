"""Two single-threaded Dask workers on loopback, against two threads."""

import contextlib
import logging
import pickle
import tempfile
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import numpy as np
import polars as pl
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal

from benchmarks.report.timing import Table, duration, figure, once, race
from benchmarks.suite.workloads import PANEL, batch, panel, scaled
from fastbp import Bootstrap, het_batch, het_grouped

# The shuffle's buffers take a worker to about 0.8 GB, where Dask would pause one of 1 GB.
_MEMORY_LIMIT = 1.5e9
_FILES, _FIRMS, _DAYS_PER_FILE = 240, 20_000, 42


class _Meter(ThreadPoolExecutor):
    """Records the size of each task and of its answer."""

    def __init__(self) -> None:
        super().__init__(2)
        self.sizes: list[int] = []

    def submit(self, function: Any, /, *arguments: Any, **keywords: Any) -> Future[Any]:
        def measured() -> Any:
            answer = function(*arguments, **keywords)
            self.sizes.append(len(pickle.dumps((arguments, answer))))
            return answer

        return super().submit(measured)


def _race(name: str, work: Any, client: Client) -> list[str]:
    answers = []
    threads, workers = race(
        lambda: answers.append(work(workers=2).pvalue),
        lambda: answers.append(work(executor=client).pvalue),
    )
    assert_array_equal(answers[0], answers[-1])
    with _Meter() as meter:
        work(executor=meter)
    tasks = [f"{len(meter.sizes):,}", figure(np.mean(meter.sizes) / 1e3)]
    return [name, duration(threads), duration(workers), f"{threads / workers:.0%}", *tasks]


def _races(client: Client) -> Table:
    y, x = batch(m := scaled(200_000))
    het_batch(y[:, :100], x, method=Bootstrap(999), executor=client)
    yield _race(f"`het_batch`, {m:,} responses", partial(het_batch, y, x), client)
    method = Bootstrap(scaled(9999), rng=0)
    work = partial(het_batch, y[:, : (m := scaled(1000))], x, method=method)
    yield _race(f"`het_batch`, {m:,} responses, `Bootstrap({method.n_resamples})`", work, client)


def _larger_than_memory(client: Client, folder: Path) -> list[str]:
    """Each file has a few days of every firm, so every group spans every partition."""
    days, size, sample = panel(np.full(scaled(_FIRMS), _DAYS_PER_FILE)), 0, []
    for number in range(scaled(_FILES)):
        part = days.with_columns(pl.exclude("firm").shuffle(seed=number))
        part.write_parquet(folder / f"{number:03}.parquet", compression="uncompressed")
        size += part.estimated_size()
        sample.append(part.filter(pl.col("firm") < 50))
    lazy, tables = het_grouped(**PANEL, data=dd.read_parquet(folder)), []
    seconds = once(lambda: tables.append(client.compute(lazy).result()))
    pvalues = tables[0].sort_values("firm").pvalue
    assert len(pvalues) == scaled(_FIRMS)
    assert_array_equal(pvalues[:50], het_grouped(**PANEL, data=pl.concat(sample)).pvalue)
    name = f"{len(pvalues):,} groups, {len(days) * scaled(_FILES):,} rows"
    return [name, f"{figure(size / 1e9)} GB", f"2 × {_MEMORY_LIMIT / 1e9:g} GB", duration(seconds)]


@contextlib.contextmanager
def _two_workers() -> Iterator[Client]:
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit=_MEMORY_LIMIT,
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs=logging.ERROR,
        ) as workers,
        Client(workers) as client,
    ):
        yield client


def cluster() -> Table:
    yield [
        "call",
        "two threads",
        "two workers",
        "the workers' relative speed",
        "tasks",
        "kB per task",
    ]
    with _two_workers() as client:
        yield from _races(client)


def parquet() -> Table:
    yield ["Parquet panel", "size", "workers' memory limit", "time"]
    with _two_workers() as client, tempfile.TemporaryDirectory() as folder:
        yield _larger_than_memory(client, Path(folder))
