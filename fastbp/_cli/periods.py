"""Whether a series is daily, monthly and so on."""

import datetime
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from fastbp._cli.used_columns import side_by_side
from fastbp._common import Array
from fastbp._files.cell_forms import YEARS


class Period(NamedTuple):
    name: str
    adjective: str
    span: str  # in polars' words
    days: float
    per_year: int

    def start(self, days: pl.Series) -> pl.Series:
        return days.dt.truncate(self.span)


LONG_WEEKEND = 4
DAY = Period("day", "daily", "1d", 1, 252)
_PERIODS = (
    DAY,
    Period("week", "weekly", "1w", 7, 52),
    Period("month", "monthly", "1mo", 30.4, 12),
    Period("quarter", "quarterly", "1q", 91.3, 4),
    Period("year", "yearly", "1y", 365.25, 1),
)


def local_days(times: pl.Series | None) -> pl.Series | None:
    """Return the day of each time in its own zone. Return None for numbers other than years."""
    if times is not None and times.dtype in (pl.Date, pl.Datetime):
        return times.dt.date()
    if times is not None and times.dtype.is_integer() and times.is_between(*YEARS).all():
        return pl.select(pl.date(pl.lit(times), 1, 1)).to_series()
    return None


def has_several_times_a_day(times: pl.Series, groups: Sequence[pl.Series] = ()) -> bool:
    if times.dtype != pl.Datetime:
        return False
    distinct_times = side_by_side([*groups, times]).n_unique()
    distinct_days = side_by_side([*groups, times.dt.date()]).n_unique()
    return distinct_times > distinct_days


def _steps(times: pl.Series, groups: Sequence[pl.Series]) -> Array:
    """Return the steps between successive times of each series, in polars' stored unit."""
    table = side_by_side([times.to_physical(), *groups])
    time, *keys = table.columns
    step = pl.col(time).sort().diff()
    steps = table.select(step.over(keys) if keys else step).to_series().to_numpy()
    return np.asarray(steps[steps > 0])


def bar_length(times: pl.Series, groups: Sequence[pl.Series] = ()) -> datetime.timedelta | None:
    """Return the usual time between the rows of an intraday series, or None for a single time."""
    steps = _steps(times.dt.cast_time_unit("us"), groups)
    if not len(steps):
        return None
    # Nights, and bars in which nothing was traded, lengthen many of the steps.
    return datetime.timedelta(microseconds=float(np.quantile(steps, 0.25, method="lower")))


def intraday_period(times: pl.Series) -> Period:
    """Make the period of an intraday series, in which each row stands for a share of a day."""
    rows_per_day = times.n_unique() / times.dt.date().n_unique()
    return Period(
        "exact time", "intraday", "1ns", 1 / rows_per_day, round(DAY.per_year * rows_per_day)
    )


def period_of(days: pl.Series, groups: Sequence[pl.Series] = ()) -> Period:
    """Return the period that is nearest to the usual step between the days of a series."""
    steps = _steps(days, groups)
    usual = np.quantile(steps, 0.5, method="lower") if len(steps) else 1
    if usual <= LONG_WEEKEND:
        return DAY
    return min(_PERIODS, key=lambda period: abs(np.log(usual / period.days)))
