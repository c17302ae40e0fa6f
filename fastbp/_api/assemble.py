"""Runs checked input, and wraps what the kernels return in the result classes."""

import dataclasses
from typing import Any

import numpy as np

from fastbp._api.diagnosis import Source
from fastbp._common import Array, warn
from fastbp._inputs.data import Data
from fastbp._kernels.layout import COEF, DF, N_ITER, NOBS, PVALUES, SIGMA2, STATUS
from fastbp._options import VARIANTS, Arch, Options
from fastbp._problems.problem import Problem
from fastbp._results.bulk import Axes, HetResults
from fastbp._results.description import Description, VariantResult
from fastbp._results.failures import failure_counts, list_failures
from fastbp._results.pvalues import standard_error
from fastbp._results.single import HetResult
from fastbp._results.tidy import Labels
from fastbp._run.execute import resample_single, run_many, run_single
from fastbp._status import RegressionError, RegressionWarning, Status


def _shared_fields(data: Data, options: Options, statistics: Any, pvalues: Any) -> dict[str, Any]:
    """The fields that both result classes fill in the same way."""
    chosen, problem, z = VARIANTS.index(options.variant), data.problem, options.z
    z = z if isinstance(z, str | Arch) else tuple(data.z_names)
    return {
        "statistic": statistics[chosen],
        "pvalue": pvalues[chosen],
        "variant": options.variant,
        "bp": VariantResult(statistics[0], pvalues[0]),
        "koenker": VariantResult(statistics[1], pvalues[1]),
        "skew_robust": VariantResult(statistics[2], pvalues[2]),
        "coef_names": ("intercept", *data.x_names) if problem.intercept else tuple(data.x_names),
        "_description": Description(
            z, options.beta, options.method, options.start, bool(problem.weights)
        ),
    }


def _has_nan(problem: Problem) -> bool:
    return any(np.isnan(a).any() for a in (problem.y, *problem.x, *problem.z, *problem.weights))


def _copy(array: Array) -> Array:
    return array.copy("K")


def single_result(data: Data, options: Options) -> HetResult:
    problem, settings, n = data.problem, options.settings(), data.rows.n
    values, counts, rowwise = run_single(problem, settings)
    status, df, nobs, n_iter = counts.tolist()
    if status:
        if status != Status.NONFINITE or settings.omit or not _has_nan(problem):
            raise RegressionError(Status(status), nobs)
        rowwise[:] = np.nan
    head = values[:COEF].tolist()
    pvalues, resampled = head[PVALUES:SIGMA2], None
    if options.method is not None and not status:
        resampled = resample_single(problem, settings, options, values)
        resampled.warn_of_failures()
        pvalues = resampled.pvalues[0, 0].tolist()
    fields = _shared_fields(data, options, head, pvalues)
    if resampled is not None:
        fields["n_valid"], fields["n_failed"] = resampled.n_valid.item(), resampled.n_failed.item()
        fields["pvalue_se"] = float(standard_error(fields["pvalue"], fields["n_valid"]))
        fields["null_distribution"] = resampled.null
    split = (COEF + len(values)) // 2
    # A frozen dataclass sets each field through a call, which would take longer than the fit.
    result = object.__new__(HetResult)
    result.__dict__.update(
        fields,
        df=df,
        nobs=nobs,
        beta=options.beta,
        sigma2=head[SIGMA2],
        coef=values[COEF:split],
        stderr=values[split:],
        n_iter=n_iter,
        resid=rowwise[:n],
        robust_weights=rowwise[n:],
        _source=Source(problem.with_arrays(_copy), settings, data.rows.index),
    )
    return result


def bulk_results(
    data: Data,
    options: Options,
    axes: Axes,
    *,
    min_nobs: int = 0,
    slots: Array | None = None,
    streams: Array | None = None,
    index: Any = None,
) -> HetResults:
    """With a pandas `index`, statistics and p-values are Series on it."""
    problem = data.problem
    out, resampled = run_many(problem, options.settings(min_nobs), options, slots, streams)
    cells: Any = 0 if axes.kind == "batch" else (slice(None), slice(None) if axes.responses else 0)
    values, counts = out.values[cells], out.counts[cells]
    source = values[..., PVALUES:SIGMA2] if resampled is None else resampled.pvalues[cells]
    statistics, pvalues = ([a[..., k] for k in range(3)] for a in (values, source))
    if index is not None:
        import pandas as pd

        statistics, pvalues = ([pd.Series(a, index) for a in x] for x in (statistics, pvalues))
    fields = _shared_fields(data, options, statistics, pvalues)
    if resampled is not None:
        fields["n_valid"], fields["n_failed"] = resampled.n_valid[cells], resampled.n_failed[cells]
        fields["pvalue_se"] = standard_error(np.asarray(fields["pvalue"]), fields["n_valid"])
    betas = options.beta if problem.betas is None else problem.betas
    split = COEF + problem.n_coef
    results = HetResults(
        **fields,
        df=counts[..., DF],
        nobs=counts[..., NOBS],
        beta=np.broadcast_to(betas, counts.shape[:-1]),
        sigma2=values[..., SIGMA2],
        coef=values[..., COEF:split],
        stderr=values[..., split:],
        n_iter=counts[..., N_ITER],
        status=counts[..., STATUS],
        _axes=axes,
    )
    if resampled is not None:
        resampled.warn_of_failures()
    return results


def reported(results: HetResults, unplaced: int = 0) -> HetResults:
    """Give the call's one warning, if regressions failed or rows had no key."""
    failures, _ = failure_counts(results.status, results._axes)
    parts = []
    if failures:
        parts.append(
            f"{sum(failures.values()):,} of {results.status.size:,} regressions have no result "
            f"({list_failures(failures)}); see their status"
        )
    if unplaced:
        what = "group key or time" if results._axes.kind == "rolling" else "group key"
        parts.append(f"{unplaced:,} rows with a missing {what} were left out")
    if parts:
        warn("; ".join(parts), RegressionWarning)
    return results


def as_bulk(result: HetResult, response: str) -> HetResults:
    """One result as a batch of one, for its tidy table."""

    def lift(value: Any) -> Any:
        if isinstance(value, VariantResult):
            return VariantResult(lift(value.statistic), lift(value.pvalue))
        return np.array([value]) if isinstance(value, int | float | np.ndarray) else value

    names = {field.name for field in dataclasses.fields(HetResults)} - {"status", "_axes"}
    status = Status.NONFINITE if np.isnan(result.pvalue) else Status.OK
    labels = Labels("response", np.array([response], dtype=object), np.zeros(1, dtype=int))
    shared = {name: lift(getattr(result, name)) for name in names}
    return HetResults(**shared, status=np.array([status]), _axes=Axes("batch", [labels]))
