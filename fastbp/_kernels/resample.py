"""The entry point for resampled p-values: draw errors, refit and count."""

import math

from fastbp._kernels.columns import fill
from fastbp._kernels.compiler import kernel
from fastbp._kernels.fit import anchor, fit, set_beta
from fastbp._kernels.layout import (
    N_TALLIES,
    OK,
    PAD,
    STOPPED_AT,
    STREAM_STEP,
    Doubles,
    Draws,
    Job,
    Work,
)
from fastbp._kernels.philox import to_normal, uniforms
from fastbp._kernels.pointers import address, cancelled
from fastbp._kernels.regressions import run_one
from fastbp._kernels.simd import fma, like, load_wide, total
from fastbp._kernels.statistics import compute_statistics
from fastbp._kernels.tally import record
from fastbp._kernels.workspace import open_workspace


@kernel
def fill_pool(work: Work) -> None:
    """The residuals less their weighted mean, which is already 0 if X spans a constant."""
    anchor(work)
    mean = weights = 0.0
    for i in range(work.n):
        u = work.residuals[i] / work.sigma
        weight = math.exp(-0.5 * work.beta * u * u)
        mean += weight * work.residuals[i]
        weights += weight
    for i in range(work.n):
        work.pool[i] = work.residuals[i] - mean / weights


@kernel
def replicate(job: Job, draws: Draws, work: Work, stream: int, number: int) -> int:
    y, n, pool = work.y, work.n, work.pool
    uniforms(draws.key, stream, number, y, n)
    if draws.bootstrap:
        for i in range(0, n, 4):
            y[i], y[i + 1] = pool[int(y[i] * n)], pool[int(y[i + 1] * n)]
            y[i + 2], y[i + 3] = pool[int(y[i + 2] * n)], pool[int(y[i + 3] * n)]
    else:
        to_normal(y, n)
    fill(y, n, work.padded, 0.0)
    squares = like(load_wide(y, 0), 0.0)
    for i in range(0, work.padded, PAD):
        squares = fma(load_wide(y, i), load_wide(y, i), squares)
    work.y_sum = total(squares)
    status = fit(job, work)
    return compute_statistics(job, work, 0) if status == OK else status


@kernel
def draw_all(job: Job, draws: Draws, work: Work, stream: int, tally: Doubles) -> None:
    """Compare the replicates with the statistics now in `work`."""
    statistics, observed = work.statistics, work.statistics + 4
    for k in range(3):
        observed[k] = statistics[k]
    for number in range(draws.first, draws.last):
        if cancelled(job.cancel) or tally[STOPPED_AT + draws.variant]:
            break
        if replicate(job, draws, work, stream, number) != OK:
            fill(statistics, 0, 3, math.nan)
        if address(draws.null):
            for k in range(3):
                draws.null[3 * (number - draws.first) + k] = statistics[k]
        else:
            record(tally, observed, statistics, 1, draws.stop_after, draws.variant)


@kernel
def resample_job(job: Job, draws: Draws) -> None:
    work = open_workspace(job)
    set_beta(work, job.beta)
    for segment in range(job.n_segments):
        slot = (job.slots[segment] if address(job.slots) else segment) * job.slot_stride
        for response in range(job.n_responses):
            if cancelled(job.cancel):
                return
            if address(draws.wanted) and not draws.wanted[segment * job.n_responses + response]:
                continue
            if run_one(job, work, segment, response) != OK:
                continue
            if draws.bootstrap:
                fill_pool(work)
            stream = draws.streams[segment]
            stream += draws.own_stream * (draws.first_response + response) * STREAM_STEP
            draw_all(job, draws, work, stream, job.values + N_TALLIES * (slot + response))
