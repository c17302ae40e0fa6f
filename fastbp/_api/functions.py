"""The test functions."""

# So that help() shows the names of the types, and not all that they stand for.
from __future__ import annotations

from functools import partial
from typing import Any, Unpack, overload

import numpy as np

from fastbp._api.bulk import bulk_results, warn_of_failures
from fastbp._api.lazy import LazyFrame, is_lazy, run_lazily
from fastbp._api.panels import response_labels, run_grouped, run_rolling
from fastbp._api.single import single_result
from fastbp._inputs.column_kinds import objects
from fastbp._inputs.data import Data, read_data
from fastbp._inputs.scans import add_candidates
from fastbp._options import Options, flag, number_between, read_options, whole_number
from fastbp._options.definitions import Keywords, KeywordsWithBeta
from fastbp._options.signatures import ARGUMENTS, takes_options
from fastbp._results.axes import Axes
from fastbp._results.bulk import HetResults
from fastbp._results.single import HetResult
from fastbp._results.tidy import Labels
from fastbp._spelling import spelled, worded
from fastbp._types import ArrayLike, CandidatesLike, ColumnsLike, ResponseLike, SpanLike

DEFAULT_BETAS = tuple(round(0.05 * i, 2) for i in range(16))


def _read_one(function: str, y: ResponseLike, x: ColumnsLike | None, options: Options) -> Data:
    data = read_data(y, x, options)
    if data.problem.y.shape[1] != 1:
        raise ValueError(
            f"{spelled(function)} takes one response, but y has shape {data.problem.y.shape}; "
            f"{spelled('het_batch')} takes many"
        )
    return data


@ARGUMENTS.documents("HetResult: The test, its fit and its notes.", see="het_batch, het_path")
@takes_options
def het_test(
    y: ResponseLike, x: ColumnsLike | None = None, **options: Unpack[KeywordsWithBeta]
) -> HetResult:
    """Test one regression for heteroscedasticity.

    The null hypothesis is that the errors of the regression of `y` on `x` have a constant variance.
    The alternative is that their variance depends on `z`, which by default is `x`. The recommended
    options are `variant="monotone"` and `method=Saddlepoint()`.

    `y` has the shape (n,), and `x` the shape (n, k). If the data admit no test, the function raises
    `RegressionError`.

    >>> x, e = np.random.default_rng(0).normal(size=(2, 200))
    >>> fastbp.het_test(1 + x + e * np.exp(x / 4), x)
    HetResult(statistic=15.8396, pvalue=6.895e-05, df=1, nobs=200, beta=0.3, variant='koenker')
    """
    checked = read_options("het_test", options)
    if checked.method is not None and checked.method.fdr is not None:
        reason = "{fdr} is for a screen of many, and {het_test} has one regression"
        raise ValueError(worded(reason + "; use {n_resamples} or {stop_after}"))
    return single_result(_read_one("het_test", y, x, checked), checked)


@ARGUMENTS.documents("HetResults: A test for each response.", see="het_test, het_grouped, het_scan")
@takes_options
def het_batch(
    y: ResponseLike,
    x: ColumnsLike | None = None,
    *,
    axis: int = 0,
    **options: Unpack[KeywordsWithBeta],
) -> HetResults:
    """Test many responses, each in its own regression.

    `y` has the shape (n, m), with a column for each response. `x` has the shape (n, k) if the
    responses share their regressors, or (n, m, k) if each has its own. The same holds for an array
    `z`. With `axis=1`, `y` has the shape (m, n), and separate regressors have the shape (m, n, k).

    A regression that cannot be tested gets NaN and a `status`, and does not affect the others.

    >>> rng = np.random.default_rng(0)
    >>> x, y = rng.normal(size=200), rng.normal(size=(200, 50))
    >>> y[:, 7] *= np.exp(x / 2)
    >>> fastbp.het_batch(y, x).pvalue.argmin().item()
    7
    """
    checked = read_options("het_batch", options)
    axis = whole_number("axis", axis, least=-2, most=1) % 2  # -1 is 1, as in NumPy
    data = read_data(y, x, checked, axis)
    results = bulk_results(data, checked, Axes("batch", [response_labels(data)]))
    return warn_of_failures(results)


@overload
def het_grouped(
    y: ResponseLike,
    x: ColumnsLike | None = None,
    *,
    groups: ColumnsLike,
    data: LazyFrame,
    **options: Any,
) -> Any: ...
@overload
def het_grouped(
    y: ResponseLike,
    x: ColumnsLike | None = None,
    *,
    groups: ColumnsLike,
    **options: Unpack[KeywordsWithBeta],
) -> HetResults: ...
@ARGUMENTS.documents("HetResults: A test for each group.", see="het_batch, het_rolling")
@takes_options
def het_grouped(
    y: ResponseLike, x: ColumnsLike | None = None, *, groups: ColumnsLike, **options: Any
) -> Any:
    """Test one regression for each group of a long table.

    The groups' rows may be mixed in any order. Rows with a missing key are left out, with a
    warning. The results come in the sorted order of the keys. If `data` is a Dask DataFrame, the
    function returns the table of results as a lazy Dask DataFrame instead.

    >>> x, e = np.random.default_rng(0).normal(size=(2, 200))
    >>> result = fastbp.het_grouped(x + e, x, groups=["a", "b"] * 100)
    >>> result.labels.tolist(), result.pvalue.round(2)
    (['a', 'b'], array([0.49, 0.13]))
    """
    checked = read_options("het_grouped", options)
    if is_lazy(checked.data):
        return run_lazily(partial(run_grouped, y, x, groups), checked, y=y, x=x, groups=groups)
    return warn_of_failures(*run_grouped(y, x, groups, checked))


@overload
def het_rolling(
    y: ResponseLike,
    x: ColumnsLike | None = None,
    *,
    window: SpanLike | None,
    data: LazyFrame,
    **options: Any,
) -> Any: ...
@overload
def het_rolling(
    y: ResponseLike,
    x: ColumnsLike | None = None,
    *,
    window: SpanLike | None,
    step: SpanLike = 1,
    min_nobs: int | None = None,
    groups: ColumnsLike | None = None,
    time: ColumnsLike | None = None,
    **options: Unpack[KeywordsWithBeta],
) -> HetResults: ...
@ARGUMENTS.documents("HetResults: A test for each window.", see="het_grouped, plot.rolling")
@takes_options
def het_rolling(
    y: ResponseLike,
    x: ColumnsLike | None = None,
    *,
    window: SpanLike | None,
    step: SpanLike = 1,
    min_nobs: int | None = None,
    groups: ColumnsLike | None = None,
    time: ColumnsLike | None = None,
    **options: Any,
) -> Any:
    """Test a regression in the rolling window that ends at each row.

    `y` has the shape (n,) for one series, or (n, m) for several. A window stays within its group,
    and follows the order of `time` if that is given. The results line up with the input's rows, and
    their `episodes()` list the periods in which the variance follows `z`. If `data` is a Dask
    DataFrame, the function returns the table of results as a lazy Dask DataFrame instead.

    >>> x, e = np.random.default_rng(0).normal(size=(2, 200))
    >>> fastbp.het_rolling(x + e, x, window=100).pvalue[-3:].round(2)
    array([0.99, 0.75, 0.83])
    """
    checked = read_options("het_rolling", options)
    run = partial(run_rolling, y, x, window, step, min_nobs, groups, time)
    if is_lazy(checked.data):
        return run_lazily(run, checked, y=y, x=x, groups=groups, time=time)
    return warn_of_failures(*run(checked))


@ARGUMENTS.documents("HetResults: A test for each of `betas`.", see="het_test, plot.path")
@takes_options
def het_path(
    y: ResponseLike,
    x: ColumnsLike | None = None,
    *,
    betas: ArrayLike = DEFAULT_BETAS,
    **options: Unpack[Keywords],
) -> HetResults:
    """Test one regression at each of `betas`, to see whether outliers decide the answer.

    `y` and `x` are as in `het_test`. Each fit is independent of those at the other betas.

    >>> x, e = np.random.default_rng(0).normal(size=(2, 200))
    >>> e[x.argmax()] = 20  # one outlier
    >>> fastbp.het_path(x + e, x, betas=[0, 0.3]).pvalue.round(3)
    array([0.035, 0.703])
    """
    if "beta" in options:
        raise TypeError("het_path() takes a list of betas, not beta")
    checked = read_options("het_path", options)
    listed = np.asarray(betas, dtype=object)
    if listed.ndim != 1 or not len(listed):
        raise ValueError(f"betas must be a list of numbers from 0 to 1, not {betas!r}")
    grid = np.array([number_between("betas", beta, 0, 1) for beta in listed])
    data = _read_one("het_path", y, x, checked)
    problem = data.problem
    count = len(grid)
    # Each beta has a segment of its own, which holds all of the rows.
    problem.starts = np.zeros(count, np.int64)
    problem.stops = np.full(count, data.rows.n, np.int64)
    problem.betas = grid
    axes = Axes("path", [Labels("beta", grid, np.arange(count))])
    return warn_of_failures(bulk_results(data, checked, axes))


@ARGUMENTS.documents("HetResults: A test for each candidate.", see="het_batch, plot.qq")
@takes_options
def het_scan(
    y: ResponseLike,
    x: ColumnsLike | None = None,
    *,
    candidates: CandidatesLike,
    in_mean: bool = True,
    missing: float | None = None,
    impute: bool = False,
    **options: Unpack[KeywordsWithBeta],
) -> HetResults:
    """Test a response, or each of several, against each of many candidates for `z`.

    By default, a candidate `g` gets the result of `het_test(y, [x, g], z=g)`. It is among the
    regressors so that an effect on the mean is not mistaken for an effect on the variance. With
    `in_mean=False`, it gets the result of `het_test(y, x, z=g)`. That is much faster, because one
    fit serves all the candidates.

    The candidates are read a block at a time, so they can be a memory map, or a Zarr, Dask or
    xarray array, of any real dtype. If `y` has several columns, the results have the shape
    (candidates, responses).

    >>> rng = np.random.default_rng(0)
    >>> genotypes = rng.integers(3, size=(500, 100), dtype=np.int8)
    >>> y = rng.normal(size=500) * np.exp(genotypes[:, 7] / 2)
    >>> fastbp.het_scan(y, candidates=genotypes).pvalue.argmin().item()
    7
    """
    if "z" in options:
        raise TypeError("het_scan() takes no z: each of the candidates is z in its turn")
    checked = read_options("het_scan", options)
    checked.z = None
    in_mean = flag("in_mean", in_mean)
    impute = flag("impute", impute)
    data = read_data(y, x, checked)
    names = add_candidates(data, candidates, in_mean, missing, impute, checked.nan_policy)
    data.z_names = ["candidate"]
    if in_mean:
        data.x_names = [*data.x_names, "candidate"]
    _, n_candidates = data.problem.shape
    positions = np.arange(n_candidates)
    labels = Labels("candidate", positions if names is None else objects(names), positions)
    responses = response_labels(data) if data.problem.y.shape[1] != 1 else None
    return warn_of_failures(bulk_results(data, checked, Axes("batch", [labels], responses)))
