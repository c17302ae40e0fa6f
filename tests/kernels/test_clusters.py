"""Clustered errors, against the naive reference, statsmodels and real returns."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fastbp import (
    Arch,
    MonteCarlo,
    Saddlepoint,
    ValidityWarning,
    het_batch,
    het_grouped,
    het_rolling,
    het_scan,
    het_test,
)
from fastbp._run import execute, team

import reference
from helpers import (
    LAWS,
    assert_agrees,
    assert_estimates_match,
    assert_identical,
    assert_matches_reference,
    sample,
    statistics,
    warned,
)

N = 2000
FIRM, DATE = np.divmod(np.arange(N), 40)
Y, X = sample(N, 2)
Y = Y + np.random.default_rng(1).normal(size=50)[FIRM] * (1 + np.abs(X[:, 0]))
KEYS = {
    "one": [FIRM],
    "two": [FIRM, DATE],
    "dates first": [DATE, FIRM],
    "repeated pairs": [FIRM // 2 + 25 * (DATE % 2), DATE],
    "nested": [np.arange(N) // 10, FIRM],
}


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    beta=st.sampled_from([0, 0.3, 0.3]),
    law=st.sampled_from(sorted(LAWS)),
    z=st.sampled_from(["x", "white", "squares"]),
    n_keys=st.sampled_from([1, 2]),
    extra=st.sampled_from(["", "weights", "controls", "absorb", "absorb within"]),
)
def test_clusters_match_the_reference(seed, beta, law, z, n_keys, extra):
    (y, x), rng = sample(400, 2, m=2, law=law, seed=seed), np.random.default_rng(seed + 1)
    units = rng.permutation(400) // 4
    keys = [rng.integers(0, 60, 400), rng.choice([units % 53, np.arange(400)])][:n_keys]
    options = {"beta": beta, "z": z, "cluster": keys}
    if extra == "absorb within":
        options |= {"absorb": units, "cluster": [units // 2, *keys][:n_keys]}
    elif extra == "absorb":
        options |= {"absorb": units, "cluster": keys[:1]}
    elif extra:
        options[extra] = rng.uniform(0.5, 2, 400)
    expected = reference.het(y[:, 1], x, **options)
    for result, at in (
        (het_test(y[:, 1], x, **options), ()),
        (het_batch(y, x, detail="full", **options), 1),
    ):
        assert_matches_reference(result, expected, at)
        assert_estimates_match(result, expected, at)


@pytest.mark.parametrize("keys", KEYS)
def test_standard_errors_at_beta_0_are_those_of_statsmodels(keys):
    result, design = het_test(Y, X, beta=0, cluster=KEYS[keys]), sm.add_constant(X)
    clustered = {
        "cov_type": "cluster",
        "cov_kwds": {"groups": np.column_stack(KEYS[keys]).squeeze()},
    }
    fit = sm.OLS(Y, design).fit(**clustered)
    assert_allclose(result.robust_stderr, fit.bse, rtol=1e-9)
    auxiliary = sm.OLS(fit.resid**2 / np.mean(fit.resid**2), design)
    expected = np.maximum(auxiliary.fit(**clustered).bse, auxiliary.fit().bse)
    assert_allclose(result.effect_stderr, expected[1:], rtol=1e-9)
    assert_agrees(het_test(fit, beta=0), result)


def test_reweighting_has_clustered_errors():
    options = {"cluster": [FIRM[:800] * 4 + DATE[:800] // 10, DATE[:800]]}
    expected = reference.reweighted(Y[:800], X[:800], **options)
    assert_estimates_match(het_test(Y[:800], X[:800], reweight=True, **options), expected)


def test_every_function_uses_its_own_rows_and_omits_those_without_a_key():
    table = pd.DataFrame(
        {"y": Y, "a": X[:, 0], "b": X[:, 1], "firm": FIRM.astype(str), "date": DATE}
    )
    table["half"] = np.arange(N) // 1000
    table.loc[[1003, 1500], "firm"], table.loc[1200, "y"] = None, np.nan
    options = {"y": "y", "x": "a", "cluster": ["firm", "date"]}
    alone = het_test(data=table[1000:].dropna(), **options)
    assert alone.nobs == 997
    assert "by two keys" in alone.summary()
    assert_agrees(het_grouped(data=table, groups="half", **options), alone, 1)
    assert_agrees(
        het_rolling(data=table, window=1000, min_nobs=900, step=1999, **options), alone, 1
    )
    scan = het_scan(data=table[1000:], candidates=["a", "b"], in_mean=False, **options)
    assert_agrees(scan, alone, 0)
    scan = het_scan(data=table[1000:], candidates=["b"], **options)
    assert_agrees(scan, het_test(data=table[1000:], z=["b"], **options | {"x": ["a", "b"]}), 0)
    lazy = pytest.importorskip("dask.dataframe").from_pandas(table, npartitions=3)
    found = het_grouped(data=lazy, groups="half", **options).compute(scheduler="sync")
    assert_allclose(found.set_index("half").statistic[1], alone.statistic, rtol=1e-8)


def test_a_key_that_is_the_absorbed_unit_changes_nothing():
    assert_identical(het_test(Y, X, absorb=FIRM, cluster=FIRM), het_test(Y, X, absorb=FIRM))


@pytest.mark.parametrize("options", [{"cluster": [FIRM, DATE]}, {"absorb": FIRM, "cluster": DATE}])
def test_threads_share_the_sums(options, monkeypatch):
    whole = het_test(Y, X, **options)
    monkeypatch.setattr(team, "STRIPE", 512)
    monkeypatch.setattr(execute, "LEAST_ROWS", 1024)
    one, two = (het_test(Y, X, workers=workers, **options) for workers in (1, 2))
    assert_array_equal(statistics(one), statistics(two))
    assert_agrees(two, whole)
    assert_estimates_match(two, whole)


@pytest.mark.filterwarnings("ignore:In . of 1,500 regressions:fastbp.ValidityWarning")
def test_two_keys_hold_the_level_on_pooled_real_returns():
    from skfolio.datasets import load_sp500_dataset, load_sp500_index

    stocks, market = (load().pct_change()[-100:] for load in (load_sp500_dataset, load_sp500_index))
    firm, date = np.divmod(np.arange(stocks.size), len(stocks))
    y, x, rng = stocks.to_numpy().T.ravel(), market.to_numpy()[date], np.random.default_rng(0)
    placebos = rng.normal(size=(100, 1500))[date] + rng.normal(size=(20, 1500))[firm]
    options = {"candidates": placebos, "in_mean": False, "variant": "monotone"}
    assert np.mean(het_scan(y, x, **options).pvalue <= 0.05) > 0.3
    assert 0.02 < np.mean(het_scan(y, x, cluster=[firm, date], **options).pvalue <= 0.05) < 0.07


def test_few_clusters_are_warned_of_and_the_advice_works():
    plant, y = np.arange(N) % 3, np.random.default_rng(2).normal(size=N) * np.exp(X[:, 0] / 2)
    with pytest.warns(ValidityWarning, match="3.0 clusters.*dummies for them in x"):
        assert het_test(y + plant, X[:, 0], cluster=plant).pvalue > 0.05
    assert het_test(y + plant, np.c_[X[:, 0], np.eye(3)[plant]], z=X[:, 0]).pvalue < 1e-20


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"serial": True}, "pools units"),
        ({"z": Arch(1)}, "lags would cross"),
        ({"method": MonteCarlo()}, "replicates"),
        ({"variant": "bp"}, "independent normal"),
        ({"cluster": [FIRM, DATE, FIRM]}, "one key or a list of two"),
        ({"cluster": [FIRM, DATE], "absorb": np.arange(N) % 99}, "three keys"),
    ],
)
def test_what_it_is_refused_with(options, reason):
    with pytest.raises(ValueError, match=reason):
        het_test(Y, X, **{"cluster": FIRM} | options)


def test_a_fit_whose_clusters_cannot_be_used_is_warned_of():
    fit = sm.OLS(Y, sm.add_constant(X)).fit(cov_type="cluster", cov_kwds={"groups": FIRM})
    assert_agrees(
        warned("ignored_clusters", het_test, fit, variant="bp"), het_test(Y, X, variant="bp")
    )


@pytest.mark.parametrize("keys", ["cluster", "absorb", "fit"])
def test_the_saddlepoint_leaves_clustered_sums_on_chi2(keys):
    y = np.random.default_rng(2).normal(size=N) * np.exp(X[:, 0] / 2)
    fit = sm.OLS(y, sm.add_constant(X)).fit(cov_type="cluster", cov_kwds={"groups": FIRM})
    call = {"y": fit} if keys == "fit" else {"y": y, "x": X, keys: FIRM}
    for function in (het_test, het_batch):
        asked, plain = function(**call, method=Saddlepoint()), function(**call)
        assert plain.pvalue < 0.01
        assert_array_equal(asked.pvalue, plain.pvalue)
        assert "chi-squared distribution, since clustered sums" in asked.summary()
