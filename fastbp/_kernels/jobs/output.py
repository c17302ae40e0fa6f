"""Writes a regression's row of results."""

import math

from fastbp._kernels.algebra.columns import fill
from fastbp._kernels.algebra.state import Basis
from fastbp._kernels.codes import PENDING
from fastbp._kernels.fitting.formulas import robust_weight
from fastbp._kernels.jobs.row import DF, FLAGS, N_ITER, N_OUTLIERS, NOBS, STATUS
from fastbp._kernels.jobs.state import (
    RESIDUALS,
    STANDARDISED,
    VARIANCES,
    WEIGHTS,
    Job,
    OutputRows,
    Work,
)
from fastbp._kernels.machine.language import *
from fastbp._kernels.shared_passes import ROWWISE
from fastbp._kernels.statistics.small_pvalues import is_small


@kernel
def place_of(output: OutputRows, segment: int, response: int) -> int:
    """Return the number of the output row that belongs to one response on one segment."""
    slot = output.slots[segment] if address(output.slots) else segment
    return slot * output.slot_stride + response


@kernel
def values_at(output: OutputRows, place: int) -> Out[Doubles]:
    """Return the start of row `place` in `output.values`, which holds the floating-point fields."""
    return output.values + place * output.n_values


@kernel
def status_at(output: OutputRows, place: int) -> int:
    """Return the status that has been written so far to row `place` of the output."""
    at = place * output.n_counts + STATUS
    return as_small_ints(output.counts)[at] if output.brief else output.counts[at]


@kernel
def needs_saddlepoint(job: Job, place: int) -> int:
    """Return whether the saddlepoint is wanted, and row `place` has a p-value for it to replace."""
    if address(job.steps.write_saddlepoints):
        pvalues = values_at(job.output, place) + job.output.offsets.pvalues
        for k in range(job.tests.count):
            if is_small(job.tests, pvalues, k):
                return 1
    return 0


@kernel
def write_counts(
    output: OutputRows,
    place: int,
    status: int,
    df: int,
    n: int,
    flags: int,
    n_iter: int,
    n_outliers: int,
) -> None:
    """Write a regression's status, degrees of freedom and other whole numbers to row `place`.

    `n` is its number of rows, and `flags` has a bit for each reason to doubt it. Brief output holds
    32-bit numbers, and leaves out `n_iter` and `n_outliers`.
    """
    if output.brief:
        brief = as_small_ints(output.counts) + place * output.n_counts
        brief[STATUS] = status
        brief[DF] = df
        brief[NOBS] = n
        brief[FLAGS] = flags
    else:
        counts = output.counts + place * output.n_counts
        counts[STATUS] = status
        counts[DF] = df
        counts[NOBS] = n
        counts[FLAGS] = flags
        counts[N_ITER] = n_iter
        counts[N_OUTLIERS] = n_outliers


@kernel
def leave_pending(output: OutputRows, place: int) -> None:
    """Give output row `place` the status PENDING, so that a more general route will do it."""
    # All of its other counts are 0 until then.
    write_counts(output, place, PENDING, df=0, n=0, flags=0, n_iter=0, n_outliers=0)


@kernel
def write_fit(job: Job, work: Work, row: Out[Doubles]) -> None:
    """Write σ², the coefficients and their standard errors to a regression's `row` of values.

    The fit is in terms of the basis Q and of rescaled data. `design.to_coef` turns it into
    coefficients of the user's own regressors, in the user's units, four regressors at a time.
    See "The fit" in docs/method.md.
    """
    model = job.model
    offsets = job.output.offsets
    design = work.design
    fit = work.fit
    y_unit = 1.0 / work.response.unit
    sigma = fit.sigma * y_unit
    # Row 0 has the standard errors for σ = 1, and row 1 + k has column k of Q in the regressors.
    to_coef = design.to_coef
    four_coefs = stack_block(row)
    # The prior weights were rescaled, and `weight_unit` undoes that.
    row[offsets.sigma2] = (sigma / design.weight_unit) * (sigma / design.weight_unit)
    skipped = 1 - model.intercept  # X has a place for the constant even if the output has none
    coef = row + offsets.coef
    stderr = row + offsets.stderr
    for first in range(0, model.first_z, 4):  # over the columns of X
        # An aliased regressor has NaN for its standard error, and so for its coefficient.
        values = load_four(to_coef, first) * 0.0
        for k in range(design.x.rank):
            shares = load_four(to_coef, (1 + k) * model.x_pitch + first)
            values = fma(shares, fit.coef[k] * y_unit, values)
        store(four_coefs, 0, values)
        for j in range(max(first, skipped), min(first + 4, model.first_z)):
            coef[j - skipped] = four_coefs[j - first]
            stderr[j - skipped] = to_coef[j] * (sigma * work.tuning.stderr_factor)


@kernel
def erase_fit(job: Job, row: Out[Doubles]) -> None:
    """Set every field of a row of `values` to NaN, apart from the statistics and the p-values."""
    offsets = job.output.offsets
    for k in range(job.output.n_values):
        is_statistic = 0 <= k - offsets.statistics < job.tests.count
        is_pvalue = 0 <= k - offsets.pvalues < job.tests.count
        if not (is_statistic or is_pvalue):
            row[k] = math.nan


@kernel
def write_rowwise(x: Basis, out: Out[Doubles], job: Job, work: Work) -> float:
    """Write each data row's residual and weight to `out`, at its position in the user's input.

    `out` has columns of `job.segments.longest` rows: the residual, the robust weight and, if the
    output has room for them, the standardised residual and the variance. The residual and the
    variance are in the units of y. `x` gives the range of rows. The return value is always 0.
    """
    if x.team:
        n_sums = 0  # the threads each write their own rows, so nothing is added up
        return by_team(x.team, ROWWISE, x, out, n_sums, job, work)
    listed = work.rows.listed  # each row's position in the input; null if all are in order
    length = job.segments.longest
    residuals = work.fit.residuals
    sigma = work.fit.sigma
    beta = work.tuning.beta
    limit = work.tuning.limit
    y_unit = 1.0 / work.response.unit
    inverse_sigma = 1.0 / sigma
    all_columns = job.output.n_rowwise > STANDARDISED
    # Prior weights and absorbed units both scale the rows, which is undone below.
    scaled = job.model.weight_column or job.model.key_column
    weights = stack_block(out)  # w, for a block of rows
    for first in range(x.first, x.padded, BLOCK):
        last = min(first + BLOCK, x.padded)
        for i in range(first, last, PAD):
            within = clamp(load_wide(residuals, i) * inverse_sigma, limit)
            store(weights, i - first, robust_weight(within * within, beta))
        for i in range(first, min(last, x.n)):
            row = listed[i] if address(listed) else i
            residual = residuals[i]
            u = residual * inverse_sigma
            weight = weights[i - first]
            if beta == 0.0:
                weight = 1.0
            elif abs(u) >= limit:  # the weight above is that of the clamped u
                weight = math.exp(-0.5 * beta * u * u)
            unit = y_unit / work.design.row_scales[i] if scaled else y_unit
            out[RESIDUALS * length + row] = residual * unit
            out[WEIGHTS * length + row] = weight
            if all_columns:
                variance = (sigma * unit) * (sigma * unit)
                if job.model.key_column:
                    # A row is a share of its absorbed unit's mean, so subtracting that mean
                    # multiplied the row's variance by 1 - share.
                    variance /= 1.0 - work.design.units.shares[i]
                out[STANDARDISED * length + row] = u
                out[VARIANCES * length + row] = variance
    return 0.0


@kernel
def write_rows(job: Job, work: Work) -> None:
    """Write each row's residual and weight, if the call has asked for them. Unused rows get NaN."""
    output = job.output
    length = job.segments.longest
    if address(output.rowwise):
        if work.rows.n < length:
            fill(output.rowwise, 0, output.n_rowwise * length, math.nan)
        write_rowwise(work.design.x, output.rowwise, job, work)
