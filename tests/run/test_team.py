"""One very long regression, shared among threads."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastbp import Arch, het_batch, het_test
from fastbp._run.team import LEAST_ROWS

import reference
from helpers import assert_agrees, assert_identical, assert_matches_reference, sample

N = LEAST_ROWS + 30_001
Y, X = sample(N, k=5)


def test_against_the_reference():
    result, expected = het_test(Y, X, beta=0.1), reference.het(Y, X, beta=0.1)
    assert_matches_reference(result, expected)
    assert_allclose(result.resid, expected.resid, atol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"beta": 0, "z": "white"},
        {"z": Arch(2), "weights": np.arange(N) % 5},
        {"z": "fitted", "intercept": False},
        {"absorb": np.arange(N) % 9999, "controls": X[:, 0] ** 2},
        {"serial": True},
    ],
    ids=lambda options: ",".join(options),
)
def test_any_number_of_threads_gives_the_same_bits(options):
    y, x = np.append(np.nan, Y[1:]), X + 1000 * ("beta" in options)
    one, three = (het_test(y, x, workers=workers, **options) for workers in (1, 3))
    assert_identical(one, three)
    assert_array_equal(one.robust_weights, three.robust_weights)
    unshared = het_batch(y[:, None], x, detail="full", **options)
    assert_agrees(unshared, one, 0)
    assert_allclose(unshared.effect_stderr[0], one.effect_stderr, rtol=1e-8)
