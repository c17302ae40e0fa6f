"""Uses every option and route without Numba, and prints a p-value from each. A script."""

import sys
import warnings

import numpy as np

from fastbp import (
    Arch,
    Bootstrap,
    MonteCarlo,
    Saddlepoint,
    het_batch,
    het_grouped,
    het_path,
    het_rolling,
    het_scan,
    het_test,
)
from fastbp._run.team import LEAST_ROWS


def results():
    rng = np.random.default_rng(0)
    x, y, keys = rng.normal(size=(480, 2)), rng.standard_t(5, (480, 20)), np.arange(480) // 8
    y[:, 0] *= np.exp(x[:, 0] / 4)
    one, candidates = y[:, 0], rng.integers(0, 3, (480, 20))
    of_any_z = [
        {},
        {"beta": 0},
        {"beta": 0.005},
        {"start": "search"},
        {"serial": True},
        {"controls": rng.normal(size=480)},
        {"weights": rng.uniform(1, 2, 480)},
        {"absorb": keys},
        {"cluster": keys},
        {"reweight": True},
        {"variant": "monotone", "method": Saddlepoint()},
        {"method": Bootstrap(19, rng=0)},
        {"method": Bootstrap(19, rng=0), "serial": True},
        {"method": Bootstrap(19, rng=0), "cluster": keys},
        {"method": MonteCarlo(999, rng=0)},
    ]
    kinds_of_z = [{"z": z} for z in ("white", "squares", "fitted", Arch(2), x[:, 0])]
    for options in of_any_z + kinds_of_z:
        yield het_test(one, x, **options)
        yield het_batch(y, x, **options)
        yield het_grouped(one, x, groups=np.arange(480) // 120, **options)
    for options in of_any_z[:6]:
        yield het_rolling(one, x, window=240, step=60, **options)
        for in_mean in (True, False):
            yield het_scan(one, x, candidates=candidates, in_mean=in_mean, **options)
    for variant in ("bp", "koenker", "skew_robust", "monotone"):
        for beta in (0, 0.005, 0.3):
            yield het_batch(y, x, variant=variant, beta=beta, detail="brief")
    for dtype in ("f8", "f4", "i1", "u1", "i2", "?"):
        yield het_scan(one, x, candidates=candidates.astype(dtype))
    yield het_path(one, x)
    yield het_batch(y, x, detail="full")
    tall = rng.normal(size=(LEAST_ROWS, 3))
    yield het_test(tall[:, 0], tall[:, 1:], absorb=np.arange(LEAST_ROWS) // 8)


def pvalues():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [float(np.nanmin(result.pvalue)) for result in results()]


if __name__ == "__main__":
    sys.modules["numba"] = None
    print(pvalues())
