"""The held fit behind the effects of `monotone`, and the estimates that the lanes compute."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

from fastbp import (
    Saddlepoint,
    het_batch,
    het_grouped,
    het_path,
    het_rolling,
    het_scan,
    het_test,
)
from fastbp._run import routes

import reference
from helpers import assert_estimates_match, codes, note, sample

pytestmark = pytest.mark.filterwarnings("ignore::fastbp.RegressionWarning")

MONOTONE = {"variant": "monotone"}
FULL = {"variant": "monotone", "detail": "full"}
ESTIMATES = ("effect", "effect_stderr", "robust_stderr", "factor")
OWN_Z = np.random.default_rng(1).standard_t(3, (130, 5))


def assert_same_estimates(found, expected, at=(), expected_at=()):
    for name in ESTIMATES:
        mine, theirs = getattr(found, name)[at], getattr(expected, name)[expected_at]
        assert_allclose(mine, theirs, rtol=1e-8, atol=1e-9, err_msg=name)


def mixed_screen(m, n=130):
    """Effects from none to huge, with gaps, stale values and gross outliers among them."""
    rng = np.random.default_rng(0)
    y, x = sample(n, 3, m=m)
    y += rng.normal(size=(n, m)) * np.exp(x[:, :1] * rng.choice([0, 0, 0.3, 1, 2], m))
    y[:8, 1::7] *= 30
    y[9, 2::23], y[: n // 8, 3::29] = 1e9, 0
    y[:, ::3][rng.random(y[:, ::3].shape) < 0.03] = np.nan
    return y, x


@pytest.mark.parametrize("variant", ["koenker", "monotone"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"beta": 0},
        {"beta": 0.002},
        {"beta": 0.8},
        {"z": "white"},
        {"z": "squares"},
        {"z": OWN_Z},
        {"z": OWN_Z[:, 0] + 1e3, "serial": True, "method": Saddlepoint()},
        {"z": np.column_stack([OWN_Z[:, 0], np.ones(130), 2 * OWN_Z[:, 0], 1e70 * OWN_Z[:, 1]])},
        {"z": np.column_stack([np.arange(130) < 8, np.arange(130) == 20])},
    ],
    ids=lambda options: ", ".join(options),
)
def test_the_lanes_estimates_are_the_solvers(options, variant, monkeypatch):
    y, x = mixed_screen(300)
    options = options | {"variant": variant, "detail": "full"}
    in_lanes = het_batch(y, x, **options)
    order = np.random.default_rng(0).permutation(300)[:50]
    others = het_batch(y[:, order], x, **options)
    for name in ESTIMATES:
        assert_array_equal(getattr(others, name), getattr(in_lanes, name)[order])
    monkeypatch.setattr(routes, "_is_short", lambda problem, settings: False)
    one_by_one = het_batch(y, x, **options)
    assert np.isfinite(one_by_one.effect[one_by_one.ok, 0]).all()
    assert_same_estimates(in_lanes, one_by_one)


def test_every_function_gives_the_held_fit():
    y, x = sample(120, 2, m=20)
    y *= np.exp(x[:, :1] / 2)
    y[7, 0] = np.nan
    rows = np.arange(120) != 7
    expected = reference.het(y[rows, 0], x[rows], **MONOTONE)
    assert_estimates_match(het_test(y[:, 0], x, **MONOTONE), expected)
    assert_estimates_match(het_batch(y, x, **FULL), expected, 0)
    assert_estimates_match(het_grouped(y[:, 0], x, groups=np.zeros(120), **FULL), expected, 0)
    assert_estimates_match(het_path(y[:, 0], x, betas=[0, 0.3], **FULL), expected, 1)
    for in_mean in (True, False):
        scan = het_scan(y[:, 1], x[:, 0], candidates=x[:, 1:], in_mean=in_mean, **FULL)
        alone = reference.het(y[:, 1], x if in_mean else x[:, 0], z=x[:, 1], **MONOTONE)
        assert_estimates_match(scan, alone, 0)


@pytest.mark.parametrize("variant", ["koenker", "monotone"])
def test_each_window_has_the_estimates_of_its_own_rows(variant):
    y, x = sample(150, 2, m=2)
    y[70, 1], x[100, 0] = np.nan, np.nan
    found = het_rolling(y, x, window=60, min_nobs=55, variant=variant, detail="full")
    for last in range(59, 150, 3):
        rows = slice(last - 59, last + 1)
        assert_same_estimates(found, het_test(y[rows, 1], x[rows], variant=variant), (last, 1))


@pytest.mark.parametrize("n_keys", [1, 2])
def test_the_standard_error_is_clustered_as_the_test_is(n_keys):
    y, x = sample(600, 2)
    keys = [np.arange(600) % 50, np.arange(600) // 10][:n_keys]
    expected = reference.het(y, x, cluster=keys, **MONOTONE)
    assert_estimates_match(het_test(y, x, cluster=np.column_stack(keys), **MONOTONE), expected)


def test_at_beta_0_it_is_a_gamma_regression_of_the_squared_residuals():
    errors, *x = np.random.default_rng(0).normal(size=(3, 300))
    x = np.column_stack(x)
    found = het_test(errors * np.exp(x[:, 0] / 4), x, beta=0, **MONOTONE)
    family = sm.families.Gamma(sm.families.links.Log())
    gamma = sm.GLM(found.resid**2, sm.add_constant(x), family).fit(np.zeros(3), tol=1e-14)
    assert_allclose(found.effect, gamma.params[1:], rtol=1e-6)


def test_threads_that_share_a_long_regression_find_the_same_root():
    y, x = sample(140_000, 1, law="normal")
    y *= np.exp(x[:, 0] / 4)
    found = het_test(y, x, beta=0.3, workers=2, **MONOTONE)
    expected, *_ = reference.held_fit(found.resid / np.sqrt(found.sigma2), x, 0.3)
    assert_allclose(found.effect, expected, rtol=1e-8)


@pytest.mark.parametrize("ratio", [0.04, 9, 100, 900, 1e12])
def test_a_groups_ratio_of_variances_is_recovered_however_large(ratio):
    group = np.arange(1000) < 100
    y = np.random.default_rng(0).normal(size=(1000, 200)) * np.where(group, ratio**0.5, 1)[:, None]
    found = het_batch(y, z=group, **FULL)
    assert np.median(np.exp(found.effect)) == pytest.approx(ratio, rel=0.1)
    assert np.isfinite(found.effect).all()


@pytest.mark.parametrize(("beta", "extreme"), [(0, 150), (0.3, 150), (0.3, -150)])
def test_an_extreme_row_of_z_may_have_a_log_variance_in_the_hundreds(beta, extreme):
    errors, z = np.random.default_rng(0).normal(size=(2, 20_000))
    y = errors * np.exp(z)
    z[0] = extreme
    found = het_test(y, z=z, beta=beta, **MONOTONE)
    assert found.effect[0] == pytest.approx(2, abs=0.3)
    expected, *_ = reference.held_fit(found.resid / np.sqrt(found.sigma2), z, beta)
    assert_allclose(found.effect, expected, rtol=1e-8)


def test_the_effect_has_the_sign_of_the_tests_score_in_a_crash():
    rng = np.random.default_rng(0)
    market = rng.normal(size=252)
    market[100:104] = [-8, -7, 6, 5]
    y = rng.normal(size=(252, 200)) * np.where(np.abs(market) >= 5, 15, 1)[:, None]
    found = het_batch(y, market, z=np.abs(market), **FULL)
    assert np.all(found.factor[found.pvalue < 0.05] > 1)
    assert np.mean(found.pvalue < 0.05) > 0.9


def test_without_a_root_the_effects_are_nan_and_a_note_says_what_to_do():
    y, x = sample(120, 1, m=20)
    with_event = np.column_stack([x, np.arange(120) == 7])
    for found in (het_test(y[:, 0], with_event, **MONOTONE), het_batch(y, with_event, **FULL)):
        assert np.isfinite(found.pvalue).all()
        assert np.isnan(found.effect).all()
        assert np.isnan(found.effect_stderr).all()
        assert note(found, "no_effect") in " ".join(str(found.summary()).split())
    advised = het_test(y[:, 0], with_event, z=x, **MONOTONE)
    assert "no_effect" not in codes(advised)
    assert_allclose(advised.effect, reference.het(y[:, 0], with_event, z=x, **MONOTONE).effect)


def test_reweighting_keeps_its_own_effects():
    y, x = sample(200, 2)
    found, other = (het_test(y, x, reweight=True, variant=v) for v in ("monotone", "koenker"))
    assert_array_equal(found.effect, other.effect)
