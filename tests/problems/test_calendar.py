"""Windows and steps in calendar time, against pandas' own arithmetic of dates."""

import datetime

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from pandas import offsets

from fastbp import het_grouped, het_rolling

import reference_windows as reference
from helpers import assert_agrees, sample

pytestmark = pytest.mark.filterwarnings("ignore::fastbp.RegressionWarning")

# Without Memorial Day 2021, so that one month ends before its last weekday.
DAYS = pd.bdate_range("2019-11-13", "2021-08-17").drop(pd.Timestamp("2021-05-31"))
MONTH_ENDS = pd.date_range("2010-01", "2021-06", freq="BME")


def roll(times, **options):
    y, x = sample(len(times), k=1)
    return het_rolling(y, x, time=times, **options)


@pytest.mark.parametrize(
    "times",
    [
        MONTH_ENDS,
        MONTH_ENDS.append(pd.DatetimeIndex(["2021-06-10"])),
        MONTH_ENDS.to_period("M"),
        MONTH_ENDS.tz_localize("Asia/Tokyo"),
        MONTH_ENDS.to_numpy().astype("M8[M]"),
        list(MONTH_ENDS.strftime("%Y-%m")),
        list(MONTH_ENDS.date),
        pd.date_range("2010-01", "2021-06", freq="BMS"),
    ],
)
def test_sixty_months_of_monthly_data_are_sixty_rows(times):
    expected = np.minimum(np.arange(len(times)) + 1, 60)
    for step in (1, "1M"):
        assert_array_equal(roll(times, window="60M", step=step).nobs, expected)


@pytest.mark.parametrize(
    "window",
    [
        *("12ME", "12BME", "12MS", "4Q", "4QE", "4QE-NOV", "Y", "1YE", "1A"),
        *(offsets.MonthEnd(12), offsets.QuarterEnd(4), offsets.BYearEnd(), offsets.YearBegin()),
        *(pd.DateOffset(years=1), 2 * pd.DateOffset(months=6), np.timedelta64(1, "Y")),
    ],
)
def test_ways_to_spell_a_year(window):
    assert_array_equal(
        roll(DAYS, window=window, step=9).nobs, roll(DAYS, window="12M", step=9).nobs
    )


@pytest.mark.parametrize("months", [1, 7])
def test_daily_windows_go_back_to_the_same_day_or_hold_whole_months(months):
    last = ~DAYS.to_period("M").duplicated(keep="last")
    last[-1] = False
    expected = [len(reference.month_window(DAYS, i, months, last[i])) for i in range(len(DAYS))]
    results = roll(DAYS, window=f"{months}M")
    assert_array_equal(results.nobs, expected)
    monthly = roll(DAYS, window=f"{months}M", step="1M")
    assert_agrees(monthly, results, slice(-1), last)
    assert monthly.nobs[-1] == len(reference.month_window(DAYS, len(DAYS) - 1, months, True))


@pytest.mark.parametrize(
    ("step", "period"),
    [
        *[(name, name) for name in ("M", "Q", "Y", "W", "W-WED", "D")],
        *[("3M", "Q"), ("QE-JAN", "Q-JAN"), ("7D", "W"), ("5B", "W-FRI"), ("24h", "D")],
        (offsets.YearEnd(month=6), "Y-JUN"),
        (offsets.Week(weekday=4), "W-FRI"),
        (datetime.timedelta(weeks=1), "W"),
    ],
)
@pytest.mark.parametrize("zone", [None, "Pacific/Auckland"])
def test_a_step_tests_the_last_row_of_each_period(step, period, zone):
    times = pd.date_range("1968-10-03", periods=700, freq="31h", tz=zone)
    last = ~times.tz_localize(None).to_period(period).duplicated(keep="last")
    results = roll(times, window=20, step=step)
    assert list(results.to_pandas().time) == list(times[last])
    assert_array_equal(results.pvalue, roll(times, window=20).pvalue[last])


@pytest.mark.parametrize(
    "offset", [offsets.BDay(21), offsets.CDay(21, holidays=["2020-07-03", "2020-12-25"])]
)
@pytest.mark.parametrize("times", [DAYS, pd.date_range("2020-06", periods=400, freq="17h")])
def test_business_days_count_back_as_pandas_does(offset, times):
    expected = [np.sum(times[: i + 1] > time - offset) for i, time in enumerate(times)]
    assert_array_equal(roll(times, window=offset).nobs, expected)
    if offset == offsets.BDay(21):
        assert_array_equal(roll(times, window="21B").nobs, expected)


@pytest.mark.parametrize("convert", [pd.Series, pl.from_pandas])
def test_zoned_months_follow_the_local_calendar(convert):
    times = pd.date_range("2024-09-25", periods=900, freq="2h", tz="America/New_York")
    results = roll(convert(pd.Series(times)), window="1M", step="1M")
    assert_array_equal(results.nobs, np.unique(times.month, return_counts=True)[1])


def test_the_repeated_hour_of_autumn_is_two_steps():
    times = pd.date_range("2024-11-03", periods=300, freq="min", tz="America/New_York")
    assert_array_equal(roll(times, window="1h", step="1h").nobs, [60] * 5)


@pytest.fixture(scope="module")
def panel():
    """Firms that trade on different days."""
    y, x = sample(3 * len(DAYS), k=1)
    firms = np.repeat(["a", "b", "c"], len(DAYS))
    table = pd.DataFrame({"firm": firms, "day": np.tile(DAYS, 3), "y": y, "x": x[:, 0]})
    return table.sample(frac=0.8, random_state=0).reset_index(drop=True)


def test_a_step_as_long_as_the_window_gives_separate_tests(panel):
    options = {"data": panel, "groups": "firm", "time": "day", "window": "1M", "step": "1M"}
    results = het_rolling("y", "x", **options)
    table = panel.assign(month=panel.day.dt.to_period("M")).sort_values("day")
    months = het_grouped("y", "x", data=table, groups=["firm", "month"])
    assert_array_equal(results.to_pandas().sort_values(["firm", "day"]).pvalue, months.pvalue)
    assert_array_equal(panel.day[results.pvalue.index], results.labels)


@pytest.mark.parametrize(("window", "step"), [("6M", "1M"), ("1Q", 1), ("40B", "2W"), (50, "10B")])
def test_a_dask_table_gives_the_same_windows(panel, window, step):
    options = {"groups": "firm", "time": "day", "window": window, "step": step}
    lazy = het_rolling("y", "x", data=dd.from_pandas(panel, npartitions=3), **options)
    tables = (
        lazy.compute(scheduler="sync"),
        het_rolling("y", "x", data=panel, **options).to_pandas(),
    )
    found, expected = (table.sort_values(["firm", "day"], ignore_index=True) for table in tables)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)


@pytest.mark.parametrize("levels", [["firm", "day"], ["day", "firm"]])
@pytest.mark.parametrize("window", ["90D", "3M"])
def test_an_index_of_firms_and_dates_serves(panel, levels, window):
    indexed = panel.set_index(levels)
    expected = het_rolling("y", "x", data=panel, groups="firm", time="day", window=window)
    results = het_rolling("y", "x", data=indexed, groups="firm", window=window)
    pd.testing.assert_frame_equal(results.to_pandas(), expected.to_pandas())
    with pytest.raises(ValueError, match="several rows for each date"):
        het_rolling("y", "x", data=indexed, window=window)


@pytest.mark.parametrize("unit", ["s", "us", "ns"])
@pytest.mark.parametrize("span_unit", ["s", "ns"])
def test_three_centuries_do_not_overflow(unit, span_unit):
    times = pd.date_range("1700", "2020" if unit == "ns" else "2700", freq="QS", unit=unit)
    days = times.to_numpy().astype("M8[D]").astype(int)
    span = pd.Timedelta(days=3650).as_unit(span_unit)
    expected = np.arange(len(days)) + 1 - np.searchsorted(days, days - 3650, side="right")
    assert_array_equal(roll(times, window=span).nobs, expected)
    ends = np.append(np.diff((days + 3) // 3650) > 0, True)
    assert_array_equal(roll(times, window=span, step=span).nobs, expected[ends])
    longer = np.arange(len(days)) + 1 - np.searchsorted(days, days - 3650, side="left")
    assert_array_equal(roll(times, window=span + pd.Timedelta(1, "ns")).nobs, longer)
    assert len(roll(times, window=9, step="7ns")) == len(times)
    assert roll(times, window="110000D").nobs[-1] == np.sum(days > days[-1] - 110_000)


@pytest.mark.parametrize("name", ["BME", "BQE", "BQE-FEB", "BYE", "BYE-JUN", "ME", "QE-FEB"])
def test_business_months_end_on_their_last_weekday(name):
    times = pd.date_range("2017-01-02", "2020-02-12", freq="11h")
    bins = pd.Series(times, times).resample(name)
    for offset in (name, pd.tseries.frequencies.to_offset(name)):
        results = roll(times, window=offset, step=offset)
        assert list(results.labels) == list(bins.last())
        assert_array_equal(results.nobs[:-1], bins.size()[:-1])


@pytest.mark.parametrize(
    "offset",
    [
        *(pd.DateOffset(days=3), pd.DateOffset(weeks=1), pd.DateOffset(days=1, hours=6)),
        *(pd.DateOffset(hours=30), pd.DateOffset(2), offsets.Week(), offsets.Hour(30)),
    ],
    ids=repr,
)
def test_an_offset_crosses_a_change_of_the_clocks_as_in_pandas(offset):
    times = pd.date_range("2024-03-01", "2024-03-25", freq="h", tz="America/New_York")
    times = times[times.hour % 6 != 2]  # pandas cannot count back to the hour that spring skips
    expected = [np.sum(times[: i + 1] > time - offset) for i, time in enumerate(times)]
    assert_array_equal(roll(times, window=offset).nobs, expected)


def test_nanoseconds_are_kept():
    times = np.arange(0, 10_000, 100).astype("M8[ns]")
    for window in (pd.Timedelta("2900ns"), "2900ns", offsets.Nano(2900)):
        assert roll(times, window=window).nobs[-1] == 29
        assert roll(pd.DatetimeIndex(times, tz="Asia/Tokyo"), window=window).nobs[-1] == 29


@pytest.mark.parametrize(
    "convert", [pd.Series, pd.Series.to_numpy, pd.Series.tolist, pl.from_pandas]
)
def test_durations_are_times(convert):
    times = convert(pd.Series(pd.to_timedelta(np.arange(100), "s")))
    assert_array_equal(roll(times, window="30s", step="20s").nobs, [20, 30, 30, 30, 30])
    with pytest.raises(TypeError, match="durations, which have no calendar"):
        roll(times, window="1M")


@pytest.mark.parametrize("window", ["9999999Y", "99999999B"])
def test_a_window_longer_than_any_date_holds_every_row(window):
    assert_array_equal(roll(DAYS.as_unit("ns"), window=window).nobs, np.arange(len(DAYS)) + 1)


@pytest.mark.parametrize("n", [0, 5])
def test_no_row_has_a_time(n):
    times = np.full(n, np.datetime64("NaT"), dtype="M8[D]")
    assert len(roll(times, window="3M", step="1M")) == 0
    assert_array_equal(roll(times, window="3M").nobs, np.zeros(n))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": "0M"}, "positive span"),
        ({"window": offsets.BDay(-3)}, "positive span"),
        ({"window": "1.5Y"}, "or a span such as"),
        ({"window": pd.DateOffset(month=3)}, "or a span such as"),
        ({"window": offsets.SemiMonthEnd()}, "or a span such as"),
        ({"window": offsets.BDay(5, normalize=True)}, "leave out normalize"),
        ({"window": f"{10**20}D"}, "too long"),
        ({"window": 30, "step": "expanding"}, "step must be a number of rows, or a span"),
        ({"window": 30, "step": "MS"}, "a step tests at its last row; use '1M'"),
        ({"window": 30, "step": "1M"}, "a calendar step needs dates; pass time="),
        ({"window": 30, "step": "1M", "time": np.arange(120)}, "but time holds numbers"),
    ],
)
def test_a_wrong_span(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        het_rolling(*sample(), **options)
