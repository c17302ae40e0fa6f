"""Compiles what is not stored: on first use, and when the package is built."""

import gc
import sys
from collections.abc import Container, Sequence

from fastbp._kernels.linking import cache, store
from fastbp._kernels.linking.helper import Helper
from fastbp._kernels.linking.store import KernelRef, Recipe

_NOTICE = (
    "fastbp: compiling kernels for this processor; this takes a few seconds, "
    "and is cached for later runs if a folder is writable"
)
_noticed: list[bool] = []
# A helper process takes as long to start as this many kernels take to compile.
_WORTH_A_HELPER = 12
# Compiling fewer kernels than this is announced only on a terminal.
_WORTH_A_NOTICE = 30


def _announce(count: int) -> None:
    on_terminal = bool(getattr(sys.stderr, "isatty", bool)())
    if sys.stderr is not None and not _noticed and (on_terminal or count >= _WORTH_A_NOTICE):
        _noticed.append(True)
        failure = store.read_shipped(store.FAILURE).decode(errors="replace")
        print(f"{_NOTICE}. {failure}" if failure else _NOTICE, file=sys.stderr, flush=True)


def from_declarations(
    names: Sequence[KernelRef], loaded: Container[Recipe] = (), needs_index: bool = False
) -> tuple[list[Recipe], dict[Recipe, bytes]]:
    """Return the recipes of some kernels, and the code that they need and that is not `loaded`.

    With `needs_index`, a helper process also writes the index, so that later runs need no Numba.
    """
    labels = [store.label(name) for name in names]
    helper = Helper(labels) if needs_index else None  # first, to import Numba side by side
    # Numba makes so many objects that collections would take a fifth of the time.
    collecting = gc.isenabled()
    gc.disable()
    try:
        from fastbp._kernels.linking import declarations

        recipes = [declarations.recipe(name) for name in names]
        needed = [each for each in store.with_callees(recipes) if each not in loaded]
        missing = {each.key for each in needed if each.key and not store.read(each.key)}
        if missing:
            _announce(len(missing))
            cache.prune()
        if helper is None and len(missing) > _WORTH_A_HELPER:
            helper = Helper(labels)
        codes = {
            each: store.read(each.key) or declarations.compile_and_cache(each) for each in needed
        }
        if helper and needs_index:
            helper.await_index()
        return recipes, codes
    finally:
        if helper:
            helper.stop()
        if collecting:
            gc.enable()
