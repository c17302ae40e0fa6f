"""Runs tasks on a `concurrent.futures.Executor` or a Dask `Client`."""

import queue
import threading
import uuid
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import Any

import numpy as np

from fastbp._common import Array, is_instance
from fastbp._host import usable_cores
from fastbp._options import Settings
from fastbp._problems.chunks import Grain
from fastbp._problems.problem import Problem
from fastbp._run.call import Output, Replicates
from fastbp._run.progress import Progress
from fastbp._run.tasks import Task, compute

# The arrays that every task reads, keyed by their `id` in the calling process.
Shared = dict[int, Array]
# A task's result. Dask's futures have the same methods.
Pending = Future[Output | None]

# An executor has no way to broadcast, so each worker keeps the last few shared arrays it saw.
_KEPT = 4
_kept: dict[str, Shared] = {}
_kept_lock = threading.Lock()


def _compute_with(
    shared: Shared, problem: Problem, settings: Settings, replicates: Replicates | None
) -> Output:
    """Compute a task, after putting the shared arrays in the place of their keys."""
    whole = problem.with_arrays(lambda array: shared[array] if isinstance(array, int) else array)
    return compute(whole, settings, replicates)


def _compute_by_token(
    token: str,
    shared: Shared | None,
    problem: Problem,
    settings: Settings,
    replicates: Replicates | None,
) -> Output | None:
    """Compute a task with the shared arrays that this worker keeps under the call's `token`.

    If `shared` is given, it is kept for later tasks. Return None if it is neither given nor kept.
    """
    with _kept_lock:
        if shared is None:
            shared = _kept.get(token)
        elif shared:
            _kept[token] = shared
            if len(_kept) > _KEPT:
                del _kept[next(iter(_kept))]
    return None if shared is None else _compute_with(shared, problem, settings, replicates)


class _Box:
    """Keeps Dask from searching a task's arguments for keys and subtasks."""

    def __init__(self, *contents: Any) -> None:
        self.contents = contents


def _hold(box: _Box) -> _Box:
    return box


def fastbp_chunk(shared: _Box, own: _Box) -> Output:
    return _compute_with(*shared.contents, *own.contents)


class _Sender:
    """Submits tasks. Each takes its own rows; an array that all of them read goes once."""

    def __init__(self, executor: Any, whole: Problem, workers: int) -> None:
        self._executor = executor
        self._copies_left = workers  # how many more tasks carry the shared arrays unasked
        self._dask = is_instance(executor, "distributed", "Client")
        self._token = uuid.uuid4().hex
        arrays = whole.arrays() if whole.starts is None else ()
        self._shared = {id(array): array for array in arrays if array.shape[1] == 1}
        if self._dask:
            # As a task, not by scatter: the scheduler can then restore it if its worker dies.
            self._held = self._submit_to_dask(_hold, _Box(self._shared))

    def _submit_to_dask(self, function: Callable[..., object], *arguments: object) -> Pending:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future: Pending = self._executor.submit(function, *arguments, pure=False)
        return future

    def _own(self, array: Array) -> Any:
        # Pickle would copy a strided view anyway; by columns, the kernels read it fastest.
        return id(array) if id(array) in self._shared else np.asfortranarray(array)

    def submit(self, task: Task, settings: Settings, resend: bool) -> Pending:
        problem = task.problem.compact().with_arrays(self._own)
        if problem.candidates is not None:
            problem.candidates = problem.candidates.loaded()
        own = problem, settings, task.replicates
        if self._dask:
            return self._submit_to_dask(fastbp_chunk, self._held, _Box(*own))
        self._copies_left -= 1
        enclose = resend or self._copies_left >= 0 or not self._shared
        shared = self._shared if enclose else None
        future: Pending = self._executor.submit(_compute_by_token, self._token, shared, *own)
        return future


class Remote:
    """Runs tasks on the user's executor. Each task uses one thread of its worker."""

    def __init__(self, executor: Any, whole: Problem) -> None:
        self._executor = executor
        self._whole = whole
        if is_instance(executor, "distributed", "Client"):
            workers = sum(executor.nthreads().values())
        else:
            workers = getattr(executor, "_max_workers", 0)
        self.grain = Grain(workers or usable_cores(), shortest=0.01, longest=0.5, most_bytes=8e6)
        self.threads = 1
        self._sender: _Sender | None = None

    def prepare(self, settings: Settings) -> None:
        if self._sender is None:
            self._sender = _Sender(self._executor, self._whole, self.grain.workers)

    def run(
        self, tasks: Iterable[Task], settings: Settings, progress: Progress, seconds: float
    ) -> None:
        sender = self._sender
        waiting = iter(tasks)
        assert sender is not None
        pending: dict[Pending, Task] = {}
        finished: queue.SimpleQueue[Pending] = queue.SimpleQueue()

        def submit(task: Task, resend: bool = False) -> None:
            future = sender.submit(task, settings, resend)
            pending[future] = task
            future.add_done_callback(finished.put)

        try:
            while True:
                while len(pending) < 3 * self.grain.workers and (task := next(waiting, None)):
                    submit(task)
                if not pending:
                    return
                progress.draw()
                try:
                    future = finished.get(timeout=0.1)
                except queue.Empty:
                    continue
                result = future.result()
                task = pending.pop(future)
                if result is None:
                    submit(task, resend=True)
                    continue
                if task.out is not None:
                    task.out.assign(result)
                if task.collect is not None:
                    task.collect(result)
                progress.done += task.seconds
        finally:
            for future in pending:
                future.cancel()
