"""The entry point for resampled p-values: draw errors, refit and count."""

import math
from collections.abc import Callable

from fastbp._kernels.algebra.columns import dot, fill
from fastbp._kernels.codes import OK
from fastbp._kernels.jobs.draws import draw_errors, fill_pool
from fastbp._kernels.jobs.output import place_of
from fastbp._kernels.jobs.regressions import (
    REPLICATE,
    find_root,
    load_and_fit,
    test_observed,
    test_root,
)
from fastbp._kernels.jobs.replicate_state import N_TALLIES, SIGNS, STOPPED_AT, STREAM_STEP, Draws
from fastbp._kernels.jobs.scratch import open_workspace
from fastbp._kernels.jobs.state import Job, Work
from fastbp._kernels.jobs.tally import record
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.state import N_VARIANTS


@kernel
def is_finished(job: Job, tally: Doubles) -> int:
    """Return whether a regression needs no more replicates.

    That is so if the user has interrupted the call, or if its `tally` shows that the chosen variant
    has reached `stop_after`. See "Screens" in docs/method.md.
    """
    return cancelled(job.memory.cancel) or tally[STOPPED_AT + job.output.variant] > 0.0


@kernel
def load_replicate(draws: Draws, stream: int, number: int, work: Out[Work]) -> None:
    """Draw the errors of replicate `number`, and make them the response on the loaded design.

    The statistics do not depend on the coefficients, so no fitted values are added. `stream` is the
    regression's stream of random numbers. See "The bootstrap" in docs/method.md.
    """
    x = work.design.x
    y = work.response.y
    draw_errors(draws, stream, number, work.pool, work.pool.values, y, step=1)
    fill(y, x.n, x.padded, 0.0)
    work.response.squares = dot(y, y, x.padded)


@kernel
def store_or_count(
    job: Job,
    draws: Draws,
    number: int,
    status: int,
    statistics: Out[Doubles],
    observed: Doubles,
    tally: Out[Doubles],
) -> None:
    """Store the statistics of replicate `number` in `draws.null`, or else count them in `tally`.

    `statistics` and `observed` have a number for each variant. If the replicate's `status` is not
    OK, its statistics become NaN, which marks it as failed. See "The bootstrap" in docs/method.md.
    """
    if status != OK:
        fill(statistics, 0, N_VARIANTS, math.nan)
    if address(draws.null):
        row = draws.null + N_VARIANTS * (number - draws.first)
        for k in range(N_VARIANTS):
            row[k] = statistics[k]
    else:
        variant = job.output.variant  # the one that early stopping follows
        record(tally, observed, statistics, count=1, stop_after=draws.stop_after, variant=variant)


@kernel
def solve_replicate(job: Job, draws: Draws, stream: int, number: int, work: Out[Work]) -> int:
    """Draw replicate `number`, fit and test it by the solver, and return its status.

    If that is OK, `work.found` has the statistic of each variant. `stream` is the regression's
    stream of random numbers. See "The bootstrap" in docs/method.md.
    """
    load_replicate(draws, stream, number, work)
    status = find_root(job, work)
    return test_root(job, work, REPLICATE) if status == OK else status


@kernel
def draw_all(
    job: Job, draws: Draws, stream: int, observed: Doubles, tally: Out[Doubles], work: Out[Work]
) -> None:
    """Tally the replicates of the regression that has just been tested, one at a time.

    `stream` is the regression's stream of random numbers. `observed` has the value that a replicate
    must reach for each variant, and `tally` is laid out as `replicate_state.py` says.
    See "The bootstrap" in docs/method.md.
    """
    for number in range(draws.first, draws.last):
        if is_finished(job, tally):
            break
        status = solve_replicate(job, draws, stream, number, work)
        store_or_count(job, draws, number, status, work.found, observed, tally)


def resample(job: Job, draws: Draws, *, draw_all: Callable[..., None]) -> None:
    """Fit and test each wanted regression of a job, and tally its replicates in the output.

    A regression whose own test fails is skipped. `draw_all` draws, tests and counts the replicates
    of one regression, and is all that differs between the three entry points. Each segment has its
    own stream of random numbers, and so does each response if `draws.separate_streams` is set.
    See "The bootstrap" in docs/method.md.
    """
    work = open_workspace(job)
    for segment in range(job.segments.count):
        for response in range(job.n_responses):
            regression = segment * job.n_responses + response
            if cancelled(job.memory.cancel):
                return
            if address(draws.wanted) and not draws.wanted[regression]:
                continue
            if load_and_fit(job, work, segment, response) != OK or test_observed(job, work) != OK:
                continue
            if draws.scheme != SIGNS:  # the other schemes draw errors, from the pool of residuals
                fill_pool(draws, work.design.x, work.tuning.beta, work.fit, work.pool)
            stream = draws.streams[segment]
            stream += draws.separate_streams * draws.responses[response] * STREAM_STEP
            tally = job.output.values + N_TALLIES * place_of(job.output, segment, response)
            observed = draws.observed + N_VARIANTS * regression
            draw_all(job, draws, stream, observed, tally, work)


resample_job = specialise(resample, "job", draw_all=draw_all)
