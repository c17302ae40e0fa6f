"""Runs a whole problem."""

from dataclasses import replace

import numpy as np

from fastbp._common import Array
from fastbp._kernels.codes import OK
from fastbp._kernels.jobs.row import STATUS
from fastbp._kernels.jobs.state import VARIANCES
from fastbp._options import Options, Settings
from fastbp._problems.chunks import fit_seconds, plan_chunks, row_seconds
from fastbp._problems.problem import Problem
from fastbp._run import routes
from fastbp._run.call import Output, Single, as_doubles, compute_single, new_output, readable
from fastbp._run.executors import Remote
from fastbp._run.progress import Progress
from fastbp._run.resampled import Resampled
from fastbp._run.scans import scan_parts
from fastbp._run.screening import resample
from fastbp._run.tasks import Runner, Task
from fastbp._run.team import LEAST_ROWS, Team
from fastbp._run.templates import template
from fastbp._run.thread_pool import in_threads
from fastbp._run.threads import Threads, thread_count

# A single regression estimated at more than this many seconds gets a thread, for Ctrl-C's sake.
_INTERRUPTIBLE = 0.01
# Up to this many rows and without a search, even the widest design takes less than that.
_TINY = 300


def _runner(problem: Problem, options: Options) -> Runner:
    if options.executor is None:
        return Threads(options.workers, problem)
    return Remote(options.executor, problem)


def hold_variance(
    problem: Problem, settings: Settings, workers: int | None
) -> tuple[Problem, Settings, Array]:
    """Fit the variance under a scan's controls once for each response, without any candidate.

    Return the problem weighted by the inverse variances, the settings for it, and the status of
    each response's fit.
    """
    # The fit needs some Z that the controls do not span, though nothing reads its test.
    z = np.random.default_rng(0).normal(size=(len(problem.y), 1, 1))
    alone = replace(problem, z=(z,), candidates=None, clusters=(), n_clusters=0)
    plain = settings._replace(detail="standard", serial=False, reweight=False, saddlepoint=False)
    weights = np.full(problem.y.shape, np.nan)
    statuses = np.empty(problem.y.shape[1], dtype=int)
    for k in range(len(statuses)):
        found = run_single(alone.of_columns(slice(k, k + 1)), plain, workers, standardised=True)
        statuses[k] = found.counts[STATUS]
        if statuses[k] == OK:
            inverses = found.field("sigma2") / found.rowwise[VARIANCES]
            weights[:, k] = np.nan_to_num(inverses, nan=1.0)
    held = replace(problem, weights=(weights[:, :, np.newaxis],))
    return held, settings._replace(held_variance=True), statuses


def run_many(
    problem: Problem,
    settings: Settings,
    options: Options,
    slots: Array | None = None,
    streams: Array | None = None,
) -> tuple[Output, Resampled | None]:
    """Test every regression of a problem, in chunks, and then resample if the options ask for that.

    `slots` is each segment's row in the output, and `streams` is its stream of random numbers.
    """
    statuses = None
    if problem.candidates is not None and problem.controls:
        problem, settings, statuses = hold_variance(problem, settings, options.workers)
    out = new_output(problem, settings, slots)
    runner = _runner(problem, options)
    if out.values.size:
        routed = routes.for_testing(problem, settings)
        runner.prepare(routed)
        seconds = fit_seconds(problem, routed, routed.route in routes.IN_LANES)
        parts = [(problem, out)] if problem.candidates is None else scan_parts(problem, routed, out)
        tasks = (
            Task(part.part(segments, responses), cost, out=rows.part(segments, responses))
            for part, rows in parts
            for segments, responses, cost in plan_chunks(
                part, seconds[: part.shape[0]], runner.grain
            )
        )
        total = float(seconds.sum()) * problem.shape[1]
        with Progress(options.progress, "testing", total) as progress:
            runner.run(tasks, routed, progress, total)
    if statuses is not None:
        failed = statuses != OK
        out.counts[failed, :, STATUS] = statuses[failed, np.newaxis]
    if options.method is None:
        return out, None
    return out, resample(problem, settings, options, runner, out, streams)


def run_single(
    problem: Problem, settings: Settings, workers: int | None = None, standardised: bool = False
) -> Single:
    """Test one regression in this process. A long one gets threads, so that Ctrl-C can stop it."""
    if not readable(problem):
        problem = as_doubles(problem)
    n = len(problem.y)
    if n <= _TINY and not settings.search:
        return compute_single(problem, settings, standardised)
    if n < LEAST_ROWS and n * row_seconds(problem, settings) < _INTERRUPTIBLE:
        return compute_single(problem, settings, standardised)
    for route in routes.in_turn(routes.GENERAL, settings):
        template(problem.model_shape(), settings, route, n)  # compiles here, where Ctrl-C can reach
    team = Team(thread_count(workers))
    answers = []
    shared = team.address if n >= LEAST_ROWS else 0

    def work(cancel: int) -> None:
        answers.append(compute_single(problem, settings, standardised, cancel, shared))

    in_threads(work, 1, Progress(False, "", 0))
    team.check()
    return answers[0]


def resample_single(
    problem: Problem, settings: Settings, options: Options, found: Single
) -> Resampled:
    """Resample the regression whose results are `found`, and keep its replicates' statistics."""
    tests = found.as_output()
    return resample(problem, settings, options, _runner(problem, options), tests, None, True)
