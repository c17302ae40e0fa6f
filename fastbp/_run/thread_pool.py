"""Python threads, kept between calls. Unlike Numba's own, they survive a fork and Ctrl-C."""

import ctypes
import itertools
import os
import queue
import threading
from collections.abc import Callable

from fastbp._run.progress import Progress

# Takes work, and the event to set once its thread is free again.
Inbox = queue.SimpleQueue[tuple[Callable[[], None], threading.Event]]

# A new thread often begins on its parent's core, and takes milliseconds to be moved off it.
_idle: list[Inbox] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


def _serve(inbox: Inbox) -> None:
    while True:
        work, report = inbox.get()
        work()
        del work  # an idle thread must not keep the user's arrays alive
        _idle.append(inbox)
        report.set()


def _hand_over(work: Callable[[], None]) -> threading.Event:
    try:
        inbox = _idle.pop()
    except IndexError:
        inbox = queue.SimpleQueue()
        threading.Thread(target=_serve, args=(inbox,), name="fastbp", daemon=True).start()
    report = threading.Event()
    inbox.put((work, report))
    return report


def in_threads(
    work: Callable[[int], None], count: int, progress: Progress, take_part: bool = False
) -> None:
    """Run `work(cancel)` on `count` threads. `cancel` is the address of a flag that kernels watch.

    With `take_part`, this thread is one of them, and sees Ctrl-C only between kernel calls.
    """
    flag = ctypes.c_int64(0)
    errors: list[BaseException] = []
    reports: list[threading.Event] = []

    def guarded() -> None:
        try:
            work(ctypes.addressof(flag))
        except BaseException as error:
            errors.append(error)
            flag.value = 1

    try:
        for _ in range(count - take_part):
            reports.append(_hand_over(guarded))
        if take_part:
            work(ctypes.addressof(flag))
        for report in reports:
            while not report.wait(0.1):
                progress.draw()
    finally:
        flag.value = 1
        for report in reports:
            report.wait()
    if errors:
        raise errors[0]


def in_pieces(work: Callable[[int], None], pieces: int, threads: int) -> None:
    """Run `work` on each number under `pieces`, which are all brief, with this thread's help."""
    waiting = itertools.count()

    def take_pieces(cancel: int) -> None:
        while (piece := next(waiting)) < pieces:
            work(piece)

    in_threads(take_pieces, max(min(threads, pieces), 1), Progress(False, "", 0), take_part=True)
