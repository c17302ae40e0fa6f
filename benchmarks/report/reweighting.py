"""`reweight=True` beside other fits of the same model of the variance, which it equals at β = 0."""

import contextlib
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import statsmodels.api as sm
from numpy.testing import assert_allclose

from benchmarks.report.peers import with_constant
from benchmarks.report.ratios import HEADER, Race, race_row
from benchmarks.report.timing import Table, Work
from benchmarks.suite.workloads import Array, batch, scaled
from fastbp import het_batch

# Answers each line of its input with the coefficients of every response.
_GLS = """
data <- unname(as.matrix(read.table(commandArgs(TRUE))))
table <- data.frame(a = data[, 1], b = data[, 2], c = data[, 3])
library(nlme)
variance <- varComb(varExp(form = ~a), varExp(form = ~b), varExp(form = ~c))
fit <- function(y) coef(gls(y ~ a + b + c, cbind(table, y), weights = variance, method = "ML"))
requests <- file("stdin", "r")
while (length(readLines(requests, 1))) {
    cat(apply(data[, -(1:3)], 2, fit), "\\n")
    flush(stdout())
}
"""


def _iterated_wls(y: Array, x: Array) -> Array:
    """Harvey's scoring, which stops at about the accuracy of R's `gls`."""
    design, centred = with_constant(x), x - x.mean(axis=0)
    projection, coefficients = np.linalg.pinv(centred), []
    for response in y.T:
        slopes = np.zeros(x.shape[1])
        for _ in range(200):
            fit = sm.WLS(response, design, np.exp(-centred @ slopes)).fit()
            squares = fit.wresid**2
            step = projection @ squares / squares.mean()
            if np.abs(step).max() < 1e-5:
                break
            slopes += step
        coefficients.append(fit.params)
    return np.array(coefficients)


def _has_nlme() -> bool:
    command = ["Rscript", "-e", "library(nlme)"]
    return bool(shutil.which("Rscript")) and not subprocess.run(command).returncode


@contextlib.contextmanager
def _gls_loop(y: Array, x: Array) -> Iterator[Work]:
    """R stays running, so that its start is not timed."""
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder, "gls.R"), Path(folder, "data.txt")
        script.write_text(_GLS)
        np.savetxt(data, np.column_stack([x, y]))
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(["Rscript", script, data], text=True, **pipes) as process:

            def loop() -> Array:
                print(file=process.stdin, flush=True)
                return np.array(process.stdout.readline().split(), float).reshape(y.shape[1], -1)

            yield loop


def reweighting() -> Table:
    yield HEADER
    y, x = batch(m := scaled(10_000))
    ours = partial(het_batch, y, x, reweight=True)

    def row(work: str, against: str, peer: Work, sample: Array) -> list[str]:
        assert_allclose(peer(), het_batch(sample, x, reweight=True, beta=0).coef, atol=1e-4)
        return race_row(Race(work, against, ours, m, peer, sample.shape[1]))

    name, sample = f"`het_batch`, {m:,} responses, `reweight=True`", y[:, : scaled(30)]
    loop = partial(_iterated_wls, sample, x)
    yield row(name, "a loop of iterated `WLS` in statsmodels", loop, sample)
    if _has_nlme():
        with _gls_loop(sample := y[:, : scaled(10, 2)], x) as loop:
            yield row(name, "a loop of R's `nlme::gls` with `varExp`", loop, sample)
