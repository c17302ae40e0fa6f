"""One table gives one answer, by any route, and categories as x or z become dummies."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats import diagnostic

from fastbp import (
    RegressionError,
    het_batch,
    het_grouped,
    het_path,
    het_rolling,
    het_scan,
    het_test,
)

import reference
from helpers import assert_identical, assert_matches_reference, sample
from inputs.containers import CONTAINERS, LABELS, random_table

Y, X = sample()
ZONE = np.resize(["north", "east", "west"], 120)
DUMMIES = np.column_stack([ZONE == "north", ZONE == "west"])
FRAME = pd.DataFrame({"y": Y, "a": X[:, 0], "b": X[:, 1], "zone": ZONE, "g": np.arange(120) // 60})
NUMBERS = ["price", "count", "flag"]


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("kind", LABELS)
def test_containers_dtypes_and_routes_agree_with_the_reference(kind, gaps):
    frame, codes = random_table(LABELS[kind], seed=len(kind) + gaps, gaps=gaps)
    x = frame[NUMBERS].astype(float).to_numpy()
    kept = (codes >= 0) & ~np.isnan(x).any(axis=1)
    y, x, dummies = frame.y[kept], x[kept], np.eye(4)[codes[kept], 1:]
    as_z = reference.het(y, x, z=np.column_stack([x[:, 1] ** 2, dummies]))
    as_x = reference.het(y, np.column_stack([x, dummies]))
    frame["square"] = frame["count"].astype("Int64") ** 2
    names = set()
    for convert in CONTAINERS.values():
        data = convert(frame)
        result = het_test("y ~ price + count + flag + C(key)", data=data)
        assert_matches_reference(result, as_x)
        assert_allclose(result.coef, as_x.coef, rtol=1e-6)
        names.add(result.coef_names)
        assert_matches_reference(
            het_test("y", NUMBERS, data=data, z="~ I(count**2) + C(key)"), as_z
        )
        if kind in ("text", "categories"):
            assert_matches_reference(het_test("y ~ price + count + flag + key", data=data), as_x)
            assert_matches_reference(het_test("y", NUMBERS, data=data, z=["square", "key"]), as_z)
            assert_matches_reference(het_test("y", [*NUMBERS, "key"], data=data), as_x)
    assert len(names) == 1


@pytest.mark.parametrize("convert", CONTAINERS.values(), ids=CONTAINERS)
def test_large_integers_do_not_overflow_and_times_are_no_numbers(convert):
    large = 17 * 10**17 + 1 + np.arange(120) * 10**15
    data = convert(FRAME.assign(large=large, day=pd.date_range("2020", periods=120).date))
    assert_identical(het_test("y", "large", data=data), het_test(Y, large.astype(float)))
    assert_identical(het_test("y ~ I(large**2)", data=data), het_test(Y, large.astype(float) ** 2))
    with pytest.raises(TypeError, match="holds times"):
        het_test("y ~ day", data=data)
    with pytest.raises(TypeError, match="must hold real numbers"):
        het_test("y", "a", z=["day"], data=data)


def test_numbers_with_a_stray_word_are_not_taken_for_categories():
    data = FRAME.assign(a=FRAME.a.astype(object).mask(FRAME.index == 3, "n/a"))
    for options in ({"y": "y ~ a"}, {"y": "y", "x": "a"}, {"y": "y ~ b", "z": ["a"]}):
        with pytest.raises(TypeError, match="column 'a' must hold real numbers, not 'n/a'"):
            het_test(data=data, **options)
    with pytest.raises(TypeError, match="column 'a' must hold real numbers, not text that spells"):
        het_test("y", "a", data=data.astype({"a": str}))


@pytest.mark.parametrize(
    "z",
    [
        ["zone"],
        "~ zone",
        "~ C(zone) - 1",
        ZONE,
        ZONE.tolist(),
        ZONE[:, None],
        FRAME.zone,
        FRAME[["zone"]],
        pd.Categorical(ZONE, ["unused", "west", "east", "north"]),
        pd.Series(np.arange(120) % 3, dtype="category"),
        pl.Series(ZONE).cast(pl.Categorical),
        pl.DataFrame({"zone": ZONE}),
        pa.array(ZONE).dictionary_encode(),
    ],
    ids=lambda z: type(z).__name__,
)
def test_a_category_as_x_or_z_matches_statsmodels_and_the_reference(z):
    resid = smf.ols("y ~ a", FRAME).fit().resid
    theirs = diagnostic.het_breuschpagan(resid, np.column_stack([np.ones(120), DUMMIES]))
    ours = het_test("y", "a", data=FRAME, z=z, beta=0)
    assert_allclose([ours.statistic, ours.pvalue], theirs[:2], rtol=1e-9)
    assert_matches_reference(
        het_test("y", "a", data=FRAME, z=z), reference.het(Y, X[:, 0], z=DUMMIES)
    )
    assert_matches_reference(het_test("y", z, data=FRAME), reference.het(Y, DUMMIES))


@pytest.mark.parametrize("x", [["a", "zone"], "~ a + zone", FRAME[["a", "zone"]]], ids=type)
def test_every_function_takes_categories_in_x(x):
    calls = {het_test: {}, het_batch: {}, het_path: {}, het_grouped: {"groups": "g"}}
    calls |= {het_rolling: {"window": 60}, het_scan: {"candidates": ["b"]}}
    for function, own in calls.items():
        found = function("y", x, data=FRAME, **own)
        assert_identical(found, function(Y, np.c_[X[:, 0], DUMMIES], data=FRAME, **own))
        assert found.coef_names[:4] == ("intercept", "a", "zone[T.north]", "zone[T.west]")


@pytest.mark.parametrize(
    ("x", "intercept"), [("zone", False), ("~ zone", False), ("~ 0 + zone", True)]
)
def test_without_an_intercept_every_group_keeps_its_mean(x, intercept):
    result = het_test("y", x, data=FRAME, intercept=intercept, beta=0)
    assert result.coef_names == ("zone[east]", "zone[north]", "zone[west]")
    assert_allclose(result.coef, FRAME.groupby("zone").y.mean())


def test_a_batch_on_a_group_is_levenes_test_of_squared_deviations():
    genes = sample(m=20)[0]
    squares = [(genes[zone == ZONE] - genes[zone == ZONE].mean(axis=0)) ** 2 for zone in set(ZONE)]
    ratio = stats.f_oneway(*squares).statistic * 2 / 117
    for result in (het_batch(genes, ZONE, beta=0), het_batch(genes.T, list(ZONE), axis=1, beta=0)):
        assert_allclose(result.statistic, 120 * ratio / (1 + ratio), rtol=1e-9)


def test_equal_variance_across_groups_is_an_anova_of_squared_deviations():
    squares = ((FRAME.y - FRAME.groupby("zone").y.transform("mean")) ** 2).groupby(ZONE)
    ratio = stats.f_oneway(*(group for _, group in squares)).statistic * 2 / 117
    result = het_test("y ~ zone", data=FRAME, z=["zone"], beta=0)
    assert result.statistic == pytest.approx(120 * ratio / (1 + ratio), rel=1e-9)


@pytest.mark.parametrize("z", [["b", "zone"], "~ b + zone"])
def test_every_function_takes_it_and_names_the_dummies(z):
    given, plain = {"data": FRAME, "z": z}, {"data": FRAME, "z": np.c_[X[:, 1], DUMMIES]}
    calls = {het_batch: {}, het_path: {}, het_grouped: {"groups": "g"}, het_rolling: {"window": 60}}
    for function, own in calls.items():
        assert_identical(function("y", "a", **given, **own), function("y", "a", **plain, **own))
    assert "'b', 'zone[T.north]', 'zone[T.west]'" in het_test("y", "a", **given).summary()
    assert_identical(het_test(Y, FRAME[["a", "b"]], z="~ b"), het_test(Y, X[:, :2], z=X[:, 1]))


@pytest.mark.parametrize("z", [["zone"], "~ zone"])
def test_one_level_is_a_constant_z_and_too_many_are_refused(z):
    with pytest.raises(RegressionError, match="CONSTANT_Z"):
        het_test("y", "a", data=FRAME.assign(zone="north"), z=z)
    data = pd.DataFrame({"y": np.arange(3000.0), "zone": np.arange(3000).astype(str)})
    with pytest.raises(ValueError, match="the limit is 2,000"):
        het_test("y", data=data, z=z)


@pytest.mark.parametrize(
    ("z", "message"),
    [
        ("~ lag(b)", "row order"),
        ("y ~ b", "a formula such as"),
        ("~ .", "including the response"),
        ("~ 1", "z has no columns"),
        ("~ zoen", "did you mean 'zone'"),
        (["zoen"], "did you mean 'zone'"),
        (ZONE[1:], "z has 119 rows"),
    ],
)
def test_a_wrong_z_names_its_cause(z, message):
    with pytest.raises(ValueError, match=message):
        het_grouped("y", "a", data=FRAME, groups="g", z=z)


def test_a_formula_as_x_has_one_side_and_no_lags_across_groups():
    with pytest.raises(ValueError, match="x: the formula 'y ~ a' must have the form"):
        het_test("y", "y ~ a", data=FRAME)
    with pytest.raises(ValueError, match="row order"):
        het_grouped("y", "~ lag(a)", data=FRAME, groups="g")
