"""The formulas against quadrature, numerical derivatives, simulation and the kernels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from fastbp import het_batch, het_test, theory

import reference
from helpers import HOUSE

RNG = np.random.default_rng(0)
Z, ALPHA = RNG.normal(size=(1500, 2)), np.array([0.09, -0.06])


def expectation(function):
    return integrate.quad(lambda u: function(u) * stats.norm.pdf(u), -12, 12, epsabs=1e-13)[0]


@pytest.mark.parametrize("beta", [0, 0.2, 0.6, 1])
def test_are_by_quadrature(beta):
    variance = expectation(lambda u: reference.variance_score(u, beta) ** 2)
    slope = expectation(lambda u: reference.variance_score(u, beta) * (u**2 - 1) / 2)
    assert theory.are(beta) == pytest.approx(variance / (2 * slope**2), rel=1e-9)
    assert theory.beta_for_are(theory.are(beta)) == pytest.approx(beta, abs=1e-7)


def test_published_are():
    assert_allclose(theory.are([0, 0.2, 0.3]), [1, 1.0861, 1.1693], atol=5e-5)


def simulated_power(z, alpha, beta, u=0.0, share=0.0):
    rng = np.random.default_rng(1)
    errors = rng.normal(size=(4000, len(z))) * np.exp(z @ alpha / 2)
    errors = np.where(rng.random(errors.shape) < share, u, errors)
    return np.mean(het_batch(errors, z, axis=1, beta=beta, variant="bp").pvalue < 0.05)


@pytest.mark.parametrize("beta", [0, 0.5])
def test_power_by_simulation(beta):
    assert theory.power(Z, ALPHA, beta=beta) == pytest.approx(
        simulated_power(Z, ALPHA, beta), abs=0.03
    )
    assert theory.power(Z, [0, 0], beta=beta, level=0.1) == pytest.approx(0.1)


def test_contaminated_power_by_simulation():
    share = 0.02 * (Z[:, 0] < 0)
    expected = theory.contaminated_power(Z, ALPHA, 2.5, share)
    assert expected < theory.power(Z, ALPHA) - 0.12
    assert expected == pytest.approx(simulated_power(Z, ALPHA, 0.3, 2.5, share), abs=0.03)


def test_sample_size_is_the_least_that_reaches_the_power():
    n = theory.sample_size([-1, 1], 0.1, power=0.9)

    def reached(rows):
        return stats.ncx2.sf(stats.chi2.isf(0.05, 1), 1, rows * 0.01 / (2 * theory.are(0.3)))

    assert reached(n - 1) < 0.9 <= reached(n)
    assert simulated_power(np.resize([-1.0, 1], (n, 1)), [0.1], 0.3) == pytest.approx(0.9, abs=0.02)


def test_power_influence_is_the_slope_of_contaminated_power():
    u = 1 + Z[:, 0]
    slope = (theory.contaminated_power(Z, ALPHA, u, 1e-7) - theory.power(Z, ALPHA)) / 1e-7
    assert theory.power_influence(Z, ALPHA, u) == pytest.approx(slope, rel=1e-4)
    assert theory.power_influence(Z, [0, 0], u) == 0


def test_second_order_influence_is_the_statistic_of_one_contaminated_row():
    z, grid = Z[:30], np.array([0.0, 2.0, 50.0])
    influence = theory.second_order_influence(z, grid)
    for i, u in enumerate(grid):
        scores = np.zeros(30)
        scores[7] = reference.variance_score(u, 0.3)
        design = np.column_stack([np.ones(30), z])
        explained = design @ np.linalg.lstsq(design, scores)[0] - scores.mean()
        assert influence[7, i] == pytest.approx(30 * explained @ explained / reference.kappa(0.3))


@pytest.mark.parametrize("beta", [0.05, 0.3, 1])
def test_gross_error_sensitivity_is_the_largest_influence(beta):
    largest = theory.second_order_influence(Z[:30], np.linspace(0, 20, 20001), beta=beta).max()
    assert theory.gross_error_sensitivity(Z[:30], beta=beta) == pytest.approx(largest, rel=1e-6)
    assert theory.gross_error_sensitivity(Z, beta=0) == np.inf


@pytest.mark.parametrize("beta", [0, 0.3, 0.6])
def test_the_general_statistic_is_bp(houses, beta):
    result = het_test("price", HOUSE, data=houses, beta=beta)
    design = np.column_stack([np.ones(88), houses[HOUSE]])
    model = theory.model_score(
        houses.price, design, houses[HOUSE], result.coef, result.sigma2, beta=beta
    )
    assert theory.score_statistic(*model) == pytest.approx(result.bp.statistic, rel=1e-9)


def test_j_and_k_are_the_slope_and_the_variance_of_the_scores():
    x, z, coef = np.column_stack([np.ones(5), Z[:5, 0]]), Z[:5, 1:], np.array([1.0, 2.0])
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)

    def scores(change):
        """At each node, when the true parameters differ from the fitted ones by `change`."""
        spread = np.sqrt((2 + change[1]) * np.exp(z[:, 0] * change[0]))
        ys = [x @ (coef + change[2:]) + spread * node for node in nodes]
        return np.array([theory.model_score(y, x, z, coef, 2.0).scores for y in ys])

    weights, model = weights / weights.sum() / 5, theory.model_score(x @ coef, x, z, coef, 2.0)
    at_null = scores(np.zeros(4))
    assert_allclose(np.einsum("n,nia,nib->ab", weights, at_null, at_null), model.k, atol=1e-10)
    slopes = [
        np.einsum("n,nia->a", weights, scores(h) - scores(-h)) / 2e-5 for h in 1e-5 * np.eye(4)
    ]
    assert_allclose(slopes, model.j, atol=1e-8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.are(-1), "beta must be"),
        (lambda: theory.beta_for_are(0.5), "ratio must be"),
        (lambda: theory.power(Z, 0.1), "one entry for each"),
        (lambda: theory.power(np.ones(9), 0.1), "no column of z varies"),
        (lambda: theory.power([1, np.nan], 0.1), "z must be finite"),
        (lambda: theory.sample_size(Z, [0, 0]), "no number of rows"),
        (lambda: theory.contaminated_power(Z, ALPHA, 3, 2), "share must be"),
    ],
)
def test_wrong_calls(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_labelled_alpha_must_follow_z(houses):
    z, alpha = houses[["bdrms", "colonial"]], pd.Series({"bdrms": 0.3, "colonial": 0.0})
    assert theory.power(z, alpha) == theory.power(z.to_numpy(), [0.3, 0])
    with pytest.raises(ValueError, match="align"):
        theory.power(z, alpha[::-1])
