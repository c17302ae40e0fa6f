"""The serial test, controls, absorbed units and the estimates, against the naive reference."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fastbp import (
    Arch,
    RegressionError,
    Status,
    het_batch,
    het_grouped,
    het_path,
    het_rolling,
    het_test,
)

import reference
from helpers import (
    HOUSE,
    LAWS,
    assert_agrees,
    assert_estimates_match,
    assert_matches_reference,
    assert_near_serial,
    sample,
    statistics,
)


def short_units(rng, n):
    """In no order, of mixed lengths, and none alone."""
    return rng.permutation(np.append(np.arange(n // 4).repeat(2), rng.integers(0, n // 4, n))[:n])


@pytest.mark.filterwarnings("ignore:.*is spread over only:fastbp.ValidityWarning")
@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(130, 600),
    k=st.integers(1, 4),
    beta=st.sampled_from([0, 1e-4, 0.3, 0.3, 0.6]),
    law=st.sampled_from(sorted(LAWS)),
    z=st.sampled_from(["x", "x", "white", "squares", "fitted", "own", "arch"]),
    rows=st.sampled_from(["independent", "serial", "absorbed"]),
    n_controls=st.sampled_from([0, 0, 1, 3]),
    intercept=st.sampled_from([True, True, False]),
    weighted=st.sampled_from([False, False, True]),
    variant=st.sampled_from(["koenker", "monotone"]),
)
def test_every_option_matches_the_reference(
    seed, n, k, beta, law, z, rows, n_controls, intercept, weighted, variant
):
    y, x = sample(n, k, m=2, law=law, seed=seed)
    rng = np.random.default_rng(seed + 1)
    options = {"beta": beta, "intercept": intercept, "variant": variant}
    options["weights"] = rng.uniform(0.2, 5, n) if weighted else None
    options["controls"] = x[:, :1] + rng.normal(size=(n, n_controls)) if n_controls else None
    if rows == "serial" and z != "arch":
        options["serial"] = True
    if rows == "absorbed" and z not in ("arch", "fitted"):
        options["absorb"] = short_units(rng, n)
    z = np.column_stack([x[:, 0], rng.normal(size=(n, 2)).cumsum(axis=0)]) if z == "own" else z
    ours, theirs = (
        ({"z": Arch(k)}, {"lags": k}) if isinstance(z, str) and z == "arch" else [{"z": z}] * 2
    )
    expected = reference.het(y[:, 1], x, **theirs, **options)
    one, many = (
        het_test(y[:, 1], x, **ours, **options),
        het_batch(y, x, detail="full", **ours, **options),
    )
    for result, at in ((one, ()), (many, 1)):
        assert_matches_reference(result, expected, at)
        assert_estimates_match(result, expected, at)
    assert_allclose(one.resid, expected.resid, rtol=1e-8, atol=1e-9)
    assert one.z_names == many.z_names
    assert len(one.z_names) == len(expected.effect)


@pytest.mark.parametrize("n", [6, 7, 16, 17, 18, 33, 256, 257, 2561, 2562, 8192, 8193, 30_000])
def test_the_serial_test_at_any_length(n):
    y, x = sample(n, k=1, law="normal")
    options = {"z": np.cumsum(x), "beta": 0.1, "serial": True}
    assert_matches_reference(het_test(y, x, **options), reference.het(y, x, **options))


@pytest.mark.parametrize("n", [30, 256, 257, 1257, 8192])
@pytest.mark.parametrize("beta", [0, 0.3])
def test_the_serial_test_where_its_two_likelihoods_choose_different_shares(n, beta):
    """Slow swings in the variance, against a slow Z, are hardest for the moving averages."""
    rng, m = np.random.default_rng(n), min(20_000 // n, 60)
    swings = rng.normal(size=(n, m)).cumsum(axis=0) * rng.uniform(0, 2, m) / np.sqrt(n)
    y = rng.standard_t(5, (n, m)) * np.exp(swings)
    for z in (np.arange(n), np.arange(n) > n / 3):
        with warnings.catch_warnings(action="ignore"):
            found = het_batch(y, z=z, beta=beta, serial=True)
        for j in range(m):
            assert_matches_reference(found, reference.het(y[:, j], z=z, beta=beta, serial=True), j)


def test_the_serial_test_beyond_a_million_rows():
    rng, n = np.random.default_rng(0), 2**20 + 1
    y, z = rng.normal(size=n) * np.exp(rng.normal(size=n).cumsum() / 2000), np.arange(n) / n
    exact = reference.serial_statistic((y - y.mean()) ** 2, z[:, None], np.empty((n, 0)))
    assert_near_serial(het_test(y, z=z, beta=0, serial=True).statistic, exact)


@pytest.mark.parametrize(
    "options",
    [{"serial": True}, {"controls": ["c"]}, {"absorb": "unit"}, {"absorb": "unit", "z": ["c"]}],
    ids=str,
)
def test_groups_windows_and_gaps_use_their_own_rows(options):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_t(5, (500, 4)), columns=["y", "other", "x", "c"])
    table = table.assign(group=rng.integers(0, 3, 500), unit=[f"u{i // 5}" for i in range(500)])
    table = table.mask(rng.random(table.shape) < [0.05, 0.05, 0.02, 0.02, 0, 0.02])

    def expected(rows):
        used = ["y", "x", *(np.ravel(v)[0] for v in options.values() if v is not True)]
        rows = rows.dropna(subset=used)
        if "absorb" in options:
            rows = rows[rows.duplicated("unit", keep=False)]
        given = {name: value if value is True else rows[value] for name, value in options.items()}
        return reference.het(rows.y, rows.x, **given)

    common = {"y": ["other", "y"], "x": ["x"], "data": table, "detail": "full", **options}
    grouped = het_grouped(**common, groups="group")
    for group, rows in table.groupby("group"):
        assert_matches_reference(grouped, expected(rows), (int(group), 1))
        assert_estimates_match(grouped, expected(rows), (int(group), 1))
    rolling = het_rolling(**common, window=200, min_nobs=170)
    for end in np.flatnonzero(rolling.ok[:, 1])[::60]:
        assert_matches_reference(
            rolling, expected(table.iloc[max(end - 199, 0) : end + 1]), (end, 1)
        )
    del common["y"], common["detail"]
    path = het_path("y", **common, betas=[0.3, 0, 0.1])
    for i, beta in enumerate(path.beta):
        assert_agrees(path, het_test("y", **common, beta=beta), i)


def test_robust_stderr_at_beta_0_is_hc3(houses):
    for weights in (None, 1 / houses.sqrft):
        fit = sm.WLS(
            houses.price, sm.add_constant(houses[HOUSE]), 1 if weights is None else weights
        )
        result = het_test(houses.price, houses[HOUSE], beta=0, weights=weights)
        assert_allclose(result.robust_stderr, fit.fit().HC3_se, rtol=1e-9)


def test_a_coefficient_that_rests_on_one_row_has_no_robust_stderr():
    y, x = sample()
    result = het_test(y, np.column_stack([x, np.arange(len(y)) == 7]), z=x)
    assert_array_equal(np.isnan(result.robust_stderr), [False] * 4 + [True])


def test_effects_follow_their_columns_units_and_a_dropped_column_has_none():
    y, x = sample()
    plain = het_test(y, x, z=x)
    z = np.column_stack([1e200 * x[:, 0], np.ones(len(y)), x[:, 1] + 1e6, x[:, 1], 1e-9 * x[:, 2]])
    for name in ("effect", "effect_stderr"):
        first, second, third = getattr(plain, name)
        wanted = [first * 1e-200, np.nan, second, np.nan, third * 1e9]
        assert_allclose(getattr(het_test(y, x, z=z), name), wanted, rtol=1e-8)


def test_effects_of_whites_columns_with_a_dummy():
    y, x = sample(k=1)
    result = het_test(y, pd.DataFrame({"a": x[:, 0], "d": np.arange(len(y)) % 3 == 0}), z="white")
    assert result.z_names == ("a", "d", "a^2", "a * d", "d^2")
    assert_array_equal(np.isnan(result.effect), [False] * 4 + [True])


def test_effects_are_unbiased_and_their_intervals_cover():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4000, 252, 3))
    y = rng.normal(size=(4000, 252)) * np.exp(0.2 * x[..., 0])
    found = het_batch(y, x, axis=1, detail="full")
    effect, stderr = found.effect[:, 0], found.effect_stderr[:, 0]
    assert effect.mean() == pytest.approx(0.4, abs=0.01)
    assert 0.91 < np.mean(np.abs(effect - 0.4) < 1.96 * stderr) < 0.95


def test_monotone_sees_a_very_noisy_group_that_koenker_takes_for_outliers():
    y, x = sample(252, m=500, law="normal")
    noisy = np.arange(252) < 25
    y[noisy] += 100 * np.random.default_rng(1).normal(size=(25, 500))
    found = het_batch(y, x, z=noisy)
    assert np.mean(found.koenker.pvalue < 0.05) < 0.25
    assert (found.monotone.pvalue < 0.05).all()


def test_absorbed_coefficients_and_errors_are_those_of_linearmodels(wages):
    from linearmodels import PanelOLS

    panel, names = wages.set_index(["nr", "year"]), ["expersq", "union", "married"]
    fit = PanelOLS(panel.lwage, panel[names], entity_effects=True).fit(debiased=False)
    result = het_test("lwage", [*names, "educ"], data=wages, absorb="nr", beta=0)
    assert result.coef_names == (*names, "educ")
    assert np.isnan(result.coef[-1])
    assert_allclose(result.coef[:-1], fit.params, rtol=1e-10)
    assert_allclose(result.stderr[:-1], fit.std_errors, rtol=1e-10)
    assert_allclose(result.resid, fit.resids, atol=1e-12)
    assert "'educ' was dropped as constant within units" in result.notes[0]


def test_units_of_one_row_are_left_out_and_counted():
    y, x = sample(n=200)
    units = np.append(np.arange(95).repeat(2), np.arange(100, 110))
    y[0] = np.nan  # which leaves row 1 alone too
    result = het_test(y, x, absorb=units)
    assert_matches_reference(result, reference.het(y[2:190], x[2:190], absorb=units[2:190]))
    assert result.nobs == 188
    assert "alone in their absorbed unit: 11 rows" in result.notes[0]
    assert np.isnan(result.resid[[0, 1, 195]]).all()


def test_absorbing_has_its_failures():
    y, x = sample()
    units = np.arange(len(y)) % 40
    cases = {
        Status.TOO_FEW_OBS: (y, {"absorb": units % 4}),
        Status.PERFECT_FIT: (0.1 * units + x[:, 0], {"absorb": units}),
        Status.NONFINITE: (np.append(np.inf, y[1:]), {"absorb": units}),
    }
    for status, (response, options) in cases.items():
        with pytest.raises(RegressionError, match=status.name):
            het_test(response, x, **options)
    with pytest.raises(RegressionError, match="TOO_FEW_OBS"):
        het_test(y, x, absorb=np.arange(len(y)))
    gappy = np.append(np.nan, units[1:])
    assert np.isnan(statistics(het_test(y, x, absorb=gappy, nan_policy="propagate"))).all()


def test_z_that_the_controls_span_is_constant():
    y, x = sample()
    with pytest.raises(RegressionError, match="CONSTANT_Z"):
        het_test(y, x, controls=x)
    assert het_test(y, x, controls=x[:, 0]).df == 2
