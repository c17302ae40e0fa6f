"""Runs tasks on the cores of this machine."""

import ctypes
import functools
import math
import os
import threading
from collections.abc import Iterable
from pathlib import Path

from fastbp._options import Settings
from fastbp._problems.chunks import Grain
from fastbp._problems.problem import Problem
from fastbp._run.call import compute, load_kernels, readable
from fastbp._run.crew import in_threads
from fastbp._run.progress import Progress
from fastbp._run.tasks import Task

# The caller takes a share of work that is estimated at less than this many seconds.
_BRIEF = 0.15


@functools.cache
def _quota() -> float:
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return math.ceil(int(quota) / int(period))
    except (OSError, ValueError):
        return math.inf


def usable_cores() -> int:
    """The cores that this process may run on, within a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(min(cores or 1, _quota()))


class Threads:
    def __init__(self, workers: int | None, whole: Problem) -> None:
        count = usable_cores() if workers in (None, -1) else workers
        # Data that is not float64 is converted chunk by chunk.
        most_bytes = math.inf if readable(whole) else 4e6
        self.grain = Grain(count or 1, shortest=5e-4, longest=0.05, most_bytes=most_bytes)

    def run(
        self, tasks: Iterable[Task], settings: Settings, progress: Progress, bounded: bool = True
    ) -> None:
        waiting, lock = iter(tasks), threading.Lock()

        def work(cancel: int) -> None:
            flag = ctypes.c_int64.from_address(cancel)
            while not flag.value:
                with lock:
                    task = next(waiting, None)
                if task is None:
                    return
                result = compute(task.problem, settings, task.replicates, task.out, cancel)
                with lock:
                    if task.collect is not None:
                        task.collect(result)
                    progress.done += task.seconds

        count = min(self.grain.workers, 1 + int(progress.total / self.grain.shortest))
        in_threads(work, count, progress, take_part=bounded and progress.total < _BRIEF)

    def prepare(self, settings: Settings, resampling: bool) -> None:
        load_kernels(settings, resampling)
