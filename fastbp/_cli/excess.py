"""The steps from prices and factors to excess returns: match, difference, scale and subtract."""

import argparse

import numpy as np
import polars as pl

from fastbp._cli import checks, returns, units
from fastbp._cli.factors import Factors
from fastbp._cli.periods import DAY, Period, local_days, period_of
from fastbp._cli.used_columns import Columns, side_by_side
from fastbp._files.dates import format_advice

# Without dates, returns are judged as if they lay between daily and monthly ones.
_UNKNOWN_PER_YEAR = 52


def days_to_match(columns: Columns) -> pl.Series:
    time = columns.time
    advice = "name a column of dates with --time"
    if (days := local_days(time)) is not None:
        return days
    if time is not None and time.dtype.is_numeric():
        advice += f"; {time.name!r} holds numbers, so {format_advice(time)}"
    raise ValueError(f"--factors matches rows by date; {advice}")


def _is_intraday(columns: Columns, days: pl.Series) -> bool:
    assert columns.time is not None
    by_time, by_day = (side_by_side([*columns.groups, times]) for times in (columns.time, days))
    return by_time.n_unique() > by_day.n_unique()


def _match_periods(columns: Columns, factors: Factors, from_prices: bool) -> Period:
    days = days_to_match(columns)
    ours = period_of(days, columns.groups)
    theirs = factors.period
    other = f"{factors.source} is {theirs.adjective}"
    if _is_intraday(columns, days):
        raise ValueError(f"the rows are several to a day, but {other}")
    if from_prices and ours == DAY and theirs != DAY:
        returns.keep_period_ends(columns, days, theirs)
    elif ours != theirs:
        raise ValueError(f"the rows are {ours.adjective} but {other}; use {ours.adjective} factors")
    return theirs


def _factor_names(
    columns: Columns, arguments: argparse.Namespace, factors: Factors | None
) -> set[str]:
    """The rate, and the columns of the second file or, without one, the other regressors."""
    names = {*(columns.from_factors if factors else columns.data), arguments.rf}
    names -= {*columns.responses, *columns.all_names_of(arguments.prices or []), arguments.weights}
    return {name for name in names if isinstance(columns.data.get(name), np.ndarray)}


def _settle_units(
    columns: Columns, arguments: argparse.Namespace, factors: Factors | None, per_year: int
) -> None:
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
    if factors:
        per_year = _match_periods(columns, factors, bool(arguments.returns)).per_year
    elif (days := local_days(columns.time)) is not None:
        per_year = period_of(days, columns.groups).per_year
    if arguments.returns:
        settled = {*assets, *columns.from_factors, arguments.rf, arguments.weights}
        others = [name for name in columns.data if name not in settled]
        checks.warn_of_price_regressors(columns, others)
        returns.to_returns(columns, assets, log)
    if factors:
        factors.drop_unmatched(columns, days_to_match(columns))
    _settle_units(columns, arguments, factors, per_year)
    if arguments.rf:
        returns.subtract_rate(columns, assets, arguments.rf, log)
