"""Stretches of real and simulated returns, and placebos for Z that cannot explain them."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

import study
from study import Array

YEAR, MONTH = 252, 21
# Simulated series first run this long, to forget how they began.
BURN_IN = 250


class Sample(NamedTuple):
    y: Array  # (sets, n)
    market: Array  # (sets, n, 1)
    starts: Array  # where in history each stretch begins


def _stretches(assets: Array, market: Array, rng: np.random.Generator, sets: int, n: int) -> Sample:
    starts = rng.integers(len(assets) - n, size=sets)
    rows = starts[:, np.newaxis] + np.arange(n)
    columns = rng.integers(assets.shape[1], size=(sets, 1))
    return Sample(assets[rows, columns], market[rows, np.newaxis], starts)


def daily_stocks(rng: np.random.Generator, sets: int, n: int) -> Sample:
    stocks, index = study.daily_returns()
    return _stretches(stocks.to_numpy(), index.to_numpy(), rng, sets, n)


@functools.cache
def _french() -> tuple[Array, Array]:
    from linearmodels.datasets import french

    table = french.load()
    return table.loc[:, "NoDur":].sub(table["RF"], axis=0).to_numpy(), table["MktRF"].to_numpy()


def monthly_portfolios(rng: np.random.Generator, sets: int, n: int) -> Sample:
    return _stretches(*_french(), rng, sets, n)


def simulated(rng: np.random.Generator, errors: Array) -> Sample:
    return Sample(errors, rng.normal(size=(*errors.shape, 1)), np.zeros(len(errors), dtype=int))


def garch(rng: np.random.Generator, sets: int, n: int) -> Sample:
    """GARCH(1, 1) with coefficients 0.08 and 0.90, and normal shocks."""
    errors, variance = rng.normal(size=(BURN_IN + n, sets)), np.ones(sets)
    for today in errors:
        today *= np.sqrt(variance)
        variance = 0.02 + 0.08 * today**2 + 0.90 * variance
    return simulated(rng, errors[BURN_IN:].T)


def independent_t5(rng: np.random.Generator, sets: int, n: int) -> Sample:
    return simulated(rng, rng.standard_t(5, (sets, n)))


def residuals(sample: Sample) -> Array:
    """Of least squares on the market, so that an effect can be planted in them alone."""
    market = study.standardised(sample.market[..., 0])
    y = sample.y - sample.y.mean(axis=1, keepdims=True)
    return y - market * (market * y).mean(axis=1, keepdims=True)


def autoregressive(rng: np.random.Generator, sample: Sample, *coefficients: float) -> Array:
    """(sets, n, a column for each coefficient), standardised."""
    sets, n = sample.y.shape
    series = [lfilter([1], [1, -c], rng.normal(size=(sets, BURN_IN + n))) for c in coefficients]
    return np.stack([study.standardised(values[:, BURN_IN:]) for values in series], axis=-1)


def market_volatility(starts: Array, n: int) -> Array:
    """The index's standard deviation over the last month, (sets, n, 1), standardised."""
    volatility = study.daily_returns()[1].rolling(MONTH).std().bfill().to_numpy()
    return study.standardised(volatility[starts[:, np.newaxis] + np.arange(n)])[..., np.newaxis]


def _elsewhere(rng: np.random.Generator, sample: Sample) -> Array:
    """The starts of stretches at least a year away from those of the returns."""
    n = sample.y.shape[1]
    span, gap = len(study.daily_returns()[1]) - n, n + YEAR
    shifts = rng.integers(gap, span - gap, size=len(sample.y))
    return (sample.starts + shifts) % span


def other_years(rng: np.random.Generator, sample: Sample) -> Array:
    """The market's volatility in another stretch."""
    return market_volatility(_elsewhere(rng, sample), sample.y.shape[1])


def other_moves(rng: np.random.Generator, sample: Sample) -> Array:
    """The size of the market's daily moves in another stretch, where a few days have leverage."""
    rows = _elsewhere(rng, sample)[:, np.newaxis] + np.arange(sample.y.shape[1])
    return study.standardised(np.abs(study.daily_returns()[1].to_numpy()[rows]))[..., np.newaxis]


RETURNS = {
    "daily stocks": daily_stocks,
    "monthly portfolios": monthly_portfolios,
    "GARCH": garch,
    "independent t₅": independent_t5,
}
PLACEBOS: dict[str, Callable[[np.random.Generator, Sample], Array]] = {
    "independent": lambda rng, sample: autoregressive(rng, sample, 0),
    "AR(0.98)": lambda rng, sample: autoregressive(rng, sample, 0.98),
    "three AR": lambda rng, sample: autoregressive(rng, sample, 0.98, 0.95, 0.995),
    "other years": other_years,
    "other moves": other_moves,
}
