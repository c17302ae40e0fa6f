"""Each option is checked by name, and is in every signature."""

import inspect

import numpy as np
import pytest

import fastbp
from fastbp import Arch, Bootstrap, MonteCarlo, het_batch, het_test
from fastbp._options.definitions import OPTIONS, KeywordsWithBeta

from helpers import sample

Y, X = sample()
MISTAKES = [
    (ValueError, "beta must be from 0 to 1", lambda: het_test(Y, X, beta=1.5)),
    (ValueError, "beta must be from 0 to 1", lambda: het_test(Y, X, beta=np.nan)),
    (TypeError, "beta must be a number", lambda: het_test(Y, X, beta="0.3")),
    (ValueError, "variant must be one of", lambda: het_test(Y, X, variant="white")),
    (ValueError, r"z=\['size'\]", lambda: het_test(Y, X, z="size")),
    (TypeError, "did you mean 'beta'", lambda: het_test(Y, X, betta=0)),
    (TypeError, "intercept must be True or False", lambda: het_test(Y, X, intercept="no")),
    (TypeError, r"write Bootstrap\(\)", lambda: het_test(Y, X, method=Bootstrap)),
    (TypeError, "method must be None", lambda: het_test(Y, X, method="bootstrap")),
    (TypeError, "executor must be", lambda: het_batch(Y, X, executor=4)),
    (ValueError, "workers must be at least 1", lambda: het_batch(Y, X, workers=0)),
    (ValueError, "lags must be at least 1", lambda: Arch(0)),
    (TypeError, "n_resamples must be a whole", lambda: MonteCarlo(99.5)),
    (TypeError, "rng must be", lambda: Bootstrap(rng="seed")),
]


@pytest.mark.parametrize(("kind", "message", "call"), MISTAKES)
def test_a_wrong_option_names_its_cause(kind, message, call):
    with pytest.raises(kind, match=message):
        call()


@pytest.mark.parametrize("name", ["het_test", "het_batch", "het_grouped", "het_rolling"])
def test_options_are_keyword_only(name):
    beta = inspect.signature(getattr(fastbp, name)).parameters["beta"]
    assert (beta.kind, beta.default) == (beta.KEYWORD_ONLY, 0.3)


def test_type_checkers_are_told_of_just_the_options():
    assert KeywordsWithBeta.__annotations__.keys() == OPTIONS.keys()


@pytest.mark.parametrize("name", OPTIONS)
def test_a_default_may_be_stated(name):
    default = inspect.signature(het_test).parameters[name].default
    assert het_test(Y, X, **{name: default}).statistic == het_test(Y, X).statistic
