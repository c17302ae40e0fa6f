"""Makes kernels ready to call: from the cache if they are there, and else on two cores."""

import ctypes
import dis
import functools
import gc
import importlib
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
from numba import types

from fastbp._host import usable_cores
from fastbp._kernels.machine import shortcuts
from fastbp._kernels.machine.compiler import build, sources

_NOTICE = (
    "fastbp: compiling kernels for this processor; this takes a few seconds, "
    "and is cached for later runs if a folder is writable"
)
_noticed: list[bool] = []
# A helper process takes as long to start as this many kernels take to compile.
_WORTH_A_HELPER = 12
# Compiling fewer kernels than this is announced only on a terminal.
_WORTH_A_NOTICE = 30

_linked: dict[str, tuple[int, Any]] = {}
# Re-entrant, since under gevent starting the helper is a fork, by the thread that holds this.
_lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    # A child forked in the middle of a compile would inherit locks that nobody releases.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


def find(name: str) -> Any:
    """The kernel of a name such as "jobs.regressions.run_job"."""
    module, _, function = name.rpartition(".")
    return getattr(importlib.import_module(f"fastbp._kernels.{module}"), function)


@functools.cache
def _globals_used(function: Any) -> list[Any]:
    names = (step.argval for step in dis.get_instructions(function) if step.opname == "LOAD_GLOBAL")
    return [function.__globals__.get(name) for name in dict.fromkeys(names)]


def _add_with_callees(declared: Any, found: dict[str, Any]) -> None:
    function = sources[declared.symbol]
    for callee in _globals_used(function):
        if isinstance(callee, types.ExternalFunction) and callee.symbol not in found:
            _add_with_callees(callee, found)
    found[declared.symbol] = declared


def _callees_first(names: tuple[str, ...]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name in names:
        _add_with_callees(find(name), found)
    return found


def _fill_cache(names: tuple[str, ...], symbols: list[str]) -> None:
    """In a helper process: compile from the far end of the list, to meet the caller halfway."""
    gc.disable()
    needed = _callees_first(names)
    for symbol in needed:
        llvm.add_symbol(symbol, 1)  # nothing runs here, and a cache file holds no address
    for symbol in reversed(symbols):
        if build(needed[symbol]).cache_hits:
            return


def _start_helper(names: tuple[str, ...], symbols: list[str]) -> subprocess.Popen[bytes] | None:
    """Numba compiles on one core. If the helper cannot run, the caller just does it all."""
    if usable_cores() < 2 or not Path(sys.executable or "").name.startswith("python"):
        return None
    code = (
        f"import sys; sys.path[:] = {[str(entry) for entry in sys.path]!r}; "
        f"from {__name__} import _fill_cache; _fill_cache{names, symbols}"
    )
    silent = subprocess.DEVNULL
    try:
        return subprocess.Popen([sys.executable, "-c", code], 0, None, silent, silent, silent)
    except (OSError, TypeError):  # gevent starts processes only from its main thread
        return None


def _announce(count: int) -> None:
    watched = bool(getattr(sys.stderr, "isatty", bool)())
    if sys.stderr is not None and not _noticed and (watched or count >= _WORTH_A_NOTICE):
        _noticed.append(True)
        print(_NOTICE, file=sys.stderr, flush=True)


def _load_cached(declared: Any) -> bool:
    found = shortcuts.load_cached(sources[declared.symbol], declared.sig)
    if found is not None:
        _register(declared, *found)
    return found is not None


def _register(declared: Any, address: int, owner: Any) -> None:
    llvm.add_symbol(declared.symbol, address)
    _linked[declared.symbol] = address, owner


def _link(names: tuple[str, ...]) -> None:
    missing = [kernel for kernel in _callees_first(names).values() if kernel.symbol not in _linked]
    while missing and _load_cached(missing[0]):
        del missing[0]
    files = {kernel.symbol: shortcuts.cache_files(sources[kernel.symbol]) for kernel in missing}
    if cold := [symbol for symbol, found in files.items() if not found]:
        _announce(len(cold))
    cacheable = [symbol for symbol in cold if files[symbol] is not None]
    helper = _start_helper(names, cacheable) if len(cacheable) > _WORTH_A_HELPER else None
    try:
        for declared in missing:
            if not _load_cached(declared):
                compiled = build(declared)
                _register(declared, compiled.address, compiled)
    finally:
        if helper is not None:
            helper.kill()
            helper.wait()


def link(*names: str) -> list[int]:
    """The addresses of some kernels, after loading or compiling them and all that they call."""
    with _lock, shortcuts.compiler_lock():
        # Numba makes so many objects that collections would take a fifth of the time.
        collecting = gc.isenabled()
        gc.disable()
        try:
            _link(names)
        finally:
            if collecting:
                gc.enable()
    return [_linked[find(name).symbol][0] for name in names]


def as_python(name: str) -> Callable[..., Any]:
    """A kernel as a function of numbers and addresses, which runs without the GIL."""
    kinds: dict[Any, Any] = {types.float64: ctypes.c_double, types.void: None}
    signature = find(name).sig
    parts = (signature.return_type, *signature.args)
    prototype = ctypes.CFUNCTYPE(*(kinds.get(kind, ctypes.c_int64) for kind in parts))
    return prototype(*link(name))
