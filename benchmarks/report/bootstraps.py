"""Each kind of bootstrap on real returns, against a loop of statsmodels or against NumPy."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import statsmodels.api as sm
from arch.bootstrap import CircularBlockBootstrap, IIDBootstrap
from statsmodels.stats.diagnostic import het_breuschpagan

from benchmarks.report.peers import agree, with_constant
from benchmarks.report.ratios import Race, race_row
from benchmarks.report.returns import daily_returns, portfolios
from benchmarks.report.timing import Table, Work
from benchmarks.suite.workloads import Array, scaled
from fastbp import Bootstrap, het_batch, het_rolling, het_test

_YEAR = 252
_HALF_YEAR = 126
_REPLICATES = 999
# The loops are timed on this many replicates of one regression.
_LOOPED = scaled(100)


def _loop(y: Array, x: Array, block_size: int | None = None) -> Work:
    """A loop that resamples the residuals with `arch`, and tests each replicate in statsmodels."""
    design = with_constant(x)

    def statistic(errors: Array) -> float:
        return het_breuschpagan(sm.OLS(errors, design).fit().resid, design)[0]

    agree(het_test(y, x, beta=0).statistic, statistic(y))
    residuals = sm.OLS(y, design).fit().resid
    if block_size is None:
        draws = IIDBootstrap(residuals, seed=0)
    else:
        draws = CircularBlockBootstrap(block_size, residuals, seed=0)
    return partial(draws.apply, statistic, _LOOPED)


def _numpy_signs(y: Array, x: Array, z: Array, n_clusters: int, count: int) -> float:
    """The sign bootstrap's p-value for `koenker`, where the clusters are equal runs of rows."""
    fit = het_test(y, x, serial=False)
    score = fit.robust_weights * (fit.resid**2 / fit.sigma2 - 1)
    terms = (z - z.mean(axis=0)) * (score - score.mean())[:, np.newaxis]
    basis, _ = np.linalg.qr(terms.reshape(n_clusters, -1, z.shape[1]).sum(axis=1))
    observed = np.sum(basis.sum(axis=0) ** 2)
    rng = np.random.default_rng(0)
    random_bytes = rng.integers(256, size=(count, -(-n_clusters // 8)), dtype=np.uint8)
    flipped = np.unpackbits(random_bytes, axis=1, count=n_clusters).astype(float)
    projections = basis.sum(axis=0) - 2 * (flipped @ basis)
    replicates = np.einsum("ij,ij->i", projections, projections)
    return (1 + np.count_nonzero(replicates >= observed)) / (1 + count)


def _sign_races(stocks: Array, factors: Array) -> Iterator[Race]:
    """Each response is a panel of portfolios, and Z is a placebo that is constant within each."""
    firms = 200
    days = 20
    panels = scaled(50, 2)
    returns = portfolios(stocks[-days:], firms * panels)
    y = returns.T.reshape(panels, firms * days).T
    x = np.tile(factors[-days:], (firms, 1))
    cluster = np.repeat(np.arange(firms), days)
    z = np.random.default_rng(0).normal(size=(firms, 3))[cluster]
    shape = f"{firms} clusters of {days} rows"
    rival = "signs in NumPy, for one variant"

    count = scaled(9999, _REPLICATES)
    ours = partial(het_test, y[:, 0], x, z=z, cluster=cluster, method=Bootstrap(count, 0))
    peer = partial(_numpy_signs, y[:, 0], x, z, firms, count)
    # The two draw different signs, so their p-values are compared as two sampled proportions.
    pvalues = np.array([ours().pvalue, peer()])
    pooled = pvalues.mean()
    assert np.ptp(pvalues) <= 4 * np.sqrt(2 * pooled * (1 - pooled) / count)
    yield Race(f"`het_test`, {shape}, `Bootstrap({count})`", rival, ours, count, peer, count)

    def loop() -> list[float]:
        return [_numpy_signs(response, x, z, firms, _REPLICATES) for response in y.T]

    ours = partial(het_batch, y, x, z=z, cluster=cluster, method=Bootstrap(_REPLICATES, 0))
    count = panels * _REPLICATES
    name = f"`het_batch`, {panels} responses, {shape}, `Bootstrap({_REPLICATES})`"
    yield Race(name, rival, ours, count, loop, count)


def _races() -> Iterator[Race]:
    stocks, factors = daily_returns()

    def against_loop(name: str, ours: Work, rows: int, blocks: bool = False) -> Race:
        loop = _loop(stocks[-rows:, 0], factors[-rows:], rows // 2 if blocks else None)
        rival = f"statsmodels over arch's `{'CircularBlock' if blocks else 'IID'}Bootstrap`"
        return Race(name, rival, ours, int(ours().n_valid.sum()), loop, _LOOPED)

    y = portfolios(stocks[-_YEAR:], m := scaled(100))
    screen = partial(het_batch, y, factors[-_YEAR:], method=Bootstrap(_REPLICATES, 0))
    name = f"`het_batch`, {m} responses, `Bootstrap({_REPLICATES})`"
    yield against_loop(name, screen, _YEAR)
    yield against_loop(f"{name}, `serial=True`", partial(screen, serial=True), _YEAR, blocks=True)

    early = Bootstrap(_REPLICATES, 0, stop_after=20)
    rolling = partial(het_rolling, stocks[:, : scaled(20, 2)], factors, window=_HALF_YEAR, step=63)
    name = f"`het_rolling`, windows of {_HALF_YEAR} rows, `Bootstrap({_REPLICATES}, stop_after=20)`"
    yield against_loop(name, partial(rolling, method=early), _HALF_YEAR)
    yield from _sign_races(stocks, factors)


def bootstraps() -> Table:
    yield ["call", "time per replicate", "rival", "its time per replicate", "ratio"]
    yield from map(race_row, _races())
