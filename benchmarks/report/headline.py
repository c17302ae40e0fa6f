"""The calls that real data needs, against the statsmodels loop and against another commit."""

import contextlib
import warnings
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.report import peers
from benchmarks.report.commits import AVX2, ROOT, Server, scan_each, server, source_of
from benchmarks.report.peers import agree, checked_loop
from benchmarks.report.timing import SMOKE, Table, Work, best, duration, times
from benchmarks.suite.workloads import Array, batch, genotypes, scaled, single
from fastbp import Bootstrap, Saddlepoint, het_batch, het_grouped, het_rolling, het_scan, het_test

RELEASED = "d8541f5"
_YEAR = 252
# Regressions in the sample that the loop is timed on.
_SAMPLE = scaled(100)
_SCAN_ROWS, _COVARIATES = 2000, 5


class Case(NamedTuple):
    name: str
    ours: Work
    count: int
    peer: Work | None = None
    peer_count: int = 0
    note: str = ""  # names the peer, unless it is the loop
    older: Work | None = None  # how the other commit does the work, if not by the same call
    same_answer: bool = True


def _daily_returns() -> tuple[Array, Array]:
    """Of 20 stocks, and of the S&P 500 and two factor funds net of it, from 2014 to 2022."""
    from skfolio.datasets import load_factors_dataset, load_sp500_dataset, load_sp500_index

    prices = [load_sp500_index(), load_factors_dataset()[["SIZE", "VLUE"]], load_sp500_dataset()]
    returns = prices[0].join(prices[1:], how="inner").pct_change().iloc[1:].to_numpy(copy=True)
    returns[:, 1:3] -= returns[:, :1]
    return returns[:, 3:], returns[:, :3]


def _portfolios(stocks: Array, m: int) -> Array:
    """Column-major. Each holds two stocks, which leaves it their heavy tails."""
    rng = np.random.default_rng(0)
    first, second = stocks.T[rng.integers(stocks.shape[1], size=(2, m))]
    share = rng.random((m, 1))
    return (share * first + (1 - share) * second).T


def _with_gaps(values: Array, code: float = np.nan) -> Array:
    gapped = values.copy("K")
    gapped[np.random.default_rng(1).random(values.shape, np.float32) < 0.01] = code
    return gapped


def _batch(name: str, y: Array, x: Array, z: Array | None = None) -> Case:
    own = {} if z is None else {"z": z, "serial": True}
    sample = y[:, :_SAMPLE]
    classical = het_batch(sample, x, z="x" if z is None else z, beta=0).pvalue
    loop = checked_loop([(column, x, x if z is None else z) for column in sample.T], classical)
    return Case(name, partial(het_batch, y, x, **own), y.shape[1], *loop)


def _rolling(name: str, y: Array, x: Array, **options: int) -> Case:
    z = abs(x[:, :1])
    test = partial(het_rolling, x=x, z=z, window=_YEAR, **options)
    spans = [slice(first, first + _YEAR) for first in range(_SAMPLE)]
    classical = test(y[:, 0], beta=0).pvalue[_YEAR - 1 :][:_SAMPLE]
    loop = checked_loop([(y[span, 0], x[span], z[span]) for span in spans], classical)
    ours = partial(test, y, serial=True)
    return Case(name, ours, np.count_nonzero(ours().ok), *loop)


def _grouped(stocks: Array, x: Array, m: int) -> Case:
    """Each group is a year of one stock, from a day of its own, so no two share their X."""
    rng = np.random.default_rng(0)
    days = rng.integers(len(x) - _YEAR, size=(m, 1)) + np.arange(_YEAR)
    y, x = stocks[days, rng.integers(stocks.shape[1], size=(m, 1))], x[days]
    z, names = abs(x[..., :1]), ["market", "size", "value"]
    table = pl.DataFrame(x.reshape(-1, 3), names, orient="row").with_columns(
        y=y.ravel(), move=z.ravel(), firm=np.repeat(np.arange(m), _YEAR)
    )
    test = partial(het_grouped, "y", names, z=["move"], groups="firm", data=table)
    sample = [(y[group], x[group], z[group]) for group in range(_SAMPLE)]
    loop = checked_loop(sample, test(beta=0).pvalue[:_SAMPLE])
    return Case("`het_grouped`, own Z, `serial=True`", partial(test, serial=True), m, *loop)


def _finance_cases() -> Iterator[Case]:
    stocks, factors = _daily_returns()
    y, x = _portfolios(stocks[-_YEAR:], scaled(20_000)), factors[-_YEAR:]
    for name, z in (("plain", None), ("own Z, `serial=True`", abs(x[:, :1]))):
        yield _batch(f"`het_batch`, {name}", y, x, z)
        yield (gapped := _batch("the same, 1% of y missing", _with_gaps(y), x, z))
    # Version 0.2.0 has no saddlepoint, so it gives its chi-squared p-values.
    older = partial(gapped.ours, variant="monotone")
    name = "the same, with the recommended variant and `Saddlepoint()`"
    ours = partial(older, method=Saddlepoint())
    yield gapped._replace(name=name, ours=ours, older=older, same_answer=False)

    days = _YEAR + scaled(500)
    y, x = _portfolios(stocks[-days:], 60), factors[-days:]
    yield _rolling("`het_rolling`, 60 assets, own Z, `serial=True`", y, x)
    yield _rolling("the same, 1% of y missing, `min_nobs=200`", _with_gaps(y), x, min_nobs=200)
    yield _grouped(stocks, factors, scaled(4000))

    y, x, count = stocks[-60:, 0], factors[-60:], scaled(49_999)
    loop = checked_loop([(y, x, x)] * _SAMPLE, het_test(y, x, beta=0).pvalue)
    ours = partial(het_test, y, x, method=Bootstrap(count, 0))
    yield Case("`Bootstrap`, n = 60, per replicate", ours, count, *loop)


def _scan_cases() -> Iterator[Case]:
    y, x = single(_SCAN_ROWS, _COVARIATES)
    candidates = genotypes(_SCAN_ROWS, m := scaled(10_000))
    scan, sample = partial(het_scan, y, x), candidates[:, :_SAMPLE]
    regressions = [(y, np.column_stack([x, column]), column) for column in sample.T]
    loop = checked_loop(regressions, scan(candidates=sample, beta=0).pvalue)
    name = "`het_scan`, n = 2,000, five covariates"
    yield Case(name, partial(scan, candidates=candidates), m, *loop)

    coded = _with_gaps(candidates, -127)
    ours = partial(scan, candidates=coded, missing=-127, impute=True, in_mean=False)
    # Version 0.2.0 knows a gap only as NaN.
    gapped = _with_gaps(candidates.astype(np.float32))
    refits, sample = partial(scan, candidates=gapped, in_mean=False), gapped[:, :_SAMPLE]
    filled = np.where(np.isnan(sample), np.nanmean(sample, axis=0, dtype=float), sample)
    agree(ours().pvalue[:_SAMPLE], peers.numpy_scan(y[:, None], x, filled)[:, 0])
    name = "`in_mean=False`, 1% of the candidates' values missing, `impute=True`"
    yield Case(name, ours, m, older=refits, same_answer=False)

    y, x = batch(responses := scaled(50), _SCAN_ROWS, _COVARIATES)
    ours = partial(het_scan, y, x, candidates=candidates, in_mean=False)
    peer, count = partial(peers.numpy_scan, y, x, candidates), m * responses
    agree(ours().pvalue, peer())
    name = f"`in_mean=False`, {responses} responses in one call"
    older = partial(scan_each, y, x, candidates)
    yield Case(name, ours, count, peer, count, " against a NumPy product", older)


def _load(case: Case, pairs: list[tuple[Server, Server]]) -> bool:
    """Whether the commits agree. All get their call at once, so that they compile side by side."""
    for new, old in pairs:
        new.send(case.ours)
        old.send(case.older or case.ours)
    outcomes = [(new.receive(), old.receive()) for new, old in pairs]
    return all(np.allclose(*pair, rtol=1e-7, atol=1e-8, equal_nan=True) for pair in outcomes)


def _row(case: Case, pairs: list[tuple[Server, Server]]) -> list[str]:
    name = case.name
    if not _load(case, pairs) and case.same_answer:
        name += ": **the results differ**"
    works = [each.repeat for pair in pairs for each in pair]
    if case.peer:
        *seconds, peer = best(*works, case.peer)
        against_peer = times(peer / case.peer_count * case.count / seconds[0]) + case.note
    else:
        seconds, against_peer = best(*works), ""
    gains = [times(old / new) for new, old in zip(seconds[::2], seconds[1::2], strict=True)]
    return [name, duration(seconds[0] / case.count), against_peer, *gains]


def headline(commit: str | None = None) -> Table:
    """Given no commit, a smoke run races this checkout against itself, and compiles nothing new."""
    if SMOKE and not commit:
        label, other, processors = "itself", ROOT, [{}]
    else:
        commit = commit or RELEASED
        label, other, processors = f"`{commit}`", source_of(commit), [{}, AVX2]
    gains = [f"against {label}", "the same, with AVX2 forced"][: len(processors)]
    yield ["work", "time per test", "against the statsmodels loop", *gains]
    with contextlib.ExitStack() as stack:
        start = stack.enter_context
        # fastbp warns of the classical test on returns, and of the first windows with gaps.
        start(warnings.catch_warnings(action="ignore"))
        pairs = [(start(server(ROOT, each)), start(server(other, each))) for each in processors]
        for cases in (_finance_cases, _scan_cases):
            yield from (_row(case, pairs) for case in cases())
