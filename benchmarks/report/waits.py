"""What a person waits for: start-up, Ctrl-C and the summary."""

import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from functools import partial

from benchmarks.report.timing import SMOKE, Table, best, duration, once
from benchmarks.suite.startup import first_answer
from benchmarks.suite.workloads import batch, scaled, single
from fastbp import Bootstrap, het_batch, het_test


def _process(*arguments: str, **environment: str) -> None:
    command = [sys.executable, *arguments]
    subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)


def _first_answer(k: int, **environment: str) -> None:
    _process("-c", first_answer(k), **environment)


def _cold_start(function: str) -> None:
    with tempfile.TemporaryDirectory() as cache:
        _process("-c", first_answer().replace("het_test", function), NUMBA_CACHE_DIR=cache)


def _interrupt_delay() -> float:
    y, x = batch(100)
    het_batch(y, x, method=Bootstrap(1))
    sent = []

    def interrupt() -> None:
        sent.append(time.perf_counter())
        os.kill(os.getpid(), signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        threading.Timer(0.3, interrupt).start()
        het_batch(y, x, method=Bootstrap(10**9), progress=False)
    except KeyboardInterrupt:
        pass
    finally:
        signal.signal(signal.SIGINT, previous)
    return time.perf_counter() - sent[0]


def _rows() -> Iterator[tuple[str, float]]:
    result = het_test(*single(n := scaled(1_000_000), 3))
    result.summary()
    for function in () if SMOKE else ("het_test", "het_batch"):
        name = f"a process that compiles, to its first `{function}`"
        yield name, best(partial(_cold_start, function), rounds=2)[0]
    yield "a later process", best(partial(_first_answer, 3), rounds=5)[0]
    yield "a later process, with a new number of regressors", once(partial(_first_answer, 17))
    yield "`fastbp --help`", best(partial(_process, "-m", "fastbp", "--help"), rounds=3)[0]
    yield (
        "from Ctrl-C to the prompt, at worst",
        max(_interrupt_delay() for _ in range(1 if SMOKE else 9)),
    )
    yield f"`summary()` of {n:,} rows", best(result.summary, rounds=3)[0]


def waits() -> Table:
    yield ["wait", "time"]
    yield from ([name, duration(seconds)] for name, seconds in _rows())
