"""How often the notes on time series come, on real returns and on errors that call for them."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import fastbp

import returns
import study
from returns import BURN_IN, Sample
from study import Array, Row

RECOMMENDED = {"variant": "monotone", "method": fastbp.Saddlepoint()}
ARCH = {"z": fastbp.Arch(4)}
SERIAL = {"serial": True}
# Either note names `serial=True`.
CLUSTERING = {"persistent_z", "volatility_clustering"}
AUTOCORRELATED = {"autocorrelated_errors"}
RETURNS = (
    ("daily stocks", 252),
    ("daily stocks", 1260),
    ("daily stocks", 5000),
    ("monthly portfolios", 240),
    ("GARCH", 1000),
    ("independent t₅", 1000),
)


def each_set(y: Array, x: Array, z: Array | None = None, /, **options: Any) -> list[Any]:
    """Test each data set by itself, on dated rows. Those of stale prices have no result."""
    dates = pd.bdate_range("2000", periods=y.shape[1])
    results = []
    for number, response in enumerate(y):
        own = options if z is None else options | {"z": z[number]}
        series = pd.Series(response, dates)
        with contextlib.suppress(fastbp.RegressionError):
            results.append(fastbp.het_test(series, x[number], **RECOMMENDED, **own))
    return results


def noted(results: list[Any], codes: set[str]) -> float:
    return 100 * np.mean([any(note.code in codes for note in each.notes) for each in results])


def rejected(results: list[Any]) -> float:
    return float(study.rejected(np.array([each.pvalue for each in results])))


def returns_rows(rng: np.random.Generator, sets: int) -> Iterator[Row]:
    for name, n in RETURNS:
        sample = returns.RETURNS[name](rng, sets, n)
        test = partial(each_set, sample.y, sample.market)
        slow = returns.autoregressive(rng, sample, 0.98)
        shares = (
            noted(test(**ARCH), AUTOCORRELATED),
            noted(test(slow, **SERIAL), AUTOCORRELATED),
            noted(test(rng.normal(size=slow.shape)), CLUSTERING),
        )
        yield name, f"{n:,}", *study.cells(shares, digits=1)


def ar_errors(rng: np.random.Generator, sets: int, n: int, coefficient: float) -> Array:
    return lfilter([1], [1, -coefficient], rng.normal(size=(sets, BURN_IN + n)))[:, BURN_IN:]


def around_a_mean(rng: np.random.Generator, errors: Array) -> Sample:
    return Sample(errors, rng.normal(size=(*errors.shape, 1)), np.zeros(len(errors), dtype=int))


def price_pairs(rng: np.random.Generator, errors: Array) -> Sample:
    """Two cointegrated prices, whose spread is the errors."""
    price = 100 + rng.normal(size=errors.shape).cumsum(axis=1)
    return Sample(price + errors, price[..., np.newaxis], np.zeros(len(errors), dtype=int))


CASES: tuple[tuple[str, Callable[..., Sample], tuple[float, ...]], ...] = (
    ("`Arch(4)`", around_a_mean, (0.1, 0.3, 0.5)),
    ("`serial=True`, on price pairs", price_pairs, (0.5, 0.9, 0.98)),
)


def autocorrelated_rows(rng: np.random.Generator, sets: int, n: int = 1000) -> Iterator[Row]:
    for name, build, coefficients in CASES:
        for coefficient in coefficients:
            y, x, _ = build(rng, ar_errors(rng, sets, n, coefficient))
            with_lags = np.concatenate([x[:, 1:], x[:, :-1], y[:, :-1, np.newaxis]], axis=-1)
            if build is around_a_mean:
                plain = each_set(y, x, **ARCH)
                mended = each_set(y[:, 1:], with_lags, **ARCH)
            else:
                plain = each_set(y, x, **SERIAL)
                mended = each_set(y[:, 1:], with_lags, x[:, 1:], **SERIAL)
            shares = rejected(plain), noted(plain, AUTOCORRELATED), rejected(mended)
            yield name, coefficient, *study.cells(shares, digits=1)


def main() -> None:
    sets = study.flags(__doc__, sets=1000, quick=3).parse_args().sets
    study.silence()
    rng = np.random.default_rng(0)
    study.print_table(
        ["test", "AR(1) coefficient", "% rejected", "% warned", "% rejected with lags in X"],
        autocorrelated_rows(rng, sets),
    )
    study.print_table(
        [
            "returns",
            "n",
            "% warned with `Arch(4)`",
            "% warned with `serial=True`",
            "% told to use `serial=True`",
        ],
        returns_rows(rng, sets),
    )


if __name__ == "__main__":
    main()
