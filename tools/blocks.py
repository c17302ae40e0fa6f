"""The block bootstrap of `serial=True`, beside χ² and the saddlepoint, on real and made-up series.

A true null stops drawing after a few large replicates. That keeps its p-value valid at every level,
and makes the study cheap.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from scipy.signal import lfilter

from fastbp import Bootstrap, Saddlepoint, het_rolling

import returns
import study
from returns import BURN_IN, MONTH, YEAR, Sample
from study import Array, Row

STRICT = 0.001
# At the 5% level, both decide exactly as a fixed 199 replicates would.
FOR_THE_LEVEL = {"n_resamples": 199, "stop_after": 10}
FOR_THE_TAIL = {"n_resamples": 4999, "stop_after": 10}
METHODS = "χ²", "saddlepoint", "blocks"
EVENT_DAYS = 10


def overlapping_sums(rng: Generator, sets: int, n: int) -> Sample:
    """A portfolio's return over the next twelve months, at every month, on a slow predictor."""
    monthly = returns.monthly_portfolios(rng, sets, n + 11)
    sums = monthly._replace(y=sliding_window_view(monthly.y, 12, axis=1).sum(axis=-1))
    return sums._replace(market=returns.autoregressive(rng, sums, 0.95))


def cointegrated_prices(rng: Generator, sets: int, n: int) -> Sample:
    """A price is another price, which is a random walk, plus an AR(0.98) error."""
    other = rng.normal(size=(sets, n)).cumsum(axis=1)
    errors = lfilter([1], [1, -0.98], rng.normal(size=(sets, BURN_IN + n)))[:, BURN_IN:]
    return Sample(other + errors, other[..., np.newaxis], np.zeros(sets, dtype=int))


def independent_exponential(rng: Generator, sets: int, n: int) -> Sample:
    return returns.simulated(rng, rng.exponential(size=(sets, n)))


def stocks_with_gaps(rng: Generator, sets: int, n: int) -> Sample:
    sample = returns.daily_stocks(rng, sets, n)
    return sample._replace(y=np.where(rng.random(sample.y.shape) < 0.2, np.nan, sample.y))


def event(rng: Generator, sample: Sample) -> Array:
    """A dummy for a run of days that begins at random."""
    sets, n = sample.y.shape
    since = np.arange(n) - rng.integers(n - EVENT_DAYS + 1, size=(sets, 1))
    return ((since >= 0) & (since < EVENT_DAYS)).astype(float)[..., np.newaxis]


def trend(rng: Generator, sample: Sample) -> Array:
    days = np.broadcast_to(np.arange(sample.y.shape[1]), sample.y.shape)
    return study.standardised(days)[..., np.newaxis]


SERIES = {
    **returns.RETURNS,
    "overlapping 12-month sums": overlapping_sums,
    "cointegrated prices": cointegrated_prices,
    "independent exponential": independent_exponential,
    "daily stocks, a fifth missing": stocks_with_gaps,
}
Z: dict[str, Callable[[Generator, Sample], Array]] = {
    **returns.PLACEBOS,
    "three AR(0.98)": lambda rng, sample: returns.autoregressive(rng, sample, 0.98, 0.98, 0.98),
    "the regressor": lambda rng, sample: sample.market,
    "a ten-day event": event,
    "a trend": trend,
}


class Case(NamedTuple):
    series: str
    n: int
    z: str

    @property
    def labels(self) -> Row:
        return self.series, f"{self.n:,}", self.z

    def draw(self, sets: int) -> tuple[Sample, Array]:
        rng = np.random.default_rng(self.n)
        sample = SERIES[self.series](rng, sets, self.n)
        return sample, Z[self.z](rng, sample)


LABELS = "returns", "n", "Z"
GARCH = Case("GARCH", YEAR, "three AR(0.98)")
PORTFOLIOS = Case("monthly portfolios", 240, "three AR(0.98)")
STOCKS = Case("daily stocks", YEAR, "three AR(0.98)")
OVERLAPPING = Case("overlapping 12-month sums", 360, "the regressor")
SKEWED = Case("independent exponential", 60, "three AR(0.98)")
EVENT = Case("daily stocks", YEAR, "a ten-day event")
LONG_TREND = Case("daily stocks", 5 * YEAR, "a trend")
NULLS = [
    GARCH,
    Case("GARCH", 60, "AR(0.98)"),
    PORTFOLIOS,
    Case("daily stocks", YEAR, "AR(0.98)"),
    STOCKS,
    Case("daily stocks", YEAR, "other years"),
    Case("daily stocks", YEAR, "other moves"),
    EVENT,
    Case("daily stocks, a fifth missing", YEAR, "AR(0.98)"),
    OVERLAPPING,
    SKEWED,
    Case("cointegrated prices", 1000, "the regressor"),
    Case("daily stocks", YEAR, "a trend"),
    LONG_TREND,
]
# The slope of the log variance on Z that is planted in each case.
EFFECTS = {
    Case("daily stocks", YEAR, "other moves"): 0.5,
    Case("daily stocks", YEAR, "AR(0.98)"): 0.5,
    EVENT: 2.2,
    Case("independent t₅", YEAR, "a trend"): 0.5,
}
# A block is this fraction of the series. The default is a half.
BLOCK_DIVISORS = 16, 6, 2
EPISODE_CASES = [
    Case("daily stocks", 10 * YEAR, "other years"),
    Case("daily stocks", 10 * YEAR, "other moves"),
    Case("GARCH", 10 * YEAR, "AR(0.98)"),
]


def by_each_method(y: Array, x: Array, z: Array) -> list[Array]:
    """The p-values of `monotone`, in the order of `METHODS`."""
    options = {"z": z, "serial": True, "variant": "monotone"}
    blocks = study.brief(y, x, method=Bootstrap(rng=0, **FOR_THE_TAIL), **options)
    return [*study.both_laws(y, x, **options), blocks]


def size_of_blocks(y: Array, x: Array, block_size: int | None = None, **options: Any) -> str:
    method = Bootstrap(rng=0, block_size=block_size, **FOR_THE_LEVEL)
    return study.size_cell(study.rejected(study.brief(y, x, serial=True, method=method, **options)))


def size_row(case: Case, sets: int) -> Row:
    sample, z = case.draw(sets)
    found = by_each_method(sample.y, sample.market, z)
    sizes = study.size_cells(map(study.rejected, found))
    multiples = (np.mean(pvalues <= STRICT) / STRICT for pvalues in found[1:])
    return *case.labels, *sizes, *study.cells(multiples, digits=1)


def power_row(case: Case, sets: int) -> Row:
    sample, z = case.draw(sets)
    planted = study.scaled(returns.residuals(sample), z[..., 0], EFFECTS[case])
    found = by_each_method(planted, sample.market, z)[1:]
    power = (study.rejected(each, level) for level in (study.LEVEL, STRICT) for each in found)
    return case.series, case.z, *study.cells(power)


def variant_rows(sets: int) -> Iterator[Row]:
    def sizes(y: Array, x: Array, **options: Array) -> Iterator[str]:
        return (size_of_blocks(y, x, **options, **test) for test in study.TESTS.values())

    for case in (GARCH, PORTFOLIOS, STOCKS, OVERLAPPING, SKEWED):
        sample, z = case.draw(sets)
        yield case.series, case.z, *sizes(sample.y, sample.market, z=z)

    # Here Z is related to the variance, but only through the control.
    sample, z = STOCKS.draw(sets)
    noise = z[..., :1]
    volatility = returns.market_volatility(sample.starts, YEAR)
    found = sizes(sample.y, sample.market, z=volatility + noise, controls=volatility)
    yield STOCKS.series, "follows a control, the market's volatility", *found
    control = z[..., 1:2]
    planted = study.scaled(returns.residuals(sample), control[..., 0], 0.5)
    found = sizes(planted, sample.market, z=control + noise, controls=control)
    yield STOCKS.series, "follows a control that has a planted effect", *found


def block_size_row(case: Case, sets: int) -> Row:
    sample, z = case.draw(sets)
    sizes = (
        size_of_blocks(sample.y, sample.market, case.n // divisor, z=z, variant="monotone")
        for divisor in BLOCK_DIVISORS
    )
    return *case.labels, *sizes


def episode_row(case: Case, series: int) -> Row:
    """The percentage of series with an episode, in windows of a year that are a month apart."""
    sample, z = case.draw(series)
    y, x, z = (part.swapaxes(0, 1) for part in (sample.y, sample.market, z))
    options = {"serial": True, "variant": "monotone", "detail": "brief", "progress": False}

    def flagged(method: Saddlepoint | Bootstrap | None) -> float:
        windows = het_rolling(
            y, x, z=z, window=YEAR, step=MONTH, method=method, workers=1, **options
        )
        return 100 * windows.episodes().to_polars()["response"].n_unique() / series

    methods = None, Saddlepoint(), Bootstrap(19_999, rng=0, stop_after=20)
    return case.series, case.z, *study.cells(map(flagged, methods), digits=1)


def main() -> None:
    sets = study.flags(__doc__, sets=10_000, quick=2).parse_args().sets
    study.silence()
    study.print_table(
        [*LABELS, *METHODS, *(f"{method}, multiple at {STRICT}" for method in METHODS[1:])],
        (size_row(case, sets) for case in NULLS),
    )
    study.print_table(["returns", "Z", *study.TESTS], variant_rows(sets // 2))
    study.print_table(
        [*LABELS, *(f"blocks of n / {divisor}" for divisor in BLOCK_DIVISORS)],
        (block_size_row(case, sets // 2) for case in (GARCH, LONG_TREND)),
    )
    levels = (f"{method} at {level}" for level in ("5%", "0.1%") for method in METHODS[1:])
    study.print_table(
        ["returns", "Z", *levels], (power_row(case, max(sets // 20, 1)) for case in EFFECTS)
    )
    study.print_table(
        ["returns", "Z", *(f"{method}, % with an episode" for method in METHODS)],
        (episode_row(case, max(sets // 25, 2)) for case in EPISODE_CASES),
    )


if __name__ == "__main__":
    main()
