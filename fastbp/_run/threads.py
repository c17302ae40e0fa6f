"""Serial kernels on Python threads, which survive a fork and let Ctrl-C through."""

import contextlib
import ctypes
import math
import os
import queue
import threading
from collections.abc import Callable, Iterable
from pathlib import Path

from fastbp._options import Settings
from fastbp._problems.chunks import Grain
from fastbp._problems.problem import Problem
from fastbp._run.call import compute, load_kernels, readable
from fastbp._run.progress import Progress
from fastbp._run.tasks import Task

# Work estimated at less than this many seconds is done before a thread could start.
INLINE_SECONDS = 5e-4


def usable_cores() -> int:
    """The cores that this process may run on, within a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(cores or 1, math.ceil(int(quota) / int(period)))
    except (OSError, ValueError):
        return cores or 1


def in_threads(work: Callable[[int], None], count: int, progress: Progress) -> None:
    """Run `work(cancel)` on each of `count` threads, while this one stays interruptible.

    `cancel` is the address of a flag that the kernels watch.
    """
    flag = ctypes.c_int64(0)
    errors: list[BaseException] = []
    # Waiting is done on this, since a `join` that Ctrl-C breaks takes its thread for finished.
    finished: queue.SimpleQueue[None] = queue.SimpleQueue()

    def guarded() -> None:
        try:
            work(ctypes.addressof(flag))
        except BaseException as error:
            errors.append(error)
            flag.value = 1
        finished.put(None)

    threads = [threading.Thread(target=guarded, name="fastbp") for _ in range(count)]
    try:
        for thread in threads:
            thread.start()
        while count:
            with contextlib.suppress(queue.Empty):
                finished.get(timeout=0.1)
                count -= 1
            progress.draw()
    finally:
        flag.value = 1
        for thread in threads:
            if thread.is_alive():
                thread.join()
    if errors:
        raise errors[0]


class Threads:
    def __init__(self, workers: int | None, whole: Problem) -> None:
        count = usable_cores() if workers in (None, -1) else workers
        # Data that is not float64 is converted chunk by chunk.
        most_bytes = math.inf if readable(whole) else 4e6
        self.grain = Grain(count or 1, shortest=3e-4, longest=0.03, most_bytes=most_bytes)

    def run(self, tasks: Iterable[Task], settings: Settings, progress: Progress) -> None:
        waiting, lock = iter(tasks), threading.Lock()

        def work(cancel: int) -> None:
            while not (cancel and ctypes.c_int64.from_address(cancel).value):
                with lock:
                    task = next(waiting, None)
                if task is None:
                    return
                result = compute(task.problem, settings, task.replicates, task.out, cancel)
                with lock:
                    if task.collect is not None:
                        task.collect(result)
                    progress.done += task.seconds

        if progress.total < INLINE_SECONDS:
            work(0)
        else:
            count = min(self.grain.workers, math.ceil(progress.total / self.grain.shortest))
            in_threads(work, count, progress)

    def prepare(self, settings: Settings, resampling: bool) -> None:
        load_kernels(settings, resampling)
