"""Whether a series is daily, monthly and so on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from fastbp._cli.used_columns import side_by_side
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
    """The day of each time, in its own zone. None for numbers, unless they are years."""
    if times is not None and times.dtype in (pl.Date, pl.Datetime):
        return times.dt.date()
    if times is not None and times.dtype.is_integer() and times.is_between(*YEARS).all():
        return pl.select(pl.date(pl.lit(times), 1, 1)).to_series()
    return None


def period_of(days: pl.Series, groups: Sequence[pl.Series] = ()) -> Period:
    """The nearest to the usual step between the days of a series, in whatever order they come."""
    table = side_by_side([days.to_physical(), *groups])
    day, *keys = table.columns
    step = pl.col(day).sort().diff()
    steps = table.select(step.over(keys) if keys else step).to_series().to_numpy()
    steps = steps[steps > 0]
    usual = np.quantile(steps, 0.5, method="lower") if len(steps) else 1
    if usual <= LONG_WEEKEND:
        return DAY
    return min(_PERIODS, key=lambda period: abs(np.log(usual / period.days)))
