"""A check that is declared is run, in every function to which it says that it applies."""

import importlib
import pkgutil
from functools import partial

import numpy as np
import pytest

from fastbp import ValidityWarning, het_batch, het_grouped, het_rolling, het_test
from fastbp._api import checks
from fastbp._notes import note
from fastbp._notes.catalogue import CATALOGUE, Entry
from fastbp._notes.checking import Check, check
from fastbp._results import notes as result_notes

from helpers import codes


def test_every_declared_check_is_in_one_list():
    names = [module.name for module in pkgutil.iter_modules(checks.__path__)]
    modules = [importlib.import_module(f"{checks.__name__}.{name}") for name in names]
    values = [value for module in [*modules, result_notes] for value in vars(module).values()]
    declared = {value for value in values if isinstance(value, Check)}
    listed = [*checks.CALL_CHECKS, *checks.KEPT_DATA_CHECKS, *result_notes.RESULT_CHECKS]
    assert declared == set(listed)
    assert len(declared) == len(listed)
    assert {code for each in listed for code in each.unless} <= set(CATALOGUE)


@pytest.fixture
def with_a_new_check(monkeypatch):
    @check(lambda traits: traits.settings.beta > 0.9)
    def high_beta(call):
        return note("high_beta", beta=call.settings.beta)

    monkeypatch.setitem(CATALOGUE, "high_beta", Entry("beta is {beta}.", warning=True))
    monkeypatch.setattr(checks, "CALL_CHECKS", (*checks.CALL_CHECKS, high_beta))
    checks._checks_for.cache_clear()
    yield
    checks._checks_for.cache_clear()


@pytest.mark.usefixtures("with_a_new_check")
@pytest.mark.parametrize(
    "function",
    [
        het_test,
        het_batch,
        partial(het_grouped, groups=np.arange(200) % 2),
        partial(het_rolling, window=150),
    ],
)
def test_a_new_check_needs_no_other_edit(function):
    y, x = np.random.default_rng(0).normal(size=(2, 200))
    with pytest.warns(ValidityWarning, match="beta is 0.95"):
        assert "high_beta" in codes(function(y, x, beta=0.95))
    assert "high_beta" not in codes(function(y, x))


def test_a_warning_cannot_come_from_a_check_that_runs_after_the_call(monkeypatch):
    too_late = check(lambda review: True)(lambda review: note("too_late"))
    monkeypatch.setitem(CATALOGUE, "too_late", Entry("It is too late.", warning=True))
    monkeypatch.setattr(result_notes, "RESULT_CHECKS", (too_late,))
    result = het_test(*np.random.default_rng(0).normal(size=(2, 200)))
    with pytest.raises(AssertionError, match="too_late must come from CALL_CHECKS"):
        codes(result)
