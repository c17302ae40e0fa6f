"""The command line on large files, against polars.read_csv and the library call."""

import io
import json
import subprocess
import sys
import tempfile
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.report.timing import SMOKE, Table, duration

_TURNS = 1 if SMOKE else 3
_DAYS = 30 if SMOKE else 2520
_FIRMS = 3 if SMOKE else 1250
_WIDE = (30, 40) if SMOKE else (252, 20_000)

_PEER = """
    import sys, polars as pl, fastbp
    data = pl.read_csv(sys.argv[1], separator={separator!r}, decimal_comma={comma})
    print(fastbp.{call}.to_polars().write_csv(), end="")
"""
# A child's peak memory starts at its parent's, so it is measured from a small process.
_METER = """
    import json, resource, subprocess, sys, time
    start = time.perf_counter()
    out = subprocess.run(sys.argv[1:], check=True, stdout=subprocess.PIPE, text=True).stdout
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(json.dumps([seconds, peak * (1 if sys.platform == "darwin" else 1024), out]))
"""


class Run(NamedTuple):
    seconds: float
    peak: int
    output: str


class Job(NamedTuple):
    name: str
    table: Callable[[], pl.DataFrame]
    flags: str
    call: str


def _long_table() -> pl.DataFrame:
    rng, rows = np.random.default_rng(0), _DAYS * _FIRMS
    days = np.datetime64("2000-01-03") + np.arange(_DAYS)
    tickers = pl.Series([f"T{firm:04}" for firm in range(_FIRMS)])
    keys = {"ticker": tickers[np.arange(rows) // _DAYS], "date": np.tile(days, _FIRMS)}
    numbers = {name: rng.normal(size=rows).round(6) for name in ("ret", "mkt", "smb", "hml", "cap")}
    return pl.DataFrame(keys | numbers)


def _wide_table() -> pl.DataFrame:
    rows, columns = _WIDE
    numbers = np.random.default_rng(0).normal(size=(rows, columns + 1)).round(6)
    return pl.DataFrame(numbers, ["mkt", *(f"s{j}" for j in range(columns))], orient="row")


_JOBS = (
    Job(
        "long table, `grouped`",
        _long_table,
        "grouped --y ret --x mkt smb hml --by ticker",
        "het_grouped('ret', ['mkt', 'smb', 'hml'], groups='ticker', data=data)",
    ),
    Job(
        "wide table, `batch`",
        _wide_table,
        "batch --x mkt",
        "het_batch(data.drop('mkt'), data['mkt'])",
    ),
)


def _measure(*arguments: str) -> Run:
    command = [sys.executable, "-c", textwrap.dedent(_METER), sys.executable, *arguments]
    done = subprocess.run(command, check=True, stdout=subprocess.PIPE)
    return Run(*json.loads(done.stdout))


def _compare(job: Job, path: Path, separator: str) -> list[str]:
    command, *flags = job.flags.split()
    peer = textwrap.dedent(_PEER).format(separator=separator, comma=separator == ";", call=job.call)
    turns = [
        (
            _measure("-m", "fastbp", command, str(path), *flags, "--format", "csv"),
            _measure("-c", peer, str(path)),
        )
        for _ in range(_TURNS)
    ]
    turns.sort(key=lambda pair: pair[0].seconds / pair[1].seconds)
    our, their = turns[_TURNS // 2]
    statistics = (pl.read_csv(io.StringIO(run.output))["statistic"] for run in (our, their))
    np.testing.assert_allclose(*statistics, rtol=1e-8)
    return [
        duration(our.seconds),
        duration(their.seconds),
        f"{our.peak / 1e6:,.0f} MB",
        f"{their.peak / 1e6:,.0f} MB",
    ]


def _rows(path: Path) -> Table:
    for job in _JOBS:
        table = job.table()
        plain = table.write_csv().encode()
        shape = f"{table.height:,} × {table.width:,}, {len(plain) / 1e6:,.0f} MB"
        for separator in ";" if SMOKE else ",;":
            comma = separator == ";"
            path.write_bytes(plain.translate(bytes.maketrans(b",.", b";,")) if comma else plain)
            yield [job.name + ", decimal commas" * comma, shape, *_compare(job, path, separator)]


def files() -> Table:
    yield [
        "file and command",
        "size",
        "time",
        "time with polars",
        "peak memory",
        "peak with polars",
    ]
    with tempfile.TemporaryDirectory() as folder:
        yield from _rows(Path(folder, "table.csv"))
