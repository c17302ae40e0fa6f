"""Groups and windows: each equals het_test on its own rows."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fastbp import (
    Arch,
    RegressionError,
    RegressionWarning,
    Status,
    het_grouped,
    het_rolling,
    het_test,
)

from helpers import FACTORS, assert_agrees, assert_identical, sample

lenient = pytest.mark.filterwarnings("ignore::fastbp.RegressionWarning")


def assert_same_outcome(results, at, y, x, **options):
    try:
        single = het_test(y, x, **options)
    except RegressionError as error:
        assert results.status[at] == error.status
    else:
        assert_agrees(results, single, at)


@lenient
@pytest.mark.parametrize(("keys", "x"), [("nr", ["exper"]), (["year", "union"], ["educ", "hours"])])
def test_real_groups(wages, keys, x):
    data = wages.sample(frac=1, random_state=0)
    results = het_grouped("lwage", x, data=data, groups=keys)
    groups = list(data.groupby(keys))
    assert list(results.labels) == [key for key, _ in groups]
    assert results.ok.mean() > 0.9
    for i, (_, rows) in enumerate(groups):
        assert_same_outcome(results, i, rows.lwage, rows[x])


@pytest.mark.parametrize("z", ["x", Arch(2)])
def test_real_windows(french, z):
    y, x = french[["NoDur", "Enrgy"]], french[FACTORS]
    results = het_rolling(y, x, window=60, z=z)
    assert results.pvalue.shape == y.shape
    assert list(results.responses) == ["NoDur", "Enrgy"]
    assert_array_equal(results.labels, french.index)
    assert not results.ok[:59].any()
    assert results.ok[59:].all()
    y, x = y.to_numpy(), x.to_numpy()
    for stop in range(60, len(y) + 1):
        rows, j = slice(stop - 60, stop), stop % 2
        assert_agrees(results, het_test(y[rows, j], x[rows], z=z), (stop - 1, j))


DAY = datetime.date(2020, 1, 1)
KEYS = {
    "integers": [5, -2, 10**15],
    "small integers": [2, 0, 1],
    "floats": [0.5, -1.5, 2.0],
    "text": ["NA", "007", "=b"],
    "flags": [True, False],
    "dates": [DAY + datetime.timedelta(days) for days in (9, 0, 4)],
}


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table, dict])
@pytest.mark.parametrize("kind", KEYS)
@pytest.mark.parametrize("layout", ["runs", "mixed", "split runs"])
@pytest.mark.parametrize("gap", [False, True])
def test_keys_of_any_type(table, kind, layout, gap):
    y, x = sample(k=1)
    levels = KEYS[kind]
    spread = {"runs": 120 // len(levels), "mixed": 1, "split runs": 10}[layout]
    keys = [levels[i // spread % len(levels)] for i in range(120)]
    if gap:
        keys[0] = keys[-1] = None
    data = table({"y": y, "x": x[:, 0], "key": keys})
    if gap:
        with pytest.warns(RegressionWarning, match="^2 rows with a missing group key"):
            results = het_grouped("y", "x", data=data, groups="key")
        with pytest.raises(ValueError, match="groups is missing in 2 rows"):
            het_grouped("y", "x", data=data, groups="key", nan_policy="raise")
    else:
        results = het_grouped("y", "x", data=data, groups="key")
    assert results.labels.tolist() == results.to_polars()["key"].to_list() == sorted(levels)
    for i, level in enumerate(sorted(levels)):
        rows = [key == level for key in keys]
        assert_agrees(results, het_test(y[rows], x[rows]), i)


def test_ways_to_give_several_keys():
    y, x = sample(n=240)
    first, second = np.arange(240) % 2, np.array(["b", "a", "c"] * 80)
    frame = pd.DataFrame({"first": first, "second": second, "y": y})
    expected = het_grouped(y, x, groups=[first, second])
    assert list(expected.labels[:2]) == [(0, "a"), (0, "b")]
    for groups in (
        frame[["first", "second"]],
        pl.DataFrame({"a": first, "b": second}),
        list(zip(first.tolist(), second.tolist(), strict=True)),
        [first.tolist(), second.tolist()],
        pd.MultiIndex.from_frame(frame[["first", "second"]]),
    ):
        assert_identical(het_grouped(y, x, groups=groups), expected)
    indexed = frame.set_index(["first", "second"])
    assert_identical(het_grouped("y", x, data=indexed, groups=["first", "second"]), expected)


def test_categories_keep_their_order_and_unused_ones_are_no_group():
    y, x = sample()
    keys, order = ["low", "high"] * 60, ["low", "unused", "high"]
    for groups in (pd.Series(pd.Categorical(keys, order)), pl.Series(keys, dtype=pl.Enum(order))):
        results = het_grouped(y, x, groups=groups)
        assert list(results.labels) == ["low", "high"]
        assert_agrees(results, het_test(y[::2], x[::2]), 0)
    assert list(het_grouped(y, x, groups=[1, "1"] * 60).labels) == [1, "1"]


def test_bad_groups_among_good_ones():
    y, x = sample(n=200)
    groups = np.arange(200) // 50
    y[:50], x[50:100, 2] = 1, x[50:100, 0] - x[50:100, 1]
    with pytest.warns(RegressionWarning, match="1 PERFECT_FIT"):
        results = het_grouped(y, x, groups=groups)
    assert list(results.df) == [0, 2, 3, 3]
    assert np.isnan(results.coef[1, 3])
    assert_agrees(results, het_test(y[150:], x[150:]), 3)


@lenient
@given(
    seed=st.integers(0, 10**6),
    window=st.sampled_from([12, 25, "30D", "expanding"]),
    step=st.sampled_from([1, 1, 3]),
    grouped=st.booleans(),
    timed=st.booleans(),
    min_nobs=st.sampled_from([None, 10]),
    z=st.sampled_from(["x", Arch(1)]),
)
def test_every_window_is_a_test_of_its_rows(seed, window, step, grouped, timed, min_nobs, z):
    rng = np.random.default_rng(seed)
    y, x = sample(n=90, k=1, seed=seed)
    y[rng.random(90) < 0.02] = np.nan
    timed = timed or window == "30D"
    groups = rng.integers(0, 3, 90) if grouped else np.zeros(90, int)
    days = rng.choice(130, 90, replace=False) if timed else np.arange(90)
    results = het_rolling(
        y,
        x,
        z=z,
        window=window,
        step=step,
        min_nobs=min_nobs,
        groups=groups if grouped else None,
        time=days.astype("M8[D]") if timed else None,
    )
    position = 0
    for i in range(90):
        past = np.flatnonzero((groups == groups[i]) & (days <= days[i]))
        past = past[np.argsort(days[past])]
        if (len(past) - 1) % step:
            continue
        if window == "30D":
            past = past[days[past] > days[i] - 30]
        elif window != "expanding":
            past = past[-window:]
        if np.isfinite(y[past]).sum() < (min_nobs or (window if isinstance(window, int) else 0)):
            assert results.status[position] == Status.TOO_FEW_OBS
        else:
            assert_same_outcome(results, position, y[past], x[past], z=z)
        assert results.labels[position] == (days[i].astype("M8[D]") if timed else i)
        position += 1
    assert position == len(results)


@pytest.mark.parametrize("step", [1, 7])
def test_results_line_up_as_pandas_rolling_does(step):
    y, x = sample(k=1)
    frame = pd.DataFrame({"y": y, "x": x[:, 0]}, index=pd.bdate_range("2020", periods=120))
    results = het_rolling("y", "x", data=frame, window=30, step=step)
    mean = frame.y.rolling(30, step=step).mean()
    assert_array_equal(results.ok, mean.notna())
    frame["p"], frame["mean"] = results.pvalue, mean
    assert_array_equal(frame.p.notna(), frame["mean"].notna())
    assert_allclose(results.pvalue, het_rolling(y, x, window=30).pvalue[::step], rtol=1e-8)


@pytest.mark.parametrize("zone", [None, "America/New_York"])
@pytest.mark.parametrize("window", ["45D", "6W", pd.Timedelta(hours=1000), "99999999D"])
def test_calendar_windows_hold_the_rows_that_pandas_counts(zone, window):
    y, x = sample(k=1)
    dates = pd.bdate_range("2020-02", periods=120, tz=zone).as_unit("ns")
    results = het_rolling(pd.Series(y, dates), x, window=window)
    span = {"6W": "42D", "99999999D": "9999D"}.get(window, window)
    assert_array_equal(results.nobs, pd.Series(y, dates).rolling(span).count())
    assert list(results.to_pandas()["time"]) == list(dates)
    assert results.to_polars()["time"].to_list() == list(dates)
    by_polars = het_rolling(y, x, window=window, time=pl.from_pandas(dates.to_series()))
    assert_identical(by_polars, results)


def test_times_as_text_periods_and_numbers():
    y, x = sample(k=1)
    months = pd.period_range("2000-01", periods=120, freq="M")[::-1]
    expected = het_rolling(y[::-1], x[::-1], window=30)
    for time in (months, list(months.astype(str)), months.year * 100 + months.month):
        assert_identical(het_rolling(y, x, window=30, time=time), expected, slice(None, None, -1))
    with pytest.raises(TypeError, match="time must hold dates"):
        het_rolling(y, x, window=30, time=list(months.strftime("%m/%d/%Y")))


def test_rows_without_a_key_or_a_time_have_no_window():
    y, x = sample()
    time, groups = np.arange(120.0), ["a"] * 119 + [None]
    time[50] = np.nan
    with pytest.warns(RegressionWarning, match="^2 rows with a missing group key or time"):
        results = het_rolling(y, x, window=40, time=time, groups=groups)
    kept = np.delete(np.arange(119), 50)
    assert_identical(results, het_rolling(y[kept], x[kept], window=40), kept)
    assert list(results.nobs[[50, 119]]) == [0, 0]
    assert (
        results.to_polars()["group"].null_count() == results.to_pandas()["group"].isna().sum() == 1
    )


def test_a_series_shorter_than_the_window_is_all_warm_up():
    assert (het_rolling(*sample(n=30), window=31).status == Status.TOO_FEW_OBS).all()


def test_a_nan_inside_a_window():
    y, x = sample()
    y[60] = np.nan
    with pytest.warns(RegressionWarning, match="40 TOO_FEW_OBS"):
        strict = het_rolling(y, x, window=40)
    assert_array_equal(np.flatnonzero(strict.ok), [*range(39, 60), *range(100, 120)])
    assert het_rolling(y, x, window=40, min_nobs=39).ok[38:].all()
    with pytest.warns(RegressionWarning, match="40 NONFINITE"):
        het_rolling(y, x, window=40, nan_policy="propagate")


@lenient
def test_a_huge_value_leaves_no_trace():
    y, x = sample()
    clean = het_rolling(y, x, window=40)
    y[10] = x[12, 0] = 1e9
    found = het_rolling(y, x, window=40)
    assert_agrees(found, clean, slice(52, None), slice(52, None))
    # The windows that end by row 54 share a design with some that have those rows.
    assert_identical(found, clean, slice(55, None), slice(55, None))


def test_a_dummy_that_is_constant_in_some_windows():
    y, x = sample()
    x[:, 2] = np.arange(120) >= 60
    df = het_rolling(y, x, window=40, serial=False).df
    assert_array_equal(df[39:], [2] * 21 + [3] * 39 + [2] * 21)


def test_stale_prices_collapse_only_where_they_are():
    y, x = sample(n=400)
    y[150:195] = 0
    with pytest.warns(RegressionWarning, match="COLLAPSED"):
        status = het_rolling(y, x, window=60).status
    assert (status[194:210] == Status.COLLAPSED).all()
    assert (status[59:160] == Status.OK).all()
    assert (status[245:] == Status.OK).all()


@pytest.mark.parametrize(
    "convert", [pl.DataFrame.to_pandas, pl.DataFrame.clone, pl.DataFrame.to_arrow]
)
def test_an_empty_table(convert):
    data = convert(pl.DataFrame(schema={"y": float, "x": float, "g": str, "h": int, "t": pl.Date}))
    for results in (
        het_grouped("y", "x", data=data, groups="g"),
        het_grouped("y", "x", data=data, groups=["g", "h"]),
        het_rolling("y", "x", data=data, window=9),
        het_rolling("y", "x", data=data, window="9D", groups="g", time="t", step=2),
    ):
        assert len(results) == len(results.to_pandas()) == len(results.to_polars()) == 0
        assert len(results.adjusted_pvalue()) == 0
        assert "Tested: 0" in results.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 0}, "window must be at least 1"),
        ({"window": 2.5}, "window must be a whole number"),
        ({"window": "12m"}, "or a span such as"),
        ({"window": "0D"}, "positive span"),
        ({"window": "30D"}, "needs dates; pass time="),
        ({"window": "30D", "time": np.arange(120)}, "time holds numbers"),
        ({"window": 30, "min_nobs": 31}, "more than the window"),
        ({"window": 30, "step": 0}, "step must be at least 1"),
        ({"window": 30, "groups": [1, 2]}, "groups has 2 rows"),
    ],
)
def test_a_wrong_window(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        het_rolling(*sample(), **options)


def test_bare_pandas_arrays_keep_their_type():
    y, x = sample()
    large = pd.array([2**60, 2**60 + 1] * 59 + [None] * 2, dtype="Int64")
    with pytest.warns(RegressionWarning, match="2 rows with a missing"):
        assert list(het_grouped(y, x, groups=large).labels) == [2**60, 2**60 + 1]
    ordered = pd.Categorical(list("abc") * 40, list("cab"), ordered=True)
    assert list(het_grouped(y, x, groups=ordered).labels) == list("cab")
    assert het_test(y, pd.Categorical([0, 1, 2] * 40)).z_names == ("x[T.1]", "x[T.2]")


def test_adjusted_pvalues_line_up_under_a_step():
    y, x = sample()
    frame = pd.DataFrame({"y": y, "x": x[:, 0]})
    frame["q"] = het_rolling("y", "x", data=frame, window=30, step=5).adjusted_pvalue()
    assert_array_equal(frame.q[::5], het_rolling(y, x[:, 0], window=30, step=5).adjusted_pvalue())


def listings():
    """Stocks that are there throughout, are listed late, and are delisted."""
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=300), rng.normal(size=(300, 3))
    y[:120, 1] = y[200:, 2] = np.nan
    return y, x


@pytest.mark.filterwarnings("error::fastbp.RegressionWarning")
@pytest.mark.parametrize("nan_policy", ["omit", "propagate"])
@pytest.mark.parametrize("layout", ["wide", "long", "shuffled"])
def test_windows_outside_a_listing_are_no_failures(layout, nan_policy):
    y, x = listings()
    call = {"y": y, "x": x}
    if layout != "wide":
        rows = np.random.default_rng(0).permutation(900) if layout == "shuffled" else np.arange(900)
        stock, day = np.divmod(rows, 300)
        call = {"y": y[day, stock], "x": x[day], "groups": stock, "time": day}
    results = het_rolling(**call, window=50, nan_policy=nan_policy)
    status = Status.TOO_FEW_OBS if nan_policy == "omit" else Status.NONFINITE
    assert np.count_nonzero(results.status == status) >= 120 + 100
    assert "Before their series begins or after it ends: 220\nFailed: 0" in results.summary()


def test_a_gap_within_a_listing_and_a_series_with_no_rows_still_fail():
    y, x = listings()
    y[:, 0] = y[280, 1] = np.nan
    with pytest.warns(RegressionWarning, match=f"^{251 + 20} of 900"):
        het_rolling(y, x, window=50)


def test_an_infinity_just_after_a_listing_still_fails():
    y, x = sample(300)
    y[:100], y[110] = np.nan, np.inf
    with pytest.warns(RegressionWarning, match="50 NONFINITE"):
        het_rolling(y, x, window=50, min_nobs=10)


def test_a_gap_in_a_series_first_windows_is_no_failure():
    y, x = sample(120)
    y[5] = np.nan
    found = het_rolling(y, x, window=60, min_nobs=40)  # any warning would be an error
    assert found.status[39] == Status.TOO_FEW_OBS
    assert "Warming up: 40" in found.summary()


def test_windows_with_gaps_are_told_of_min_nobs():
    y, x = sample(200)
    y[100] = np.nan
    with pytest.warns(RegressionWarning, match="60 TOO_FEW_OBS.*min_nobs="):
        het_rolling(y, x, window=60)
    assert het_rolling(y, x, window=60, min_nobs=50).ok[59:].all()
