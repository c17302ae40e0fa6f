"""The unit of work that threads and executors take."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

import numpy as np

from fastbp._options import Settings
from fastbp._problems.chunks import Grain
from fastbp._problems.problem import Problem
from fastbp._run import routes
from fastbp._run.call import (
    Output,
    Replicates,
    as_doubles,
    compute_replicates,
    compute_tests,
    new_output,
    readable,
)
from fastbp._run.progress import Progress
from fastbp._run.scans import compute_scan


class Task(NamedTuple):
    problem: Problem
    seconds: float
    replicates: Replicates | None = None
    # Either a place for the result, or a function that takes it, which runs under a lock.
    out: Output | None = None
    collect: Callable[[Output], None] | None = None


def compute(
    problem: Problem,
    settings: Settings,
    replicates: Replicates | None = None,
    out: Output | None = None,
    cancel: int = 0,
) -> Output:
    """Test, or resample, every regression of a problem."""
    if replicates is not None and problem.candidates is not None:
        problem = problem.with_candidates(np.asfortranarray(problem.candidates.read(), float))
    if not readable(problem):
        problem = as_doubles(problem.compact())
    if replicates is not None:
        return compute_replicates(problem, settings, replicates, cancel)
    if out is None:
        out = new_output(problem, settings)
    if problem.candidates is None:
        compute_tests(problem, settings, routes.in_turn(settings.route, settings), out, cancel)
    else:
        compute_scan(problem, settings, out, cancel)
    return out


class Runner(Protocol):
    grain: Grain
    threads: int  # of this machine, for the counting between tasks

    def run(
        self, tasks: Iterable[Task], settings: Settings, progress: Progress, seconds: float
    ) -> None:
        """Finish every task. Tasks are drawn one by one, so later ones may depend on results.

        `seconds` is about how long they may take together.
        """

    def prepare(self, settings: Settings) -> None:
        """Do what must come before the first task."""
