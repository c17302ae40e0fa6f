"""This checkout against version 0.1.0, each in a process of its own, taking turns."""

import contextlib
import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.testing import assert_allclose

import fastbp
from benchmarks.report.timing import SMOKE, Work, duration, figure, once, print_table
from benchmarks.suite.calls import CALLS
from benchmarks.suite.workloads import PANEL, batch, panel, scaled, single
from fastbp import Bootstrap, MonteCarlo, het_batch, het_rolling, het_test

_ROOT = Path(__file__).parents[2]
_COMMIT = "cab15de"
_AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+avx,+bmi2"}
_ROUNDS, _ROUND_SECONDS = 9, 0.12


def _loose() -> Work:
    brief: Any = {} if fastbp.__version__ == "0.1.0" else {"detail": "brief"}
    return partial(het_batch, *batch(scaled(20_000)), tol=1e-5, **brief)


def _many_calls() -> Work:
    y, x = single()
    return lambda: [het_test(y, x) for _ in range(scaled(200))][-1]


CASES: dict[str, Callable[[], Work]] = {
    "`het_batch`, n = 60": lambda: partial(het_batch, *batch(scaled(50_000), 60)),
    "`Bootstrap`, n = 60": lambda: partial(
        het_test, *single(60), method=Bootstrap(scaled(49_999), 0)
    ),
    "`het_rolling` by firm, window 60": lambda: partial(
        het_rolling, **PANEL, data=panel(np.full(scaled(500), 240)), window=60
    ),
    "`het_batch`, n = 252, column-major": CALLS["batch"],
    "the same, row-major": CALLS["row-major"],
    'the same, column-major, `tol=1e-5, detail="brief"`': _loose,
    "one regression, 1,000,000 × 20": CALLS["tall"],
    "`het_batch`, β = 0": CALLS["classical"],
    "`het_batch`, `MonteCarlo`": lambda: partial(
        het_batch, *batch(scaled(20_000)), method=MonteCarlo(scaled(9999), 0)
    ),
    "`het_batch`, 5% of y missing": CALLS["gaps"],
    "`het_batch`, n = 1,000": lambda: partial(het_batch, *batch(scaled(4000), 1000)),
    "`het_batch`, 20 regressors": CALLS["wide"],
    "`het_grouped`, groups of 252": CALLS["grouped"],
    "`het_rolling`, 100 assets, window 252": lambda: partial(
        het_rolling, *batch(scaled(100), 600), window=252
    ),
    "200 calls of `het_test`": _many_calls,
}


def _serve() -> None:
    """Given a case's name, send its p-values; given None, the best time of a round of it."""
    while True:
        try:
            name = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        if name is not None:
            work = CASES[name]()
            answer = np.asarray(work().pvalue)
        else:
            times = [once(work)]
            while not SMOKE and sum(times) < _ROUND_SECONDS:
                times.append(once(work))
            answer = np.array(min(times))
        pickle.dump(answer, sys.stdout.buffer)
        sys.stdout.flush()


@contextlib.contextmanager
def _server(source: Path, environment: dict[str, str]) -> Iterator[Callable[[str | None], Any]]:
    path = {"PYTHONPATH": os.pathsep.join([str(source), str(_ROOT)])}
    command, pipe = [sys.executable, "-P", __file__], subprocess.PIPE
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, env=os.environ | environment | path
    ) as process:
        assert process.stdin is not None and process.stdout is not None

        def ask(name: str | None) -> Any:
            pickle.dump(name, process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)

        yield ask


def _race(old: Path, environment: dict[str, str], names: list[str]) -> Iterator[list[str]]:
    with _server(_ROOT, environment) as ours, _server(old, environment) as theirs:
        for name in names:
            assert_allclose(ours(name), theirs(name), rtol=1e-3 if "tol=" in name else 1e-7)
            rounds = [(ours(None), theirs(None)) for _ in range(1 if SMOKE else _ROUNDS)]
            new, released = np.min(rounds, axis=0)
            yield [duration(new), f"**{figure(released / new)}×**"]


def release() -> None:
    """A smoke run races this checkout against itself, which needs no history and no compile."""
    names = list(CASES)
    with tempfile.TemporaryDirectory() as folder:
        if not SMOKE:
            archive = subprocess.check_output(["git", "archive", _COMMIT, "fastbp"], cwd=_ROOT)
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(folder)
        old = _ROOT if SMOKE else Path(folder)
        native = list(_race(old, {}, names))
        narrow = native if SMOKE else _race(old, _AVX2, names)
        rows = (
            [name, *one, *other] for name, one, other in zip(names, native, narrow, strict=True)
        )
        print_table(["work", "time", "against 0.1.0", "with AVX2 forced", "against 0.1.0"], rows)


if __name__ == "__main__":
    _serve()
