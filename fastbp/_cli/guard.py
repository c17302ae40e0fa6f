"""Runs the command in a child process, so that even an abort ends in one line.

Compiled readers abort when an allocation fails, and the system kills a process that outgrows the
machine. Python can catch neither.
"""

import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from typing import NoReturn

from fastbp._cli import memory
from fastbp._cli.terminal import say

_FINISHED = b"\0finished\0"
_STANDARD_ERROR = 2


def can_guard() -> bool:
    # A fork is safe only before these have started their threads.
    return hasattr(os, "fork") and not {"numpy", "polars"} & set(sys.modules)


def _end_with_parent(lifeline: int) -> None:
    os.read(lifeline, 1)
    os._exit(1)


def _child(work: Callable[[], int], complaints: int, lifeline: int) -> NoReturn:
    code = 1
    try:
        # Python keeps standard error. What compiled code writes there goes to the parent.
        own = os.dup(_STANDARD_ERROR)
        sys.stderr = os.fdopen(own, "w", 1, sys.stderr.encoding, "backslashreplace")
        os.dup2(complaints, _STANDARD_ERROR)
        memory.spare_address_space()
        threading.Thread(target=_end_with_parent, args=[lifeline], daemon=True).start()
        code = work()
        sys.stdout.flush()
    except BaseException:
        traceback.print_exc()
    finally:
        os.write(complaints, _FINISHED)
        os._exit(code)


def _cause(code: int, complaints: str) -> str:
    said = complaints.strip().partition("\n")[0][:200]
    said = said or (signal.strsignal(-code) if code < 0 else None) or f"exit code {code}"
    if code == -signal.SIGKILL or memory.tells_of_shortage(complaints):
        return f"out of memory, or the file is damaged ({said}); {memory.ADVICE}"
    return f"the command crashed ({said}); the file may be damaged, or memory short"


def run_guarded(work: Callable[[], int]) -> int:
    (listen, complaints), (lifeline, held) = os.pipe(), os.pipe()
    # Ctrl-C reaches both processes, and `kill` only the parent. So the child hears it from there.
    interruptible = signal.signal(signal.SIGINT, signal.SIG_IGN) != signal.SIG_IGN
    signal.signal(signal.SIGUSR1, signal.default_int_handler)
    sys.stdout.flush()
    child = os.fork()
    if not child:
        os.close(held)
        _child(work, complaints, lifeline)
    os.close(complaints)
    if interruptible:
        signal.signal(signal.SIGINT, lambda *_: os.kill(child, signal.SIGUSR1))
    with open(listen, "rb") as pipe:
        said, finished, _ = pipe.read().partition(_FINISHED)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if not finished:
        say(f"error: {_cause(code, said.decode(errors='replace'))}")
        return 1
    if said and not code:
        say(said.decode(errors="replace"))
    return code
