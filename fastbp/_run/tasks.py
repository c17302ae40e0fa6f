"""The unit of work that threads and executors take."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

from fastbp._options import Settings
from fastbp._problems.chunks import Grain
from fastbp._problems.problem import Problem
from fastbp._run.call import Output, Replicates
from fastbp._run.progress import Progress


class Task(NamedTuple):
    problem: Problem
    seconds: float
    replicates: Replicates | None = None
    # Either a place for the result, or a function that takes it, which runs under a lock.
    out: Output | None = None
    collect: Callable[[Output], None] | None = None


class Runner(Protocol):
    grain: Grain

    def run(
        self, tasks: Iterable[Task], settings: Settings, progress: Progress, bounded: bool = True
    ) -> None:
        """Finish every task. Tasks are drawn one by one, so later ones may depend on results.

        Unless `bounded`, a task may take far longer than its estimate.
        """

    def prepare(self, settings: Settings, resampling: bool) -> None:
        """Do what must come before the first task."""
