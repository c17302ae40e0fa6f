"""What the kernels promise beyond their answers, and guards on speed that need no clock."""

import platform
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.report.timing import peak_bytes
from fastbp import het_batch, het_rolling, het_test
from fastbp._kernels.algebra.state import Basis
from fastbp._kernels.jobs import state as jobs
from fastbp._kernels.machine import compiler, linker, shortcuts
from fastbp._kernels.machine.structs import Doubles
from fastbp._run.templates import entry

from helpers import LAWS, sample


@pytest.mark.parametrize("df", [1, 2, 3, 4, 9, 50, 231, 2000])
def test_the_chi_squared_tail(df):
    points = np.concatenate(
        [[0], stats.chi2.isf([1 - 1e-9, 0.9, 0.05, 1e-9, 1e-99, 1e-290], df), [1e9]]
    )
    tails = [entry("statistics.chi2.chi2_tail")(point, df) for point in points]
    assert_allclose(tails, stats.chi2.sf(points, df), rtol=1e-11)


HOT_LOOPS = {
    "fitting.sweep.sweep": ["vfn?madd\\w+pd", "vpsllq"],  # the shift sets the exponent in exp
    "fitting.sweep.rough_sweep": ["vfn?madd\\w+ps", "vpslld"],
    "algebra.gram.add_gram": ["vfmadd\\w+pd"],
    "algebra.gram.add_rough_gram": ["vfmadd\\w+ps"],
    "algebra.columns.project": ["vfmadd\\w+pd"],
    "algebra.columns.subtract": ["vfnmadd\\w+pd"],
    "statistics.scores.sum_scores": ["vfmadd\\w+pd"],
    "machine.philox.uniforms": ["vpmul(udq|lq)"],
    "machine.philox.to_normal": ["vsqrtpd"],
    "lanes.layouts.shared_rough_step": ["vfn?madd\\w+ps", "vpslld"],
    "lanes.layouts.shared_scores": ["vfn?madd\\w+pd", "vpsllq"],
    "algebra.fourier.two_stages": ["vf(n?madd|msub)\\w+pd"],
}


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
@pytest.mark.parametrize("name", HOT_LOOPS)
def test_hot_loops_are_vectorised_and_allocate_nothing(name):
    if "+avx2" not in shortcuts.processor().features:
        pytest.skip("needs AVX2")
    linker.link(name)
    text = compiler.assembly(linker.find(name))
    for instruction in HOT_LOOPS[name]:
        assert re.search(rf"{instruction}\s.*%[yz]mm", text)
    assert not re.search(r"\$(expf?|logf?|malloc|NRT_\w+)\b", text)


# Mean solver steps on a fixed workload. Lower these when the solver improves; never raise them.
MOST_STEPS = {"normal": 3.96, "t3": 4.7, "outliers": 4.98, "exponential": 5.2}


@pytest.mark.parametrize("law", LAWS)
def test_solver_steps_do_not_grow(law):
    assert het_batch(*sample(n=252, m=2000, law=law)).n_iter.mean() <= MOST_STEPS[law]


def writes_to_a_column(column: Doubles) -> None:
    column[0] = 1.0


def writes_to_a_field(basis: Basis) -> None:
    basis.rank = 1


def writes_through_a_field(basis: Basis) -> None:
    basis.columns[0] = 1.0


@pytest.mark.parametrize(
    "function", [writes_to_a_column, writes_to_a_field, writes_through_a_field]
)
def test_a_kernel_can_write_only_to_what_its_signature_marks(function):
    with pytest.raises(TypeError, match="does not mark as Out"):
        compiler.assembly(compiler.kernel(function))


def output_bytes(results):
    return results.status.size * 8 * (jobs.COEF + jobs.N_ALONE + 2 * len(results.coef_names))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_batch_takes_its_output_and_a_constant(dtype):
    y, x = sample(n=252, m=40_000)
    y = y.astype(dtype)
    het_batch(y[:, :1], x, beta=0)  # loading the kernels takes memory too
    results, peak = peak_bytes(lambda: het_batch(y, x, beta=0, workers=2))
    assert peak < output_bytes(results) + (1e6 if dtype is np.float64 else 1e7)


def test_windows_are_not_copied_out():
    y, x = sample(n=100_000)
    results, peak = peak_bytes(lambda: het_rolling(y, x, window=60, groups=np.arange(len(y)) % 500))
    assert peak < 2 * (y.nbytes + x.nbytes + output_bytes(results))


def test_a_tall_regression_stays_within_three_times_its_input():
    y, x = sample(n=100_000, k=20)
    assert peak_bytes(lambda: het_test(y, x))[1] < 3 * (y.nbytes + x.nbytes)
