"""Writes a regression's row of results."""

import math

from fastbp._kernels.algebra.state import Basis
from fastbp._kernels.codes import PENDING
from fastbp._kernels.design.state import Model
from fastbp._kernels.jobs.state import (
    BRIEF_PVALUE,
    BRIEF_STATISTIC,
    COEF,
    DF,
    DOUBTS,
    N_ITER,
    N_OUTLIERS,
    NOBS,
    PVALUES,
    RESIDUALS,
    STANDARDISED,
    STATUS,
    WEIGHTS,
    Job,
    Output,
    Work,
)
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import fma
from fastbp._kernels.machine.memory import as_small_ints, load_four, stack_block, store
from fastbp._kernels.machine.pointers import address
from fastbp._kernels.machine.stripes import share
from fastbp._kernels.machine.structs import Doubles, Out
from fastbp._kernels.shared_passes import ROWWISE


@kernel
def place_of(output: Output, segment: int, response: int) -> int:
    slot = output.slots[segment] if address(output.slots) else segment
    return slot * output.slot_stride + response


@kernel
def is_pending(output: Output, segment: int, response: int) -> int:
    at = place_of(output, segment, response) * output.n_counts + STATUS
    return (as_small_ints(output.counts)[at] if output.brief else output.counts[at]) == PENDING


@kernel
def write_counts(
    output: Output,
    place: int,
    status: int,
    df: int,
    n: int,
    flags: int,
    n_iter: int,
    n_outliers: int,
) -> None:
    if output.brief:
        brief = as_small_ints(output.counts) + place * output.n_counts
        brief[STATUS], brief[DF], brief[NOBS], brief[DOUBTS] = status, df, n, flags
    else:
        counts = output.counts + place * output.n_counts
        counts[STATUS], counts[DF], counts[NOBS], counts[DOUBTS] = status, df, n, flags
        counts[N_ITER], counts[N_OUTLIERS] = n_iter, n_outliers


@kernel
def write_values(
    model: Model,
    output: Output,
    place: int,
    found: Doubles,
    coef: Doubles,
    rank: int,
    to_coef: Doubles,
    stderr_scale: float,
) -> None:
    """From `Test.found` and the coefficients of the basis."""
    out = output.values + place * output.n_values
    if output.brief:
        out[BRIEF_STATISTIC] = found[output.variant]
        out[BRIEF_PVALUE] = found[PVALUES + output.variant]
        return
    for k in range(COEF):
        out[k] = found[k]
    skipped, four = 1 - model.intercept, stack_block(coef)
    out_coef = out + (COEF - skipped)
    out_stderr = out_coef + (model.first_z - skipped)
    for first in range(0, model.first_z, 4):
        # An aliased regressor has NaN for its spread, and so for its coefficient.
        values = load_four(to_coef, first) * 0.0
        for k in range(rank):
            values = fma(load_four(to_coef, (1 + k) * model.x_pitch + first), coef[k], values)
        store(four, 0, values)
        for j in range(first or skipped, first + 4 if first + 4 < model.first_z else model.first_z):
            out_coef[j], out_stderr[j] = four[j - first], to_coef[j] * stderr_scale


@kernel
def write_rowwise(x: Basis, out: Out[Doubles], job: Job, work: Work) -> float:
    """In the rows of the input, from a fit that has been scored."""
    if x.team:
        return share(x.team, ROWWISE, x, out, 0, job, work)
    listed, fit, length = work.rows.listed, work.fit, job.segments.longest
    y_unit, inverse_sigma, rate = 1.0 / work.response.unit, 1.0 / fit.sigma, -0.5 * work.tuning.beta
    # The stored weights stop falling at the limit, and at beta = 0 there are none.
    limit = work.tuning.limit if rate else 0.0
    scaled = job.model.weight_column or job.model.key_column
    for i in range(x.first, x.padded if x.padded < x.n else x.n):
        row, residual = listed[i] if address(listed) else i, fit.residuals[i]
        u = residual * inverse_sigma
        own_units = residual / work.design.row_scales[i] if scaled else residual
        out[RESIDUALS * length + row] = own_units * y_unit
        out[WEIGHTS * length + row] = fit.weights[i] if abs(u) < limit else math.exp(rate * u * u)
        if job.output.n_rowwise > STANDARDISED:
            out[STANDARDISED * length + row] = u
    return 0.0
