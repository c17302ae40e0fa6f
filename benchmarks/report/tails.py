"""What small p-values that can be believed cost: the saddlepoint, and the bootstrap of a screen."""

from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.report.timing import Table, Work, duration, figure, race, times
from benchmarks.suite.workloads import genotypes, scaled, screen, single
from fastbp import Bootstrap, Saddlepoint, het_batch, het_rolling, het_scan

# Of the tests, the share in which the variance really follows Z.
_SHARES = 0, 0.2


def _batch(share: float) -> Work:
    return partial(het_batch, *screen(scaled(20_000), share))


def _windows(share: float) -> Work:
    return partial(het_rolling, *screen(scaled(200), share, 352), window=252)


def _scan(n: int, m: int, in_mean: bool, share: float) -> Work:
    """A real candidate has half of its values from the driver, for a statistic of about 40."""
    (y, x), columns = single(n, 5), genotypes(m + 1, n)
    driver, candidates = columns[0], columns[1:].T
    if share:
        candidates[: n // 2, :: round(1 / share)] = driver[: n // 2, None]
        y = (y - x @ np.linalg.lstsq(x, y, rcond=None)[0]) * np.exp(15 / n**0.5 * driver)
    return partial(het_scan, y, x, candidates=candidates, in_mean=in_mean)


def _rows(name: str, build: Callable[[float], Work]) -> Table:
    for share in _SHARES:
        plain = build(share)
        saddle = partial(plain, method=Saddlepoint())
        count = np.count_nonzero(saddle().ok)
        seconds, without = race(saddle, plain)
        each = duration(seconds / count), duration(without / count)
        yield [name, f"{share:.0%}", *each, times(seconds / without)]


def saddlepoint() -> Table:
    yield ["call", "real effects", "time per test", "time per test with χ²", "multiple"]
    yield from _rows("`het_batch`", _batch)
    yield from _rows("`het_rolling`", _windows)
    for n, refitted, not_refitted in ((2000, 5000, 50_000), (scaled(400_000), 30, 500)):
        name = f"`het_scan`, {n:,} rows"
        yield from _rows(name, partial(_scan, n, scaled(refitted), True))
        yield from _rows(f"{name}, `in_mean=False`", partial(_scan, n, scaled(not_refitted), False))


def _screen_row(m: int, share: float) -> list[str]:
    test = partial(het_batch, *screen(m, share))
    bootstrap = partial(test, method=Bootstrap(rng=0, fdr=0.05))
    saddle = partial(test, method=Saddlepoint())
    bootstrapped = bootstrap()
    approximated = saddle()
    slow, quick = race(bootstrap, saddle)
    discoveries = [
        f"{np.count_nonzero(results.adjusted_pvalue('bh') <= 0.05):,}"
        for results in (bootstrapped, approximated)
    ]
    name = f"`het_batch`, {m:,} responses, {share:.0%} real effects"
    costs = figure(bootstrapped.n_valid.mean()), duration(slow), duration(quick)
    return [name, " and ".join(discoveries), *costs, times(slow / quick)]


def screens() -> Table:
    methods = "`Bootstrap(fdr=0.05)`", "`Saddlepoint()`"
    yield ["screen", "discoveries of each", "replicates per test", *methods, "ratio"]
    yield from (_screen_row(scaled(5000, 20), share) for share in _SHARES)
