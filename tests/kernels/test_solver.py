"""The solver against the naive reference, and on data that breaks other tools."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fastbp import (
    Arch,
    Bootstrap,
    RegressionError,
    RegressionWarning,
    Status,
    het_batch,
    het_path,
    het_test,
)
from fastbp._kernels.jobs.replicate_state import STREAM_STEP
from fastbp._run.resampling import draw_key

import reference
from helpers import (
    LAWS,
    assert_identical,
    assert_matches_reference,
    outside_words,
    sample,
    statistics,
)

ZS = ["x", "white", "squares", "fitted"]


@given(
    seed=st.integers(0, 10**6),
    n=st.integers(70, 700),
    k=st.integers(1, 9),
    beta=st.sampled_from([0, 1e-4, 0.05, 0.3, 0.6, 1]),
    law=st.sampled_from(sorted(LAWS)),
    z=st.sampled_from([*ZS, "own", "arch"]),
    intercept=st.booleans(),
    weighted=st.booleans(),
)
def test_matches_the_reference(seed, n, k, beta, law, z, intercept, weighted):
    y, x = sample(n, k, law=law, seed=seed)
    rng = np.random.default_rng(seed + 1)
    options = {"beta": beta, "intercept": intercept}
    options["weights"] = rng.uniform(0.2, 5, n) if weighted else None
    if z == "arch":
        result, expected = (
            het_test(y, x, z=Arch(k), **options),
            reference.het(y, x, lags=k, **options),
        )
    else:
        z = np.column_stack([x[:, 0], rng.normal(size=(n, 2))]) if z == "own" else z
        result, expected = het_test(y, x, z=z, **options), reference.het(y, x, z=z, **options)
    assert_matches_reference(result, expected)
    for name in ("coef", "stderr", "resid", "robust_weights"):
        assert_allclose(getattr(result, name), getattr(expected, name), rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize(("n", "k"), [(5, 1), (16, 2), (17, 2), (256, 3), (257, 4), (3000, 30)])
def test_sizes_around_the_vector_and_block_edges(n, k):
    y, x = sample(n, k, law="normal")
    assert_matches_reference(het_test(y, x, beta=0.2), reference.het(y, x, beta=0.2))


def test_small_samples_reach_the_root_of_the_reference_iteration():
    y, x = sample(n=18, k=4, m=150, seed=3)
    results = het_batch(y, x, beta=0.6)
    for j in range(150):
        assert_matches_reference(results, reference.het(y[:, j], x, beta=0.6), j)


@pytest.mark.parametrize("intercept", [True, False])
def test_no_regressors(intercept):
    y, x = sample()
    expected = reference.het(y, z=x, intercept=intercept)
    assert_matches_reference(het_test(y, z=x, intercept=intercept), expected)
    expected = reference.het(y, lags=2, intercept=intercept)
    assert_matches_reference(het_test(y, z=Arch(2), intercept=intercept), expected)


CHANGES = {
    "times 1e8": lambda x: x * [1e8, 1, 1],
    "times 1e-8": lambda x: x * [1, 1e-8, 1],
    "times 1e200": lambda x: x * [1e200, 1e-200, 1],
    "plus 1e6": lambda x: x + np.array([1e6, 0, 0]),
    "duplicated": lambda x: np.column_stack([x[:, 0], x]),
    "duplicated and shifted": lambda x: np.column_stack([x, x[:, 1] + 1e6]),
    "with a constant": lambda x: np.column_stack([x, np.full(len(x), 0.1)]),
    "with zeros": lambda x: np.column_stack([np.zeros(len(x)), x]),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("z", ZS)
@pytest.mark.parametrize("weighted", [False, True])
def test_units_origin_and_duplicates_change_nothing(change, z, weighted):
    y, x = sample()
    options = {"z": z, "weights": np.linspace(1, 3, len(y)) if weighted else None}
    plain, changed = het_test(y, x, **options), het_test(y, CHANGES[change](x), **options)
    assert changed.df == plain.df
    assert_allclose(statistics(changed), statistics(plain), rtol=1e-8)


@pytest.mark.parametrize("z", ZS)
@pytest.mark.parametrize("intercept", [True, False])
def test_a_full_set_of_dummies(z, intercept):
    y, x = sample(k=1)
    dummies = np.eye(3)[np.arange(len(y)) % 3]
    full = het_test(y, np.column_stack([x, dummies]), z=z, intercept=intercept)
    assert_matches_reference(full, reference.het(y, np.column_stack([x, dummies[:, :2]]), z=z))
    assert np.isnan(full.coef[-1]) == np.isnan(full.stderr[-1]) == intercept


def test_a_balanced_contrasts_square_is_a_constant():
    y, x = sample(k=1)
    x = np.column_stack([x, np.resize([0.1, -0.1], len(y))])
    assert (het_test(y, x, z="squares").df, het_test(y, x, z="white").df) == (3, 4)


@pytest.mark.parametrize("factor", [1e-250, 1e-8, 1e8, 1e250])
def test_the_units_of_y_and_of_the_weights_change_nothing(factor):
    y, x = sample()
    weights = np.linspace(1, 3, len(y))
    plain = het_test(y, x, weights=weights)
    scaled = het_test(y * factor, x, weights=weights / factor)
    assert_allclose(statistics(scaled), statistics(plain), rtol=1e-9)
    assert_allclose(scaled.coef, plain.coef * factor, rtol=1e-9)
    assert scaled.sigma2 == pytest.approx(plain.sigma2 * factor, rel=1e-9, abs=0)


@pytest.mark.parametrize("dtype", [np.int8, np.int32, np.int64, np.uint64])
def test_integers_do_not_overflow_in_products(dtype):
    y, _ = sample()
    x = np.random.default_rng(0).integers(0, np.iinfo(dtype).max, (len(y), 2), dtype=dtype)
    assert_matches_reference(het_test(y, x, z="white"), reference.het(y, x / x.max(), z="white"))


@pytest.mark.parametrize("size", [1e12, -1e12, 1e100, 1e300])
def test_the_size_of_a_gross_outlier_does_not_matter(size):
    y, x = sample(n=252)
    moderate, huge = (het_test(np.append(value, y[1:]), x) for value in (1e4, size))
    assert_allclose(statistics(huge), statistics(moderate), rtol=1e-8)
    assert_allclose(huge.coef, moderate.coef, rtol=1e-8)
    assert huge.robust_weights[0] == 0


@pytest.mark.parametrize("beta", [1e-12, 1e-50, 5e-324])
def test_a_tiny_beta_is_the_classical_test(beta):
    y, x = sample()
    for start in ("ols", "search"):
        assert_matches_reference(
            het_test(y, x, beta=beta, start=start), reference.het(y, x, beta=0)
        )


def test_a_nearly_perfect_fit_is_still_tested():
    y, x = sample()
    result = het_test(1e6 + 1e5 * x[:, 0] + y, x)
    assert_allclose(statistics(result), statistics(het_test(y, x)), rtol=1e-8)


def failing_regressions():
    y, x = sample(n=100)
    stale = np.where(np.arange(100) % 10 < 7, 0, y)
    return {
        "too few": (Status.TOO_FEW_OBS, np.where(np.arange(100) < 8, y, np.nan), x),
        "all missing": (Status.TOO_FEW_OBS, y * np.nan, x),
        "infinite y": (Status.NONFINITE, np.append(np.inf, y[1:]), x),
        "infinite x": (Status.NONFINITE, y, np.where(x > 2, -np.inf, x)),
        "exact line": (Status.PERFECT_FIT, x @ [0.1, 0.2, 0.3] + 7, x),
        "exact line, far away": (Status.PERFECT_FIT, x[:, 0] / 3, x + 1e6),
        "constant y": (Status.PERFECT_FIT, np.full(100, 0.1), x),
        "zero y": (Status.PERFECT_FIT, np.zeros(100), x),
        "residuals of one size": (Status.PERFECT_FIT, np.resize([1, -1], 100), x[:50].repeat(2, 0)),
        "mostly zeros": (Status.COLLAPSED, stale, x),
        "mostly on a plane": (Status.COLLAPSED, stale + x @ [0.1, 0.2, 0.3] + 5, x),
        "constant x": (Status.CONSTANT_Z, y, np.full((100, 3), 0.3)),
    }


@pytest.mark.parametrize("case", failing_regressions())
def test_a_failure_gets_its_status_and_spares_its_neighbours(case):
    status, bad_y, bad_x = failing_regressions()[case]
    y, x = sample(n=100, m=3, seed=1)
    clean = het_batch(y, x)
    y[:, 1] = bad_y
    with pytest.warns(RegressionWarning, match=f"1 of 3 .*1 {status.name}") as caught:
        results = het_batch(y, np.stack([x, bad_x, x], axis=1))
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert list(results.status) == [Status.OK, status, Status.OK]
    assert np.isnan(statistics(results)[1]).all()
    assert np.isnan(results.coef[1]).all()
    assert_identical(results, clean, [0, 2], [0, 2])
    with pytest.raises(RegressionError, match=status.name) as raised:
        het_test(bad_y, bad_x)
    assert pickle.loads(pickle.dumps(raised.value)).status is status


def test_not_converged():
    with pytest.warns(RegressionWarning, match="2 NOT_CONVERGED"):
        results = het_batch(*sample(m=2), max_iter=1)
    assert np.isnan(results.pvalue).all()


def test_the_least_rows_that_a_test_needs():
    y, x = sample(n=9, law="normal")
    assert het_test(y, x, beta=0).df == 3
    with pytest.raises(ValueError, match="TOO_FEW_OBS"):
        het_test(y[:8], x[:8], beta=0)


def test_fitted_values_without_a_slope_are_constant():
    with pytest.raises(RegressionError, match="CONSTANT_Z"):
        het_test(np.repeat(sample(n=30)[0], 2), np.resize([1, -1], 60), z="fitted")


@pytest.mark.filterwarnings("ignore::fastbp.RegressionWarning")
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(0, 40),
    beta=st.sampled_from([0, 0.3, 1]),
    z=st.sampled_from([*ZS, Arch(2)]),
    start=st.sampled_from(["ols", "ols", "search"]),
)
def test_no_nan_comes_with_ok(seed, n, beta, z, start):
    rng = np.random.default_rng(seed)
    values = np.array([0, 0, 1, 1, -1, 2, 0.1, 0.3, 1e-300, 1e300, 1e9, np.nan, np.inf])
    values = values[: rng.integers(3, 14)]
    y, x = rng.choice(values, (n, 30)), rng.choice(values, (n, 30, 2))
    results = het_batch(y, x, beta=beta, z=z, start=start)
    assert (np.isfinite(statistics(results)).all(axis=1) == results.ok).all()
    assert (statistics(results)[results.ok] >= 0).all()
    assert (np.abs(results.pvalue[results.ok] - 0.5) <= 0.5).all()


def test_the_path_is_one_test_per_beta():
    y, x = sample()
    path = het_path(y, x, z="white")
    assert (path.labels[0], path.labels[-1]) == (0, 0.75)
    assert (path.beta == path.labels).all()
    for i, beta in enumerate(path.labels):
        assert_identical(path, het_test(y, x, z="white", beta=beta), i)


def leverage_cluster(n, k, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, k))
    y = x @ np.full(k, 2.0) + rng.normal(size=n)
    x[: n // 10] = 10 + 0.1 * rng.normal(size=(n // 10, k))
    y[: n // 10] = -20 + 0.1 * rng.normal(size=n // 10)
    return y, x


@pytest.mark.parametrize(("n", "k"), [(200, 1), (200, 3), (500, 10), (20_000, 3)])
def test_search_escapes_a_cluster_of_bad_leverage_points(n, k):
    y, x = leverage_cluster(n, k, seed=n + k)
    trapped, found = het_test(y, x), het_test(y, x, start="search")
    assert np.abs(trapped.coef[1:] - 2).max() > 1
    assert np.abs(found.coef[1:] - 2).max() < 4 * found.stderr[1:].max() + 4 / np.sqrt(n)
    lower, higher = (reference.objective(r.resid, r.sigma2**0.5, 0.3) for r in (found, trapped))
    assert lower < higher
    u = found.resid / np.sqrt(found.sigma2)
    assert abs(reference.variance_score(u, 0.3).mean()) < 1e-10
    assert np.abs(x.T @ (found.robust_weights * u)).max() < 1e-10 * n


def test_search_finds_the_same_root_in_any_row_order(houses):
    for seed in range(20):
        data = houses.sample(frac=1, random_state=seed)
        result = het_test("price ~ bdrms + lotsize + sqrft", data=data, beta=0.6, start="search")
        assert result.sigma2 == pytest.approx(1834.52801)


def test_search_keeps_a_lone_root():
    y, x = sample(n=252, m=20)
    assert_allclose(statistics(het_batch(y, x, start="search")), statistics(het_batch(y, x)), 1e-8)


def test_two_long_steps_in_sigma_do_not_undo_each_other_for_ever():
    """One replicate of this stock, whose returns are often 0, invites such a circle."""
    from skfolio.datasets import load_sp500_dataset, load_sp500_index

    days = slice("1992-07-09", "1992-10-01")
    y = load_sp500_dataset().pct_change().loc[days].to_numpy()
    x = load_sp500_index().pct_change().loc[days].to_numpy()
    stock = 16
    replicate = 813
    results = het_batch(y, x, z=x, method=Bootstrap(999, rng=1))
    assert results.n_failed[stock] == 0

    observed = reference.het(y[:, stock], x)
    pool = observed.resid - np.average(observed.resid, weights=observed.robust_weights)
    words = outside_words(draw_key(1), stock * STREAM_STEP % 2**64, replicate, 64)[:60]
    errors = pool[((words + 0.5) / 2**32 * 60).astype(int)]
    assert_matches_reference(het_test(errors, x), reference.het(errors, x))
