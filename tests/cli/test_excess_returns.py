"""Prices in one file and factors in another, against pandas and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.stats.diagnostic import het_breuschpagan

RNG = np.random.default_rng(3)
DAYS = pd.bdate_range("2019-01-01", "2021-12-10", name="Date")
MONTHS = pd.period_range("2018-01", "2021-12", freq="M")
STOCKS = ["AAA", "BBB"]
PRICES = pd.DataFrame(50 * np.exp(RNG.normal(0, 0.02, (len(DAYS), 2)).cumsum(0)), DAYS, STOCKS)
JOB = "--factors factors.csv --x Mkt-RF SMB --rf RF --beta 0 --format json"


def save_factors(index, spread, form):
    """In French's layout, and in percent."""
    factors = pd.DataFrame(RNG.normal(0, spread, (len(index), 2)), index, ["Mkt-RF", "SMB"])
    factors = factors.assign(RF=RNG.uniform(0, spread / 30, len(index))).round(3)
    table = factors.set_axis(index.strftime(form)).to_csv(index_label="", lineterminator="\n")
    with open("factors.csv", "w") as file:
        file.write(f"Made up.\n\n{table}\n Annual\n,Mkt-RF,SMB,RF\n2020,1,2,3\n\nCopyright 2022\n")
    return factors / 100


@pytest.fixture
def daily(cli):
    PRICES.to_csv("prices.csv")
    return save_factors(DAYS.delete([5, 6]), 1, "%Y%m%d")


def assert_as_pandas(records, returns, factors, rate=None):
    joined = returns.join(factors, how="inner")
    for record, stock in zip(records, returns, strict=True):
        excess = joined[stock] - (factors.RF if rate is None else rate).loc[joined.index]
        fit = sm.OLS(excess, sm.add_constant(joined[["Mkt-RF", "SMB"]]), missing="drop").fit()
        assert record["nobs"] == fit.nobs
        assert record["statistic"] == pytest.approx(het_breuschpagan(fit.resid, fit.model.exog)[0])
        coefficients = [record[f"coef_{name}"] for name in ("intercept", "Mkt-RF", "SMB")]
        assert coefficients == pytest.approx(list(fit.params))


def test_wide_prices_with_daily_factors(cli, daily):
    prices = PRICES.drop(DAYS[20])
    prices.iloc[50, 0] = np.nan
    prices[::-1].tz_localize("Asia/Tokyo").to_csv("prices.csv")
    done = cli(f"batch prices.csv --returns simple {JOB} --percent factors")
    assert_as_pandas(done.records, prices / prices.shift() - 1, daily)
    assert "factors.csv has nothing for 2019-01-08, 2019-01-09" in done.err
    assert "only factors.csv has 2019-01-29" in done.err
    assert "warning" not in done.err


def test_long_prices_in_any_order_and_log_returns(cli, daily):
    long = PRICES.melt(var_name="ticker", value_name="p", ignore_index=False)
    long.sample(frac=1, random_state=0).to_csv("long.csv")
    done = cli(f"grouped long.csv --y p --by ticker --returns log {JOB} --percent factors")
    assert_as_pandas(done.records, np.log(PRICES).diff(), daily, np.log1p(daily.RF))
    assert "--by" in cli(f"test long.csv --y p --returns log {JOB}", fails=True).err


@pytest.mark.parametrize("dated", ["daily", "start", "end"])
def test_monthly_factors(cli, dated):
    factors = save_factors(MONTHS, 4, "%Y%m")
    monthly = PRICES.resample("ME").last().to_period()[:-1]  # the last month is not over
    (PRICES if dated == "daily" else monthly.to_timestamp(how=dated)).to_csv("prices.csv")
    done = cli(f"batch prices.csv --returns simple {JOB} --percent factors")
    assert_as_pandas(done.records, monthly.pct_change(), factors)


def test_a_formula_and_an_index_among_the_prices(cli, daily):
    formula = "--formula 'AAA ~ BBB + SMB' --prices BBB --factors factors.csv --rf RF"
    done = cli(
        f"test prices.csv {formula} --returns simple --percent factors --beta 0 --format json"
    )
    excess = PRICES.pct_change().sub(daily.RF, axis=0).join(daily).dropna()
    fit = sm.OLS(excess.AAA, sm.add_constant(excess[["BBB", "SMB"]])).fit()
    assert done.records[0]["coef_intercept"] == pytest.approx(fit.params["const"])
    assert "--prices" in cli("test prices.csv --y AAA --x BBB --returns simple").err


def test_units_never_differ_in_silence(cli, daily):
    assert "add --percent factors" in cli(f"batch prices.csv --returns log {JOB}", fails=True).err
    no_rate = JOB.replace("--rf RF", "")
    assert "add --percent factors" in cli(f"batch prices.csv --returns log {no_rate}").err
    assert "warning" in cli(f"batch prices.csv --returns log {JOB} --percent neither").err
    assert "add --returns" in cli(f"batch prices.csv {JOB}", fails=True).err

    returns = PRICES.pct_change()
    returns.to_csv("fractions.csv")
    (100 * returns).to_csv("percent.csv")
    assert "add --percent factors" in cli(f"batch fractions.csv {JOB}", fails=True).err
    assert_as_pandas(cli(f"batch percent.csv {JOB}").records, 100 * returns, 100 * daily)
    assert_as_pandas(cli(f"batch percent.csv {JOB} --percent both").records, returns, daily)
    daily.to_csv("factors.csv")
    assert "add --percent responses" in cli(f"batch percent.csv {JOB}", fails=True).err
    assert_as_pandas(cli(f"batch fractions.csv {JOB}").records, returns, daily)


@pytest.mark.parametrize(
    ("prices", "flags", "message"),
    [
        (PRICES.resample("ME").last(), "", "are monthly but factors.csv is daily"),
        (PRICES.resample("12h").ffill(), "", "several rows to a day"),
        (PRICES.shift(freq="3000D"), "", "no date matches"),
        (PRICES.reset_index(drop=True), "", "--time"),
        (PRICES.diff(), "", "is not a price"),
        (PRICES, "--x SBM", "no column 'SBM' in either file; did you mean 'SMB'?"),
        (PRICES, "--out factors.csv", "would overwrite"),
    ],
)
def test_what_cannot_be_matched_is_refused(cli, daily, prices, flags, message):
    prices.to_csv("prices.csv")
    assert message in cli(f"batch prices.csv --returns simple {JOB} {flags}", fails=True).err


def test_factors_have_one_row_for_each_date(cli, daily):
    pd.concat([daily, daily[-1:]]).to_csv("factors.csv")
    error = cli(f"batch prices.csv --returns simple {JOB}", fails=True).err
    assert "factors.csv: line 768 is one of several for 2021-12-10" in error


def test_crsps_negative_prices_and_a_gap(cli):
    prices = PRICES.AAA.drop(DAYS[30:40]).rename("PRC")
    prices.to_csv("plain.csv")
    prices.where(prices.index.day != 15, -prices).to_csv("crsp.csv")
    plain, crsp = (
        cli(f"test {name}.csv --y PRC --returns log --arch 1 --format json")
        for name in ("plain", "crsp")
    )
    assert plain.records == crsp.records
    assert "the sign was dropped" in crsp.err
    assert "the returns on line 32 span a gap" in plain.err


def serial_days(frame, name):
    return frame.set_axis((frame.index - pd.Timestamp("1899-12-30")).days.rename(name))


@pytest.mark.parametrize("name", ["Date", "Day", None])
def test_factors_dated_in_serial_days_are_told_their_flag(cli, daily, name):
    serial_days(daily, name).to_csv("factors.csv")
    command = f"batch prices.csv --returns simple {JOB}"
    refusal = cli(command, fails=True).err
    assert "add --date-format excel (flags for this file go inside --factors-flags=" in refusal
    done = cli(f"{command} --factors-flags='--date-format excel'")
    assert_as_pandas(done.records, PRICES / PRICES.shift() - 1, daily)


def test_prices_dated_in_serial_days_are_told_their_flag(cli, daily):
    serial_days(PRICES, "Date").to_csv("prices.csv")
    command = f"batch prices.csv --returns simple {JOB} --percent factors"
    assert "add --date-format excel" in cli(command, fails=True).err
    done = cli(f"{command} --date-format excel")
    assert_as_pandas(done.records, PRICES / PRICES.shift() - 1, daily)
