"""Hatchling, with a hook that compiles the kernels into a wheel.

An editable install compiles nothing, and so needs no Numba to be built.
"""

import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import Any

from hatchling.build import *  # noqa: F403 (the hooks that are not replaced here)
from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging import tags
from packaging.requirements import Requirement

_BUILDER = "fastbp._kernels.linking.building"
# The first macOS for each architecture that Python 3.11 runs on.
_OLDEST_MACOS = {"x86_64": "10_9", "arm64": "11_0"}


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:
    project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
    compiler = "llvmlite", "numba", "numpy"
    return [each for each in project["dependencies"] if Requirement(each).name in compiler]


def _platform() -> str:
    """Return the tag of the oldest system of this kind.

    The kernels call only long-standing functions of the C library, and LLVM loads them, so the
    version of the system that built them does not matter.
    """
    supported = list(tags.platform_tags())
    if mac := re.fullmatch(r"macosx_\d+_\d+_(x86_64|arm64)", supported[0]):
        return f"macosx_{_OLDEST_MACOS[mac[1]]}_{mac[1]}"
    return next((tag for tag in supported if tag.startswith("manylinux_2_17_")), supported[0])


class CompileKernels(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        if version == "editable":
            return
        folder = Path(self._scratch.name)
        self.app.display_info("fastbp: compiling the kernels, which takes a minute or two")
        # By its working folder, since pip strikes an editable install's path from PYTHONPATH.
        command = [sys.executable, "-B", "-m", _BUILDER, str(folder)]
        done = subprocess.run(command, cwd=self.root, capture_output=True)
        if done.returncode:
            self._report(done.stderr.decode(errors="replace"), folder)
            # Installers cache wheels. Another Python may well succeed, so it must build its own.
            build_data.update(pure_python=False, infer_tag=True)
        else:
            build_data.update(pure_python=False, tag=f"py3-none-{_platform()}")
        build_data["force_include"][str(folder)] = "fastbp/_compiled"

    def _report(self, errors: str, folder: Path) -> None:
        """Installers hide what a build prints, so the first compile repeats it."""
        reason = errors.strip().rpartition("\n")[2] or "the compiler crashed"
        message = f"Compiling failed when fastbp was built ({reason})"
        (folder / "failure.txt").write_text(message, "utf-8")
        self.app.display_warning(f"{errors}\n{message}. The kernels will compile on first use.")

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
