"""Times in two columns, intraday factors, and the dates that label rolling windows."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.stats.diagnostic import het_arch, het_breuschpagan

RNG = np.random.default_rng(8)
DAYS = pd.bdate_range("2021-03-08", periods=10)
TIMES = pd.DatetimeIndex(
    [day + pd.Timedelta(hours=hour, minutes=30) for day in DAYS for hour in (0, 9, 10, 11, 12, 13)],
    name="time",
)
PRICES = pd.DataFrame(
    50 * np.exp(RNG.normal(0, 0.003, (len(TIMES), 2)).cumsum(0)), TIMES, ["stock", "market"]
)
RETURNS = np.log(PRICES).diff().dropna()
ARCH_TEST = "--y stock --returns log --arch 1 --beta 0 --format json"
MARKET_MODEL = "--y stock --x market --returns log --factors b.csv --beta 0 --format json"


def arch(returns):
    return pytest.approx(het_arch(returns - returns.mean(), nlags=1, result_object=True).lm)


def koenker(y, x):
    fit = sm.OLS(y, sm.add_constant(x), missing="drop").fit()
    return pytest.approx(het_breuschpagan(fit.resid, fit.model.exog)[0])


def statistic(done):
    return done.records[-1]["statistic"]


def in_two_columns(values, clock="%H:%M"):
    clocks = values.index.strftime(clock) if isinstance(clock, str) else clock
    table = {"Date": values.index.strftime("%Y%m%d"), "Time": clocks, values.name: values.array}
    return pd.DataFrame(table)


def shuffled(table):
    return table.sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    ("clock", "flags"),
    [
        *((form, "") for form in ("%H:%M", "%H:%M:%S.%f", "%I:%M %p", "%H%M%S", "%H%M")),
        (100 * TIMES.hour + TIMES.minute, ""),
        (10_000 * TIMES.hour + 100 * TIMES.minute, ""),
        ((TIMES - TIMES.normalize()) / pd.Timedelta("1D"), ""),
        ("%Hh%M", "--date-format '%Y%m%d %Hh%M'"),
    ],
    ids=range(9),
)
def test_time_takes_a_date_and_a_time_of_day(cli, clock, flags):
    shuffled(in_two_columns(PRICES.stock, clock)).to_csv("a.csv", index=False)
    done = cli(f"rolling a.csv {ARCH_TEST} --window 3D --step 1D --time Date Time {flags}")
    assert pd.Timestamp(done.records[-1]["Date Time"]) == TIMES[-1]
    assert statistic(cli(f"test a.csv {ARCH_TEST} --time Date Time {flags}")) == arch(RETURNS.stock)


@pytest.mark.parametrize("clock", [TIMES.time, TIMES - TIMES.normalize(), TIMES.hour], ids=range(3))
def test_a_time_of_day_in_parquet_and_excel(cli, clock):
    table = shuffled(in_two_columns(PRICES.stock, clock).assign(Date=TIMES.normalize()))
    table.to_parquet("a.parquet", index=False)
    table.to_excel("a.xlsx", index=False, engine="xlsxwriter")
    for name in ("a.parquet", "a.xlsx"):
        assert statistic(cli(f"test {name} {ARCH_TEST} --time Date Time")) == arch(RETURNS.stock)


@pytest.mark.parametrize(
    "words",
    [
        "--time t a.csv",
        "--time=t a.csv",
        "--time stock a.csv --time t",
        "a.csv --time stock --time t",
        "--time Date Time a.csv",
        "--time Date Time -- a.csv",
    ],
)
def test_the_file_may_follow_time(cli, words):
    shuffled(in_two_columns(PRICES.stock).assign(t=range(60))).to_csv("a.csv", index=False)
    assert statistic(cli(f"test {ARCH_TEST} {words}")) == arch(RETURNS.stock)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--time Date", "required: file"),
        ("a.csv --time Date Time stock", "one column, or two"),
        ("a.csv --time Date stock", "is not a time of day"),
        ("a.csv --time stock Time", "must hold dates alone"),
        ("a.csv --time Date --order newest-first", "contradicts"),
    ],
)
def test_a_mistake_in_time_is_named(cli, words, message):
    in_two_columns(PRICES.stock).to_csv("a.csv", index=False)
    assert message in cli(f"test {ARCH_TEST} {words}", fails=True).err


@pytest.mark.parametrize("flags", ["", "--time Date"])
def test_repeated_dates_are_told_to_name_the_time_of_day(cli, flags):
    shuffled(in_two_columns(PRICES.stock, "%H%M%S")).to_csv("a.csv", index=False)
    refusal = cli(f"test a.csv {ARCH_TEST} {flags}", fails=True).err
    assert refusal.endswith("--time Date Time\n")


@pytest.mark.parametrize(("order", "step"), [("oldest-first", 1), ("newest-first", -1)])
def test_order_settles_rows_that_share_a_date(cli, order, step):
    in_two_columns(PRICES.stock).drop(columns="Time")[::step].to_csv("a.csv", index=False)
    command = f"rolling a.csv {ARCH_TEST} --window 99D --step 1W --time Date"
    assert f"--order {order}" in cli(command, fails=True).err
    done = cli(f"{command} --order {order}")
    assert statistic(done) == arch(RETURNS.stock)
    assert "--order" not in done.err


def in_zone(values, zone):
    return values.tz_localize("UTC").tz_convert(zone)


def in_unix_time(values):
    return values.set_axis(values.index.as_unit("ms").astype("int64").rename("open_time"))


@pytest.mark.parametrize(
    ("stock", "market"),
    [
        (PRICES.stock, shuffled(PRICES.market)),
        (in_zone(PRICES.stock, "America/New_York"), in_zone(PRICES.market, "Asia/Tokyo")),
        (in_unix_time(PRICES.stock), in_unix_time(PRICES.market)),
        (PRICES.stock, in_two_columns(PRICES.market).set_index("Date")),
    ],
    ids=range(4),
)
def test_intraday_files_are_matched_by_their_exact_times(cli, stock, market):
    stock.to_csv("a.csv")
    market.to_csv("b.csv")
    done = cli(f"test a.csv {MARKET_MODEL} --prices market")
    assert statistic(done) == koenker(RETURNS.stock, RETURNS.market)
    assert "warning" not in done.err


def test_intraday_rows_without_a_match_are_reported(cli):
    stock = PRICES.stock.drop(TIMES[20])
    market = RETURNS.market.drop(TIMES[8])
    stock.to_csv("a.csv")
    market.to_csv("b.csv")
    done = cli(f"test a.csv {MARKET_MODEL}")
    both = pd.concat([np.log(stock).diff(), market], axis=1, join="inner")
    assert statistic(done) == koenker(both.stock, both.market)
    assert f"b.csv has nothing for {TIMES[8]}" in done.err
    assert f"only b.csv has {TIMES[20]}" in done.err


@pytest.mark.parametrize("zoned", ["stock", "market"])
def test_a_zone_in_only_one_file_is_warned_of(cli, zoned):
    for name, file in {"stock": "a.csv", "market": "b.csv"}.items():
        PRICES[name].tz_localize("Asia/Tokyo" if name == zoned else None).to_csv(file)
    done = cli(f"test a.csv {MARKET_MODEL} --prices market")
    assert statistic(done) == koenker(RETURNS.stock, RETURNS.market)
    assert "warning: only one of the two files gives the time zone" in done.err


def test_intraday_files_with_two_columns_each(cli):
    in_two_columns(PRICES.stock).to_csv("a.csv", index=False)
    in_two_columns(PRICES.market, "%H%M%S").to_csv("b.csv", index=False)
    command = f"test a.csv {MARKET_MODEL} --prices market"
    (advice,) = re.findall("--time .*", cli(command, fails=True).err)
    assert statistic(cli(f"{command} {advice}")) == koenker(RETURNS.stock, RETURNS.market)


@pytest.mark.parametrize(
    ("stock", "market", "message"),
    [
        (PRICES.stock, RETURNS.market.resample("30min").ffill(), "are 0:30:00 apart"),
        (PRICES.stock.resample("30min").ffill(), RETURNS.market, "are 1:00:00 apart"),
        (PRICES.stock, RETURNS.market.shift(freq="1min"), "no time matches"),
        (PRICES.stock, pd.concat([RETURNS.market, RETURNS.market[-1:]]), "one of several"),
        (PRICES.stock.resample("B").last(), RETURNS.market, "use daily factors"),
    ],
    ids=range(5),
)
def test_intraday_files_that_do_not_belong_together_are_refused(cli, stock, market, message):
    stock.to_csv("a.csv")
    market.to_csv("b.csv")
    assert message in cli(f"test a.csv {MARKET_MODEL}", fails=True).err


WIDE = pd.DataFrame(
    RNG.normal(size=(201, 3)), pd.bdate_range("2021", periods=201, name="Date"), ["A", "B", "mkt"]
)
WIDE["A"] *= np.exp(WIDE.mkt)
WINDOWS = "rolling a.csv --x mkt --window 100 --step 20 --no-serial"


@pytest.mark.parametrize("table", [WIDE, in_unix_time(WIDE)], ids=["dates", "Unix times"])
def test_rolling_takes_the_other_columns_as_responses(cli, table):
    table.assign(name="text").to_csv("a.csv")
    *_, a, b = cli(f"{WINDOWS} --beta 0 --format json").records
    assert (a["response"], b["response"]) == ("A", "B")
    assert b["statistic"] == koenker(WIDE.B[-100:], WIDE.mkt[-100:])


def test_grouped_takes_the_other_columns_as_responses(cli):
    WIDE.drop(columns="A").assign(half=np.arange(201) > 100).to_csv("a.csv")
    done = cli("grouped a.csv --x mkt --by half --beta 0 --format json")
    assert [record["response"] for record in done.records] == ["B", "B"]
    assert statistic(done) == koenker(WIDE.B[-100:], WIDE.mkt[-100:])


PANEL = pd.concat([WIDE.assign(firm="f"), WIDE[40:].assign(firm="g")])


@pytest.mark.parametrize("flags", ["", "--episodes", "--episodes --out out.csv"])
@pytest.mark.parametrize(
    ("table", "key"),
    [(WIDE, ""), (WIDE[::-1], ""), (PANEL.sort_index(kind="stable"), "--by firm")],
    ids=["in order", "newest first", "panel"],
)
def test_the_printed_table_has_the_dates_that_ordered_the_rows(cli, table, key, flags):
    table.to_csv("a.csv")
    found = cli(f"{WINDOWS} {key} {flags}").out
    named = cli(f"{WINDOWS} {key} {flags} --time Date").out
    assert str(WIDE.index[-1].date()) in found
    assert found == named


def test_dates_without_a_century_are_printed_as_typed(cli):
    WIDE[::-1].to_csv("a.csv", date_format="%m/%d/%y")
    assert f"{WIDE.index[-1]:%m/%d/%y}" in cli(f"{WINDOWS} --episodes --plot p.png").out


def test_the_plot_has_dates_and_a_table_for_programs_keeps_row_numbers(cli):
    WIDE.to_csv("a.csv")
    done = cli(f"{WINDOWS} --format json --plot p.svg --out out.parquet")
    assert "<!-- Date -->" in (cli.folder / "p.svg").read_text("utf-8")
    assert done.records[-1]["row"] == pd.read_parquet("out.parquet").row.iloc[-1] == 200
    (advice,) = re.findall(r"add (--time \w+)", done.err)
    assert cli(f"{WINDOWS} --format json {advice}").records[-1]["Date"] == "2021-10-08"


def test_the_note_on_row_numbers_names_the_time_of_day_too(cli):
    in_two_columns(RETURNS.stock).to_csv("a.csv", index=False)
    command = "rolling a.csv --arch 1 --window 30 --format json"
    (advice,) = re.findall("for dates, add (--time .*)", cli(command).err)
    assert pd.Timestamp(cli(f"{command} {advice}").records[-1]["Date Time"]) == TIMES[-1]


def test_ambiguous_dates_are_told_what_a_table_and_a_plot_need(cli):
    WIDE.to_csv("a.csv", date_format="%m/%d/%y")
    noted = cli(f"{WINDOWS} --format json").err
    advice = " ".join(re.findall(r"add (--time \w+|--date-format [%/\w]+)", noted))
    assert cli(f"{WINDOWS} --format json {advice}").records[-1]["Date"] == "2021-10-08"
    (advice,) = re.findall("the plot shows .* add (.*)", cli(f"{WINDOWS} --plot p.svg").err)
    assert "the plot shows" not in cli(f"{WINDOWS} --plot p.svg {advice}").err
    assert "<!-- Date -->" in (cli.folder / "p.svg").read_text("utf-8")


@pytest.mark.parametrize("names", ["Time", "Time Date"])
def test_a_time_of_day_is_told_to_follow_its_date(cli, names):
    in_two_columns(PRICES.stock).to_csv("a.csv", index=False)
    refusal = cli(f"test a.csv {ARCH_TEST} --time {names}", fails=True).err
    assert refusal.endswith("--time Date Time\n")


@pytest.mark.parametrize(
    ("times", "shown"),
    [
        (WIDE.index, "2021-10-08  "),
        (WIDE.index + pd.Timedelta("16h"), "2021-10-08 16:00:00  "),
        (WIDE.index + pd.Timedelta("250ms"), "2021-10-08 00:00:00.250  "),
        ((WIDE.index + pd.Timedelta("9h")).tz_localize("Asia/Tokyo"), "09:00:00+09:00  "),
    ],
)
def test_printed_times_are_no_finer_than_the_files(cli, times, shown):
    WIDE.set_axis(times).to_parquet("a.parquet")
    assert shown in cli(WINDOWS.replace("csv", "parquet")).out


@pytest.mark.parametrize("row", [0, 50])
def test_a_missing_date_is_not_taken_for_a_repeated_one(cli, row):
    table = WIDE.reset_index()
    table.assign(Date=table.Date.mask(table.index == row)).to_csv("a.csv", index=False)
    assert "repeat" not in cli(f"{WINDOWS} --y B").err
