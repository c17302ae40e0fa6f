"""Compiles, caches and links the kernels. Every JIT flag is here.

Numba optimises a callee again inside each of its callers. To compile everything once, a kernel
is a C function of its own, and kernels call each other by symbol. The signature comes from the
annotations, so there is one version of a kernel for every shape and memory order.
"""

import ctypes
import gc
import hashlib
import importlib
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba.core import caching, compiler, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from fastbp._kernels.layout import Floats
from fastbp._kernels.pointers import numba_type

# Passes for language features that no kernel uses. They would take a third of the compile time.
_UNUSED_PASSES = {
    "DeadBranchPrune",
    "FindLiterallyCalls",
    "GenericRewrites",
    "InlineClosureLikes",
    "InlineInlinables",
    "InlineOverloads",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "NopythonRewrites",
    "RewriteDynamicRaises",
    "RewriteSemanticConstants",
    "WithLifting",
}


class _Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [step for step in manager.passes if step[0].__name__ not in _UNUSED_PASSES]
        manager.finalize()
        return [manager]


# No fastmath: it would delete the NaN checks and reorder sums.
_FLAGS = {"error_model": "numpy", "_nrt": False, "pipeline_class": _Pipeline}

_NOTICE = (
    "fastbp: compiling kernels for this processor; this takes a few seconds, "
    "and is cached for later runs if a folder is writable"
)
_noticed: list[bool] = []
# A helper process takes as long to start as this many kernels take to compile.
_WORTH_A_HELPER = 15

_Function = TypeVar("_Function", bound=Callable[..., Any])
_sources: dict[str, Any] = {}
_compiled: dict[str, tuple[int, Any]] = {}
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
    target = cpu_target.target_context.codegen().magic_tuple()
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


def _is_cached(declared: Any) -> bool:
    function = _sources[declared.symbol]
    try:
        folder = Path(caching.FunctionCache(function).cache_path)
    except RuntimeError:  # no folder is writable
        return False
    return any(folder.glob(f"*{function.__qualname__}*.nbc"))


def _compile(declared: Any, cache: bool) -> Any:
    return numba.cfunc(declared.sig, cache=cache, **_FLAGS)(_sources[declared.symbol])


def _load(declared: Any) -> tuple[int, Any] | None:
    """A cached kernel's address, and the owner of its code; None if it must go through Numba.

    Numba's own loading first imports all that a compile needs, SciPy too, for half a second.
    """
    try:
        cache = caching.FunctionCache(_sources[declared.symbol])
        found = cache._load_overload(declared.sig, cpu_target.target_context)
        return found.library.get_pointer_to_function(found.fndesc.llvm_cfunc_wrapper_name), found
    except Exception:
        return None


def _build(declared: Any) -> tuple[int, Any]:
    try:
        compiled = _compile(declared, cache=True)
    except Exception:
        # No writable folder, a full disk or a damaged file. A real error comes back here.
        compiled = _compile(declared, cache=False)
    return compiled.address, compiled


def _callees_first(declared: Any, found: dict[str, Any]) -> dict[str, Any]:
    """Add a kernel to `found`, by symbol, after all that it calls."""
    function = _sources[declared.symbol]
    for callee in map(function.__globals__.get, function.__code__.co_names):
        if isinstance(callee, types.ExternalFunction) and callee.symbol not in found:
            _callees_first(callee, found)
    found[declared.symbol] = declared
    return found


def _fill_cache(module: str, name: str) -> None:
    """In a helper process: compile from the far end of the list, to meet the caller halfway."""
    gc.disable()
    needed = _callees_first(getattr(importlib.import_module(module), name), {})
    for symbol in needed:
        llvm.add_symbol(symbol, 1)  # nothing runs here, and a cache file holds no address
    for declared in reversed(needed.values()):
        if _compile(declared, cache=True).cache_hits:
            return


def _start_helper(declared: Any) -> subprocess.Popen[bytes] | None:
    """Numba compiles on one core. If the helper cannot run, the caller just does it all."""
    if (os.cpu_count() or 1) < 2 or not Path(sys.executable or "").name.startswith("python"):
        return None
    function = _sources[declared.symbol]
    code = (
        f"import sys; sys.path[:] = {[str(entry) for entry in sys.path]!r}; "
        f"from {__name__} import _fill_cache; _fill_cache{function.__module__, function.__name__}"
    )
    silent = subprocess.DEVNULL
    try:
        return subprocess.Popen([sys.executable, "-c", code], 0, None, silent, silent, silent)
    except OSError:
        return None


def _link(declared: Any) -> None:
    missing = [k for symbol, k in _callees_first(declared, {}).items() if symbol not in _compiled]
    cold = bool(missing) and not _is_cached(declared)
    if cold and sys.stderr is not None and not _noticed:
        _noticed.append(True)
        print(_NOTICE, file=sys.stderr, flush=True)
    helper = _start_helper(declared) if cold and len(missing) > _WORTH_A_HELPER else None
    try:
        for needed in missing:
            found = _load(needed) or _build(needed)
            llvm.add_symbol(needed.symbol, found[0])
            _compiled[needed.symbol] = found
    finally:
        if helper is not None:
            helper.kill()
            helper.wait()


def link(declared: Any) -> int:
    """The address of a kernel, after loading or compiling it and all that it calls."""
    with _lock, global_compiler_lock:
        # Numba makes so many objects that collections would take a fifth of the time.
        collecting = gc.isenabled()
        gc.disable()
        try:
            _link(declared)
        finally:
            if collecting:
                gc.enable()
    return _compiled[declared.symbol][0]


def as_python(declared: Any) -> Callable[..., Any]:
    """A kernel as a function of numbers and addresses, which runs without the GIL."""
    kinds: dict[Any, Any] = {types.float64: ctypes.c_double, types.void: None}
    signature = (declared.sig.return_type, *declared.sig.args)
    prototype = ctypes.CFUNCTYPE(*(kinds.get(kind, ctypes.c_int64) for kind in signature))
    return prototype(link(declared))


def assembly(declared: Any) -> str:
    """The machine code of one kernel, as text."""
    link(declared)
    return str(_compile(declared, cache=False)._library.get_asm_str())
