"""From prices to returns, and on to excess returns."""

import numpy as np
import polars as pl

from fastbp._cli.periods import LONG_WEEKEND, Period, local_days, period_of
from fastbp._cli.used_columns import NO_ROW, Columns
from fastbp._common import Array
from fastbp._files.sheet import fold

# CRSP writes a price as negative if it is the middle of bid and ask, and as 0 if there is none.
_CRSP_PRICES = "prc", "altprc"
# A period's last price is at most this many days before its end, unless the prices stop early.
_LAST_DAYS = 5


def _prices(columns: Columns, name: str) -> Array:
    prices = np.asarray(columns.data[name])
    if not (wrong := prices <= 0).any():
        return prices
    if fold(name) in _CRSP_PRICES:
        columns.messages.add(
            f"{name!r} is negative or 0 on {columns.where(wrong)}; as in CRSP, the sign was "
            "dropped and 0 is missing"
        )
        return np.where(prices == 0, np.nan, np.abs(prices))
    row = int(np.argmax(wrong))
    raise ValueError(
        f"{columns.unit} {columns.places[row]}, column {name!r}: {prices[row]:g} is not a price; "
        "if it marks a missing price, give it to --na; if the column does not hold prices, name "
        "the others with --y, or leave out --returns"
    )


def _days_since(days: pl.Series, previous: Array) -> Array:
    """Count the days from each row's previous row, with NaN for the first of a series."""
    counts = days.to_physical().to_numpy().astype(float)
    return np.where(previous == NO_ROW, np.nan, counts - counts[previous])


def keep_period_ends(columns: Columns, days: pl.Series, period: Period) -> None:
    """Of daily prices, keep the last of each period."""
    starts = period.start(days)
    previous = columns.previous()
    superseded = np.zeros(len(days), dtype=bool)
    superseded[previous[_days_since(starts, previous) == 0]] = True
    early = (period.start(days.dt.offset_by(f"{_LAST_DAYS}d")) == starts).to_numpy()
    early &= ~np.isin(np.arange(len(days)), previous)  # only a series' last row can be early
    columns.messages.add(
        f"the factors are {period.adjective}, so each {period.name}'s last row was taken"
    )
    columns.take(np.flatnonzero(~superseded))
    columns.leave_out(early[~superseded], f"the prices stop before the {period.name} ends")


def to_returns(columns: Columns, names: list[str], log: bool) -> None:
    """Turn prices in date order into returns. The first row of each series is left out."""
    previous = columns.previous()
    for name in dict.fromkeys(names):
        prices = _prices(columns, name)
        with np.errstate(all="ignore"):  # infinite prices have had their note
            ratios = prices / prices[previous]
            columns.data[name] = np.log(ratios) if log else ratios - 1
    if (days := local_days(columns.time)) is not None:
        usual = period_of(days, columns.groups).days
        long = _days_since(days, previous) > 1.5 * usual + LONG_WEEKEND
        if long.any():
            columns.messages.add(f"the returns on {columns.where(long)} span a gap in the dates")
    columns.leave_out(previous == NO_ROW, "no earlier price for a return")


def subtract_rate(columns: Columns, names: list[str], rate: str, log: bool) -> None:
    rates = np.log1p(columns.data[rate]) if log else columns.data[rate]
    for name in dict.fromkeys(names):
        columns.data[name] = columns.data[name] - rates
