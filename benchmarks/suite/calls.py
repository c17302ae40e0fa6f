"""Time, peak memory and solver steps of each kind of call."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fastbp import Bootstrap, MonteCarlo, het_batch, het_grouped, het_rolling, het_test

from .workloads import PANEL, batch, panel, scaled, single


def _row_major() -> Any:
    y, x = batch(scaled(20_000))
    return partial(het_batch, np.ascontiguousarray(y), x)


def _with_gaps() -> Any:
    y, x = batch(scaled(10_000))
    y[np.random.default_rng(1).random(y.shape) < 0.05] = np.nan
    return partial(het_batch, y, x)


CALLS: dict[str, Callable[[], Any]] = {
    "batch": lambda: partial(het_batch, *batch(scaled(20_000))),
    "row-major": _row_major,
    "classical": lambda: partial(het_batch, *batch(scaled(20_000)), beta=0),
    "gaps": _with_gaps,
    "short": lambda: partial(het_batch, *batch(scaled(20_000), n=60)),
    "wide": lambda: partial(het_batch, *batch(scaled(2000), k=20)),
    "white": lambda: partial(het_batch, *batch(scaled(5000), k=10), z="white"),
    "search": lambda: partial(het_batch, *batch(100), start="search"),
    "grouped": lambda: partial(het_grouped, **PANEL, data=panel(np.full(scaled(4000), 252))),
    "rolling": lambda: partial(het_rolling, *batch(scaled(100), 2520), window=252),
    "bootstrap": lambda: partial(het_test, *single(), method=Bootstrap(scaled(9999), 0)),
    "monte carlo": lambda: partial(het_batch, *batch(scaled(20_000)), method=MonteCarlo(rng=0)),
    "single": lambda: partial(het_test, *single()),
    "tall": lambda: partial(het_test, *single(scaled(1_000_000), 20)),
}


class Calls:
    params = (list(CALLS),)
    param_names = ("call",)
    timeout = 180

    def setup(self, name: str) -> None:
        self.call = CALLS[name]()
        self.steps = float(np.mean(self.call().n_iter))

    def time_call(self, name: str) -> None:
        self.call()

    def peakmem_call(self, name: str) -> None:
        self.call()

    def track_steps(self, name: str) -> float:
        return self.steps

    track_steps.unit = "steps"
