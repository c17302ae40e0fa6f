"""Errors that are autocorrelated, or whose size is, get a note whose advice restores the level."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from skfolio.datasets import load_sp500_dataset, load_sp500_index

from fastbp import (
    Arch,
    Bootstrap,
    MonteCarlo,
    Saddlepoint,
    het_batch,
    het_grouped,
    het_path,
    het_rolling,
    het_scan,
    het_test,
)

from helpers import codes, note, warned

CODE = "autocorrelated_errors"
CLUSTERING = "volatility_clustering"
RECOMMENDED = {"variant": "monotone", "method": Saddlepoint()}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def autoregressive(rng, coefficient, n, sets):
    return signal.lfilter([1], [1, -coefficient], rng.normal(size=(300 + n, sets)), axis=0)[300:]


def garch(rng, n, sets):
    errors = rng.normal(size=(200 + n, sets))
    variance = np.ones(sets)
    for today in errors:
        today *= np.sqrt(variance)
        variance = 0.02 + 0.08 * today**2 + 0.90 * variance
    return dated(errors[200:])


def dated(values):
    return pd.DataFrame(values, pd.bdate_range("2010", periods=len(values)))


def size(results):
    return np.mean(results.pvalue <= 0.05)


FUNCTIONS = {
    "test": lambda y, x, **options: het_test(y[0], x, **options),
    "batch": het_batch,
    "brief": partial(het_batch, detail="brief"),
    "path": lambda y, x, **options: het_path(y[0], x, betas=[0, 0.3], **options),
    "grouped": lambda y, x, **options: het_grouped(y, x, groups=np.arange(1600) // 800, **options),
    "rolling": partial(het_rolling, window=800, step=200),
}


@pytest.mark.parametrize("coefficient", [0.5, -0.5])
def test_arch_takes_autocorrelation_for_clustering_until_x_has_lags(rng, coefficient):
    y = autoregressive(rng, coefficient, 480, 400)
    results = warned(CODE, het_batch, y, z=Arch(4), **RECOMMENDED)
    assert size(results) > 0.8
    assert "lags of y" in note(results, CODE)
    assert size(het_batch(y[1:], y[:-1, :, np.newaxis], z=Arch(4), **RECOMMENDED)) < 0.08


def test_price_pairs_need_lags_of_both_prices(rng):
    x = 100 + rng.normal(size=(1000, 400, 1)).cumsum(axis=0)
    y = x[..., 0] + autoregressive(rng, 0.98, 1000, 400)
    results = warned(CODE, het_batch, y, x, serial=True, **RECOMMENDED)
    assert size(results) > 0.15
    assert "lags of y and of x" in note(results, CODE)
    with_lags = np.concatenate([x[1:], x[:-1], y[:-1, :, np.newaxis]], axis=-1)
    assert size(het_batch(y[1:], with_lags, z=x[1:], serial=True, **RECOMMENDED)) < 0.08
    blocks = Bootstrap(39, rng=0, stop_after=2)
    assert size(het_batch(y, x, serial=True, variant="monotone", method=blocks)) < 0.1


@pytest.mark.parametrize("options", [{"z": Arch(2)}, {"serial": True}], ids=["Arch", "serial"])
@pytest.mark.parametrize("call", FUNCTIONS.values(), ids=FUNCTIONS)
def test_every_function_warns_of_autocorrelation(rng, call, options):
    x = rng.normal(size=1600).cumsum()
    warned(CODE, call, dated(autoregressive(rng, 0.95, 1600, 2)), x, **options)
    assert CODE not in codes(call(dated(rng.standard_t(3, (1600, 2))), x, **options))


def test_a_scan_warns_of_autocorrelation(rng):
    candidates = rng.normal(size=(800, 20)).cumsum(axis=0)
    scan = partial(het_scan, candidates=candidates, serial=True)
    warned(CODE, scan, autoregressive(rng, 0.95, 800, 1)[:, 0])
    assert CODE not in codes(scan(rng.normal(size=800)))


def test_a_noisy_z_is_safe_under_serial_however_the_errors_persist(rng):
    y = autoregressive(rng, 0.98, 500, 400)
    assert size(het_batch(y, z=rng.normal(size=500), serial=True, **RECOMMENDED)) < 0.09


def test_outliers_neither_hide_autocorrelation_nor_pass_for_it(rng):
    hidden = autoregressive(rng, 0.5, 500, 1)[:, 0]
    hidden[::50] = 100
    warned(CODE, het_test, hidden, z=Arch(1))
    misprint = rng.normal(size=500)
    misprint[200:202] = 100, -100
    assert pd.Series(misprint).autocorr() < -0.4
    assert CODE not in codes(het_test(misprint, z=Arch(1), beta=0))


def test_a_seasonal_autocorrelation_is_found_at_its_lag(rng):
    y = signal.lfilter([1], [1, 0, 0, 0, -0.6], rng.normal(size=500))
    assert "at lag 4" in note(warned(CODE, het_test, y, z=Arch(4)), CODE)


def test_one_autocorrelated_series_in_a_screen_is_found_if_it_leads(rng):
    y = rng.normal(size=(500, 100))
    y[:, 37] = autoregressive(rng, 0.8, 500, 1)[:, 0]
    warned(CODE, het_batch, y, z=Arch(1))


def test_daily_returns_are_not_warned_of():
    stocks = load_sp500_dataset().pct_change().loc["2016":]
    market = load_sp500_index().pct_change().loc["2016":]
    for name in stocks:
        assert CODE not in codes(het_test(stocks[name], market, z=Arch(5)))
        assert CODE not in codes(het_test(stocks[name], market, z=market.abs(), serial=True))


@pytest.mark.parametrize("call", FUNCTIONS.values(), ids=FUNCTIONS)
def test_every_function_names_serial_if_volatility_clusters(rng, call):
    y = garch(rng, 1600, 2)
    x = rng.normal(size=1600)
    assert "serial=True" in note(call(y, x), CLUSTERING)
    for options in ({"serial": True}, {"serial": False}, {"z": Arch(1)}):
        assert CLUSTERING not in codes(call(y, x, **options))
    assert CLUSTERING not in codes(call(dated(rng.standard_t(3, (1600, 2))), x))


@pytest.mark.parametrize("method", [Saddlepoint(), Bootstrap(19, rng=0), MonteCarlo(19, rng=0)])
def test_the_note_on_clustering_comes_whatever_the_method(rng, method):
    y = garch(rng, 1000, 1)[0]
    assert CLUSTERING in codes(het_test(y, rng.normal(size=1000), method=method))


def test_a_scan_names_serial_if_volatility_clusters(rng):
    scan = partial(het_scan, candidates=rng.normal(size=(1000, 20)))
    assert CLUSTERING in codes(scan(garch(rng, 1000, 1)[0]))
    assert CLUSTERING not in codes(scan(dated(rng.normal(size=1000))[0]))


def test_a_noisy_z_that_inflates_the_test_is_warned_of(rng):
    y = garch(rng, 1000, 1000)
    z = autoregressive(rng, 0.99, 1000, 1)[:, 0]
    z = 0.28 * z / z.std() + rng.normal(size=1000)
    assert CLUSTERING not in codes(het_batch(dated(rng.normal(size=y.shape)), z=z))
    results = warned("persistent_z", het_batch, y, z=z, **RECOMMENDED)
    assert size(results) > 0.08
    assert size(het_batch(y, z=z, serial=True, **RECOMMENDED)) < 0.07


def test_a_large_call_that_rejects_nothing_is_still_told_of_clustering(rng):
    results = het_batch(garch(rng, 50_000, 2), rng.normal(size=50_000))
    assert results.pvalue.min() > 0.05
    assert CLUSTERING in codes(pickle.loads(pickle.dumps(results)))


def test_a_variance_that_follows_z_is_no_clustering(rng):
    z = autoregressive(rng, 0.4, 2000, 1)
    y = dated(rng.normal(size=(2000, 4)) * np.exp(z / 2))
    assert CLUSTERING not in codes(het_batch(y, z=z))
    assert CLUSTERING not in codes(het_test(y[0], z=z))


def test_rows_without_dates_get_no_note_on_clustering(rng):
    y = garch(rng, 1000, 1)[0].reset_index(drop=True)
    assert CLUSTERING not in codes(het_test(y, rng.normal(size=1000)))


def test_the_command_line_gives_these_notes_with_its_flags(cli, rng):
    table = garch(rng, 1000, 1).set_axis(["garch"], axis=1).rename_axis("date")
    table["x"] = rng.normal(size=1000)
    table["price"] = table["x"].cumsum()
    table["spread"] = autoregressive(rng, 0.95, 1000, 1)
    table.to_csv("series.csv")

    def said(flags):
        done = cli(f"test series.csv {flags}")
        return " ".join((done.out + done.err).split())

    assert "so --arch rejects too often" in said("--y spread --arch 2")
    assert "--method bootstrap" in said("--y spread --x price --serial")
    assert "Use --serial" in said("--y garch --x x")
