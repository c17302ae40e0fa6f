"""Scans of int8 candidates against their peers, and their memory on a memory map."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import statsmodels.api as sm
from scipy import special
from statsmodels.stats.diagnostic import het_breuschpagan

from benchmarks.report import peers
from benchmarks.report.ratios import Race, agree, print_races
from benchmarks.report.timing import SMOKE, duration, figure, once, peak_bytes, print_table
from benchmarks.suite.workloads import Array, scaled, single
from fastbp import het_scan, het_test

_COVARIATES = 5
# Candidates at a time in NumPy, which keeps a block of doubles in the cache.
_BLOCK = 128


def _genotypes(n: int, m: int) -> Array:
    return np.random.default_rng(0).integers(0, 3, (n, m), dtype=np.int8)


def _loop(y: Array, x: Array, candidates: Array) -> Array:
    design, pvalues = peers.with_constant(np.column_stack([x, candidates[:, 0]])), []
    for candidate in candidates.T:
        design[:, -1] = candidate
        pvalues.append(het_breuschpagan(sm.OLS(y, design).fit().resid, design[:, [0, -1]])[1])
    return np.array(pvalues)


def _one_fit(y: Array, x: Array, candidates: Array) -> Array:
    """Koenker's p-value alone, from one robust fit and a matrix product in blocks."""
    fit = het_test(y, x)
    scores = fit.robust_weights * (fit.resid**2 / fit.sigma2 - 1)
    scores = (scores - scores.mean()) / scores.std()
    probes, statistics = np.vstack([scores, np.ones(len(y))]), []
    for first in range(0, candidates.shape[1], _BLOCK):
        block = candidates[:, first : first + _BLOCK].astype(float)
        along, sums = probes @ block
        statistics.append(along**2 / (np.einsum("ij,ij->j", block, block) - sums**2 / len(y)))
    return special.chdtrc(1, np.concatenate(statistics))


def _races() -> Iterator[Race]:
    (y, x), candidates = single(2000, _COVARIATES), _genotypes(2000, m := scaled(50_000))
    scan, some = partial(het_scan, y, x), candidates[:, : scaled(100)]
    loop = partial(_loop, y, x, some)
    agree(scan(candidates=some, beta=0).pvalue, loop())
    name = f"`het_scan`, {m:,} candidates of 2,000 rows"
    yield Race(name, "the loop", partial(scan, candidates=candidates), m, loop, some.shape[1])
    for name, order in (("the same, `in_mean=False`", "C"), ("the same, column-major", "F")):
        laid_out = candidates.copy(order)
        ours, peer = (
            partial(scan, candidates=laid_out, in_mean=False),
            partial(_one_fit, y, x, laid_out),
        )
        agree(ours().pvalue, peer())
        yield Race(name, "one fit and a NumPy product", ours, m, peer, m)


def _memory_map(path: Path, n: int, m: int) -> Array:
    """Column-major, as genotypes are stored."""
    block = _genotypes(250, n).tobytes()
    with path.open("wb") as file:
        for _ in range(0, m, 250):
            file.write(block)
    return np.memmap(path, np.int8, "r", shape=(n, m), order="F")


def _memory_rows() -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        for n, m in ((2000, 250 if SMOKE else 1_500_000), (scaled(400_000), scaled(7500))):
            candidates = _memory_map(Path(folder) / f"{n}.bin", n, m)
            scan = partial(het_scan, *single(n, _COVARIATES), detail="brief")
            for in_mean, some in ((False, candidates), (True, candidates[:, : max(m // 20, 8)])):
                work = partial(scan, candidates=some, in_mean=in_mean)
                results, peak = peak_bytes(work)
                sizes = some.nbytes, 32 * len(results), peak
                name = f"{n:,} rows × {len(results):,}, `in_mean={in_mean}`"
                yield [name, duration(once(work) / len(results)), *(figure(s / 1e6) for s in sizes)]


def scans() -> None:
    print_races(_races())
    header = ['memory map, `detail="brief"`', "each", "input, MB", "output, MB", "peak, MB"]
    print_table(header, _memory_rows())
