"""A `ValidityWarning` comes where χ² is far off, and only there. Any other is an error here."""

import numpy as np
import pandas as pd
import pytest
from arch.data import sp500, vix

from fastbp import (
    Arch,
    Bootstrap,
    ValidityWarning,
    het_batch,
    het_grouped,
    het_rolling,
    het_scan,
    het_test,
)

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
    with pytest.warns(ValidityWarning, match="serial=True") as caught:
        result = call(days)
    assert len(caught) == 1 and str(caught[0].message) in result.notes
    for serial in (False, True):
        assert not any("persistent" in note for note in call(days, serial=serial).notes)


def test_candidates_may_have_gaps_of_their_own(days):
    candidates = days[["vix", "noise"]].copy()
    candidates.iloc[:600, 0] = candidates.iloc[600:, 1] = np.nan
    with pytest.warns(ValidityWarning, match="persistent"):
        het_scan(days["y"], days["market"], candidates=candidates)


def test_the_size_of_the_markets_move_is_noisy_but_swings_slowly(days):
    days = days.assign(move=days["market"].abs())
    assert days["move"].autocorr() < 0.4
    with pytest.warns(ValidityWarning, match=r"persistent \(.?move"):
        het_test("y ~ market", z=["move"], data=days)
    assert not any("persistent" in note for note in het_test("y ~ market", data=days).notes)


def test_factor_returns_are_not_persistent(french):
    assert not het_test(french["Manuf"], french[FACTORS]).notes
    results = het_rolling(french["Manuf"], french[FACTORS], window=60)
    assert not any("persistent" in note for note in results.notes)


def test_rows_not_known_to_be_in_time_order_and_arch_give_none(days):
    for data in (days.reset_index(drop=True), days.sample(frac=1, random_state=0)):
        assert not het_test("y ~ vix", data=data).notes
    assert not het_test("y ~ vix", data=days, z=Arch(1)).notes


def test_serial_needs_its_rows_in_order(days):
    with pytest.warns(ValidityWarning, match="out of order"):
        het_test("y ~ vix", data=days.sample(frac=1, random_state=0), serial=True)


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
    with pytest.warns(ValidityWarning, match="39 units.*absorb="):
        assert size(het_batch(y, design, beta=0)) > 0.5
    with pytest.warns(ValidityWarning, match="absorb="):
        het_test(y[:, 0], design)


@pytest.mark.parametrize("z", ["dummies", "length", "lag"])
def test_any_z_that_tells_the_units_apart(z):
    y, x, units, dummies = panel([2, 2, 10] * 20)
    z = {"dummies": dummies, "length": np.bincount(units)[units], "lag": Arch(1)}[z]
    with pytest.warns(ValidityWarning, match="absorb="):
        assert size(het_batch(y, np.hstack([x, dummies]), z=z, beta=0)) > 0.15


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
    with pytest.warns(ValidityWarning, match="39 units of as few as 3 rows"):
        het_test("y ~ x + C(unit)", data=data, beta=0)


def test_fitted_values_made_of_skewed_errors():
    rng = np.random.default_rng(0)
    x, skewed = rng.normal(size=(252, 8)), rng.exponential(size=(252, 400))
    with pytest.warns(ValidityWarning, match="z='x'"):
        assert size(het_batch(skewed, x, z="fitted", beta=0)) > 0.3
    with pytest.warns(ValidityWarning, match="z='x'"):
        het_test(skewed[:, 0], x, z="fitted")
    for sound in (skewed + 2 * x[:, :1], rng.standard_t(5, skewed.shape)):
        assert size(het_batch(sound, x, z="fitted", beta=0)) < 0.1
