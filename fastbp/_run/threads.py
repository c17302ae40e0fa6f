"""Runs tasks on the cores of this machine."""

import ctypes
import math
import threading
from collections.abc import Iterable

from fastbp._host import usable_cores
from fastbp._options import Settings
from fastbp._problems.chunks import Grain
from fastbp._problems.problem import Problem
from fastbp._run import routes
from fastbp._run.call import readable
from fastbp._run.progress import Progress
from fastbp._run.tasks import Task, compute
from fastbp._run.templates import template
from fastbp._run.thread_pool import in_threads

# The caller takes a share of work that is estimated at less than this many seconds.
_BRIEF = 0.15
# A chunk that must be converted or read from a store holds up to this many bytes.
_CONVERTED = 4e6


def thread_count(workers: int | None) -> int:
    return usable_cores() if workers is None or workers == -1 else workers


class Threads:
    def __init__(self, workers: int | None, whole: Problem) -> None:
        self.threads = thread_count(workers)
        self._whole = whole
        in_place = readable(whole) and (whole.candidates is None or whole.candidates.in_place)
        most_bytes = math.inf if in_place else _CONVERTED
        self.grain = Grain(self.threads, shortest=4e-4, longest=0.05, most_bytes=most_bytes)

    def run(
        self, tasks: Iterable[Task], settings: Settings, progress: Progress, seconds: float
    ) -> None:
        waiting = iter(tasks)
        lock = threading.Lock()

        def work(cancel: int) -> None:
            flag = ctypes.c_int64.from_address(cancel)
            while not flag.value:
                with lock:
                    task = next(waiting, None)
                if task is None:
                    return
                result = compute(task.problem, settings, task.replicates, task.out, cancel)
                with lock:
                    if task.collect is not None and not flag.value:
                        task.collect(result)
                    progress.done += task.seconds

        count = int(min(self.threads, 1 + seconds / self.grain.shortest))
        in_threads(work, count, progress, take_part=seconds < _BRIEF)

    def prepare(self, settings: Settings) -> None:
        """Compile now, on the caller's thread, where Ctrl-C can reach it."""
        whole = self._whole
        for route in routes.in_turn(settings.route, settings):
            template(whole.model_shape(), settings, route, int(whole.lengths().max()))
