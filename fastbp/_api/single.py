"""Runs one regression, and wraps what the kernels return in a `HetResult`."""

import dataclasses
import operator
from typing import Any

import numpy as np

from fastbp._api import checks
from fastbp._api.checks.clusters import why_no_test
from fastbp._api.common_fields import filled, model_fields, variant_fields
from fastbp._api.diagnosis import Source
from fastbp._inputs.data import Data
from fastbp._kernels.jobs import row
from fastbp._kernels.jobs.state import RESIDUALS, WEIGHTS
from fastbp._options import Bootstrap, Options, Settings
from fastbp._results.axes import Axes
from fastbp._results.bulk import HetResults
from fastbp._results.description import VariantResult
from fastbp._results.fields import Estimates, SharedFields
from fastbp._results.single import HetResult
from fastbp._results.tidy import Labels
from fastbp._run.execute import resample_single, run_single
from fastbp._run.resampled import standard_error
from fastbp._run.team import LEAST_ROWS, copier
from fastbp._run.threads import thread_count
from fastbp._spelling import spelled
from fastbp._status import RegressionError, Status

_copy = operator.methodcaller("copy", "K")  # in the layout that the array has


def _raise_unless_propagated(data: Data, settings: Settings, status: int, nobs: int) -> None:
    """Raise the error of a failed regression, unless `nan_policy` asks to propagate its NaN."""
    propagates = status == Status.NONFINITE and not settings.omit
    if propagates and any(np.isnan(array).any() for array in data.problem.arrays()):
        return
    few_clusters = status == Status.TOO_FEW_OBS and data.problem.keys
    cause = why_no_test(data, settings) if few_clusters else None
    raise RegressionError(Status(status), nobs, cause)


def _refuse_long_blocks(options: Options, nobs: int) -> None:
    """Refuse blocks longer than the regression. A bulk call shortens them instead."""
    method = options.method
    if isinstance(method, Bootstrap) and (method.block_size or 0) > nobs:
        raise ValueError(
            f"{spelled('block_size')} is {method.block_size:,}, but the regression has only "
            f"{nobs:,} rows; give a smaller one, or leave it out to use half of the rows"
        )


def single_result(data: Data, options: Options) -> HetResult:
    """Test the one regression of the data. `bulk_results` does the same for many."""
    if not options.reweight:
        options.detail = "standard"  # the estimates are computed when they are first read
    problem = data.problem
    settings = data.settings(options)
    found = run_single(problem, settings, options.workers)
    values = found.values
    places = found.layout.places
    counts = found.counts.tolist()
    rowwise = found.rowwise
    if status := counts[row.STATUS]:
        _raise_unless_propagated(data, settings, status, counts[row.NOBS])
        rowwise[:] = np.nan
    findings = checks.notes_of_call(data, options, settings, found)
    fields = model_fields(data, options, findings)
    numbers = values.tolist()
    statistics = numbers[places["statistics"]]
    pvalues = numbers[places["pvalues"]]
    if options.method is not None and not status:
        _refuse_long_blocks(options, counts[row.NOBS])
        resampled = resample_single(problem, settings, options, found)
        resampled.warn_of_failures()
        pvalues = resampled.pvalues.ravel().tolist()
        n_valid = resampled.n_valid.item()
        fields["n_valid"] = n_valid
        fields["n_failed"] = resampled.n_failed.item()
        fields["pvalue_se"] = float(standard_error(pvalues[settings.variant], n_valid))
        fields["null_distribution"] = resampled.null
    copy = _copy if data.rows.n < LEAST_ROWS else copier(thread_count(options.workers))
    if options.reweight:
        fields["_estimates"] = Estimates.from_row(found.layout, values)
    fields.update(
        variant_fields(options, statistics, pvalues),
        df=counts[row.DF],
        nobs=counts[row.NOBS],
        beta=options.beta,
        sigma2=numbers[places["sigma2"]],
        coef=values[places["coef"]],
        stderr=values[places["stderr"]],
        n_iter=counts[row.N_ITER],
        n_outliers=counts[row.N_OUTLIERS],
        resid=rowwise[RESIDUALS],
        robust_weights=rowwise[WEIGHTS],
        _doubts=counts[row.FLAGS],
        _source=Source(problem.with_arrays(copy), settings, data.rows.index),
    )
    return filled(HetResult, fields)


def as_bulk(result: HetResult, response: str, estimates: bool = False) -> HetResults:
    """Turn one result into a batch of one, which has a tidy table."""

    def as_batch_field(value: Any) -> Any:
        if isinstance(value, VariantResult):
            return VariantResult(as_batch_field(value.statistic), as_batch_field(value.pvalue))
        return np.array([value]) if isinstance(value, int | float | np.ndarray) else value

    names = [field.name for field in dataclasses.fields(SharedFields)]
    status = Status.NONFINITE if np.isnan(result.pvalue) else Status.OK
    labels = Labels("response", np.array([response], dtype=object), np.zeros(1, dtype=int))
    shared = {name: as_batch_field(getattr(result, name)) for name in names}
    if estimates or result._description.reweighted:
        shared["_estimates"] = Estimates(*map(as_batch_field, result._estimates))
    return HetResults(**shared, status=np.array([status]), _axes=Axes("batch", [labels]))
