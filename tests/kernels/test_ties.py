"""Fits whose course rounding error used to decide."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fastbp import RegressionError, het_batch, het_test

from helpers import assert_agrees, statistics


def with_small_groups(seed, sizes, spread, n=80):
    """Dummies on a few rows each, whose errors have this spread."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 2))
    y = 1 + x.sum(1) + rng.normal(size=n) * np.exp(0.2 * x[:, 0])
    y[: sum(sizes)] += spread * rng.normal(size=sum(sizes))
    groups = np.repeat(np.arange(len(sizes) + 1), [*sizes, n - sum(sizes)])
    return y, np.column_stack([x, np.eye(len(sizes) + 1)[groups, :-1]])


def least_curvature(result, x):
    """The least eigenvalue of the divergence's second derivative in the coefficients."""
    basis = np.linalg.qr(np.column_stack([np.ones(len(x)), x]))[0]
    bend = result.robust_weights * (1 - result.beta * result.resid**2 / result.sigma2)
    return np.linalg.eigvalsh(basis.T @ (basis * bend[:, None]))[0]


@pytest.mark.parametrize("spread", [3, 10, 100, 1e6])
@pytest.mark.parametrize("sizes", [(2,), (2, 2, 2), (4,), (2, 3)], ids=str)
def test_a_minimum_is_reached_whatever_the_order_and_units(sizes, spread):
    for seed in range(140, 200):
        y, x = with_small_groups(seed, sizes, spread)
        result, order = het_test(y, x), np.random.default_rng(seed).permutation(len(y))
        assert least_curvature(result, x) > 0
        for other in (het_test(y[order], x[order]), het_test(3 - 7 * y[::-1], x[::-1, ::-1])):
            assert_allclose(statistics(other), statistics(result), rtol=1e-7)
        assert_agrees(het_batch(y[:, None], x), result, 0)


def test_of_two_tied_rows_the_less_extreme_is_kept():
    y, x = with_small_groups(0, (2,), 0)
    for far in (30, -30):
        y[:2] = 1 + x[:2, :2].sum(1) + [2, far]
        kept, lost = het_test(y, x).robust_weights[:2]
        assert kept > 0.99
        assert lost < 1e-20


def test_a_group_that_has_lost_its_weight_goes_to_its_nearest_row():
    y, x = with_small_groups(0, (4,), 100)
    result = het_test(y, x)
    # From the reference iteration in long doubles, which can still see weights so small.
    assert result.statistic == pytest.approx(0.957863, abs=1e-6)
    assert result.robust_weights[:4].max() > 0.99
    assert any("'x3' are treated as outliers" in note for note in result.notes)


def test_a_saddle_of_two_mirrored_lines_is_left():
    rng = np.random.default_rng(0)
    x = np.tile(np.append(np.zeros(30), rng.uniform(5, 6, 3)), 2)
    half = rng.normal(size=33) + 0.5 * x[:33]
    y, order = np.append(half, -half), rng.permutation(66)
    results = [het_test(y[rows], x[rows], beta=0.6) for rows in (order, order[::-1])]
    assert least_curvature(results[0], x[order]) > 0
    assert_allclose(results[0].coef, results[1].coef, atol=1e-9)


def test_a_collapse_on_a_binary_response_advises_a_lower_beta():
    rng = np.random.default_rng(0)
    y, x = rng.random(300) < 0.1, rng.normal(size=300)
    with pytest.raises(RegressionError, match=r"binary, count or censored.*lower beta"):
        het_test(y, x)
    assert het_test(y, x, beta=0).df == 1
