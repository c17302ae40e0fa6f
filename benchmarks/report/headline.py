"""The calls that real data needs, against the statsmodels loop and perhaps another commit."""

import contextlib
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from benchmarks.report import peers
from benchmarks.report.commits import AVX2, ROOT, Server, server, source_of
from benchmarks.report.peers import checked_loop
from benchmarks.report.returns import daily_returns, portfolios
from benchmarks.report.timing import SMOKE, Table, Work, duration, race, times
from benchmarks.suite.workloads import Array, genotypes, scaled, single, with_gaps
from fastbp import (
    Arch,
    Bootstrap,
    Saddlepoint,
    het_batch,
    het_grouped,
    het_rolling,
    het_scan,
    het_test,
)

_YEAR, _FIVE_YEARS = 252, 1257
_RECOMMENDED = {"variant": "monotone", "method": Saddlepoint()}
_SERIAL = _RECOMMENDED | {"serial": True}
_FACTORS = ["market", "size", "value"]
# Regressions in the sample that the loop is timed on.
_SAMPLE = scaled(50)
_SCAN_ROWS, _COVARIATES = 2000, 5


class Case(NamedTuple):
    name: str
    ours: Work
    count: int
    peer: Work
    peer_count: int


def _batch(name: str, y: Array, x: Array, **options: Any) -> Case:
    sample, z = y[:, :_SAMPLE], options.get("z", x)
    classical = het_batch(sample, x, z=z, beta=0).pvalue
    if isinstance(z, Arch):
        loop = peers.checked_arch_loop(sample, x, z.lags, classical)
    else:
        loop = checked_loop([(column, x, z) for column in sample.T], classical)
    return Case(name, partial(het_batch, y, x, **options), y.shape[1], *loop)


def _windows(name: str, ours: Work, y: Array, x: Array, z: Array) -> Case:
    """`y` is the first series of the call `ours`."""
    spans = [slice(first, first + _YEAR) for first in range(_SAMPLE)]
    windows = het_rolling(y, x, z=z, window=_YEAR, min_nobs=200, beta=0)
    regressions = [(y[span], x[span], z[span]) for span in spans]
    loop = checked_loop(regressions, windows.pvalue[_YEAR - 1 :][:_SAMPLE])
    return Case(name, ours, np.count_nonzero(ours().ok), *loop)


def _rolling_cases(stocks: Array, factors: Array) -> Iterator[Case]:
    days = _YEAR + scaled(250)
    y, x = with_gaps(portfolios(stocks[-days:], 48)), factors[-days:]
    z = abs(x[:, :1])
    ours = partial(het_rolling, y, x, z=z, window=_YEAR, min_nobs=200, **_SERIAL)
    name = "`het_rolling` on 48 columns, recommended, own Z, 1% of y missing"
    yield _windows(name, ours, y[:, 0], x, z)

    days, firms = _YEAR + scaled(1005), 40
    y, x = portfolios(stocks[-days:], firms), factors[-days:]
    table = pl.DataFrame(np.tile(x, (firms, 1)), _FACTORS, orient="row").with_columns(
        y=y.T.ravel(), firm=np.repeat(np.arange(firms), days), move=pl.col("market").abs()
    )
    plain = partial(het_rolling, "y", _FACTORS, data=table, groups="firm", window=_YEAR)
    yield _windows("`het_rolling` on a long table, default", plain, y[:, 0], x, x)
    name = "`het_rolling` on a long table, recommended"
    yield _windows(name, partial(plain, **_SERIAL), y[:, 0], x, x)
    ours = partial(plain, z=["move"], **_SERIAL)
    yield _windows(
        "`het_rolling` on a long table, recommended, own Z", ours, y[:, 0], x, abs(x[:, :1])
    )


def _grouped(stocks: Array, x: Array, m: int) -> Case:
    """Each group is a year of one stock, from a day of its own, so no two share their X."""
    rng = np.random.default_rng(0)
    days = rng.integers(len(x) - _YEAR, size=(m, 1)) + np.arange(_YEAR)
    y, x = stocks[days, rng.integers(stocks.shape[1], size=(m, 1))], x[days]
    z = abs(x[..., :1])
    table = pl.DataFrame(x.reshape(-1, 3), _FACTORS, orient="row").with_columns(
        y=y.ravel(), move=z.ravel(), firm=np.repeat(np.arange(m), _YEAR)
    )
    test = partial(het_grouped, "y", _FACTORS, z=["move"], groups="firm", data=table)
    sample = [(y[group], x[group], z[group]) for group in range(_SAMPLE)]
    loop = checked_loop(sample, test(beta=0).pvalue[:_SAMPLE])
    return Case(
        "`het_grouped`, default with `serial=True`, own Z", partial(test, serial=True), m, *loop
    )


def _finance_cases() -> Iterator[Case]:
    stocks, factors = daily_returns()
    y, x = portfolios(stocks[-_YEAR:], scaled(10_000)), factors[-_YEAR:]
    yield _batch("`het_batch`, default", y, x)
    yield _batch("`het_batch`, default, 1% of y missing", with_gaps(y), x)
    name = "`het_batch`, recommended, own Z, 1% of y missing"
    yield _batch(name, with_gaps(y), x, z=abs(x[:, :1]), **_SERIAL)
    yield _batch("`het_batch`, recommended, 1% of y missing", with_gaps(y), x, **_SERIAL)
    yield _batch(
        "`het_batch`, recommended, `z=Arch(5)` in place of `serial`",
        y,
        x,
        z=Arch(5),
        **_RECOMMENDED,
    )
    y, x = portfolios(stocks[-_FIVE_YEARS:], scaled(2000)), factors[-_FIVE_YEARS:]
    yield _batch("`het_batch` on five years, default", y, x)
    yield _batch("`het_batch` on five years, recommended", y, x, **_SERIAL)
    yield _batch("`het_batch` on five years, recommended, own Z", y, x, z=abs(x[:, :1]), **_SERIAL)
    yield from _rolling_cases(stocks, factors)
    yield _grouped(stocks, factors, scaled(4000))

    y, x, count = stocks[-60:, 0], factors[-60:], scaled(49_999)
    loop = checked_loop([(y, x, x)] * _SAMPLE, het_test(y, x, beta=0).pvalue)
    ours = partial(het_test, y, x, method=Bootstrap(count, 0))
    yield Case("`het_test` on 60 rows, one replicate of `Bootstrap`", ours, count, *loop)


def _scan_cases() -> Iterator[Case]:
    y, x = single(_SCAN_ROWS, _COVARIATES)
    candidates = genotypes(_SCAN_ROWS, m := scaled(10_000))
    scan, sample = partial(het_scan, y, x), candidates[:, :_SAMPLE]
    regressions = [(y, np.column_stack([x, column]), column) for column in sample.T]
    loop = checked_loop(regressions, scan(candidates=sample, beta=0).pvalue)
    name = "`het_scan` on 2,000 rows and five regressors"
    yield Case(name, partial(scan, candidates=candidates), m, *loop)


def _load(case: Case, new: Server, old: Server) -> bool:
    """Whether the commits' statistics agree. They compile for the call side by side."""
    new.send(case.ours)
    old.send(case.ours)
    return np.allclose(new.receive(), old.receive(), rtol=1e-6, atol=1e-6, equal_nan=True)


def _row(case: Case, pairs: list[tuple[Server, Server]]) -> list[str]:
    case.ours()
    ours, theirs = race(case.ours, case.peer)
    ours /= case.count
    theirs /= case.peer_count
    row = [case.name, duration(ours), duration(theirs), times(theirs / ours)]
    for new, old in pairs:
        differ = "" if _load(case, new, old) else ": **the results differ**"
        ours, theirs = race(new.repeat, old.repeat)
        row.append(times(theirs / ours) + differ)
    return row


def headline(commit: str | None = None) -> Table:
    """Given no commit, a smoke run races this checkout against itself, and compiles nothing new."""
    rivals: dict[str, dict[str, str]] = {"against itself": {}} if SMOKE else {}
    if commit:
        rivals = {f"against `{commit}`": {}, "the same, with AVX2 forced": AVX2}
    yield ["call", "time per test", "statsmodels loop", "ratio", *rivals]
    with contextlib.ExitStack() as stack:
        start, other = stack.enter_context, source_of(commit) if commit else ROOT
        pairs = [
            (start(server(ROOT, each)), start(server(other, each))) for each in rivals.values()
        ]
        for cases in (_finance_cases, _scan_cases):
            yield from (_row(case, pairs) for case in cases())
