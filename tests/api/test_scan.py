"""One response against many candidates."""

from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.report.timing import peak_bytes
from fastbp import Bootstrap, MonteCarlo, RegressionWarning, Status, het_batch, het_scan, het_test

import reference
from helpers import assert_agrees, assert_identical, assert_matches_reference, sample

N = 301
Y, X = sample(N)
RNG = np.random.default_rng(1)
GENOTYPES = RNG.binomial(2, 0.3, (N, 150)).astype(np.int8)
BOTH = pytest.mark.parametrize("in_mean", [True, False])


def alone(y, x, g, in_mean, **options):
    return het_test(y, np.column_stack([x, g]) if in_mean else x, z=g, **options)


@BOTH
def test_against_the_reference(in_mean):
    results = het_scan(Y, X, candidates=GENOTYPES, in_mean=in_mean)
    for j in (0, 17, 149):
        g = GENOTYPES[:, j]
        assert_matches_reference(results, reference.het(Y, np.c_[X, g] if in_mean else X, z=g), j)
    assert results.coef_names[-1] == ("candidate" if in_mean else "x3")


@BOTH
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"beta": 0},
        {"controls": X[:, :2] ** 2},
        {"serial": True},
        {"detail": "full", "intercept": False},
        {"weights": RNG.integers(0, 9, N)},
        {"absorb": np.arange(N) // 3},
        {"start": "search"},
    ],
    ids=lambda options: ",".join(options),
)
def test_each_candidate_gets_the_result_of_its_own_test(in_mean, options):
    y, candidates = Y.copy(), GENOTYPES[:, :21].astype(float)
    y[[5, 200]] = candidates[[5, 9], 1] = candidates[5, 2] = np.nan
    candidates[:, 3] += 1e7
    candidates[:, 4] *= 1e-100
    candidates[:, 5], candidates[:, 6] = X[:, 0], (X[:, 0] + X[:, 1]).astype("f4")
    results = het_scan(y, X, candidates=candidates, in_mean=in_mean, **options)
    for j, g in enumerate(candidates.T):
        expected = alone(y, X, g, in_mean, **options)
        assert_agrees(results, expected, j)
        if "detail" in options:
            assert_allclose(results.effect[j], expected.effect, rtol=1e-8)
            assert_allclose(results.robust_stderr[j], expected.robust_stderr, rtol=1e-8)


def containers(folder):
    np.save(folder / "g.npy", GENOTYPES)
    stored = zarr.create_array(folder / "g.zarr", data=GENOTYPES, chunks=(100, 32))
    frame = pd.DataFrame(GENOTYPES).add_prefix("rs")
    return [
        *(GENOTYPES.astype(dtype) for dtype in ("u1", "i2", "i8", "f2", "f4", ">f8")),
        np.asfortranarray(GENOTYPES),
        GENOTYPES.repeat(2, axis=1)[:, ::2],
        np.ma.masked_array(GENOTYPES),
        GENOTYPES.tolist(),
        np.load(folder / "g.npy", mmap_mode="r"),
        stored,
        da.from_zarr(stored),
        frame,
        frame.astype("Int8"),
        pl.from_pandas(frame),
        pa.Table.from_pandas(frame),
    ]


@BOTH
def test_any_container_workers_and_executor_give_the_same_bits(in_mean, tmp_path):
    expected = het_scan(Y, X, candidates=GENOTYPES, in_mean=in_mean, workers=1)
    for candidates in containers(tmp_path):
        found = het_scan(Y, X, candidates=candidates, in_mean=in_mean, workers=3)
        assert_identical(found, expected)
    assert found.to_pandas().candidate.tolist()[:2] == ["rs0", "rs1"]
    with ThreadPoolExecutor(2) as pool:
        assert_identical(
            het_scan(Y, X, candidates=GENOTYPES, in_mean=in_mean, executor=pool), expected
        )


def test_names_a_formula_and_no_regressors():
    table = pd.DataFrame({"y": Y, "x": X[:, 0], "a": GENOTYPES[:, 0], "b": X[:, 1] > 0})
    found = het_scan("y ~ x", data=table, candidates=["a", "b"])
    assert found.labels.tolist() == ["a", "b"]
    assert_agrees(found, het_test("y", ["x", "b"], z=["b"], data=table), 1)
    assert_agrees(het_scan(Y, candidates=table.a), het_test(Y, table.a), 0)


@BOTH
def test_gaps_and_constant_candidates(in_mean):
    candidates = GENOTYPES[:, :5].astype(float)
    candidates[:, 0], candidates[:, 1], candidates[3, 2], candidates[:, 3] = 0, 2, np.nan, np.nan
    constant, ok = [Status.CONSTANT_Z] * 2, Status.OK
    for policy, rest in {
        "omit": [ok, Status.TOO_FEW_OBS],
        "propagate": [Status.NONFINITE] * 2,
    }.items():
        with pytest.warns(RegressionWarning, match="2 CONSTANT_Z"):
            found = het_scan(Y, X, candidates=candidates, in_mean=in_mean, nan_policy=policy)
        assert found.status.tolist() == [*constant, *rest, ok]
    with pytest.raises(ValueError, match=r"candidate 2 has a missing value .* row 3"):
        het_scan(Y, X, candidates=candidates, in_mean=in_mean, nan_policy="raise")


@BOTH
@pytest.mark.parametrize("method", [Bootstrap(199, rng=1), MonteCarlo(rng=1, fdr=0.1)], ids=repr)
def test_resampling_is_that_of_the_same_regressions_in_a_batch(in_mean, method):
    z = GENOTYPES[:, :40, None]
    x = np.concatenate([X[:, None].repeat(40, axis=1), z], axis=2) if in_mean else X
    expected = het_batch(np.tile(Y[:, None], 40), x, z=z, method=method)
    found = het_scan(Y, X, candidates=z[..., 0], in_mean=in_mean, method=method)
    assert_array_equal(found.pvalue, expected.pvalue)


def test_an_effect_on_the_mean_is_taken_for_one_on_the_variance_unless_it_is_fitted():
    y = Y + 3 * GENOTYPES[:, 0]
    fitted, ignored = (het_scan(y, X, candidates=GENOTYPES, in_mean=flag) for flag in (True, False))
    assert fitted.pvalue[0] > 0.01 and ignored.pvalue[0] < 1e-6


@pytest.mark.parametrize("dtype", ["i1", "i4"])
def test_candidates_are_never_converted_whole(dtype):
    candidates = np.tile(GENOTYPES.astype(dtype), 600)
    options = {"candidates": candidates, "in_mean": False, "detail": "brief", "workers": 2}
    assert peak_bytes(lambda: het_scan(Y, X, **options))[1] < 0.15 * 8 * candidates.size


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"candidates": GENOTYPES.T}, "pass candidates.T"),
        ({"candidates": GENOTYPES[:, :0]}, "no columns"),
        ({"candidates": GENOTYPES[..., None]}, "must have shape"),
        ({"candidates": pd.DataFrame({"g": ["a"] * N})}, "'g' must hold real numbers"),
        ({"candidates": GENOTYPES, "z": "white"}, "takes no z"),
        ({"candidates": GENOTYPES, "in_mean": "no"}, "True or False"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        het_scan(Y, X, **options)
