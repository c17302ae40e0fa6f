"""How many replicates a calibrated screen draws, and what that saves."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.report.timing import Work, duration, figure, once, print_table
from benchmarks.suite.workloads import Array, scaled
from fastbp import Bootstrap, het_batch

_ROWS = 252


def _screen(m: int, share: float) -> tuple[Array, Array]:
    """The variance of a real effect is exp(0.7 x1), which few replicates ever reach."""
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(_ROWS, 3)), rng.standard_t(5, (m, _ROWS)).T
    y[:, : round(share * m)] *= np.exp(0.35 * x[:, :1])
    return y, x


def _row(name: str, work: Work) -> tuple[list[str], float]:
    found = []
    seconds = once(lambda: found.append(work()))
    (results,) = found
    discoveries = np.count_nonzero(results.adjusted_pvalue("bh") <= 0.05)
    return [name, f"{discoveries:,}", figure(results.n_valid.mean()), duration(seconds)], seconds


def _rows() -> Iterator[list[str]]:
    m, until_decided = scaled(20_000, 20), Bootstrap(rng=0, fdr=0.05)
    het_batch(*_screen(8, 0), method=until_decided)  # compiles
    for share in (0, 0.01, 0.2):
        work = partial(het_batch, *_screen(m, share), method=until_decided)
        row, seconds = _row(f"{m:,} responses, {share:.0%} real effects", work)
        yield row
    # Every regression draws for itself, so the cost of these is in proportion to their number.
    few, fixed = m // 200 or 5, Bootstrap(scaled(399_999), rng=0, stop_after=20)
    name = f"`Bootstrap({fixed.n_resamples}, stop_after=20)` on {few} of those with 20%"
    row, slow = _row(name, partial(het_batch, *_screen(few, 0.2), method=fixed))
    yield [*row[:-1], f"{row[-1]}: **{figure(slow * m / few / seconds)}×** as long for each"]


def screens() -> None:
    print_table(["`Bootstrap(fdr=0.05)`", "discoveries", "replicates each", "time"], _rows())
