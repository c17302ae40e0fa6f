"""Every use of Numba's inner workings that only saves time. Each has a way to do without."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numba


class Processor(NamedTuple):
    name: str
    features: str


def processor() -> Processor:
    """What Numba compiles for."""
    features = numba.config.CPU_FEATURES
    if features is None:
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    return Processor(numba.config.CPU_NAME or llvm.get_host_cpu_name(), features)


def quick_flags() -> dict[str, Any]:
    """Options for `numba.cfunc` that leave out what no kernel needs."""
    from fastbp._kernels.machine.pipeline import Pipeline

    return {"_nrt": False, "pipeline_class": Pipeline}


def compiler_lock() -> Any:
    try:
        from numba.core.compiler_lock import global_compiler_lock
    except ImportError:
        return contextlib.nullcontext()
    return global_compiler_lock


def cache_files(function: Callable[..., Any]) -> list[Path] | None:
    """A kernel's files in Numba's cache; None if it has no cache, or that cannot be told."""
    try:
        from numba.core.caching import FunctionCache

        return list(Path(FunctionCache(function).cache_path).glob(f"*.{function.__qualname__}-*"))
    except Exception:
        return None


def load_cached(function: Callable[..., Any], signature: Any) -> tuple[int, Any] | None:
    """A cached kernel's address, and the owner of its code; None if it must go through Numba.

    Numba's own loading first imports all that a compile needs, SciPy too, for half a second.
    """
    try:
        from numba.core.caching import FunctionCache
        from numba.core.registry import cpu_target

        found = FunctionCache(function)._load_overload(signature, cpu_target.target_context)
        return found.library.get_pointer_to_function(found.fndesc.llvm_cfunc_wrapper_name), found
    except Exception:
        return None
