"""The steps from prices and factors to excess returns: match, difference, scale and subtract."""

import argparse

import numpy as np
import polars as pl

from fastbp._cli import checks, returns, units
from fastbp._cli.factors import Factors
from fastbp._cli.order import repeats
from fastbp._cli.periods import DAY, Period, has_several_times_a_day, local_days, period_of
from fastbp._cli.used_columns import Columns
from fastbp._files.dates import format_advice

# Without dates, returns are judged as if they lay between daily and monthly ones.
_UNKNOWN_PER_YEAR = 52
# Irregular times never have quite the same usual step, but bars of 10 and 15 minutes must differ.
_BAR_LENGTH_TOLERANCE = 1.4


def times_to_match(columns: Columns) -> pl.Series:
    """Return the first file's dates, with their times of day if they have any."""
    time = columns.time
    advice = "name a column of dates with --time"
    if time is not None and (days := local_days(time)) is not None:
        return time if time.dtype == pl.Datetime else days.alias(time.name)
    if time is not None and time.dtype.is_numeric():
        advice += f"; {time.name!r} holds numbers, so {format_advice(time)}"
    raise ValueError(f"--factors matches rows by date, but the first file has no dates; {advice}")


def _check_bar_lengths(columns: Columns, factors: Factors) -> None:
    """Refuse intraday files whose returns cover different spans of time."""
    ours, theirs = factors.bar_lengths(times_to_match(columns), columns.groups)
    if ours and theirs and max(ours, theirs) > _BAR_LENGTH_TOLERANCE * min(ours, theirs):
        raise ValueError(
            f"the rows of the first file are usually {ours} apart, but those of {factors.source} "
            f"are {theirs} apart; give both files the same frequency"
        )


def _match_periods(columns: Columns, factors: Factors, from_prices: bool) -> Period:
    """Bring the rows to the factors' period, or refuse them if that cannot be done."""
    times = times_to_match(columns)
    days = times.dt.date()
    ours = period_of(days, columns.groups)
    theirs = factors.period
    other = f"{factors.source} is {theirs.adjective}"
    shares_dates = from_prices and repeats(columns).any()
    if shares_dates or has_several_times_a_day(times, columns.groups):
        raise ValueError(
            f"the first file has several rows to a day, but {other}; give both files the same "
            "frequency"
        )
    if from_prices and ours == DAY and theirs != DAY:
        returns.keep_period_ends(columns, days, theirs)
    elif ours != theirs:
        raise ValueError(f"the rows are {ours.adjective} but {other}; use {ours.adjective} factors")
    return theirs


def _factor_names(
    columns: Columns, arguments: argparse.Namespace, factors: Factors | None
) -> set[str]:
    """Name the rate and the second file's columns. Without that file, name the regressors."""
    names = {*(columns.from_factors if factors else columns.data), arguments.rf}
    names -= {*columns.responses, *columns.all_names_of(arguments.prices or []), arguments.weights}
    return {name for name in names if isinstance(columns.data.get(name), np.ndarray)}


def _settle_units(
    columns: Columns, arguments: argparse.Namespace, factors: Factors | None, per_year: int
) -> None:
    """Check the units, and turn percentages into fractions. A year has `per_year` rows."""
    data = columns.data
    rate = arguments.rf
    names = _factor_names(columns, arguments, factors)
    responses = [data[name] for name in columns.responses]
    unsure = rate and not (arguments.percent or arguments.returns)
    if unsure and all(map(checks.is_level, responses)):
        raise ValueError(
            "--rf needs returns, but the responses look like prices; add --returns simple"
        )
    if factors:
        evidence = factors.all_but(rate or "")
    else:
        evidence = [data[name] for name in sorted(names - {rate})]
    looks = units.InPercent(
        responses=False if arguments.returns else units.look_like_percent(responses, per_year),
        factors=units.look_like_percent(evidence, per_year),
    )
    yearly_rate = units.typical_size(data[rate]) * per_year if rate else None
    units.check_units(looks, arguments.percent, yearly_rate, columns.messages)
    in_percent = units.stated_by(arguments.percent)
    for side, is_percent in zip((columns.responses, names), in_percent, strict=True):
        if is_percent:
            data.update({name: data[name] / 100 for name in side})


def make_excess_returns(
    columns: Columns, arguments: argparse.Namespace, factors: Factors | None
) -> None:
    assets = columns.responses + columns.all_names_of(arguments.prices or [])
    log = arguments.returns == "log"
    per_year = _UNKNOWN_PER_YEAR
    if factors and factors.is_intraday:
        _check_bar_lengths(columns, factors)
        per_year = factors.period.per_year
    elif factors:
        per_year = _match_periods(columns, factors, bool(arguments.returns)).per_year
    elif (days := local_days(columns.time)) is not None:
        per_year = period_of(days, columns.groups).per_year
    if arguments.returns:
        settled = {*assets, *columns.from_factors, arguments.rf, arguments.weights}
        others = [name for name in columns.data if name not in settled]
        checks.warn_of_price_regressors(columns, others)
        returns.to_returns(columns, assets, log)
    if factors:
        factors.drop_unmatched(columns, times_to_match(columns))
    _settle_units(columns, arguments, factors, per_year)
    if arguments.rf:
        returns.subtract_rate(columns, assets, arguments.rf, log)
