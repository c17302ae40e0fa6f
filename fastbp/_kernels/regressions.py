"""The entry point for a job: fit and test each regression, and write its row of results."""

import math

from fastbp._kernels.columns import fill
from fastbp._kernels.compiler import kernel
from fastbp._kernels.fit import anchor, fit, polish, set_beta
from fastbp._kernels.layout import (
    COEF,
    DF,
    N_COUNTS,
    N_ITER,
    NOBS,
    OK,
    PVALUES,
    SIGMA2,
    STATUS,
    Doubles,
    Job,
    Work,
)
from fastbp._kernels.pointers import address, cancelled
from fastbp._kernels.rows import load_regression
from fastbp._kernels.statistics import chi2_tail, compute_statistics
from fastbp._kernels.workspace import open_workspace

# A statistic this small is a difference of much larger terms, and needs a more exact fit to
# keep its relative accuracy.
NEAR_ZERO = 2e-3


@kernel
def run_one(job: Job, work: Work, segment: int, response: int) -> int:
    start, stop = 0, job.longest
    if address(job.starts):
        start, stop = job.starts[segment], job.stops[segment]
    if address(job.betas):
        set_beta(work, job.betas[segment])
    work.n_iter = 0
    status = load_regression(job, work, start, stop, response)
    if status == OK:
        status = fit(job, work)
    if status == OK:
        status = compute_statistics(job, work, 1)
    if status == OK and work.statistics[1] < NEAR_ZERO and work.beta > 0.0:
        polish(work)
        status = compute_statistics(job, work, 1)
    return status


@kernel
def write_values(job: Job, work: Work, out: Doubles) -> None:
    statistics = work.statistics
    for k in range(3):
        out[k] = statistics[k]
        repeated = k > 0 and statistics[k] == statistics[k - 1]
        out[PVALUES + k] = out[PVALUES + k - 1] if repeated else chi2_tail(statistics[k], work.df)
    y_unit = 1.0 / work.y_unit
    sigma = work.sigma * y_unit / work.weight_unit
    out[SIGMA2] = sigma * sigma
    width, skipped = job.n_x + 1, 1 - job.intercept
    coef = out + (COEF - skipped)
    stderr = coef + (width - skipped)
    for j in range(skipped, width):
        value = 0.0
        for k in range(work.rank):
            value += work.transform[k * width + j] * (work.coef[k] + work.shift[k])
        unit = work.units[j] * y_unit
        coef[j] = math.nan if math.isnan(work.spread[j]) else value * unit
        stderr[j] = work.sigma * work.stderr_factor * work.spread[j] * unit


@kernel
def write_rowwise(job: Job, work: Work) -> None:
    """Residuals and robust weights in the rows of the input; NaN where a row was left out."""
    anchor(work)
    out, rows, n = job.rowwise, work.rows, job.longest
    if work.n < n:
        fill(out, 0, 2 * n, math.nan)
    y_unit, inverse_sigma, rate = 1.0 / work.y_unit, 1.0 / work.sigma, -0.5 * work.beta
    for i in range(work.n):
        row, residual = rows[i] if address(rows) else i, work.residuals[i]
        u = residual * inverse_sigma
        out[n + row] = math.exp(rate * u * u)
        out[row] = (residual / work.root_weights[i] if job.weighted else residual) * y_unit


@kernel
def run_job(job: Job) -> None:
    work = open_workspace(job)
    set_beta(work, job.beta)
    n_values = COEF + 2 * (job.n_x + job.intercept)
    for segment in range(job.n_segments):
        slot = (job.slots[segment] if address(job.slots) else segment) * job.slot_stride
        for response in range(job.n_responses):
            if cancelled(job.cancel):
                return
            status = run_one(job, work, segment, response)
            values = job.values + (slot + response) * n_values
            counts = job.counts + (slot + response) * N_COUNTS
            counts[STATUS], counts[NOBS], counts[N_ITER] = status, work.n, work.n_iter
            counts[DF] = work.df if status == OK else 0
            if status != OK:
                fill(values, 0, n_values, math.nan)
                continue
            write_values(job, work, values)
            if address(job.rowwise):
                write_rowwise(job, work)
