"""Formulas on grouped, unsorted and typed tables."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from fastbp import RegressionWarning, het_grouped, het_rolling, het_test

from helpers import assert_identical, sample

Y, X = sample()
FRAME = pd.DataFrame({"y": Y, "a": X[:, 0], "b": X[:, 1], "g": list("pqr") * 40})
FRAME["t"] = pd.date_range("2020", periods=120)


@pytest.mark.parametrize("table", [FRAME, pl.from_pandas(FRAME)], ids=["pandas", "polars"])
@pytest.mark.parametrize(
    "formula", ["y ~ lag(a)", "y ~ b:lag(a, 100)", "y.diff() ~ a", "y ~ np.cumsum(a)"]
)
def test_a_term_that_follows_the_row_order_never_crosses_groups_or_time(table, formula):
    with pytest.raises(ValueError, match="row order"):
        het_grouped(formula, data=table, groups="g")
    for options in ({"data": table, "groups": "g"}, {"data": table[::-1], "time": "t"}):
        with pytest.raises(ValueError, match="row order"):
            het_rolling(formula, window=20, **options)


def test_a_lag_of_one_sorted_series():
    with pytest.warns(RegressionWarning, match="1 of 120"):  # the first row has no lag
        windows = het_rolling("y ~ lag(a)", data=FRAME, time="t", window=30)
    assert_identical(windows, het_test(Y[-30:], X[-31:-1, 0]), -1)


def test_terms_that_ignore_the_order_are_kept():
    outside = X[:, 2]
    formula = "y ~ center(a) + I(b > b.median()) + np.asarray(outside)"
    x = np.column_stack([X[:, 0], X[:, 1] > np.median(X[:, 1]), outside])
    expected = het_grouped(Y, x, groups=FRAME.g)
    assert_allclose(het_grouped(formula, data=FRAME, groups="g").pvalue, expected.pvalue)


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_typed_text_is_a_category(backend):
    frame = FRAME.assign(g=FRAME.g.mask(FRAME.index == 5)).convert_dtypes(dtype_backend=backend)
    x = np.column_stack([X[:, 0], FRAME.g == "q", FRAME.g == "r"])
    expected = het_test(np.delete(Y, 5), np.delete(x, 5, axis=0))
    assert_identical(het_test("y ~ a + g", data=frame), expected)


@pytest.mark.parametrize(
    "table", [FRAME.convert_dtypes(), pl.from_pandas(FRAME)], ids=["pandas", "polars"]
)
def test_a_dot_brings_in_columns_that_the_formula_does_not_name(table):
    x = np.column_stack([X[:, :2], FRAME.g == "q", FRAME.g == "r"])
    assert_identical(het_test("y ~ .-t", data=table), het_test(Y, x))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ a + t", "column 't' holds times"),
        ("y ~ a + offset(b)", "no function 'offset'"),
        ("y ~ center(gappy)", "missing in every row"),
    ],
)
def test_errors_name_their_cause(formula, message):
    with pytest.raises((ValueError, TypeError), match=message):
        het_test(formula, data=FRAME.assign(gappy=FRAME.a.shift()))
