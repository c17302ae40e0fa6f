"""Recipes and code from the kernels themselves. Importing this imports Numba."""

import importlib
import pickle
from collections.abc import Iterable
from typing import Any, cast

import numba

from fastbp._kernels import sources, table
from fastbp._kernels.linking import cache
from fastbp._kernels.linking.store import KernelRef, Recipe, label, with_callees
from fastbp._kernels.machine.compiler import Kernel, object_code, symbol
from fastbp._kernels.machine.digests import digest, digest_or_raise

_recipes: dict[Kernel, Recipe] = {}
_kernels: dict[Recipe, Kernel] = {}


def _imported(name: str) -> Any:
    module, _, attribute = name.rpartition(".")
    return getattr(importlib.import_module(f"fastbp._kernels.{module}"), attribute)


def find(name: KernelRef | Kernel) -> Kernel:
    """Return the kernel of a name such as "jobs.regressions.run_job", or a kernel itself."""
    if isinstance(name, table.Made):
        return _imported(name.function)(*name.arguments)
    if isinstance(name, str):
        return _imported(name)
    return cast(Kernel, name)  # `@kernel` shows type checkers the function that it was given


def recipe(name: KernelRef | Kernel) -> Recipe:
    declared = find(name)
    if declared not in _recipes:
        signature = declared.signature
        types = tuple(str(kind) for kind in (signature.return_type, *signature.args))
        callees = {symbol(name): recipe(callee) for name, callee in declared.callees().items()}
        _recipes[declared] = made = Recipe(digest(declared), types, callees)
        _kernels[made] = declared
    return _recipes[declared]


def require_digests(names: Iterable[table.Name]) -> None:
    """Raise an error that says why, if these kernels or any that they call cannot be stored."""
    for each in with_callees(map(recipe, names)):
        if each.key is None:
            declared = _kernels[each]
            try:
                digest_or_raise(declared)
            except Exception as error:
                raise RuntimeError(f"kernel {declared.name} has no digest: {error}") from error


def compile_and_cache(wanted: Recipe) -> bytes:
    code = object_code(_kernels[wanted])
    if wanted.key:
        cache.write(wanted.key, code)
    return code


def new_index() -> bytes | None:
    """Make the index. Call this only in a fresh process, where nothing has changed a kernel.

    Return None if the sources have been edited since their import, or if the code may call Intel's
    SVML library, which only Numba loads.
    """
    index = {label(name): recipe(name) for name in table.every_kernel()}
    unchanged = sources.AT_IMPORT is not None and sources.fingerprint() == sources.AT_IMPORT
    return pickle.dumps(index, protocol=5) if unchanged and not numba.config.USING_SVML else None
