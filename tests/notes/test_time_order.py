"""Rows that are not one series in time order are warned of, and the advice mends the call."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fastbp import Arch, het_batch, het_grouped, het_path, het_rolling, het_scan, het_test

from helpers import codes, note, warned

CODE = "unordered_rows"
N = 120


@pytest.fixture
def series():
    values = np.random.default_rng(0).normal(size=(N, 3))
    dates = pd.bdate_range("2020", periods=N, name="date")
    return pd.DataFrame(values, dates, ["y", "x", "w"])


@pytest.fixture
def firms(series):
    return pd.concat({firm: series * (1 + firm) for firm in range(4)}, names=["firm"])


def shuffled(table):
    return table.sample(frac=1, random_state=0)


def in_halves(data, **options):
    return het_grouped("y ~ x", data=data, groups=data["w"] > 0, **options)


FUNCTIONS = {
    "test": partial(het_test, "y ~ x"),
    "batch": partial(het_batch, ["y", "w"], "x"),
    "path": partial(het_path, "y ~ x", betas=[0, 0.3]),
    "grouped": in_halves,
}
BACKWARD_LOOKING = {
    **{f"Arch {name}": partial(call, z=Arch(1)) for name, call in FUNCTIONS.items()},
    "windows": partial(het_rolling, "y ~ x", window=60),
    "expanding": partial(het_rolling, "y ~ x", window="expanding", min_nobs=60),
    "serial windows": partial(het_rolling, "y ~ x", window=60, serial=True),
}
SERIAL = {
    **{f"serial {name}": partial(call, serial=True) for name, call in FUNCTIONS.items()},
    "serial scan": partial(het_scan, "y", candidates=["x", "w"], serial=True),
}
ORDERED = BACKWARD_LOOKING | SERIAL


@pytest.mark.parametrize("call", ORDERED.values(), ids=ORDERED)
def test_unsorted_dates_are_warned_of_and_change_no_result(series, call):
    rows = shuffled(series)
    result = warned(CODE, call, data=rows)
    assert "out of order" in note(result, CODE)
    assert "sort_index()" in note(result, CODE)
    assert_allclose(result.pvalue, call(data=rows.reset_index(drop=True)).pvalue)
    assert CODE not in codes(call(data=rows.sort_index()))


@pytest.mark.parametrize("call", BACKWARD_LOOKING.values(), ids=BACKWARD_LOOKING)
def test_newest_first_is_warned_of(series, call):
    assert "newest to oldest" in note(warned(CODE, call, data=series[::-1]), CODE)


@pytest.mark.parametrize("call", SERIAL.values(), ids=SERIAL)
def test_the_serial_statistic_is_the_same_in_reverse_and_needs_no_warning(series, call):
    assert_allclose(call(data=series[::-1]).statistic, call(data=series).statistic, rtol=1e-5)


@pytest.mark.parametrize("by_date", [False, True])
@pytest.mark.parametrize("call", ORDERED.values(), ids=ORDERED)
def test_several_firms_need_groups(firms, call, by_date):
    rows = firms.sort_index(level="date") if by_date else firms
    assert "groups='firm'" in note(warned(CODE, call, data=rows), CODE)


@pytest.mark.parametrize("options", [{"z": Arch(1)}, {"serial": True}], ids=["Arch", "serial"])
def test_with_groups_each_firm_is_tested_as_if_alone(series, firms, options):
    alone = het_test("y ~ x", data=series, **options).statistic
    for rows in (firms, firms.sort_index(level="date")):
        each = het_grouped("y ~ x", data=rows, groups="firm", **options)
        windows = het_rolling("y ~ x", data=rows, groups="firm", window=N, **options)
        assert_allclose(each.statistic, [alone] * 4, rtol=1e-6)
        assert_allclose(windows.statistic[windows.ok], [alone] * 4, rtol=1e-6)


def test_one_firm_in_reverse_among_many_is_found(series, firms):
    rows = pd.concat([firms, pd.concat({9: series[::-1]}, names=["firm"])])
    call = partial(het_rolling, "y ~ x", groups="firm", window=60)
    assert "sort_index(level=1)" in note(warned(CODE, call, data=rows), CODE)
    assert CODE not in codes(call(data=rows.sort_index(level=1)))


def test_stacked_firms_without_a_key_in_the_index_are_found(firms):
    rows = firms.reset_index("firm")
    call = partial(het_rolling, "y ~ x", data=rows, window=60)
    assert "groups=" in note(warned(CODE, call), CODE)
    assert CODE not in codes(call(groups="firm"))


def test_windows_that_follow_time_need_no_order(series):
    call = partial(het_rolling, "y ~ x", window=60, z=Arch(1))
    assert "time=" in note(warned(CODE, call, data=series[::-1]), CODE)
    mended = call(data=series[::-1], time="date")
    assert_allclose(mended.pvalue[::-1], call(data=series).pvalue)


def test_windows_of_a_pooled_panel_must_run_through_the_dates(firms):
    call = partial(het_rolling, "y ~ x", window=400, step=40, cluster="date")
    assert "sort_index(level=1)" in note(warned(CODE, call, data=firms), CODE)
    assert CODE not in codes(call(data=firms.sort_index(level=1)))


INDEXES = {
    "periods": lambda dates: dates.to_period("D"),
    "zoned": lambda dates: dates.tz_localize("Asia/Tokyo"),
    "dates": lambda dates: pd.Index(dates.date),
    "text": lambda dates: dates.strftime("%Y-%m-%d"),
    "categories": lambda dates: pd.CategoricalIndex(dates, categories=dates[::-1]),
}


@pytest.mark.parametrize("convert", INDEXES.values(), ids=INDEXES)
def test_every_kind_of_date_is_read(series, convert):
    rows = series.set_axis(convert(series.index))
    assert CODE not in codes(het_test(rows["y"], z=Arch(1)))
    warned(CODE, het_test, rows["y"][::-1], z=Arch(1))


def test_no_warning_where_order_is_unknown_or_of_no_account(series):
    coarse = series.set_axis(series.index[np.arange(N) - (np.arange(N) % 10 == 1)])
    undated = series.set_axis(series.index.where(np.arange(N) != 50))
    for result in (
        het_test("y ~ x", data=shuffled(series)),
        het_test("y ~ x", data=shuffled(series.reset_index()), z=Arch(1)),
        het_test("y ~ x", data=coarse, z=Arch(1)),
        het_test("y ~ x", data=undated, z=Arch(1)),
    ):
        assert CODE not in codes(result)


@pytest.mark.parametrize(
    "flags", ["test --arch 1", "test --serial", "rolling --window 60"], ids=str
)
def test_the_command_line_sorts_a_series_and_warns_of_several(cli, series, firms, flags):
    command, flags = flags.split(" ", 1)
    series.to_csv("sorted.csv")
    shuffled(series).to_csv("shuffled.csv")
    firms.to_csv("firms.csv")
    in_order = cli(f"{command} sorted.csv --y y --x x {flags}")
    mended = cli(f"{command} shuffled.csv --y y --x x {flags}")
    # A summary cites the lines of the file that hold outliers, and those have moved.
    assert mended.out.split("line ")[0] == in_order.out.split("line ")[0]
    assert "put in date order" in mended.err
    assert "--by" in cli(f"{command} firms.csv --y y --x x {flags} --time date").err
