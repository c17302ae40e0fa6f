"""The memory that a scan takes, on a memory map."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.report.timing import SMOKE, Table, duration, figure, once, peak_bytes
from benchmarks.suite.workloads import Array, genotypes, scaled, single
from fastbp import het_scan

_COVARIATES = 5


def _memory_map(path: Path, n: int, m: int) -> Array:
    """Column-major, as genotypes are stored."""
    block = genotypes(250, n).tobytes()
    with path.open("wb") as file:
        for _ in range(0, m, 250):
            file.write(block)
    return np.memmap(path, np.int8, "r", shape=(n, m), order="F")


def scans() -> Table:
    yield [
        '`het_scan` of a memory map, `detail="brief"`',
        "time per test",
        "input, MB",
        "output, MB",
        "peak, MB",
    ]
    with tempfile.TemporaryDirectory() as folder:
        for n, m in ((2000, 250 if SMOKE else 1_500_000), (scaled(400_000), scaled(7500))):
            candidates = _memory_map(Path(folder) / f"{n}.bin", n, m)
            scan = partial(het_scan, *single(n, _COVARIATES), detail="brief")
            for in_mean, some in ((False, candidates), (True, candidates[:, : max(m // 20, 8)])):
                work = partial(scan, candidates=some, in_mean=in_mean)
                results, peak = peak_bytes(work)
                sizes = some.nbytes, 32 * len(results), peak
                name = f"{n:,} rows × {len(results):,} candidates, `in_mean={in_mean}`"
                yield [name, duration(once(work) / len(results)), *(figure(s / 1e6) for s in sizes)]
