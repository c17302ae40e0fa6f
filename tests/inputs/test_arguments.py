"""Every form of input gives the answer that plain arrays give, or a clear error."""

import dataclasses
import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal

import fastbp
from fastbp import Arch, Bootstrap, RegressionWarning, Status, het_batch, het_test

import reference
from helpers import (
    HOUSE,
    assert_agrees,
    assert_identical,
    assert_matches_reference,
    sample,
    statistics,
)

TABLES = [pd.DataFrame, pl.DataFrame, pa.table, dict]


@pytest.mark.parametrize("table", TABLES)
def test_tables_with_gaps_and_mixed_types(table):
    y, x = sample()
    count, flag = (10 * x[:, 1]).astype(int), x[:, 2] > 0
    columns = {"y": [None, *y[1:]], "a": x[:, 0], "n": [*count[:-1].tolist(), None], "f": flag}
    data = table(columns | {"w": np.arange(120) + 1, "text": ["a"] * 120})
    result = het_test("y", ["a", "n", "f"], data=data, z=["n", "a"], weights="w")
    design = np.column_stack([x[:, 0], count, flag])[1:-1]
    expected = reference.het(y[1:-1], design, z=design[:, :2], weights=np.arange(2, 120))
    assert_matches_reference(result, expected)
    assert result.coef_names == ("intercept", "a", "n", "f")
    assert result.nobs == 118
    assert_allclose(result.resid, [np.nan, *expected.resid, np.nan], rtol=1e-7)


@pytest.mark.parametrize("table", TABLES[:3])
@pytest.mark.parametrize("m", [3, 50])
def test_frames_as_arguments_keep_their_names(table, m):
    y, x = sample(m=m)
    responses = table({f"r{j}": y[:, j] for j in range(m)})
    regressors = table({name: x[:, j] for j, name in enumerate("abc")})
    results = het_batch(responses, regressors)
    assert_identical(results, het_batch(y, x))
    assert list(results.labels[:2]) == ["r0", "r1"]
    assert results.coef_names[1:] == ("a", "b", "c")
    assert_identical(het_batch(list(results.labels), x, data=responses), results)
    assert_identical(
        het_test(responses["r1"], regressors, z=["b"]), het_test(y[:, 1], x, z=x[:, 1])
    )


def test_other_containers():
    y, x = sample()
    expected = het_test(y[1:], x[1:])
    first = np.arange(len(y)) == 0
    for given in [
        [None, *y[1:]],
        [pd.NA, *map(Decimal, y[1:])],
        np.ma.array(y, mask=first),
        pd.Series(y, dtype="Float64").mask(first),
        pa.array(y, mask=first),
        np.where(first, np.nan, y)[:, None],
    ]:
        assert_identical(het_test(given, x.tolist()), expected)


def test_any_memory_order_and_dtype_and_inputs_are_unchanged():
    y, x = (a.astype(np.float32).astype(float) for a in sample(m=40))
    expected = het_batch(y, x)
    packed = np.zeros(y.shape, dtype=[("pad", "u1"), ("y", "f8")])
    packed["y"] = y
    for given in [
        np.asfortranarray(y),
        y.astype(np.float32),
        y.astype(">f8"),
        y.astype(np.longdouble),
        y[::-1, ::-1].copy()[::-1, ::-1],
        np.repeat(y, 2, axis=0)[::2],
        packed["y"],
    ]:
        given.flags.writeable = False
        assert_identical(het_batch(given, np.asfortranarray(x, dtype=np.float32)), expected)
        assert_array_equal(given, y)


@pytest.mark.parametrize("own", ["x", "z", "weights", "xzweights"])
def test_a_design_for_each_response(own):
    rng = np.random.default_rng(0)
    y, x = sample(m=5)
    xs, zs, ws = rng.normal(size=(120, 5, 3)), rng.normal(size=(120, 5, 2)), rng.random((120, 5))
    xs[3, 1, 0] = zs[4, 2, 1] = ws[5, 3] = np.nan
    given = {"x": xs if "x" in own else x, "z": zs if "z" in own else x[:, :2]}
    given["weights"] = ws if "weights" in own else np.ones(120)
    results = het_batch(y, **given)
    for j in range(5):
        single = {name: a[:, j] if name in own else a for name, a in given.items()}
        assert_identical(results, het_test(y[:, j], **single), j)
    flipped = {name: a.swapaxes(0, 1) if name in own else a for name, a in given.items()}
    assert_identical(het_batch(y.T, axis=1, **flipped), results)


@pytest.mark.parametrize("z", ["x", "white", "fitted", Arch(2)])
def test_each_response_has_its_own_missing_rows(z):
    y, x = sample(m=9)
    y[:30, 1:3] = y[90:, 3] = y[:31, 4] = y[::7, 6:8] = x[50, 0] = np.nan
    x[0, 1], y[0] = np.inf, np.nan
    results = het_batch(y, x, z=z)
    for j in range(9):
        kept = ~np.isnan(y[:, j] + x[:, 0])
        assert_agrees(results, het_test(y[kept, j], x[kept], z=z), j)


def test_nan_policies():
    y, x = sample(m=2)
    y[4, 0] = np.nan
    with pytest.warns(RegressionWarning):
        assert list(het_batch(y, x, nan_policy="propagate").status) == [Status.NONFINITE, Status.OK]
    single = het_test(y[:, 0], x, nan_policy="propagate", method=Bootstrap(9))
    assert np.isnan([single.pvalue, *single.resid]).all()
    assert "No result" in single.summary()
    with pytest.raises(ValueError, match="NONFINITE"):
        het_test(np.nan_to_num(y[:, 0], nan=np.inf), x, nan_policy="propagate")
    with pytest.raises(ValueError, match=r"y has a missing value .* row 4"):
        het_batch(y, x, nan_policy="raise")


@pytest.mark.parametrize("nan_policy", ["omit", "propagate"])
def test_a_row_of_weight_zero_is_dropped(nan_policy):
    y, x = sample()
    weights = np.arange(120.0) % 5
    y[0] = np.inf
    kept = weights > 0
    result = het_test(y, x, weights=weights, nan_policy=nan_policy)
    assert_identical(result, het_test(y[kept], x[kept], weights=weights[kept]))


@pytest.mark.parametrize("table", TABLES)
def test_formulas(table):
    y, x = sample()
    zone = np.array(["a", "b", "c"] * 40, dtype=object)
    dummies = np.column_stack([zone == "b", zone == "c"])
    zone[7], x[9, 0] = None, np.nan
    data = table({"y": y, "size": np.exp(x[:, 0]), "zone": zone.tolist()})
    kept = ~np.isin(np.arange(120), [7, 9])
    expected = reference.het(y[kept], np.column_stack([x[:, 0], dummies])[kept])
    result = het_test("y ~ np.log(size) + C(zone)", data=data)
    assert_matches_reference(result, expected)
    assert result.coef_names[:2] == ("intercept", "np.log(size)")
    for bare in (
        het_test("y ~ np.log(size) + zone - 1", data=data),
        het_test("y ~ np.log(size) + zone", data=data, intercept=False),
    ):
        assert_matches_reference(bare, expected)
        assert "intercept" not in bare.coef_names


def test_formulas_see_the_callers_names_and_may_have_several_responses(houses):
    def halve(column):
        return column / 2

    results = het_batch("price + assess ~ halve(sqrft)", data=houses.set_index("lotsize"))
    assert_identical(results, het_batch(houses[["price", "assess"]], halve(houses.sqrft)))


def test_fitted_statsmodels_results(houses):
    formula = "price ~ bdrms + lotsize + sqrft"
    result = het_test(smf.ols(formula, houses).fit())
    assert_identical(result, het_test("price", HOUSE, data=houses))
    assert result.coef_names == ("intercept", *HOUSE)
    weighted = het_test(smf.wls(formula, houses, weights=1 / houses.sqrft).fit(), beta=0)
    assert weighted.bp.statistic == pytest.approx(9.276882172)
    bare = het_test(sm.OLS(houses.price, houses[HOUSE]).fit())
    assert_allclose(
        statistics(bare), reference.het(houses.price, houses[HOUSE], intercept=False).statistics
    )
    for other in (smf.glm, smf.rlm, smf.quantreg):
        with pytest.raises(TypeError, match="OLS or WLS"):
            het_test(other(formula, houses).fit())


Y, X = sample()
FRAME = pd.DataFrame({"y": Y, "size": X[:, 0], "zone": ["a", "b"] * 60})
MISTAKES = [
    (ValueError, "x has 119 rows but y has 120", lambda: het_test(Y, X[1:])),
    (ValueError, "119 rows .* reindex", lambda: het_test(FRAME.y, FRAME["size"][1:])),
    (ValueError, "run down axis 0", lambda: het_test(Y, X.T)),
    (ValueError, "het_batch takes many", lambda: het_test(X, X)),
    (ValueError, r"shape \(120, 3, k\)", lambda: het_batch(X, np.ones((120, 2, 2)))),
    (ValueError, "there is no x", lambda: het_test(Y)),
    (ValueError, "axis must be", lambda: het_batch(Y, X, axis=2)),
    (ValueError, "weights must not be negative", lambda: het_test(Y, X, weights=Y)),
    (ValueError, "weights must have one value", lambda: het_test(Y, X, weights=2)),
    (TypeError, "real numbers, not complex", lambda: het_test(Y + 0j, X)),
    (TypeError, "real numbers, not datetime", lambda: het_test(Y, np.arange(120).astype("M8[D]"))),
    (TypeError, "column 'zone' must hold real", lambda: het_test("zone", "y", data=FRAME)),
    (TypeError, "column 'zone' must hold real", lambda: het_batch(FRAME.astype(object), X)),
    (TypeError, "not categories", lambda: het_test("zone ~ y", data=FRAME)),
    (ValueError, "did you mean 'size'", lambda: het_test("y", ["Sise"], data=FRAME)),
    (ValueError, "did you mean 'size'", lambda: het_test("y ~ sise", data=FRAME)),
    (ValueError, "cannot be read", lambda: het_test("y ~ size +", data=FRAME)),
    (ValueError, "x must be left out", lambda: het_test("y ~ size", X, data=FRAME)),
    (TypeError, "data=", lambda: het_test("y", ["size"])),
    (TypeError, "collect", lambda: het_test("y", "size", data=pl.LazyFrame({"y": [1]}))),
    (ValueError, "several columns", lambda: het_test("y", "size", data=FRAME[["y", "y", "size"]])),
    (ValueError, "different pandas indexes", lambda: het_test(FRAME.y, FRAME["size"][::-1])),
    (ValueError, "different pandas indexes", lambda: het_test(Y, FRAME.y, z=FRAME.y[::-1])),
    (ValueError, "different lengths", lambda: het_test([1, 2], [[1], [1, 2]])),
    (ValueError, "betas must be", lambda: fastbp.het_path(Y, X, betas=[0, 2])),
    (TypeError, "betas, not beta", lambda: fastbp.het_path(Y, X, beta=0.3)),
]


@pytest.mark.parametrize(("kind", "message", "call"), MISTAKES)
def test_a_wrong_call_names_its_cause(kind, message, call):
    with pytest.raises(kind, match=message):
        call()


@pytest.mark.parametrize(
    ("k", "z"), [(2001, "x"), (62, "white"), (1001, "squares"), (1, Arch(2001))]
)
def test_too_wide_a_design_is_refused_before_memory_is_taken(k, z):
    y, x = np.broadcast_to(1.0, 10**7), np.broadcast_to(np.float32(1), (10**7, k))
    tracemalloc.start()
    with pytest.raises(ValueError, match="the limit is 2,000"):
        het_test(y, x, z=z)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**6


def test_a_design_larger_than_memory_is_refused():
    with pytest.raises(ValueError, match="this machine has"):
        het_test(np.broadcast_to(1.0, 10**10), np.broadcast_to(1.0, (10**10, 60)), z="white")


def test_an_empty_batch():
    results = het_batch(np.empty((120, 0)), X, method=Bootstrap(9))
    assert results.coef.shape == (0, 4)
    assert len(results.to_polars()) == 0
    assert "Tested: 0 of 0" in results.summary()


def test_results_are_frozen():
    for result in (het_test(Y, X), het_batch(Y, X)):
        with pytest.raises(dataclasses.FrozenInstanceError):
            result.pvalue = 0
        assert_identical(dataclasses.replace(result), result)
