"""Compiles the kernels of a wheel. The build backend runs this as `python -m`, with a folder.

If it fails, the last line on standard error gives the cause.
"""

import os
import subprocess
import sys
import traceback
from pathlib import Path

from fastbp._kernels import sources, table
from fastbp._kernels.linking import store
from fastbp._kernels.linking.compiling import from_declarations
from fastbp._kernels.machine.processor import LEVELS, Processor, processor


def _write_kernels(folder: Path) -> None:
    """Write every kernel and their index, for this process's processor."""
    from fastbp._kernels.linking import declarations

    names = table.every_kernel()
    declarations.require_digests(names)  # first, so that nobody waits for a useless compile
    _, codes = from_declarations(names)
    index = declarations.new_index()
    if index is None:
        raise RuntimeError("the sources changed while the kernels were being compiled")
    contents = {recipe.key: code for recipe, code in codes.items() if recipe.key}
    (folder / store.shipped_name()).write_bytes(store.pack(contents | {store.stamp(): index}))


def _start(target: Processor, folder: Path) -> subprocess.Popen[bytes]:
    """Start a process for one processor, since importing the kernels fixes their vector width."""
    settings = {
        "NUMBA_CPU_NAME": target.name,
        "NUMBA_CPU_FEATURES": target.features,
        "NUMBA_DISABLE_INTEL_SVML": "1",
    }
    root = sources.package_folder().parent
    command = [sys.executable, "-B", "-m", __spec__.name, str(folder), "--this-processor"]
    return subprocess.Popen(
        command, cwd=str(root), env=os.environ | settings, stderr=subprocess.PIPE
    )


def _cause(exit_code: int, errors: str) -> str:
    if exit_code < 0:  # as when the system runs out of memory
        return f"the compiler was ended by signal {-exit_code}"
    if exit_code == 1 and errors.strip():
        return errors.strip().splitlines()[-1]
    return f"the compiler crashed with exit code {exit_code}"


def build(folder: Path) -> None:
    """Compile for each of the common processors, and for this machine if it is none of them."""
    running = {target: _start(target, folder) for target in sorted({*LEVELS, processor()})}
    failures: dict[str, list[str]] = {}  # the names of the processors, by cause
    for target, process in running.items():
        _, written = process.communicate()
        errors = written.decode(errors="replace")
        sys.stderr.write(errors)
        if process.returncode:
            failures.setdefault(_cause(process.returncode, errors), []).append(target.name)
    if failures:
        reports = [f"no kernels for {', '.join(names)}: {why}" for why, names in failures.items()]
        sys.exit("; ".join(reports))


def _main(folder: Path, this_processor: bool) -> None:
    try:
        if this_processor:
            _write_kernels(folder)
        else:
            build(folder)
    except Exception as error:
        traceback.print_exc()
        sys.exit(" ".join(f"{type(error).__name__}: {error}".split()))  # all on the last line


if __name__ == "__main__":
    _main(Path(sys.argv[1]), this_processor="--this-processor" in sys.argv)
