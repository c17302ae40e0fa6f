"""Runs many regressions, and wraps what the kernels return in a `HetResults`."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fastbp._api import checks, strongest
from fastbp._api.common_fields import filled, model_fields, variant_fields
from fastbp._api.shares import RowLabels
from fastbp._common import Array, require, warn
from fastbp._inputs.data import Data
from fastbp._kernels.jobs import row
from fastbp._kernels.jobs.row import RowLayout
from fastbp._options import VARIANT_NAMES, Options
from fastbp._problems.calendar import Clock
from fastbp._problems.listing import count_unlisted
from fastbp._problems.windows import Windows
from fastbp._results.axes import Axes, failure_counts, list_failures
from fastbp._results.bulk import BriefResults, HetResults
from fastbp._results.fields import Estimates
from fastbp._run.call import Output
from fastbp._run.execute import run_many
from fastbp._run.resampled import Resampled, standard_error
from fastbp._run.templates import row_layout
from fastbp._spelling import worded
from fastbp._status import RegressionWarning, Status

if TYPE_CHECKING:
    import pandas as pd


def _cut_to_brief(out: Output, resampled: Resampled, variant: int, brief: RowLayout) -> Output:
    """Put one variant's statistics and resampled p-values in rows of the layout `brief`."""
    values = np.empty((*out.values.shape[:-1], brief.n_values))
    brief.read(values, "statistics")[..., 0] = out.field("statistics")[..., variant]
    brief.read(values, "pvalues")[..., 0] = resampled.pvalues[..., variant]
    counts = out.counts[..., : brief.n_counts].astype(np.int32)
    return Output(values, counts, brief)


def _standard_fields(
    options: Options,
    layout: RowLayout,
    values: Array,
    counts: Array,
    pvalues: Array,
    label: Callable[[Array], object],
) -> dict[str, object]:
    """Return the fields that a brief result lacks. `label` puts an array on the result's index."""
    variants = range(len(VARIANT_NAMES))
    statistics = [label(layout.read(values, "statistics")[..., k]) for k in variants]
    fields = variant_fields(options, statistics, [label(pvalues[..., k]) for k in variants])
    if options.detail == "full":
        fields["_estimates"] = Estimates.from_row(layout, values)
    return fields | {
        "sigma2": layout.read(values, "sigma2"),
        "coef": layout.read(values, "coef"),
        "stderr": layout.read(values, "stderr"),
        "n_iter": counts[..., row.N_ITER],
        "n_outliers": counts[..., row.N_OUTLIERS],
    }


def bulk_results(
    data: Data,
    options: Options,
    axes: Axes,
    *,
    min_nobs: int = 0,
    windows: Windows | None = None,
    clock: Clock | None = None,
    frames: Array | None = None,
    streams: Array | None = None,
    index: "pd.Index | None" = None,
    row_labels: RowLabels | None = None,
) -> HetResults:
    """Test every regression of the data. With a pandas `index`, the tests are Series on it.

    The kernels give a row of `values` and a row of `counts` for each segment of rows and each
    response. The result's fields are views of those, laid out as `axes` says. A summary names
    a row of the input by `row_labels`, which by default are the input's own index.
    """

    def label(values: Array) -> "Array | pd.Series":
        return values if index is None else require("pandas", "pandas").Series(values, index)

    problem = data.problem
    settings = data.settings(options, min_nobs)
    brief = options.detail == "brief"
    slots = None if windows is None else windows.slots
    out, resampled = run_many(replace(problem, frames=frames), settings, options, slots, streams)
    findings = checks.notes_of_call(data, options, settings, out, resampled, windows, clock)
    if resampled is not None:
        resampled.warn_of_failures()
        if brief:
            layout = row_layout(problem.model_shape(), settings._replace(detail="brief"))
            out = _cut_to_brief(out, resampled, settings.variant, layout)

    def shaped(by_segment: Array) -> Array:
        # A batch lists its responses, or its candidates, down the rows.
        by_row = by_segment.swapaxes(0, 1) if axes.kind == "batch" else by_segment
        return by_row if axes.responses else by_row[:, 0]

    assert out.layout is not None
    layout = out.layout
    values = shaped(out.values)
    counts = shaped(out.counts)
    betas = options.beta if problem.betas is None else problem.betas
    fields = model_fields(data, options, findings)
    fields |= {
        "df": counts[..., row.DF],
        "nobs": counts[..., row.NOBS],
        "status": counts[..., row.STATUS],
        "beta": np.broadcast_to(betas, counts.shape[:-1]),
        "_doubts": counts[..., row.FLAGS],
        "_axes": axes,
    }
    if brief:
        fields["statistic"] = label(layout.read(values, "statistics")[..., 0])
        fields["pvalue"] = label(layout.read(values, "pvalues")[..., 0])
    else:
        pvalues = out.field("pvalues") if resampled is None else resampled.pvalues
        fields |= _standard_fields(options, layout, values, counts, shaped(pvalues), label)
    if resampled is not None and not brief:
        n_valid = shaped(resampled.n_valid)
        fields["n_valid"] = n_valid
        fields["n_failed"] = shaped(resampled.n_failed)
        fields["pvalue_se"] = standard_error(np.asarray(fields["pvalue"]), n_valid)
    fields["_strongest"] = strongest.keep(
        problem,
        settings,
        axes,
        np.asarray(fields["pvalue"]),
        np.asarray(fields["statistic"]),
        resampled=resampled is not None,
        at_least_one=findings.undeclared_series,
        labels=data.rows.index if row_labels is None else row_labels,
    )
    if windows is not None:
        unlisted = count_unlisted(problem, windows, out.counts[..., row.STATUS], settings.omit)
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
