"""The kernels that come with a wheel: that they are all there, and when they must not be used."""

import ast
import json
import os
import runpy
import shutil
import subprocess
import sys
import tomllib
import zipfile
from importlib import metadata
from pathlib import Path

import pytest
from packaging import tags
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import parse_wheel_filename

from fastbp._host import usable_cores
from fastbp._kernels.machine import processor

from helpers import run_python

ROOT = Path(__file__).parents[2]
EVERY_OPTION = Path(__file__).with_name("every_option.py")
ANSWER = """
import sys, numpy as np, fastbp
data = np.random.default_rng(0).normal(size=(252, 3))
print(fastbp.het_test(data[:, 0], data[:, 1:]).pvalue, "numba" in sys.modules)
"""
HAS_KERNELS = "from fastbp._kernels.linking import store; print(bool(store.read_index()))"
on_x86 = pytest.mark.skipif(processor.ARCHITECTURE != "x86_64", reason="is about x86's levels")


def build(project, folder):
    command = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", str(folder)]
    # As pip does while it builds, if the project is installed as editable.
    (folder / "sitecustomize.py").write_text(
        f"import sys; sys.path[:] = [each for each in sys.path if each != {str(project)!r}]"
    )
    environment = os.environ | {"PYTHONPATH": str(folder)}
    done = subprocess.run(command, cwd=project, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return next(folder.glob("*.whl")), done.stdout + done.stderr


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    built, said = build(ROOT, tmp_path_factory.mktemp("dist"))
    assert "failed" not in said, said
    return built


class Install:
    """A wheel, unpacked, for processes that start with an empty cache."""

    def __init__(self, wheel, folder):
        self.folder, self.package = folder, folder / "site" / "fastbp"
        with zipfile.ZipFile(wheel) as archive:
            archive.extractall(folder / "site")
        self.environment = os.environ | {
            "PYTHONPATH": str(folder / "site"),
            "PYTHONDONTWRITEBYTECODE": "1",
            "NUMBA_CACHE_DIR": str(folder / "cache"),
        }

    def run(self, code, **environment):
        return run_python(code, cwd=self.folder, env=self.environment | environment)

    def answer(self, before="", **environment):
        """A p-value, and whether it took Numba."""
        pvalue, imported = self.run(before + ANSWER, **environment).stdout.split()
        return float(pvalue), imported == "True"

    def edit(self, name, old, new):
        text = (self.package / name).read_bytes().decode()  # with its own line endings
        assert old in text
        (self.package / name).write_bytes(text.replace(old, new).encode())


@pytest.fixture
def install(wheel, tmp_path):
    return Install(wheel, tmp_path)


@pytest.fixture(scope="module")
def expected():
    return float(run_python(ANSWER).stdout.split()[0])


def test_the_wheel_holds_the_whole_package_and_is_tagged(wheel):
    names = {name for name in zipfile.ZipFile(wheel).namelist() if name.startswith("fastbp/")}
    compiled = {name for name in names if name.endswith(".kernels")}
    sources = {path.relative_to(ROOT).as_posix() for path in (ROOT / "fastbp").rglob("*.py")}
    assert names - compiled == sources | {"fastbp/py.typed"}
    processors = {Path(name).name.partition(".")[0] for name in compiled}
    assert processors == {each.name for each in (*processor.LEVELS, processor.processor())}
    assert not wheel.name.endswith("-any.whl")


def test_no_option_compiles_imports_numba_or_writes_a_file(install):
    before = sorted(install.folder.rglob("*"))
    done = install.run(f"import runpy; runpy.run_path({str(EVERY_OPTION)!r}, {{}}, '__main__')")
    assert done.stderr == ""
    assert sorted(install.folder.rglob("*")) == before
    assert json.loads(done.stdout) == runpy.run_path(str(EVERY_OPTION))["pvalues"]()


def test_python_names_no_kernel_outside_the_table():
    for path in (ROOT / "fastbp").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func) in ("entry", "link"):
                written_out = (ast.Constant, ast.JoinedStr)
                assert not any(isinstance(each, written_out) for each in node.args), path


def test_from_a_zip_file(install, wheel, expected):
    assert install.answer(PYTHONPATH=str(wheel)) == (expected, False)


def test_an_edit_takes_effect_and_is_then_cached_until_it_is_undone(install, expected):
    edit = "_kernels/statistics/forms.py", "statistic = form.", "statistic = 2.0 * form."
    install.edit(*edit)
    edited, _ = install.answer()
    assert edited < expected
    assert install.answer() == (edited, usable_cores() < 2)
    install.edit(edit[0], edit[2], edit[1])
    assert install.answer() == (expected, False)


def test_a_kernel_that_one_process_replaces_reaches_no_other(install, expected):
    install.edit("_kernels/codes.py", "PENDING = ", "# So that there is no index.\nPENDING = ")
    replace = """
from fastbp._kernels.statistics import forms
forms.POOLED, forms.NORMAL = -1, forms.POOLED
"""
    assert install.answer(replace)[0] != expected
    assert install.answer()[0] == expected


CATALOGUE = "from fastbp._kernels.statistics import catalogue as c; import dataclasses\n"
OTHER_SCORE = "c.Score(lambda u, weight, beta: u * u)"
CHANGES = {
    "a new variant": f"{CATALOGUE}c.VARIANTS.append(c.Variant('new', '', '', {OTHER_SCORE}, 1))",
    "another score": f"{CATALOGUE}c.VARIANTS[3] = dataclasses.replace(c.VARIANTS[3], "
    f"score={OTHER_SCORE})",
    "a processor's name": "import os; os.environ['NUMBA_CPU_NAME'] = 'generic'",
    "features": "import os; os.environ['NUMBA_CPU_FEATURES'] = ''",
    "no AVX": "import os; os.environ['NUMBA_ENABLE_AVX'] = '0'",
    "Numba's file": "print('enable_avx: 0', file=open('.numba_config.yaml', 'w'), flush=True)",
    "Numba's module": "import numba; numba.config.CPU_NAME = 'generic'",
}


@pytest.mark.parametrize("change", CHANGES)
def test_kernels_that_were_made_for_something_else_are_not_used(install, change):
    assert install.run(f"{CHANGES[change]}\n{HAS_KERNELS}").stdout == "False\n"


def test_numba_in_the_process_does_not_keep_them_from_use(install):
    assert install.run(f"import numba\n{HAS_KERNELS}").stdout == "True\n"


WITHOUT_EXECUTABLE_MEMORY = """
import ctypes, numpy as np, fastbp
PR_SET_MDWE, REFUSE_EXEC_GAIN = 65, 1  # what systemd's MemoryDenyWriteExecute sets
if ctypes.CDLL(None).prctl(PR_SET_MDWE, REFUSE_EXEC_GAIN, 0, 0, 0) == 0:
    try:
        print(fastbp.het_test(*np.random.default_rng(0).normal(size=(2, 99))))
    except OSError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="uses a setting of Linux")
def test_forbidden_executable_memory_is_an_error_and_not_a_crash(install):
    said = install.run(WITHOUT_EXECUTABLE_MEMORY).stdout
    if not said:
        pytest.skip("needs Linux 6.3 or later")
    assert "may not allocate executable memory" in said


DAMAGE = {
    "empty": lambda contents: b"",
    "cut short": lambda contents: contents[:-1],
    "a hole": lambda contents: contents[:9000] + bytes(4096) + contents[13096:],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damaged_kernels_are_not_used(install, damage):
    for path in install.package.rglob("*.kernels"):
        path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert install.run(HAS_KERNELS).stdout == "False\n"


@on_x86
def test_kernels_under_another_level_s_name_are_not_used(install):
    one, other, *_ = install.package.rglob("*.kernels")
    contents = one.read_bytes()
    one.write_bytes(other.read_bytes())
    other.write_bytes(contents)
    assert install.run(HAS_KERNELS).stdout == "False\n"


@on_x86
@pytest.mark.skipif(not shutil.which("qemu-x86_64"), reason="needs qemu-user")
@pytest.mark.parametrize(
    "emulated, code, ending",
    [("Haswell", ANSWER, "False"), ("Haswell,-fma", HAS_KERNELS, "False")],
    ids=["AVX2", "no FMA"],
)
def test_an_emulated_processor_runs_only_what_it_can(install, emulated, code, ending):
    command = ["qemu-x86_64", "-cpu", emulated, sys.executable, "-c", code]
    done = subprocess.run(
        command, cwd=install.folder, env=install.environment, capture_output=True, text=True
    )
    assert done.stdout.split()[-1:] == [ending], done.stderr


@pytest.mark.parametrize(
    "numba, cause",
    [
        ("raise ImportError('no compiler\\nhere')", "ImportError: no compiler here"),
        ("import os; os._exit(7)", "the compiler crashed with exit code 7"),
    ],
)
def test_a_build_that_cannot_compile_succeeds_and_names_the_cause(numba, cause, tmp_path):
    project, kept = tmp_path / "project", shutil.ignore_patterns("__pycache__", "_compiled")
    for folder in ("fastbp", "tools"):
        shutil.copytree(ROOT / folder, project / folder, ignore=kept)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, project)
    (project / "numba.py").write_text(numba)
    built, said = build(project, tmp_path)
    assert cause in said
    *_, built_for = parse_wheel_filename(built.name)
    assert {tag.interpreter for tag in built_for} == {f"cp3{sys.version_info.minor}"}
    notice = "from fastbp._kernels.linking import compiling; compiling._announce(99)"
    repeated = Install(built, tmp_path).run(notice).stderr
    assert "failed when fastbp was built" in repeated
    assert cause in repeated


@pytest.fixture
def backend(monkeypatch):
    monkeypatch.chdir(ROOT)
    return runpy.run_path("tools/backend/fastbp_backend.py")


@pytest.mark.parametrize(
    "host, expected",
    [
        (list(tags.mac_platforms((26, 1), "arm64")), "macosx_11_0_arm64"),
        (list(tags.mac_platforms((15, 4), "x86_64")), "macosx_10_9_x86_64"),
        (["manylinux_2_39_aarch64", "manylinux_2_17_aarch64"], "manylinux_2_17_aarch64"),
        (["win_amd64"], "win_amd64"),
    ],
)
def test_a_wheel_is_tagged_for_the_oldest_system(host, expected, backend, monkeypatch):
    monkeypatch.setattr(tags, "platform_tags", lambda: iter(host))
    assert backend["_platform"]() == expected


@pytest.mark.parametrize(
    "name, last_for_intel_macs, later",
    [("numba", "0.62.1", "0.63.0"), ("llvmlite", "0.45.1", "0.46.0")],
)
@pytest.mark.parametrize("machine", ["x86_64", "arm64"])
def test_a_mac_builds_with_a_compiler_that_has_wheels(
    name, last_for_intel_macs, later, machine, backend
):
    mac = {"sys_platform": "darwin", "platform_machine": machine}
    allowed = SpecifierSet()
    for each in map(Requirement, backend["get_requires_for_build_wheel"]()):
        if each.name == name and (each.marker is None or each.marker.evaluate(mac)):
            allowed &= each.specifier
    assert last_for_intel_macs in allowed
    assert (later in allowed) == (machine == "arm64")


def minor_versions(classifiers):
    prefix = "Programming Language :: Python :: 3."
    return [int(each.removeprefix(prefix)) for each in classifiers if each.startswith(prefix)]


def test_the_last_python_that_is_listed_is_the_newest_that_numba_supports():
    """tools/newest goes by that list, so it would otherwise fall behind without a sign."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    listed = minor_versions(project["classifiers"])
    assert listed == sorted(listed)
    assert project["requires-python"] == f">=3.{listed[0]}"
    assert listed[-1] >= max(minor_versions(metadata.metadata("numba").get_all("Classifier")))
