"""Runs a whole problem."""

import numpy as np

from fastbp._common import Array
from fastbp._kernels import layout
from fastbp._options import Options, Settings
from fastbp._problems.chunks import fit_seconds, plan_chunks, row_seconds
from fastbp._problems.problem import Problem
from fastbp._results.pvalues import Resampled
from fastbp._run.call import Output, as_doubles, compute_single, load_kernels, new_output, readable
from fastbp._run.crew import in_threads
from fastbp._run.executors import Remote
from fastbp._run.progress import Progress
from fastbp._run.resampling import resample
from fastbp._run.tasks import Runner, Task
from fastbp._run.threads import Threads

# A single regression estimated at more than this many seconds gets a thread, for Ctrl-C's sake.
_INTERRUPTIBLE = 0.01
# Up to this many rows and without a search, even the widest design takes less than that.
_TINY = 300


def _runner(problem: Problem, options: Options) -> Runner:
    if options.executor is None:
        return Threads(options.workers, problem)
    return Remote(options.executor, problem)


def run_many(
    problem: Problem,
    settings: Settings,
    options: Options,
    slots: Array | None = None,
    streams: Array | None = None,
) -> tuple[Output, Resampled | None]:
    out, runner = new_output(problem, slots=slots), _runner(problem, options)
    if out.values.size:
        runner.prepare(settings, resampling=False)
        seconds = fit_seconds(problem, settings)
        tasks = (
            Task(problem.part(segments, responses), cost, out=out.part(segments, responses))
            for segments, responses, cost in plan_chunks(problem, seconds, runner.grain)
        )
        with Progress(options.progress, "testing", seconds.sum() * problem.shape[1]) as progress:
            runner.run(tasks, settings, progress)
    if options.method is None:
        return out, None
    return out, resample(problem, settings, options, runner, out, streams)


def run_single(problem: Problem, settings: Settings) -> tuple[Array, ...]:
    """One regression, in this process: see `compute_single`."""
    if not readable(problem):
        problem = as_doubles(problem)
    n = len(problem.y)
    if (n <= _TINY and not settings.search) or n * row_seconds(problem, settings) < _INTERRUPTIBLE:
        return compute_single(problem, settings)
    load_kernels(settings, resampling=False)
    answers: list[tuple[Array, ...]] = []
    silent = Progress(False, "", 0)
    in_threads(lambda cancel: answers.append(compute_single(problem, settings, cancel)), 1, silent)
    return answers[0]


def resample_single(
    problem: Problem, settings: Settings, options: Options, values: Array
) -> Resampled:
    counts = np.full((1, 1, layout.N_COUNTS), layout.OK)
    tests = Output(values[None, None], counts)
    return resample(problem, settings, options, _runner(problem, options), tests, None, True)
