"""A `ValidityWarning` comes where χ² is far off, and only there. Any other is an error here."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from arch.data import sp500, vix
from scipy import signal

from fastbp import (
    Arch,
    Bootstrap,
    RegressionError,
    RegressionWarning,
    het_batch,
    het_grouped,
    het_rolling,
    het_scan,
    het_test,
)

from helpers import codes, note, warned

FACTORS = ["MktRF", "SMB", "HML", "Mom"]


@pytest.fixture(scope="module")
def days():
    table = vix.load().assign(market=sp500.load()["Adj Close"].pct_change()).dropna()
    noise = np.random.default_rng(0).normal(size=(2, len(table)))
    return table.assign(y=table["market"] + 0.01 * noise[0], noise=noise[1])


CALLS = {
    "test": lambda days, **more: het_test("y", "market", z=["vix"], data=days, **more),
    "regressor": lambda days, **more: het_test("y ~ vix", data=days, **more),
    "batch": lambda days, **more: het_batch(["y", "noise"], "vix", data=days, **more),
    "grouped": lambda days, **more: het_grouped(
        "y", "vix", data=days[:"2018"], groups=days[:"2018"].index.year, **more
    ),
    "rolling": lambda days, **more: het_rolling(
        days["y"].to_numpy(), days["vix"].to_numpy(), window=252, step=21, **more
    ),
    "scan": lambda days, **more: het_scan(
        days["y"], days["market"], candidates=days[["vix", "noise"]], **more
    ),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_vix_is_persistent(days, call):
    warned("persistent_z", call, days)
    for serial in (False, True):
        assert "persistent_z" not in codes(call(days, serial=serial))


def test_candidates_may_have_gaps_of_their_own(days):
    candidates = days[["vix", "noise"]].copy()
    candidates.iloc[:600, 0] = candidates.iloc[600:, 1] = np.nan
    warned("persistent_z", het_scan, days["y"], days["market"], candidates=candidates)


def test_the_size_of_the_markets_move_is_noisy_but_swings_slowly(days):
    days = days.assign(move=days["market"].abs())
    assert days["move"].autocorr() < 0.4
    result = warned("persistent_z", het_test, "y ~ market", z=["move"], data=days)
    assert "'move'" in note(result, "persistent_z")
    assert "persistent_z" not in codes(het_test("y ~ market", data=days))


def test_factor_returns_are_not_persistent(french):
    assert codes(het_test(french["Manuf"], french[FACTORS])) == ["volatility_clustering"]
    results = het_rolling(french["Manuf"], french[FACTORS], window=60)
    assert "persistent_z" not in codes(results)


def test_rows_not_known_to_be_in_time_order_and_arch_give_none(days):
    for data in (days.reset_index(drop=True), days.sample(frac=1, random_state=0)):
        assert not het_test("y ~ vix", data=data).notes
    assert not het_test("y ~ vix", data=days, z=Arch(1)).notes


def test_serial_needs_its_rows_in_order(days):
    warned(
        "unordered_rows", het_test, "y ~ vix", data=days.sample(frac=1, random_state=0), serial=True
    )


@pytest.fixture(scope="module")
def firms(days):
    """Ten firms whose errors are as large as the market's move, and columns unrelated to that."""
    rng, dates = np.random.default_rng(0), np.tile(np.arange(len(days)), 10)
    noise = rng.normal(size=(len(days) + 100, 200))
    slow = signal.lfilter([1], [1, -0.95], noise, axis=0)[100:]
    table = days.iloc[dates].rename_axis("date").reset_index()
    table["y"] = table["market"] * rng.normal(size=len(dates))
    table["firm"] = np.repeat(np.arange(10), len(days))
    return table.assign(own=slow[:, :10].T.ravel(), slow=slow[dates, 0]), slow[dates]


def test_a_scan_is_told_if_z_outlasts_its_clusters(firms):
    table, placebos = firms
    scan = partial(het_scan, table["y"], candidates=placebos, in_mean=False, variant="monotone")
    assert size(warned("persistent_clusters", scan, cluster=[table["firm"], table["date"]])) > 0.25
    quarters = table["date"].dt.to_period("Q")
    assert size(scan(cluster=[table["firm"], quarters])) < 0.1


@pytest.mark.parametrize("dtype", ["datetime64[s]", "period[D]", "category", "str"])
def test_only_a_z_that_firms_share_and_that_persists_is_warned_of(firms, dtype):
    table = firms[0].astype({"date": dtype}).sample(frac=1, random_state=0)
    test = partial(het_test, "y", data=table, cluster=["firm", "date"])
    assert "'slow'" in note(warned("persistent_clusters", test, z=["slow"]), "persistent_clusters")
    for result in (test(z=["own"]), test(z=["noise"]), test(z=["slow"], serial=False)):
        assert "persistent_clusters" not in codes(result)


def panel(lengths):
    """Null responses, a regressor, each row's unit, and their dummies."""
    rng, units = np.random.default_rng(0), np.repeat(np.arange(len(lengths)), lengths)
    y, x = rng.normal(size=(len(units), 400)), rng.normal(size=(len(units), 1))
    return y, x, units, np.eye(len(lengths))[units, 1:]


def size(results):
    return np.mean(results.pvalue <= 0.05)


CODINGS = {
    "treatment": lambda dummies: dummies,
    "sum": lambda dummies: dummies - ~dummies.any(axis=1, keepdims=True),
    "standardised": lambda dummies: (dummies - dummies.mean(axis=0)) / dummies.std(axis=0),
}


@pytest.mark.parametrize("coding", CODINGS.values(), ids=CODINGS)
def test_dummies_for_short_units(coding):
    y, x, _, dummies = panel([3] * 40)
    design = np.hstack([x, coding(dummies)])
    assert size(warned("short_units", het_batch, y, design, beta=0)) > 0.5
    assert "39 units" in note(warned("short_units", het_test, y[:, 0], design), "short_units")


@pytest.mark.parametrize("z", ["dummies", "length", "lag"])
def test_any_z_that_tells_the_units_apart(z):
    y, x, units, dummies = panel([2, 2, 10] * 20)
    z = {"dummies": dummies, "length": np.bincount(units)[units], "lag": Arch(1)}[z]
    assert size(warned("short_units", het_batch, y, np.hstack([x, dummies]), z=z, beta=0)) > 0.15


def test_a_z_that_does_not_is_sound_and_silent():
    y, x, _, dummies = panel([3] * 40)
    assert size(het_batch(y, np.hstack([x, dummies]), z=x, beta=0)) < 0.1


def test_long_units_are_sound_and_silent():
    y, x, _, dummies = panel([30] * 12)
    assert size(het_batch(y, np.hstack([x, dummies]), beta=0)) < 0.1


def test_the_remedies_hold_their_level_in_silence():
    y, x, units, dummies = panel([3] * 30)
    assert size(het_batch(y, x, absorb=units)) < 0.1
    method = Bootstrap(19, rng=0, stop_after=1)
    assert size(het_batch(y, np.hstack([x, dummies]), beta=0, method=method)) < 0.1


def test_only_units_with_complete_rows_are_counted():
    y, x, units, _ = panel([3] * 60)
    data = pd.DataFrame({"y": np.where(units < 40, y[:, 0], np.nan), "x": x[:, 0], "unit": units})
    result = warned("short_units", het_test, "y ~ x + C(unit)", data=data, beta=0)
    assert "39 units of as few as 3 rows" in note(result, "short_units")


def test_fitted_values_made_of_skewed_errors():
    rng = np.random.default_rng(0)
    x, skewed = rng.normal(size=(252, 8)), rng.exponential(size=(252, 400))
    assert size(warned("weak_fit", het_batch, skewed, x, z="fitted", beta=0)) > 0.3
    warned("weak_fit", het_test, skewed[:, 0], x, z="fitted")
    signs = {"cluster": np.arange(252) // 2, "method": Bootstrap(19, rng=0)}
    assert size(warned("weak_fit", het_batch, skewed, x, z="fitted", beta=0, **signs)) > 0.3
    for sound in (skewed + 2 * x[:, :1], rng.standard_t(5, skewed.shape)):
        assert size(het_batch(sound, x, z="fitted", beta=0)) < 0.1


@pytest.mark.parametrize("plants", [3, 6])
def test_a_few_long_absorbed_units(plants):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"plant": np.arange(1200) % plants, "x": rng.normal(size=1200)})
    table["y"] = table.plant + table.x + np.exp(table.x / 2) * rng.normal(size=1200)
    for call in (het_test, partial(het_grouped, groups=np.arange(1200) // 600)):
        result = warned("few_clusters", call, "y ~ x", data=table, absorb="plant")
        assert np.min(result.pvalue) > 0.01
        assert "dummies for them in x in place of absorb" in note(result, "few_clusters")
    assert het_test("y ~ x + C(plant)", data=table, z=["x"]).pvalue < 1e-40


def test_asking_whether_the_absorbed_units_differ():
    rng, firm = np.random.default_rng(0), np.repeat(np.arange(10), 200)
    table = pd.DataFrame({"firm": firm, "x": rng.normal(size=2000)})
    table["y"] = table.x + firm + np.exp(firm / 6) * rng.normal(size=2000)
    options = {"data": table, "z": "~ C(firm)"}
    with pytest.raises(RegressionError, match="dummies"):
        het_test("y ~ x", absorb="firm", **options)
    with pytest.warns(RegressionWarning):
        results = warned("too_few_clusters", het_batch, ["y"], "x", absorb="firm", **options)
    assert "dummies" in note(results, "too_few_clusters")
    assert het_test("y ~ x + C(firm)", **options).pvalue < 1e-40


def years_of_firms(firms, rho, responses):
    """Errors whose variance is 1 in every year, with the rows in no order."""
    rng = np.random.default_rng(0)
    errors = rng.normal(size=(10, firms, responses))
    for year in range(1, 10):
        errors[year] = rho * errors[year - 1] + np.sqrt(1 - rho**2) * errors[year]
    order = rng.permutation(10 * firms)
    year, firm = np.divmod(order, firms)
    x = pd.get_dummies(year, prefix="year", drop_first=True, dtype=float)
    return errors.reshape(-1, responses)[order], x.assign(size=rng.normal(size=len(x))), firm


@pytest.mark.parametrize(("firms", "responses"), [(200, 200), (3000, 1)])
def test_periods_in_z_with_autocorrelated_errors(firms, responses):
    y, x, firm = years_of_firms(firms, 0.7, responses)
    results = warned("periods_in_z", het_batch, y, x, absorb=firm)
    assert size(results) > 0.5
    assert "z=['size']" in note(results, "periods_in_z")
    assert size(het_batch(y, x, absorb=firm, z=["size"])) < 0.1
    y, x, firm = years_of_firms(firms, 0, responses)
    assert size(het_batch(y, x, absorb=firm)) < 0.1


def pooled(firms, by_firm, by_date):
    """Null responses whose spread varies at random by firm and by date, and a Z of each kind."""
    rng, shape = np.random.default_rng(0), (firms, 120, 100 if firms < 200 else 1)
    spread = by_firm * rng.normal(size=(firms, 1, shape[2])) + by_date * rng.normal(size=shape[1:])
    dates = pd.date_range("2020", periods=120)
    index = pd.MultiIndex.from_product([range(firms), dates], names=["firm", "date"])
    firm, date = index.codes
    table = pd.DataFrame({"by_row": rng.normal(size=len(index))}, index)
    table["by_both"] = rng.normal(size=firms)[firm] + rng.normal(size=120)[date]
    return (np.exp(spread) * rng.normal(size=shape)).reshape(len(index), -1), table


@pytest.mark.parametrize(
    ("by_firm", "by_date", "absorb", "keys"),
    [
        (0.3, 0, None, "'firm'"),
        (0, 0.3, None, "'date'"),
        (0.3, 0.3, None, "['firm', 'date']"),
        (0.3, 0.5, "firm", "'date'"),
    ],
)
def test_a_pooled_panel_is_told_its_clusters(by_firm, by_date, absorb, keys):
    y, table = pooled(60, by_firm, by_date)
    results = warned("pooled_panel", het_batch, y, "by_both", data=table, absorb=absorb)
    assert size(results) > 0.12
    assert note(results, "pooled_panel").endswith(f"cluster={keys}.")
    assert size(het_batch(y, "by_both", data=table, absorb=absorb, cluster=eval(keys))) < 0.09


def test_a_large_panel_without_a_table_is_told_its_levels():
    y, table = pooled(1000, 0.3, 0)
    result = warned("pooled_panel", het_test, y[:, 0], table["by_both"])
    assert note(result, "pooled_panel").endswith("cluster=index.get_level_values(0).")
    advised = het_test(y[:, 0], table["by_both"], cluster=table.index.get_level_values(0))
    assert advised.pvalue > 0.01


def test_a_pooled_panel_that_is_sound_is_silent():
    y, table = pooled(60, 0.3, 0.3)
    assert size(het_batch(y, "by_row", data=table)) < 0.12
    y, table = pooled(60, 0, 0)
    assert size(het_batch(y, "by_both", data=table)) < 0.12
    real = y[:, 0] * np.exp(table["by_both"] / 4)
    assert het_test(real, "by_both", data=table).pvalue < 1e-20
