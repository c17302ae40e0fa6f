"""Every field of the row of output is written and read under its own name, on every route."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastbp import Bootstrap, Saddlepoint, het_batch, het_grouped, het_rolling, het_scan, het_test
from fastbp._kernels.jobs import row
from fastbp._results.fields import Estimates
from fastbp._run import call, templates

from helpers import pvalues, statistics

pytestmark = pytest.mark.filterwarnings("ignore::fastbp.ValidityWarning")

N = 420
RNG = np.random.default_rng(0)
X = RNG.normal(size=(N, 2))
Y = RNG.normal(size=(N, 9)) * np.exp(0.2 * X[:, :1])
CANDIDATES = np.column_stack([X[:, 0] + RNG.normal(size=N), RNG.normal(size=(N, 8))])

# For each entry point: a call, and its first regression as a call of `het_test`.
ROUTES = {
    "shared lanes": (
        lambda **more: het_batch(Y, X, **more),
        lambda **more: het_test(Y[:, 0], X, **more),
    ),
    "own lanes": (
        lambda **more: het_grouped(Y[:, 0], X, groups=np.arange(N) // 140, **more),
        lambda **more: het_test(Y[:140, 0], X[:140], **more),
    ),
    "window lanes": (
        lambda **more: het_rolling(Y[:, 0], X, window=400, **more),
        lambda **more: het_test(Y[:400, 0], X[:400], **more),
    ),
    "scan lanes": (
        lambda **more: het_scan(Y[:, 0], X, candidates=CANDIDATES, **more),
        lambda **more: het_test(Y[:, 0], np.c_[X, CANDIDATES[:, 0]], z=CANDIDATES[:, 0], **more),
    ),
    "products": (
        lambda **more: het_scan(Y[:, 0], X, candidates=CANDIDATES, in_mean=False, **more),
        lambda **more: het_test(Y[:, 0], X, z=CANDIDATES[:, 0], **more),
    ),
}
OPTIONS = {
    "standard": {},
    "brief": {"detail": "brief"},
    "full": {"detail": "full"},
    "reweighted": {"reweight": True},
    "saddlepoint": {"method": Saddlepoint()},
    "bootstrap": {"method": Bootstrap(19, rng=0)},
    "brief bootstrap": {"method": Bootstrap(19, rng=0), "detail": "brief"},
}


def fields(result):
    """The declared fields that a result has, by name."""
    if result._description.detail == "brief":
        return {"statistic": result.statistic, "pvalue": result.pvalue}
    found = {"statistics": statistics(result), "pvalues": pvalues(result)}
    estimates = {} if result._estimates is None else result._estimates._asdict()
    for name in row.VALUE_FIELDS.keys() - found.keys():
        value = estimates.get(name) if name in Estimates._fields else getattr(result, name)
        if value is not None:
            found[name] = value
    return found


def clear_caches():
    templates.row_layout.cache_clear()
    templates._template.cache_clear()


@pytest.fixture
def scramble(monkeypatch):
    """A function that reverses the fields of the row, and puts an unused number around each."""

    def lay_out_backwards(shape):
        layout = row.lay_out_row(shape)
        places = {}
        free = 1
        for name, place in reversed(layout.places.items()):
            length = place.stop - place.start if isinstance(place, slice) else 1
            places[name] = slice(free, free + length) if isinstance(place, slice) else free
            free += length + 1
        return layout._replace(places=places, n_values=free)

    def start():
        monkeypatch.setattr(templates, "lay_out_row", lay_out_backwards)
        clear_caches()

    yield start
    clear_caches()


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
def test_no_result_depends_on_where_a_field_lies(options, scramble):
    calls = [bulk for bulk, _ in ROUTES.values()]
    if "detail" not in options:
        calls.append(ROUTES["shared lanes"][1])
    expected = [fields(run(**options)) for run in calls]
    scramble()
    for run, wanted in zip(calls, expected, strict=True):
        found = fields(run(**options))
        assert found.keys() == wanted.keys()
        for name in wanted:
            assert_array_equal(found[name], wanted[name], err_msg=name)


@pytest.mark.parametrize("options", ["standard", "full", "reweighted"])
@pytest.mark.parametrize("route", ROUTES)
def test_every_route_writes_every_field(route, options, monkeypatch):
    def full_of_nan(shape, dtype=float):
        array = np.zeros(shape, dtype)
        array.view(np.uint8)[...] = 0xFF
        return array

    class Poisoned:
        """NumPy, except that new output and scratch hold NaN."""

        empty = staticmethod(full_of_nan)

        def __getattr__(self, name):
            return getattr(np, name)

    monkeypatch.setattr(call, "np", Poisoned())
    bulk, single = ROUTES[route]
    results = bulk(**OPTIONS[options])
    first = np.flatnonzero(results.ok)[0]
    expected = fields(single(reweight=options == "reweighted"))
    for name, values in fields(results).items():
        assert np.isfinite(values[first]).all(), name
        assert_allclose(values[first], expected[name], rtol=1e-7, atol=1e-9, err_msg=name)


def test_every_declared_field_reaches_a_result():
    assert fields(het_test(Y[:, 0], X, reweight=True)).keys() == row.VALUE_FIELDS.keys()
    assert set(Estimates._fields) <= row.VALUE_FIELDS.keys()


@pytest.mark.parametrize("absent", Estimates._fields)
def test_selecting_estimates_keeps_each_under_its_name(absent):
    given = {name: np.array([k, -k]) for k, name in enumerate(Estimates._fields)}
    selected = Estimates(**given | {absent: None}).of(1)
    assert selected._asdict() == {name: given[name][1] for name in given} | {absent: None}
