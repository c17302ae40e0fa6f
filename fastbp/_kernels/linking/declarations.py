"""Recipes and code from the kernels themselves. Importing this imports Numba."""

import importlib
import pickle
from collections.abc import Iterable
from typing import Any

import numba

from fastbp._kernels import sources, table
from fastbp._kernels.linking import cache
from fastbp._kernels.linking.store import Recipe, label, with_callees
from fastbp._kernels.machine.compiler import Kernel, object_code, symbol
from fastbp._kernels.machine.digests import digest, digest_or_raise

_recipes: dict[Kernel, Recipe] = {}
_kernels: dict[Recipe, Kernel] = {}


def find(name: Any) -> Any:
    """The kernel of a name such as "jobs.regressions.run_job". A kernel stands for itself."""
    if isinstance(name, Kernel):
        return name
    if isinstance(name, table.Made):
        return find(name.function)(*name.arguments)
    module, _, function = name.rpartition(".")
    return getattr(importlib.import_module(f"fastbp._kernels.{module}"), function)


def recipe(name: Any) -> Recipe:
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
    """Only for a fresh process, in which nothing can have changed a kernel since its import.

    None if the sources are not as they were, or the code may call a library that Numba loads.
    """
    index = {label(name): recipe(name) for name in table.every_kernel()}
    unchanged = sources.AT_IMPORT is not None and sources.fingerprint() == sources.AT_IMPORT
    return pickle.dumps(index, protocol=5) if unchanged and not numba.config.USING_SVML else None
