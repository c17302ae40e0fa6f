"""What a person waits for: start-up, Ctrl-C and the summary."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from llvmlite.binding import get_host_cpu_name

from benchmarks.report.commits import ROOT, server
from benchmarks.report.timing import SMOKE, Table, Work, duration, once, race, times, typical
from benchmarks.suite.startup import copy_without_kernels, first_answer
from benchmarks.suite.workloads import batch, scaled, single
from fastbp import Bootstrap, Saddlepoint, het_batch, het_test

_STOCKS, _DAYS = 500, 1260
_LOAD = 'import numpy as np; y, x = np.load("y.npy"), np.load("x.npy")\n'
_RECOMMENDED = f"""{_LOAD}
from fastbp import Saddlepoint, het_batch
print(het_batch(y, x, variant="monotone", method=Saddlepoint(), serial=True).pvalue)
"""
_STATSMODELS = """
import statsmodels.api as sm
from statsmodels.stats.diagnostic import het_breuschpagan
x = sm.add_constant(x)
print([het_breuschpagan(sm.OLS(each, x).fit().resid, x)[1] for each in y.T])
"""
_READ = """
import pandas as pd
table = pd.read_csv("small.csv")
y, x = table[["y"]].to_numpy(), table[["a", "b", "c"]].to_numpy()
"""
_COMMAND = "-m", "fastbp", "test", "small.csv", "--y", "y", "--x", "a", "b", "c"
# Prints the longest that the first call with an option takes over the second.
_FURTHER_OPTIONS = f"""{_RECOMMENDED}
import time
from fastbp import Arch, Bootstrap
def seconds(options):
    start = time.perf_counter()
    het_batch(y[:, :8], x, **options)
    return time.perf_counter() - start
further = [
    dict(beta=0), dict(z="white"), dict(z=Arch(2)), dict(start="search"), dict(reweight=True),
    dict(controls=x[:, 0] ** 2), dict(cluster=np.arange(len(x)) // 5), dict(detail="full"),
    dict(absorb=np.arange(len(x)) // 5), dict(method=Bootstrap(9)),
]
print(max(seconds(options) - seconds(options) for options in further))
"""


def _process(folder: Path, *arguments: str) -> str:
    """Runs Python in a folder, on any fastbp that lies there, with a cache of the folder's own."""
    cache = {} if SMOKE else {"NUMBA_CACHE_DIR": str(folder / "cache")}
    environment = os.environ | cache | {"PYTHONPATH": str(ROOT)}
    command = [sys.executable, *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return done.stdout.decode()


def _install_wheel(folder: Path) -> float:
    """Returns the seconds that it took, from an empty cache."""
    install = "-m", "pip", "install", "--compile", "--no-deps", "--target", ".", str(ROOT)
    seconds = once(partial(_process, folder, *install))
    shutil.rmtree(folder / "cache")
    return seconds


def _save_data(folder: Path) -> None:
    y, x = batch(scaled(_STOCKS), _DAYS)
    np.save(folder / "y.npy", y)
    np.save(folder / "x.npy", x)
    small = np.column_stack(single())
    np.savetxt(folder / "small.csv", small, delimiter=",", header="y,a,b,c", comments="")


def _compared(name: str, seconds: float, rival: str, its_seconds: float) -> list[str]:
    return [name, duration(seconds), rival, duration(its_seconds), times(its_seconds / seconds)]


def _alone(name: str, seconds: float) -> list[str]:
    return [name, duration(seconds), "", "", ""]


def _against_the_host(folder: Path) -> tuple[float, float]:
    """The seconds of a call on a wheel's kernels, and on those compiled for this very processor."""
    options = {"variant": "monotone", "method": Saddlepoint(), "serial": True, "workers": 1}
    call = partial(het_batch, *batch(_STOCKS, _DAYS), **options)
    host = {"NUMBA_CPU_NAME": get_host_cpu_name(), "NUMBA_CACHE_DIR": str(folder / "host")}
    with server(folder, {}) as shipped, server(folder, host) as tuned:
        for each in (shipped, tuned):
            each.send(call)
            each.receive()
        return race(shipped.repeat, tuned.repeat)


def _from_a_wheel(folder: Path) -> Iterator[list[str]]:
    def python(*arguments: str) -> Work:
        return partial(_process, folder, *arguments)

    if not SMOKE:
        seconds = _install_wheel(folder)
        yield _alone("`pip install` from a clone, without the libraries", seconds)
    _save_data(folder)
    ours, theirs = race(python("-c", _RECOMMENDED), python("-c", _LOAD + _STATSMODELS))
    name = f"a script that runs the recommended `het_batch` on five years of {_STOCKS} stocks"
    yield _compared(name, ours, "a script with a loop of statsmodels", theirs)
    yield _alone("a script that only imports NumPy", typical(python("-c", "import numpy")))
    seconds = float(_process(folder, "-c", _FURTHER_OPTIONS).split()[-1])
    yield _alone("the longest delay when a running process first uses another option", seconds)
    ours, theirs = race(python(*_COMMAND), python("-c", _READ + _STATSMODELS))
    name = "`fastbp test` on a small file"
    yield _compared(name, ours, "a script with pandas and statsmodels", theirs)
    yield _alone("`fastbp --help`", typical(python("-m", "fastbp", "--help")))
    assert not (folder / "cache").exists(), "the wheel compiled something"
    if not SMOKE:
        shipped, tuned = _against_the_host(folder)
        name = f"a repeated `het_batch` of {_STOCKS} stocks, on one thread and the wheel's kernels"
        yield _compared(name, shipped, "kernels tuned to this processor", tuned)


def _without_a_wheel(folder: Path) -> Iterator[list[str]]:
    def compile_for(code: str) -> None:
        shutil.rmtree(folder / "cache", ignore_errors=True)
        _process(folder, "-c", code)

    copy_without_kernels(folder)
    _process(folder, "-m", "compileall", "-q", "fastbp")
    for function in ("het_test", "het_batch"):
        code = first_answer().replace("het_test", function)
        name = f"in a checkout, a script that compiles the kernels for `{function}`"
        yield _alone(name, once(partial(compile_for, code)))
    later = typical(partial(_process, folder, "-c", code))
    yield _alone("in a checkout, a script whose kernels are already compiled", later)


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


def waits() -> Table:
    yield ["wait", "time", "rival", "its time", "ratio"]
    for rows in [_from_a_wheel] if SMOKE else [_from_a_wheel, _without_a_wheel]:
        with tempfile.TemporaryDirectory() as folder:
            yield from rows(Path(folder))
    delay = max(_interrupt_delay() for _ in range(1 if SMOKE else 9))
    yield _alone("the longest delay from Ctrl-C to the prompt", delay)
    result = het_test(*single(n := scaled(1_000_000), 3))
    result.summary()
    yield _alone(f"`summary()` of a regression with {n:,} rows", typical(result.summary))
