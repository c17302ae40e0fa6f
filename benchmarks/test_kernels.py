"""One kernel at a time, on a fitted regression. Timed with --benchmark-enable."""

import ctypes

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.suite.workloads import single
from fastbp._inputs.data import read_data
from fastbp._kernels import layout, sweep
from fastbp._options import Options
from fastbp._run import call

# Long enough that the microsecond of a call from Python does not count.
ROWS = 8192


class Fitted:
    def __init__(self, k):
        self.y, self.x = single(ROWS, k)
        problem = read_data(self.y, self.x, Options()).problem
        self.job, self.columns = call._describe(problem, Options().settings())
        self.scratch = np.empty(layout.scratch_size(self.job))
        self.job.scratch = self.scratch.ctypes.data
        self.job_at = ctypes.addressof(self.job)
        self.at = call.entry("workspace", "open_workspace")(self.job_at)
        self.work = layout.Work.from_address(self.at)
        call.entry("fit", "set_beta")(self.at, 0.3)
        assert call.entry("regressions", "run_one")(self.job_at, self.at, 0, 0) == layout.OK

    def view(self, name, *shape):
        return np.ctypeslib.as_array(
            ctypes.cast(getattr(self.work, name), ctypes.POINTER(ctypes.c_double)), shape
        )

    def basis(self):
        return self.view("basis", self.work.rank, self.work.pitch)[:, :ROWS]


@pytest.fixture(params=[3, 20], ids="k={}".format)
def fitted(request):
    return Fitted(request.param)


def test_design(benchmark, fitted):
    gather, build = call.entry("rows", "gather_design"), call.entry("design", "build_design")
    benchmark(lambda: (gather(fitted.job_at, fitted.at, 0), build(fitted.job_at, fitted.at)))
    assert_allclose(fitted.basis() @ fitted.basis().T, np.eye(fitted.work.rank), atol=1e-13)


def test_fit(benchmark, fitted):
    sigma = fitted.work.sigma
    assert benchmark(call.entry("fit", "fit"), fitted.job_at, fitted.at) == layout.OK
    assert fitted.work.sigma == sigma


def test_newton_pass(benchmark, fitted):
    work = fitted.work
    benchmark(call.entry("sweep", "sweep"), fitted.at, work.basis, work.residuals, 1, sweep.NEWTON)
    assert abs(work.score_sum) < 1e-9 * ROWS


def test_newton_pass_in_single_precision(benchmark, fitted):
    work = fitted.work
    call.entry("fit", "anchor")(fitted.at)
    residuals = fitted.view("residuals", ROWS).astype(np.float32)
    arguments = fitted.at, work.basis32, residuals.ctypes.data, 1, sweep.NEWTON
    benchmark(call.entry("sweep", "sweep32"), *arguments)
    assert abs(work.score_sum) < 1e-6 * ROWS


def test_cholesky(benchmark, fitted):
    size, pitch = fitted.work.rank, fitted.work.matrix_pitch
    matrix = fitted.view("matrix", size, pitch)[:, :size]
    given, right, out = np.eye(size) + 0.5, np.arange(float(size)), np.empty(size)
    factorise, solve = call.entry("cholesky", "factorise"), call.entry("cholesky", "solve")
    arguments = fitted.at, size, right.ctypes.data, out.ctypes.data

    def both():
        matrix[:] = given
        factorise(fitted.at, size, 1e-14)
        solve(*arguments)

    benchmark(both)
    assert_allclose(out, np.linalg.solve(given, right), atol=1e-12)


def test_statistics(benchmark, fitted):
    benchmark(call.entry("statistics", "compute_statistics"), fitted.job_at, fitted.at, 1)
    scores = fitted.view("variance_score", ROWS)
    koenker = np.sum((fitted.basis()[1:] @ scores) ** 2) / np.mean(scores**2)
    assert_allclose(fitted.view("statistics", 3)[1], koenker)


def test_normal_draws(benchmark):
    draws = np.empty(ROWS)
    uniforms, to_normal = call.entry("philox", "uniforms"), call.entry("philox", "to_normal")
    at = draws.ctypes.data
    benchmark(lambda: (uniforms(1, 2, 3, at, ROWS), to_normal(at, ROWS)))
    assert stats.kstest(draws, "norm").pvalue > 0.01
