"""Compiles, caches and links the kernels. Every JIT flag is here.

Numba optimises a callee again inside each of its callers. To compile everything once, a kernel
is a C function of its own, and kernels call each other by symbol. The signature comes from the
annotations, so there is one version of a kernel for every shape and memory order.
"""

import ctypes
import hashlib
import os
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba.core import event, types

from fastbp._kernels.layout import Floats
from fastbp._kernels.pointers import numba_type

# No fastmath: it would delete the NaN checks and reorder sums.
_FLAGS = {"error_model": "numpy", "_nrt": False}

_Function = TypeVar("_Function", bound=Callable[..., Any])
_sources: dict[str, Any] = {}
_compiled: dict[str, Any] = {}
_lock = threading.Lock()
if hasattr(os, "register_at_fork"):
    # A child forked in the middle of a compile would inherit locks that nobody releases.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


def _fingerprint() -> str:
    """Names the cache files, since Numba misses edits to a callee in another file.

    The processor is in it so that a cache index only ever has one entry: processes that race
    to write it then write the same thing.
    """
    digest = hashlib.sha256()
    folder = Path(__file__).parent
    for path in [*sorted(folder.glob("*.py")), folder.parent / "_status.py"]:
        digest.update(path.read_bytes())
    target = numba.core.registry.cpu_target.target_context.codegen().magic_tuple()
    digest.update(repr((numba.__version__, target)).encode())
    return digest.hexdigest()[:10]


_FINGERPRINT = _fingerprint()


def kernel(function: _Function) -> _Function:
    """Declare a kernel. Nothing is compiled until `link` needs it."""
    kinds = {name: numba_type(kind) for name, kind in function.__annotations__.items()}
    signature = kinds.pop("return")(*kinds.values())
    function.__qualname__ = f"{function.__name__}_{_FINGERPRINT}"
    symbol = f"{function.__module__}.{function.__qualname__}"
    _sources[symbol] = function
    return cast(_Function, types.ExternalFunction(symbol, signature))


def specialise(template: _Function, suffix: str, floats: Any, **names: Any) -> _Function:
    """A kernel from a template, with `floats` for its `Floats` and `names` for its globals.

    A closure would do the same, but Numba cannot find one in its cache.
    """
    function = FunctionType(
        template.__code__, template.__globals__ | names, template.__name__ + suffix
    )
    function.__annotations__ = {
        name: floats if kind is Floats else kind for name, kind in template.__annotations__.items()
    }
    return cast(_Function, kernel(function))


class _Notice(event.Listener):
    """Says why the call waits, if anything has to be compiled."""

    said = False

    def on_start(self, _: Any) -> None:
        if not self.said and sys.stderr is not None:
            self.said = True
            print(
                "fastbp: compiling kernels for this processor; this takes a few seconds "
                "and is cached where a folder is writable",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, _: Any) -> None:
        pass


_notice = _Notice()


def _compile(declared: Any, cache: bool) -> Any:
    return numba.cfunc(declared.sig, cache=cache, **_FLAGS)(_sources[declared.symbol])


def _link(declared: Any) -> None:
    if declared.symbol in _compiled:
        return
    function = _sources[declared.symbol]
    for callee in map(function.__globals__.get, function.__code__.co_names):
        if isinstance(callee, types.ExternalFunction):
            _link(callee)
    try:
        compiled = _compile(declared, cache=True)
    except Exception:
        # No writable folder, a full disk or a damaged file. A real error comes back here.
        compiled = _compile(declared, cache=False)
    llvm.add_symbol(declared.symbol, compiled.address)
    _compiled[declared.symbol] = compiled


def link(declared: Any) -> int:
    """The address of a kernel, after loading or compiling it and all that it calls."""
    with _lock, event.install_listener("numba:run_pass", _notice):
        _link(declared)
    return int(_compiled[declared.symbol].address)


def as_python(declared: Any) -> Callable[..., Any]:
    """A kernel as a function of numbers and addresses, which runs without the GIL."""
    kinds = {types.float64: ctypes.c_double, types.void: None}
    signature = (declared.sig.return_type, *declared.sig.args)
    prototype = ctypes.CFUNCTYPE(*(kinds.get(kind, ctypes.c_int64) for kind in signature))
    return prototype(link(declared))


def assembly(declared: Any) -> str:
    """The machine code of one kernel, as text."""
    link(declared)
    return str(_compile(declared, cache=False)._library.get_asm_str())
