"""Runs checked input, and wraps what the kernels return in the result classes."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from fastbp._api import checks
from fastbp._api.diagnosis import Source
from fastbp._common import Array, require, shortlist, warn
from fastbp._inputs.data import Data
from fastbp._kernels.jobs import state as jobs
from fastbp._kernels.statistics.state import DROPPED_Z
from fastbp._options import VARIANTS, Arch, Options
from fastbp._problems.problem import Problem
from fastbp._results.axes import Axes, failure_counts, list_failures
from fastbp._results.bulk import BriefResults, HetResults
from fastbp._results.description import Description, VariantResult
from fastbp._results.fields import Estimates
from fastbp._results.pvalues import Resampled, standard_error
from fastbp._results.single import HetResult
from fastbp._results.tidy import Labels
from fastbp._run.call import Output
from fastbp._run.execute import resample_single, run_many, run_single
from fastbp._run.team import LEAST_ROWS, copier
from fastbp._run.threads import thread_count
from fastbp._status import RegressionError, RegressionWarning, Status, ValidityWarning

_Result = TypeVar("_Result")


def _filled(cls: type[_Result], fields: dict[str, Any]) -> _Result:
    """A frozen dataclass sets each field through a call, which would take longer than the fit."""
    result = object.__new__(cls)
    result.__dict__.update(fields)
    return result


def _described(data: Data, options: Options, remarks: tuple[str, ...]) -> dict[str, Any]:
    """The fields that say which test was run."""
    problem, z = data.problem, options.z
    description = Description(
        z if isinstance(z, str | Arch) else tuple(data.z_names),
        options.beta,
        options.method,
        options.start,
        bool(problem.weights),
        bool(options.serial),
        tuple(data.control_names),
        bool(problem.units),
        options.detail,
        remarks,
        tuple(data.z_names) if data.written_out else (),
        problem.candidates is not None,
        problem.intercept,
    )
    names = ("intercept", *data.x_names) if problem.intercept else tuple(data.x_names)
    return {"variant": options.variant, "coef_names": names, "_description": description}


def _tested(options: Options, statistics: Any, pvalues: Any) -> dict[str, Any]:
    """The fields of the variants, from a statistic and a p-value for each."""
    fields: dict[str, Any] = dict(
        zip(VARIANTS, map(VariantResult, statistics, pvalues), strict=True)
    )
    chosen = fields[options.variant]
    fields["statistic"], fields["pvalue"] = chosen.statistic, chosen.pvalue
    return fields


def _remarks(data: Data, options: Options, tests: Output, rolling: bool) -> list[str]:
    """The notes that need the data. Those that void the p-values are a warning too."""
    counts, rows, problem, remarks = tests.counts, tests.rows, data.problem, []
    if counts.size and checks.needs_checking(data, options, rolling):
        # The first few responses stand for all.
        remarks = checks.threats(data, options, counts[:, :16, jobs.DF].max(axis=1)[rows], rolling)
    if remarks:
        warn(" ".join(remarks), ValidityWarning)
    where = "" if counts.size == counts.shape[-1] else " in {:,} regressions"
    dropped = counts[..., jobs.DOUBTS] & DROPPED_Z if problem.z and not data.written_out else 0
    if np.any(dropped) and not isinstance(options.z, str):
        segment, response = np.argwhere(np.asarray(dropped)[rows])[0]
        lost = len(data.z_names) - counts[..., jobs.DF][rows][segment, response]
        names = shortlist(checks.dropped_from_z(data, int(segment), int(response), lost), 6)
        remarks.append(
            f"Dropped from z{where.format(np.count_nonzero(dropped))} as constant or collinear: "
            f"{names}. df counts only the columns that are left."
        )
    if counts.shape[-1] > jobs.N_ALONE and (alone := counts[..., jobs.N_ALONE]).any():
        remarks.append(
            f"Left out{where.format(np.count_nonzero(alone))} for being alone in their absorbed "
            f"unit: {'up to ' * bool(where)}{alone.max():,} rows."
        )
    return remarks


def _has_nan(problem: Problem) -> bool:
    return any(np.isnan(array).any() for array in problem.arrays())


def _copy(array: Array) -> Array:
    return array.copy("K")


def single_result(data: Data, options: Options) -> HetResult:
    options.detail = "standard"  # the estimates are computed when they are first read
    problem, settings = data.problem, data.settings(options)
    found = run_single(problem, settings, options.workers)
    values, counts, rowwise = found.values, found.counts.tolist(), found.rowwise
    if status := counts[jobs.STATUS]:
        if status != Status.NONFINITE or settings.omit or not _has_nan(problem):
            raise RegressionError(Status(status), counts[jobs.NOBS])
        rowwise[:] = np.nan
    remarks: list[str] = []
    if problem.z or problem.units or checks.needs_checking(data, options, rolling=False):
        remarks = _remarks(data, options, Output(values, found.counts[None, None]), rolling=False)
    head, fields = values[: jobs.COEF].tolist(), _described(data, options, tuple(remarks))
    pvalues = head[jobs.PVALUES : jobs.SIGMA2]
    if options.method is not None and not status:
        resampled = resample_single(problem, settings, options, found)
        resampled.warn_of_failures()
        pvalues = resampled.pvalues[0, 0].tolist()
        fields["n_valid"], fields["n_failed"] = resampled.n_valid.item(), resampled.n_failed.item()
        fields["pvalue_se"] = float(standard_error(pvalues[settings.variant], fields["n_valid"]))
        fields["null_distribution"] = resampled.null
    copy = _copy if data.rows.n < LEAST_ROWS else copier(thread_count(options.workers))
    split = (jobs.COEF + len(values)) // 2
    fields.update(
        _tested(options, head[: jobs.PVALUES], pvalues),
        df=counts[jobs.DF],
        nobs=counts[jobs.NOBS],
        beta=options.beta,
        sigma2=head[jobs.SIGMA2],
        coef=values[jobs.COEF : split],
        stderr=values[split:],
        n_iter=counts[jobs.N_ITER],
        n_outliers=counts[jobs.N_OUTLIERS],
        resid=rowwise[jobs.RESIDUALS],
        robust_weights=rowwise[jobs.WEIGHTS],
        _doubts=counts[jobs.DOUBTS],
        _source=Source(problem.with_arrays(copy), settings, data.rows.index),
    )
    return _filled(HetResult, fields)


def _cut_to_brief(out: Output, resampled: Resampled, variant: int) -> Output:
    chosen = out.values[..., jobs.STATISTICS + variant], resampled.pvalues[..., variant]
    return Output(
        np.stack(chosen, axis=-1), out.counts[..., : jobs.N_BRIEF_COUNTS].astype(np.int32)
    )


def _standard_fields(
    options: Options,
    values: Array,
    counts: Array,
    pvalues: Array,
    n_coef: int,
    label: Callable[[Array], Any],
) -> dict[str, Any]:
    variants, stderr = range(len(VARIANTS)), jobs.COEF + n_coef
    statistics = [label(values[..., jobs.STATISTICS + k]) for k in variants]
    fields = _tested(options, statistics, [label(pvalues[..., k]) for k in variants])
    if options.detail == "full":
        fields["_estimates"] = Estimates.from_row(values[..., stderr + n_coef :], n_coef)
    return fields | {
        "sigma2": values[..., jobs.SIGMA2],
        "coef": values[..., jobs.COEF : stderr],
        "stderr": values[..., stderr : stderr + n_coef],
        "n_iter": counts[..., jobs.N_ITER],
        "n_outliers": counts[..., jobs.N_OUTLIERS],
    }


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

    def label(values: Array) -> Any:
        return values if index is None else require("pandas", "pandas").Series(values, index)

    problem, settings, brief = (
        data.problem,
        data.settings(options, min_nobs),
        options.detail == "brief",
    )
    out, resampled = run_many(problem, settings, options, slots, streams)
    remarks = _remarks(data, options, out, axes.kind == "rolling")
    if resampled is not None:
        resampled.warn_of_failures()
        remarks += resampled.remarks()
        out = _cut_to_brief(out, resampled, settings.variant) if brief else out
    cells: Any = 0 if axes.kind == "batch" else (slice(None), slice(None) if axes.responses else 0)
    values, counts = out.values[cells], out.counts[cells]
    fields: dict[str, Any] = _described(data, options, tuple(remarks))
    fields |= {
        "df": counts[..., jobs.DF],
        "nobs": counts[..., jobs.NOBS],
        "status": counts[..., jobs.STATUS],
        "beta": np.broadcast_to(
            options.beta if problem.betas is None else problem.betas, counts.shape[:-1]
        ),
        "_doubts": counts[..., jobs.DOUBTS],
        "_axes": axes,
    }
    if brief:
        fields["statistic"] = label(values[..., jobs.BRIEF_STATISTIC])
        fields["pvalue"] = label(values[..., jobs.BRIEF_PVALUE])
        return _filled(BriefResults, fields)
    pvalues = (
        values[..., jobs.PVALUES : jobs.SIGMA2] if resampled is None else resampled.pvalues[cells]
    )
    fields |= _standard_fields(options, values, counts, pvalues, len(fields["coef_names"]), label)
    if resampled is not None:
        fields["n_valid"], fields["n_failed"] = resampled.n_valid[cells], resampled.n_failed[cells]
        fields["pvalue_se"] = standard_error(np.asarray(fields["pvalue"]), fields["n_valid"])
    return HetResults(**fields)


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


def as_bulk(result: HetResult, response: str, estimates: bool = False) -> HetResults:
    """One result as a batch of one, for its tidy table."""

    def lift(value: Any) -> Any:
        if isinstance(value, VariantResult):
            return VariantResult(lift(value.statistic), lift(value.pvalue))
        return np.array([value]) if isinstance(value, int | float | np.ndarray) else value

    names = {field.name for field in dataclasses.fields(HetResults)} - {
        "status",
        "_axes",
        "_estimates",
    }
    status = Status.NONFINITE if np.isnan(result.pvalue) else Status.OK
    labels = Labels("response", np.array([response], dtype=object), np.zeros(1, dtype=int))
    shared = {name: lift(getattr(result, name)) for name in names}
    if estimates:
        shared["_estimates"] = Estimates(*map(lift, result._estimates))
    return HetResults(**shared, status=np.array([status]), _axes=Axes("batch", [labels]))
