"""Makes kernels ready to call."""

import ctypes
import functools
import os
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any

from fastbp._kernels.linking import store
from fastbp._kernels.linking.store import KernelRef, Recipe
from fastbp._kernels.machine.processor import load

_C_TYPES = {"float64": ctypes.c_double, "none": None}  # any other is passed as an integer

_addresses: dict[Recipe, int] = {}
# Re-entrant, since under gevent starting the helper is a fork, by the thread that holds this.
_lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    # A child forked in the middle of a compile would inherit locks that nobody releases.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )

_index = functools.cache(store.read_index)


def _find_code(names: Sequence[KernelRef]) -> tuple[list[Recipe], dict[Recipe, bytes]]:
    """Return the recipes of some kernels, and the code that has yet to be loaded, callees first."""
    # Once the kernels are imported they may have been changed, which only their digests show.
    by_index = "fastbp._kernels.machine.compiler" not in sys.modules
    labels = [store.label(name) for name in names]
    if by_index and all(label in _index() for label in labels):
        recipes = [_index()[label] for label in labels]
        needed = [each for each in store.with_callees(recipes) if each not in _addresses]
        codes = {each: code for each in needed if (code := store.read(each.key))}
        if len(codes) == len(needed):
            return recipes, codes
    from fastbp._kernels.linking.compiling import from_declarations

    return from_declarations(names, _addresses, needs_index=by_index and not _index())


def _link(names: Sequence[KernelRef]) -> list[Recipe]:
    with _lock:
        recipes, codes = _find_code(names)
        for recipe, code in codes.items():
            callees = {symbol: _addresses[callee] for symbol, callee in recipe.callees.items()}
            _addresses[recipe] = load(code, callees)
    return recipes


def link(*names: KernelRef) -> list[int]:
    """Load or compile some kernels and all that they call, and return their addresses."""
    return [_addresses[recipe] for recipe in _link(names)]


@functools.cache
def entry(name: KernelRef) -> Callable[..., Any]:
    """Return a kernel as a function of numbers and addresses, which runs without the GIL."""
    (recipe,) = _link([name])
    types: list[Any] = [_C_TYPES.get(kind, ctypes.c_int64) for kind in recipe.types]
    return ctypes.CFUNCTYPE(*types)(_addresses[recipe])
