"""Makes kernels ready to call: from the cache if they are there, and else on two cores."""

import ctypes
import gc
import importlib
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from numba import types

from fastbp._host import usable_cores
from fastbp._kernels.machine import cache
from fastbp._kernels.machine.compiler import Kernel, object_code, symbol
from fastbp._kernels.machine.digests import digest
from fastbp._kernels.machine.processor import load

_NOTICE = (
    "fastbp: compiling kernels for this processor; this takes a few seconds, "
    "and is cached for later runs if a folder is writable"
)
_noticed: list[bool] = []
# A helper process takes as long to start as this many kernels take to compile.
_WORTH_A_HELPER = 12
# Compiling fewer kernels than this is announced only on a terminal.
_WORTH_A_NOTICE = 30

_addresses: dict[Kernel, int] = {}
# Re-entrant, since under gevent starting the helper is a fork, by the thread that holds this.
_lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    # A child forked in the middle of a compile would inherit locks that nobody releases.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


def find(name: Any) -> Any:
    """The kernel of a name such as "jobs.regressions.run_job". A kernel stands for itself."""
    if isinstance(name, Kernel):
        return name
    module, _, function = name.rpartition(".")
    return getattr(importlib.import_module(f"fastbp._kernels.{module}"), function)


def _add_with_callees(declared: Kernel, found: dict[Kernel, str | None]) -> None:
    if declared not in found and declared not in _addresses:
        for callee in declared.callees().values():
            _add_with_callees(callee, found)
        found[declared] = digest(declared)


def _unlinked(wanted: Iterable[Any]) -> dict[Kernel, str | None]:
    """The digest of each kernel that has yet to be loaded, callees first."""
    found: dict[Kernel, str | None] = {}
    for name in wanted:
        _add_with_callees(find(name), found)
    return found


def _fill_cache(names: list[str], keys: list[str]) -> None:
    """In a helper process: compile from the far end of the list, to meet the caller halfway."""
    gc.disable()
    kernels = {key: declared for declared, key in _unlinked(names).items()}
    for key in reversed(keys):
        if key in kernels:
            if cache.read(key):
                return
            cache.write(key, object_code(kernels[key]))


def _start_helper(names: list[str], keys: list[str]) -> subprocess.Popen[bytes] | None:
    """Numba compiles on one core. If the helper cannot run, the caller just does it all."""
    if usable_cores() < 2 or not Path(sys.executable or "").name.startswith("python"):
        return None
    code = (
        f"import sys; sys.path[:] = {[str(entry) for entry in sys.path]!r}; "
        f"from {__name__} import _fill_cache; _fill_cache{names, keys}"
    )
    # Isolated, so that it runs nothing from the environment that this process was told to ignore.
    command = [sys.executable, "-I", "-S", "-B", "-c", code]
    silent = subprocess.DEVNULL
    try:
        return subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent)
    except (OSError, TypeError):  # gevent starts processes only from its main thread
        return None


def _announce(count: int) -> None:
    watched = bool(getattr(sys.stderr, "isatty", bool)())
    if sys.stderr is not None and not _noticed and (watched or count >= _WORTH_A_NOTICE):
        _noticed.append(True)
        print(_NOTICE, file=sys.stderr, flush=True)


def _load(declared: Kernel, key: str | None) -> None:
    code = cache.read(key) if key else None
    if code is None:
        code = object_code(declared)
        if key:
            cache.write(key, code)
    callees = {symbol(name): _addresses[callee] for name, callee in declared.callees().items()}
    _addresses[declared] = load(code, callees)


def _link(wanted: tuple[Any, ...]) -> None:
    missing = _unlinked(wanted)
    cold = [key for key in dict.fromkeys(missing.values()) if key and not cache.read(key)]
    helper = None
    if cold:
        _announce(len(cold))
        cache.prune()
    if len(cold) > _WORTH_A_HELPER and cache.writable_folder():
        helper = _start_helper([name for name in wanted if isinstance(name, str)], cold)
    try:
        for declared, key in missing.items():
            _load(declared, key)
    finally:
        if helper is not None:
            helper.kill()
            helper.wait()


def link(*wanted: Any) -> list[int]:
    """The addresses of some kernels, after loading or compiling them and all that they call.

    Each is given by its name, or as it was declared.
    """
    with _lock:
        # Numba makes so many objects that collections would take a fifth of the time.
        collecting = gc.isenabled()
        gc.disable()
        try:
            _link(wanted)
        finally:
            if collecting:
                gc.enable()
    return [_addresses[find(name)] for name in wanted]


def as_python(name: Any) -> Callable[..., Any]:
    """A kernel as a function of numbers and addresses, which runs without the GIL."""
    kinds: dict[Any, Any] = {types.float64: ctypes.c_double, types.void: None}
    signature = find(name).signature
    parts = (signature.return_type, *signature.args)
    prototype = ctypes.CFUNCTYPE(*(kinds.get(kind, ctypes.c_int64) for kind in parts))
    return prototype(*link(name))
