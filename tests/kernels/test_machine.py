"""What the kernels promise beyond their answers, and guards on speed that need no clock."""

import ctypes
import math
import os
import pkgutil
import platform
import re
import types
from importlib import import_module

import numba
import numpy as np
import pytest
from llvmlite.binding import FeatureMap
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.report.timing import peak_bytes
from fastbp import _kernels, het_batch, het_rolling, het_test
from fastbp._kernels import table
from fastbp._kernels.algebra.state import Basis
from fastbp._kernels.jobs.row import standard_row_bytes
from fastbp._kernels.linking import cache, declarations, linker
from fastbp._kernels.linking.linker import entry
from fastbp._kernels.machine import compiler
from fastbp._kernels.machine import processor as processors
from fastbp._kernels.machine.digests import digest
from fastbp._kernels.machine.processor import processor
from fastbp._kernels.machine.structs import Doubles
from fastbp._kernels.machine.tracing import formula
from fastbp._kernels.statistics.catalogue import MONOTONE_SCORE, VARIANCE_SCORE
from fastbp._kernels.statistics.scores import score_kernel

from helpers import LAWS, sample


@pytest.mark.parametrize("df", [1, 2, 3, 4, 9, 50, 231, 2000])
def test_the_chi_squared_tail(df):
    points = np.concatenate(
        [[0], stats.chi2.isf([1 - 1e-9, 0.9, 0.05, 1e-9, 1e-99, 1e-290], df), [1e9]]
    )
    tails = [entry("statistics.chi2.chi2_tail")(point, df) for point in points]
    assert_allclose(tails, stats.chi2.sf(points, df), rtol=1e-11)


HOT_LOOPS = {
    "fitting.sweep.sweep": ["vfnmadd\\w+pd", "vpsllq"],  # the shift sets the exponent in exp
    "fitting.sweep.single_sweep": ["vfnmadd\\w+ps", "vpslld"],
    "algebra.gram.add_gram": ["vfmadd\\w+pd"],
    "algebra.gram.add_single_gram": ["vfmadd\\w+ps"],
    "algebra.columns.project": ["vfmadd\\w+pd"],
    "algebra.columns.subtract": ["vfnmadd\\w+pd"],
    score_kernel((VARIANCE_SCORE, MONOTONE_SCORE), robust=True): ["vfmadd\\w+pd"],
    "machine.philox.uniforms": ["vpmul(udq|lq)"],
    "machine.philox.indices_in_lanes": ["vpmul(udq|lq)"],
    "lanes.rough_serial.sum_block_with_group": ["vfmadd\\w+ps"],
    "machine.philox.to_normal": ["vsqrtpd"],
    "lanes.layouts.shared_single_step": ["vfmadd\\w+ps", "vpslld"],
    "lanes.layouts.shared_exact_step": ["vfmadd\\w+pd", "vpsllq"],
    "statistics.averages.sum_with_and_within_group": ["vfmadd\\w+pd"],
    "statistics.cumulants.look_up": ["vfmadd\\w+pd"],
}


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
@pytest.mark.parametrize("name", HOT_LOOPS)
def test_hot_loops_are_vectorised_and_allocate_nothing(name):
    if "+avx2" not in processor().features:
        pytest.skip("needs AVX2")
    text = compiler.assembly(declarations.find(name))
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


@compiler.kernel
def difference(first: float, second: float, third: float) -> float:
    return first - 10 * second - 100 * third


def calls_by_keyword(x: float) -> float:
    return difference(x, third=3.0, second=2.0)


def misspells_a_keyword(x: float) -> float:
    return difference(x, second=2.0, thrid=3.0)


def test_a_kernel_calls_another_by_keywords_in_any_order():
    assert entry(compiler.kernel(calls_by_keyword))(1.0) == 1 - 20 - 300
    with pytest.raises(TypeError, match=r"difference needs the arguments \['second', 'third'\]"):
        linker.link(compiler.kernel(misspells_a_keyword))


def reads_an_undeclared_field(basis: Basis) -> int:
    rank = basis.rank
    return rank + basis.rnak


def adds_two_pointers(column: Doubles) -> float:
    first = column[0]
    return first + (column * column)[0]


def calls_nothing_known(column: Doubles) -> float:
    first = column[0]
    return absent(first)  # noqa: F821


def calls_c_by_address(x: float) -> float:
    return BY_ADDRESS(x)


BY_ADDRESS = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(abs)


@pytest.mark.parametrize(
    "function, line, reason",
    [
        (reads_an_undeclared_field, 2, "Basis declares no field 'rnak'"),
        (adds_two_pointers, 2, "mul"),
        (calls_nothing_known, 2, "'absent' is not defined"),
        (calls_c_by_address, 1, "globals disabled"),
        (writes_to_a_field, 1, "does not mark as Out"),
    ],
)
def test_an_error_names_the_kernel_and_its_line(function, line, reason):
    with pytest.raises(TypeError, match=reason) as caught:
        linker.link(compiler.kernel(function))
    heading, *rest = str(caught.value).splitlines()
    line += function.__code__.co_firstlineno
    assert heading == f"kernel {function.__name__}, at {__file__}:{line}"
    assert len(rest) < 6


@pytest.mark.parametrize(
    ("function", "named"),
    [
        (lambda u: np.clip(u, -1, 1), "np.clip"),
        (lambda u: np.tanh(u), "np.tanh"),
        (lambda u: math.exp(u), "the math module"),
        (lambda u: min(u, 1.0), "a branch"),
        (lambda u: u**2, r"\*\*"),
    ],
)
def test_a_formula_that_uses_something_else_is_told_what_it_may_use(function, named):
    def apply(x: float, *, score) -> float:
        return score(x)

    with pytest.raises(TypeError, match=f"cannot use {named}.*np.log1p"):
        linker.link(compiler.specialise(apply, "refused", score=formula(function)))


OUTSIDE = """
from fastbp._kernels.machine.compiler import kernel, specialise
from fastbp._kernels.machine.pointers import caster
from fastbp._kernels.machine.structs import Struct, struct
from fastbp._kernels.machine.tracing import formula

OFFSET, SLOPES = 1.0, [2.0]

@struct
class Pair(Struct):
    first: float; second: float

as_pair = caster(Pair)

def scaled(x):
    return SLOPES[0] * x

def power(exponent):
    @formula
    def raised(x):
        return scaled(x) if exponent == 1 else scaled(x) * x
    return raised

def template(x: float, *, score) -> float:
    return score(x)

inner = specialise(template, "outside", score=power(1))

@kernel
def outer(address: int) -> float:
    return inner(as_pair(address).first) + OFFSET + settings.extra
"""


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_folders", lambda: [tmp_path])
    monkeypatch.setattr(cache, "writable_folder", lambda: tmp_path)
    return tmp_path


def run_outside(source, extra=0.0):
    settings = types.ModuleType("settings")
    settings.extra = extra
    scope = {"__name__": "outside", "settings": settings}
    exec(source, scope)
    pair = (ctypes.c_double * 2)(3.0, 5.0)
    return linker.entry(scope["outer"])(ctypes.addressof(pair))


@pytest.mark.parametrize(
    "old, new, expected, compiled",
    [
        ("OFFSET, SLOPES", "# A comment.\nOFFSET, SLOPES", 7, 0),
        ("= 1.0,", "= 10.0,", 16, 1),
        ("+ OFFSET", "- OFFSET", 5, 1),
        ("[2.0]", "[4.0]", 13, 1),
        ("SLOPES[0] * x", "SLOPES[0] + x", 6, 1),
        ("power(1)", "power(2)", 19, 1),
        ("first: float; second: float", "second: float; first: float", 11, 1),
        ("(x: float,", "(x: int,", 7, 2),
    ],
)
def test_an_edit_compiles_just_what_it_touched(old, new, expected, compiled, empty_cache):
    assert run_outside(OUTSIDE) == 7
    assert run_outside(OUTSIDE.replace(old, new)) == expected
    assert len(os.listdir(empty_cache)) == 2 + compiled


def test_a_constant_of_another_module_is_not_stale(empty_cache):
    assert [run_outside(OUTSIDE, extra) for extra in (0.0, 1.0)] == [7, 8]


@pytest.mark.parametrize("members, cached", [("", 3), ("unpicklable = memoryview(b''); ", 1)])
def test_what_cannot_be_described_is_not_cached(members, cached, empty_cache):
    source = OUTSIDE.replace("SLOPES[0]", "Slope.value") + f"class Slope: {members}value = "
    assert [run_outside(source + slope) for slope in "24"] == [7, 13]
    assert len(os.listdir(empty_cache)) == cached


def test_every_kernel_of_the_package_can_be_cached():
    modules = pkgutil.walk_packages(_kernels.__path__, "fastbp._kernels.")
    values = [value for found in modules for value in vars(import_module(found.name)).values()]
    kernels = [value for value in values if isinstance(value, compiler.Kernel)]
    assert kernels
    assert not [declared.name for declared in kernels if not digest(declared)]
    declarations.require_digests(table.every_kernel())  # those made from the catalogue too


def test_a_kernel_without_a_digest_is_named_with_the_reason():
    scope = {"__name__": "outside", "settings": memoryview(b"")}
    exec(OUTSIDE, scope)
    with pytest.raises(RuntimeError, match=r"kernel outer has no digest: .*memoryview"):
        declarations.require_digests([scope["outer"]])


def test_the_cache_drops_what_has_gone_unread_for_longest(empty_cache, monkeypatch):
    monkeypatch.setattr(cache, "MOST_FILES", 2)
    for key, last_read in {"a": 3, "b": 1, "c": 2}.items():
        cache.write(key, key.encode())
        os.utime(empty_cache / f"{key}.kernel", (last_read, 0))
    cache.prune()
    assert [cache.read(key) for key in "abc"] == [b"a", None, b"c"]


def output_bytes(results):
    return results.status.size * standard_row_bytes(len(results.coef_names))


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


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="is about x86's levels")
@pytest.mark.parametrize(
    "lacking, level", [("", "x86-64-v4"), ("avx512bw", "x86-64-v3"), ("fma", None), ("avx", None)]
)
def test_a_level_is_chosen_only_if_the_host_has_all_of_it(lacking, level, monkeypatch):
    names = [each[1:] for each in processors.LEVELS[0].features.split(",")]
    host = FeatureMap({name: name != lacking for name in names})
    monkeypatch.setattr(processors, "_host_features", lambda: host)
    monkeypatch.setattr(processors, "numba_config", lambda: None)
    chosen = processor.__wrapped__()
    assert (chosen.name if chosen in processors.LEVELS else None) == level


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="is about x86's levels")
@pytest.mark.parametrize(
    "name, system_reports_avx, enable_avx, is_a_choice",
    [
        ("nocona", True, False, False),
        ("ivybridge", True, False, False),
        ("haswell", False, False, False),
        ("nocona", True, 0, True),  # as Numba reads NUMBA_ENABLE_AVX=0
        ("haswell", True, False, True),  # as a program may set it
    ],
)
def test_numba_s_default_for_avx_is_not_taken_for_a_choice(
    name, system_reports_avx, enable_avx, is_a_choice, monkeypatch
):
    features = [each[1:] for each in processors.LEVELS[0].features.split(",")]
    host = FeatureMap(dict.fromkeys(features, True))
    monkeypatch.setattr(processors, "_host_features", lambda: host)
    monkeypatch.setattr(processors.llvm, "get_host_cpu_name", lambda: name)
    monkeypatch.setattr(numba.config, "_os_supports_avx", lambda: system_reports_avx)
    monkeypatch.setattr(numba.config, "ENABLE_AVX", enable_avx)
    monkeypatch.setattr(numba.config, "CPU_NAME", None)
    monkeypatch.setattr(numba.config, "CPU_FEATURES", None)
    assert (processor.__wrapped__() not in processors.LEVELS) == is_a_choice


def test_features_that_the_host_lacks_are_refused(monkeypatch):
    monkeypatch.setattr(processors, "_host_features", lambda: {"avx512f": False})
    monkeypatch.setattr(processors, "processor", lambda: processors.Processor("x", "+avx512f"))
    with pytest.raises(ValueError, match="avx512f, which this processor lacks"):
        processors._engine.__wrapped__()
