"""Whether cost follows the arithmetic, on one thread."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numba
import numpy as np

from benchmarks.report.timing import best, duration, figure, print_table
from benchmarks.suite.workloads import PANEL, Array, batch, panel, scaled
from fastbp import RegressionWarning, het_batch, het_grouped
from fastbp._kernels.machine.vectors import REGISTER_BITS

# Rows in each case, over all its regressions.
_ROWS = 1_000_000


def _newton_pass(p: float) -> float:
    """Multiplications per row: residual, weight, scores, both gradients and the matrix."""
    return (p + 1) + 7 + 6 + 2 * p + p * (p + 3) / 2


def _gradient_pass(p: float) -> float:
    return (p + 1) + 11 + 2 + p


def _multiplications(p: int, df: float, steps: float, own_design: bool) -> float:
    """Per row, counting one in single precision as a half."""
    fit = (steps - 1) * _newton_pass(p) / 2 + _gradient_pass(p) + p + 11 if steps else 4
    return 2 * p + 2 + fit + df + own_design * (df + 1) * (df + 6)


def _cases() -> Iterator[tuple[str, Any, bool]]:
    """A name, the call, and whether each regression has its own design."""

    def sized(n: int = 252, k: int = 3) -> tuple[Array, Array]:
        return batch(max(scaled(_ROWS) // n, 2), n, k)

    y, x = sized()
    yield "n = 252, 3 regressors, β = 0.3", partial(het_batch, y, x), False
    for n in (30, 60, 1000, 10_000, 100_000):
        yield f"n = {n:,}", partial(het_batch, *sized(n)), False
    for k in (1, 4, 10, 20, 50):
        yield f"{k} regressor{'s' * (k > 1)}", partial(het_batch, *sized(k=k)), False
    for k in (3, 10):
        yield f"White's Z, {k} regressors", partial(het_batch, *sized(k=k), z="white"), False
    for beta in (0, 0.05, 0.6, 1):
        yield f"β = {beta}", partial(het_batch, y, x, beta=beta), False
    rng = np.random.default_rng(1)
    chosen = (rng.random(y.T.shape) < 0.05).T
    yield "5% of y missing", partial(het_batch, np.where(chosen, np.nan, y), x), True
    # At about 70 sigma a weight of exp(-beta u**2 / 2) is a subnormal double.
    far = np.where(chosen, rng.uniform(75, 85, y.T.shape).T, y)
    yield "5% of weights underflow", partial(het_batch, far, x), False
    sizes = np.maximum(rng.lognormal(4.5, 1.5, y.shape[1]), 30).astype(int)
    yield "groups of 252", partial(het_grouped, **PANEL, data=panel(0 * sizes + 252)), True
    name = f"groups of {sizes.min()} to {sizes.max():,}"
    yield name, partial(het_grouped, **PANEL, data=panel(sizes)), True


def _cliff_rows() -> Iterator[list[str]]:
    for name, work, own_design in _cases():
        with warnings.catch_warnings(action="ignore", category=RegressionWarning):
            results, (seconds,) = work(), best(partial(work, workers=1), rounds=3)
        steps, rows = np.average(results.n_iter, weights=results.nobs), results.nobs.sum()
        count = _multiplications(len(results.coef_names), results.df.max(), steps, own_design)
        costs = seconds / len(results), seconds / rows, seconds / rows / count
        yield [
            name,
            f"{steps:.1f}",
            *map(duration, costs[:2]),
            f"{count:.0f}",
            figure(costs[2] * 1e12),
        ]


def cliffs() -> None:
    header = ["case", "steps", "per regression", "per row", "multiplications per row", "ps each"]
    print_table(header, _cliff_rows())


@numba.njit
def _square_repeatedly(value: int, count: int) -> int:
    for _ in range(count):
        value *= value
    return value


def cycles() -> None:
    """A pass costs what the robust fit adds to the classical one, per step."""
    _square_repeatedly(3, 1)
    sizes, works = (128, 252, 512), [partial(_square_repeatedly, 3, 10**6)]
    for n in sizes:
        data = batch(scaled(2000), n)
        works += [partial(het_batch, *data, beta=beta, workers=1) for beta in (0.3, 0)]
    chain, *times = best(*works)
    # An integer multiplication that waits for the last one takes three cycles on x86.
    clock = 3e6 / chain
    steps = np.array([work().n_iter.sum() for work in works[1::2]])
    per_pass = clock * (np.array(times[::2]) - times[1::2]) / steps
    slope = np.polyfit(sizes, per_pass, 1)[0]
    lanes = REGISTER_BITS // 64
    mean_steps = steps[1] / scaled(2000)
    added = _multiplications(4, 3, mean_steps, False) - _multiplications(4, 3, 0, False)
    rows = [
        ["measured", per_pass[1] / 252],
        ["of that, the part that grows with n", slope],
        ["of that, the fixed cost of a step", per_pass[1] / 252 - slope],
        [f"the arithmetic, on two units of {lanes} doubles", added / mean_steps / (2 * lanes)],
    ]
    header = [f"at n = 252 and {clock / 1e9:.1f} GHz", "cycles per row per pass"]
    print_table(header, ([name, f"{value:.2f}"] for name, value in rows))
