"""Time, peak memory and solver steps of each kind of call."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fastbp import (
    Arch,
    Bootstrap,
    MonteCarlo,
    Saddlepoint,
    het_batch,
    het_grouped,
    het_rolling,
    het_test,
)

from .workloads import PANEL, batch, panel, scaled, screen, single, with_gaps

RECOMMENDED = {"variant": "monotone", "method": Saddlepoint()}
SERIAL = RECOMMENDED | {"serial": True}


def _row_major() -> Any:
    y, x = batch(scaled(20_000))
    return partial(het_batch, np.ascontiguousarray(y), x)


def _with_gaps() -> Any:
    y, x = batch(scaled(10_000))
    y[np.random.default_rng(1).random(y.shape) < 0.05] = np.nan
    return partial(het_batch, y, x)


def _serial(function: Any, m: int, n: int, own_z: bool, **options: Any) -> Any:
    """The recommended call on a screen with gaps, in which a third have a real effect."""
    y, x = screen(m, 1 / 3, n)
    return partial(function, with_gaps(y), x, z=x[:, :1] if own_z else "x", **SERIAL, **options)


def _arch() -> Any:
    y, x = batch(scaled(5000))
    clustered = y * np.exp(np.sin(np.arange(len(y)) / 10) / 2)[:, np.newaxis]
    return partial(het_batch, clustered, x, z=Arch(5), **RECOMMENDED)


def _long_table(**options: Any) -> Any:
    table = panel(np.full(scaled(40), 1257))
    return partial(het_rolling, **PANEL, data=table, window=252, **options)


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
    "serial, own z": lambda: _serial(het_batch, scaled(10_000), 252, own_z=True),
    "serial": lambda: _serial(het_batch, scaled(10_000), 252, own_z=False),
    "five years": lambda: partial(het_batch, *screen(scaled(2000), 1 / 3, 1257), **SERIAL),
    "arch": _arch,
    "rolling, serial": lambda: _serial(het_rolling, 48, 502, own_z=True, window=252, min_nobs=200),
    "long table": _long_table,
    "long table, serial": lambda: _long_table(**SERIAL),
    "tall, serial": lambda: partial(het_test, *single(scaled(250_000)), serial=True),
    "bootstrap": lambda: partial(het_test, *single(), method=Bootstrap(scaled(9999), 0)),
    "bootstrap, batch": lambda: partial(het_batch, *batch(scaled(100)), method=Bootstrap(999, 0)),
    "bootstrap, rolling": lambda: partial(
        het_rolling, *batch(scaled(20), 252), window=126, method=Bootstrap(999, 0, stop_after=20)
    ),
    "blocks": lambda: partial(
        het_batch, *batch(scaled(100)), serial=True, method=Bootstrap(999, 0)
    ),
    "signs": lambda: partial(
        het_batch, *batch(scaled(100), 1000), cluster=np.arange(1000) // 5, method=Bootstrap(999, 0)
    ),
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
