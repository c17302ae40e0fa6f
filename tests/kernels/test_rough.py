"""Replicates that are counted in single precision give the counts of exact fits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastbp import Bootstrap, MonteCarlo, het_batch, het_path, het_test
from fastbp._run import routes, tasks

from helpers import LAWS, pvalues, sample

pytestmark = pytest.mark.filterwarnings(
    "ignore::fastbp.ValidityWarning", "ignore::fastbp.ResamplingWarning"
)

CASES = [
    (130, 3, {}),
    (61, 2, {"z": "white"}),
    (130, 2, {"z": "squares", "beta": 0}),
    (130, 1, {"beta": 0.02}),
    (300, 3, {"beta": 1}),
    (130, 1, {"serial": True}),
    (65, 2, {"serial": True, "beta": 0}),
    (300, 4, {"serial": True}),
    (130, 2, {"serial": True, "z": "white"}),
]


def by_the_solver(monkeypatch):
    monkeypatch.setattr(routes, "_is_short", lambda problem, settings: False)


@pytest.mark.parametrize(("n", "k", "options"), CASES)
def test_the_counts_are_those_of_the_solver(n, k, options, monkeypatch):
    y = np.hstack([sample(n, k, m=3, law=law)[0] for law in LAWS])
    _, x = sample(n, k)
    y[7, 0] = 1e4
    y[8, 1] = 1e45
    y[::3, 2] = 0
    y[:, 3] = np.round(y[:, 3])
    y[:, 4] *= 1e-60
    y[10:20, 5] = np.nan
    options = options | {"method": Bootstrap(299, rng=0)}
    found = het_batch(y, x, **options)
    by_the_solver(monkeypatch)
    expected = het_batch(y, x, **options)
    assert_array_equal(pvalues(found), pvalues(expected))
    assert_array_equal(found.n_valid, expected.n_valid)


@pytest.mark.parametrize("method", [Bootstrap(499, rng=0, stop_after=9), MonteCarlo(499, rng=0)])
def test_a_path_of_betas_counts_as_the_solver_does(method, monkeypatch):
    y, x = sample(200, 2)
    options = {"betas": [0, 0.001, 0.05, 0.3, 1], "method": method}
    found = het_path(y, x, **options)
    by_the_solver(monkeypatch)
    assert_array_equal(pvalues(found), pvalues(het_path(y, x, **options)))


@pytest.mark.parametrize(("n", "k", "options"), CASES)
def test_a_replicate_too_near_to_tell_is_exact_and_the_others_are_rough(n, k, options, monkeypatch):
    pieces = []

    def remember(*arguments):
        pieces.append(arguments)
        return compute(*arguments)

    compute = tasks.compute_replicates
    monkeypatch.setattr(tasks, "compute_replicates", remember)
    het_test(*sample(n, k), method=Bootstrap(32, rng=0), workers=1, **options)
    ((problem, settings, replicates, _),) = pieces
    cancel = 0
    exact = compute(problem, settings, replicates, cancel).values
    for number in range(0, 32, 4):
        # One variant's threshold is this replicate's own statistic, and the others are far off.
        variant = 1 + number % 3
        observed = np.where(np.isnan(exact[0]), np.nan, 1e9)
        observed[variant] = exact[number, variant]
        found = compute(problem, settings, replicates._replace(observed=observed), cancel).values
        assert_allclose(found[number], exact[number], rtol=1e-8, atol=1e-9)
        assert_allclose(found, exact, rtol=0.02, atol=0.01)
        assert np.mean(np.abs(found - exact)[:, variant] > 1e-9) > 0.75
