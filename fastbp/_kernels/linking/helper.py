"""A second process, since Numba compiles on one core. Being fresh, it also writes the index."""

import contextlib
import gc
import subprocess
import sys
from pathlib import Path

from fastbp._host import usable_cores
from fastbp._kernels import table
from fastbp._kernels.linking import cache, store


def _help(labels: list[str]) -> None:
    """Write the index, and compile from the end of the list until the caller's work is met."""
    gc.disable()
    from fastbp._kernels.linking import declarations

    if not store.read_index() and (index := declarations.new_index()):
        cache.write(store.stamp(), index)
    print("indexed", flush=True)
    names = {store.label(name): name for name in table.every_kernel()}
    recipes = [declarations.recipe(names[label]) for label in labels if label in names]
    missing = {each.key: each for each in store.with_callees(recipes) if not store.read(each.key)}
    for key, recipe in reversed(missing.items()):
        if store.read(key):
            return
        declarations.compile_and_cache(recipe)


class Helper:
    """The second process. If it cannot be started, the caller compiles everything itself."""

    def __init__(self, labels: list[str]) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        is_python = Path(sys.executable or "").name.startswith("python")
        if usable_cores() < 2 or not is_python or not cache.writable_folder():
            return
        code = (
            f"import sys; sys.path[:] = {[str(entry) for entry in sys.path]!r}; "
            f"from {__name__} import _help; _help({labels})"
        )
        # Isolated, to run nothing from the environment that this process was told to ignore.
        command = [sys.executable, "-I", "-S", "-B", "-c", code]
        silent = subprocess.DEVNULL
        pipe = subprocess.PIPE
        # Under gevent, only the main thread may start a process.
        with contextlib.suppress(OSError, TypeError):
            self._process = subprocess.Popen(command, stdin=silent, stdout=pipe, stderr=silent)

    def await_index(self) -> None:
        if self._process and self._process.stdout:
            self._process.stdout.readline()

    def stop(self) -> None:
        if self._process:
            with self._process:
                self._process.kill()
