"""Runs many regressions, and wraps what the kernels return in a `HetResults`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fastbp._api import checks, strongest
from fastbp._api.common_fields import filled, model_fields, variant_fields
from fastbp._common import Array, require, warn
from fastbp._inputs.data import Data
from fastbp._kernels.jobs import state as jobs
from fastbp._options import VARIANT_NAMES, Options
from fastbp._problems.listing import count_unlisted
from fastbp._problems.windows import Windows
from fastbp._results.axes import Axes, failure_counts, list_failures
from fastbp._results.bulk import BriefResults, HetResults
from fastbp._results.fields import Estimates
from fastbp._run.call import Output
from fastbp._run.execute import run_many
from fastbp._run.resampled import Resampled, standard_error
from fastbp._spelling import worded
from fastbp._status import RegressionWarning, Status


def _cut_to_brief(out: Output, resampled: Resampled, variant: int) -> Output:
    """Lay out one variant's statistics and resampled p-values as the kernels do brief output."""
    chosen = out.values[..., jobs.STATISTICS + variant], resampled.pvalues[..., variant]
    counts = out.counts[..., : jobs.N_BRIEF_COUNTS].astype(np.int32)
    return Output(np.stack(chosen, axis=-1), counts)


def _standard_fields(
    options: Options,
    values: Array,
    counts: Array,
    pvalues: Array,
    n_coef: int,
    label: Callable[[Array], Any],
) -> dict[str, Any]:
    """The fields that a brief result lacks. `label` gives an array the result's index, if any."""
    variants = range(len(VARIANT_NAMES))
    statistics = [label(values[..., jobs.STATISTICS + k]) for k in variants]
    fields = variant_fields(options, statistics, [label(pvalues[..., k]) for k in variants])
    first_stderr = jobs.COEF + n_coef
    first_estimate = jobs.COEF + 2 * n_coef
    if options.detail == "full":
        fields["_estimates"] = Estimates.from_row(values[..., first_estimate:], n_coef)
    return fields | {
        "sigma2": values[..., jobs.SIGMA2],
        "coef": values[..., jobs.COEF : first_stderr],
        "stderr": values[..., first_stderr:first_estimate],
        "n_iter": counts[..., jobs.N_ITER],
        "n_outliers": counts[..., jobs.N_OUTLIERS],
    }


def bulk_results(
    data: Data,
    options: Options,
    axes: Axes,
    *,
    min_nobs: int = 0,
    windows: Windows | None = None,
    frames: Array | None = None,
    streams: Array | None = None,
    index: Any = None,
) -> HetResults:
    """Test every regression of the data. With a pandas `index`, the tests are Series on it.

    The kernels give a row of `values` and a row of `counts` for each segment of rows and each
    response. The result's fields are views of those, laid out as `axes` says.
    """

    def label(values: Array) -> Any:
        return values if index is None else require("pandas", "pandas").Series(values, index)

    problem = data.problem
    settings = data.settings(options, min_nobs)
    brief = options.detail == "brief"
    slots = None if windows is None else windows.slots
    out, resampled = run_many(replace(problem, frames=frames), settings, options, slots, streams)
    remarks = checks.notes_of_call(
        data, options, settings, out, resampled, rolling=windows is not None
    )
    if resampled is not None:
        resampled.warn_of_failures()
        if brief:
            out = _cut_to_brief(out, resampled, settings.variant)

    def shaped(by_segment: Array) -> Array:
        # A batch lists its responses, or its candidates, down the rows.
        by_row = by_segment.swapaxes(0, 1) if axes.kind == "batch" else by_segment
        return by_row if axes.responses else by_row[:, 0]

    values = shaped(out.values)
    counts = shaped(out.counts)
    betas = options.beta if problem.betas is None else problem.betas
    fields = model_fields(data, options, remarks)
    fields |= {
        "df": counts[..., jobs.DF],
        "nobs": counts[..., jobs.NOBS],
        "status": counts[..., jobs.STATUS],
        "beta": np.broadcast_to(betas, counts.shape[:-1]),
        "_doubts": counts[..., jobs.FLAGS],
        "_axes": axes,
    }
    if brief:
        fields["statistic"] = label(values[..., jobs.BRIEF_STATISTIC])
        fields["pvalue"] = label(values[..., jobs.BRIEF_PVALUE])
    else:
        computed = out.values[..., jobs.PVALUES : jobs.SIGMA2]
        pvalues = computed if resampled is None else resampled.pvalues
        n_coef = len(fields["coef_names"])
        fields |= _standard_fields(options, values, counts, shaped(pvalues), n_coef, label)
    if resampled is not None and not brief:
        fields |= {"n_valid": shaped(resampled.n_valid), "n_failed": shaped(resampled.n_failed)}
        fields["pvalue_se"] = standard_error(np.asarray(fields["pvalue"]), fields["n_valid"])
    # Only a standard result needs the data to say which way its strongest regressions go.
    statistics = np.asarray(fields["statistic"]) if options.detail == "standard" else None
    fields["_strongest"] = strongest.keep(
        problem, settings, axes, np.asarray(fields["pvalue"]), statistics, resampled is not None
    )
    if windows is not None:
        unlisted = count_unlisted(problem, windows, out.counts[..., jobs.STATUS], settings.omit)
        fields["_axes"] = axes._replace(unlisted=unlisted)
    return filled(BriefResults if brief else HetResults, fields)


def warn_of_failures(results: HetResults, unplaced: int = 0) -> HetResults:
    """Give the call's one warning, if regressions failed or rows had no key."""
    failures = failure_counts(results.status, results._axes).failed
    parts = []
    if failures:
        parts.append(
            f"{sum(failures.values()):,} of {results.status.size:,} regressions have no result "
            f"({list_failures(failures)}); see their status"
        )
    if Status.TOO_FEW_OBS in failures and results._axes.kind == "rolling":
        parts.append(worded("{min_nobs=} sets how few rows a window with gaps may have"))
    if unplaced:
        what = "group key or time" if results._axes.kind == "rolling" else "group key"
        parts.append(f"{unplaced:,} rows with a missing {what} were left out")
    if parts:
        warn("; ".join(parts), RegressionWarning)
    return results
