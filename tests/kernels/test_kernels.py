"""What the kernels promise beyond their answers, and guards on speed that need no clock."""

import importlib
import platform
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.report.timing import peak_bytes
from fastbp import Bootstrap, het_batch, het_rolling, het_test
from fastbp._kernels import compiler, layout
from fastbp._run import call

from helpers import LAWS, sample


@pytest.mark.parametrize("df", [1, 2, 3, 4, 9, 50, 231, 2000])
def test_the_chi_squared_tail(df):
    points = np.concatenate(
        [[0], stats.chi2.isf([1 - 1e-9, 0.9, 0.05, 1e-9, 1e-99, 1e-290], df), [1e9]]
    )
    tails = [call.entry("statistics", "chi2_tail")(point, df) for point in points]
    assert_allclose(tails, stats.chi2.sf(points, df), rtol=1e-11)


HOT_LOOPS = {
    "sweep.sweep": ["vfn?madd\\w+pd", "vpsllq"],  # the shift sets the exponent in exp
    "sweep.sweep32": ["vfn?madd\\w+ps", "vpslld"],
    "gram.add_gram": ["vfmadd\\w+pd"],
    "gram.add_gram32": ["vfmadd\\w+ps"],
    "columns.project": ["vfmadd\\w+pd"],
    "columns.subtract": ["vfnmadd\\w+pd"],
    "statistics.score_rows": ["vfmadd\\w+pd"],
    "philox.uniforms": ["vpmul(udq|lq)"],
    "philox.to_normal": ["vsqrtpd"],
}


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
@pytest.mark.parametrize("name", HOT_LOOPS)
def test_hot_loops_are_vectorised_and_allocate_nothing(name):
    if not compiler.llvm.get_host_cpu_features().get("avx2"):
        pytest.skip("needs AVX2")
    module, function = name.split(".")
    text = compiler.assembly(
        getattr(importlib.import_module(f"fastbp._kernels.{module}"), function)
    )
    for instruction in HOT_LOOPS[name]:
        assert re.search(rf"{instruction}\s.*%[yz]mm", text)
    assert not re.search(r"\$(expf?|logf?|malloc|NRT_\w+)\b", text)


# Mean solver steps on a fixed workload. Lower these when the solver improves; never raise them.
MOST_STEPS = {"normal": 3.96, "t3": 4.7, "outliers": 4.98, "exponential": 5.2}


@pytest.mark.parametrize("law", LAWS)
def test_solver_steps_do_not_grow(law):
    assert het_batch(*sample(n=252, m=2000, law=law)).n_iter.mean() <= MOST_STEPS[law]


@pytest.mark.parametrize("n", [20, 33, 48, 64, 2049])
@pytest.mark.parametrize("k", [1, 4, 13])
@pytest.mark.parametrize("z", ["x", "squares", "white", "fitted"])
@pytest.mark.filterwarnings("ignore::fastbp.RegressionWarning", "ignore::fastbp.ResamplingWarning")
def test_kernels_neither_leave_their_scratch_nor_read_what_was_in_it(n, k, z, monkeypatch):
    y, x = sample(n, k, m=2)
    y[3, 1] = np.nan
    options = {"z": z, "weights": np.ones(n), "start": "search", "method": Bootstrap(1, rng=0)}
    expected, buffers = het_batch(y, x, **options), []

    def fenced(job):
        buffers.append(np.full(layout.scratch_size(job) + 1024, np.nan))
        return buffers[-1][512:-512]

    monkeypatch.setattr(call, "_scratch", fenced)
    np.testing.assert_array_equal(het_batch(y, x, **options).statistic, expected.statistic)
    assert all(np.isnan(buffer[:512]).all() and np.isnan(buffer[-512:]).all() for buffer in buffers)


def output_bytes(results):
    return results.status.size * 8 * (layout.COEF + layout.N_COUNTS + 2 * len(results.coef_names))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_batch_takes_its_output_and_a_constant(dtype):
    y, x = sample(n=252, m=40_000)
    y = y.astype(dtype)
    results, peak = peak_bytes(lambda: het_batch(y, x, beta=0, workers=2))
    assert peak < output_bytes(results) + (1e6 if dtype is np.float64 else 1e7)


def test_windows_are_not_copied_out():
    y, x = sample(n=100_000)
    results, peak = peak_bytes(lambda: het_rolling(y, x, window=60, groups=np.arange(len(y)) % 500))
    assert peak < 2 * (y.nbytes + x.nbytes + output_bytes(results))


def test_a_tall_regression_stays_within_three_times_its_input():
    y, x = sample(n=100_000, k=20)
    assert peak_bytes(lambda: het_test(y, x))[1] < 3 * (y.nbytes + x.nbytes)
