"""Runs the command in a child process, so that even an abort ends in one line.

Compiled readers abort when an allocation fails, and the system kills a process that outgrows the
machine. Python can catch neither.
"""

import gc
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
# At Python's default threshold, garbage collection takes a tenth of a short command's time.
_OBJECTS_PER_COLLECTION = 20_000


def can_guard() -> bool:
    # A fork is safe only before these have started their threads.
    return hasattr(os, "fork") and not {"numpy", "polars"} & set(sys.modules)


def _end_with_parent(parent_pipe: int) -> None:
    os.read(parent_pipe, 1)  # returns only when the parent, which never writes, has gone
    os._exit(1)


def _child(work: Callable[[], int], error_output: int, parent_pipe: int) -> NoReturn:
    code = 1
    try:
        # Python keeps standard error. What compiled code writes there goes to the parent.
        own = os.dup(_STANDARD_ERROR)
        sys.stderr = os.fdopen(own, "w", 1, sys.stderr.encoding, "backslashreplace")
        os.dup2(error_output, _STANDARD_ERROR)
        memory.spare_address_space()
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        threading.Thread(target=_end_with_parent, args=[parent_pipe], daemon=True).start()
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent passes it on, as SIGUSR1
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT, signal.SIGUSR1])
        code = work()
        sys.stdout.flush()
    except KeyboardInterrupt:  # before the work could report it
        code = 128 + signal.SIGINT
    except BaseException:
        traceback.print_exc()
    finally:
        os.write(error_output, _FINISHED)
        os._exit(code)


def _cause(code: int, error_output: str) -> str:
    text = error_output.strip().partition("\n")[0][:200]
    text = text or (signal.strsignal(-code) if code < 0 else None) or f"exit code {code}"
    if code == -signal.SIGKILL or memory.tells_of_shortage(error_output):
        return f"out of memory, or the file is damaged ({text}); {memory.ADVICE}"
    return f"the command crashed ({text}); the file may be damaged, or memory may have run out"


def run_guarded(work: Callable[[], int]) -> int:
    reader, error_output = os.pipe()
    parent_pipe, parent_end = os.pipe()
    # Ctrl-C reaches both processes, but `kill` only the parent, which therefore passes both on.
    interruptible = signal.getsignal(signal.SIGINT) != signal.SIG_IGN
    # The signals wait until each process is ready for them, or an early one would be lost.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGUSR1])
    signal.signal(signal.SIGUSR1, signal.default_int_handler)
    sys.stdout.flush()
    child = os.fork()
    if not child:
        os.close(parent_end)
        _child(work, error_output, parent_pipe)
    os.close(error_output)
    if interruptible:
        signal.signal(signal.SIGINT, lambda *_: os.kill(child, signal.SIGUSR1))
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    with open(reader, "rb") as pipe:
        text, finished, _ = pipe.read().partition(_FINISHED)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if not finished:
        say(f"error: {_cause(code, text.decode(errors='replace'))}")
        return 1
    if text and not code:
        say(text.decode(errors="replace"))
    return code
