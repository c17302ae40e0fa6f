"""The two sources of machine code: what was compiled with the package, and the cache."""

import dataclasses
import functools
import hashlib
import pickle
import sys
from collections.abc import Callable, Iterable
from types import FunctionType

from fastbp._kernels import sources
from fastbp._kernels.linking import cache
from fastbp._kernels.machine.processor import ARCHITECTURE, processor
from fastbp._kernels.statistics import catalogue
from fastbp._kernels.table import Name

# Where a wheel keeps its kernels, in a file for each processor, and the reason for any it lacks.
SHIPPED = "_compiled"
FAILURE = "failure.txt"


@dataclasses.dataclass(eq=False)
class Recipe:
    """All that it takes to load a kernel and call it."""

    key: str | None  # its digest; None if it has none, and so cannot be stored
    types: tuple[str, ...]  # of its result, and then its arguments
    callees: dict[str, "Recipe"]  # by symbol


# The recipe of each kernel of `table.py`, by its label.
Index = dict[str, Recipe]
# A kernel, by its name in `table.py` or as it was declared.
KernelRef = Name | Callable[..., object]


def with_callees(recipes: Iterable[Recipe]) -> list[Recipe]:
    """Return some recipes and all that they call, callees first."""
    found: dict[Recipe, None] = {}

    def add(recipe: Recipe) -> None:
        if recipe not in found:
            for callee in recipe.callees.values():
                add(callee)
            found[recipe] = None

    for recipe in recipes:
        add(recipe)
    return list(found)


def _plain(value: object) -> object:
    if isinstance(value, FunctionType):  # its line will do, since the stamp covers the sources
        return value.__module__, value.__qualname__, value.__code__.co_firstlineno
    if dataclasses.is_dataclass(value):
        return _plain(list(vars(value).values()))
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    return getattr(value, "__qualname__", value)


def label(value: object) -> str:
    """Return text that stands for a kernel's name, or for the catalogue, in any process."""
    return value if isinstance(value, str) else repr(_plain(value))


@functools.cache
def stamp() -> str:
    """Return the name of the index, which is a hash of all that its kernels depend on.

    A program that has added to the catalogue has another stamp, and so finds no index. The
    versions of Numba and llvmlite are left out, since any of them can load plain machine code.
    """
    declared = label([catalogue.VARIANTS, catalogue.Z_KINDS])
    target = sys.platform, ARCHITECTURE, processor()
    return hashlib.sha256(repr((sources.AT_IMPORT, declared, target)).encode()).hexdigest()[:32]


def read_shipped(name: str) -> bytes:
    try:
        return bytes((sources.package_folder() / SHIPPED / name).read_bytes())
    except OSError:
        return b""


def shipped_name() -> str:
    """Return the name of the wheel's file of kernels for this processor.

    It does not depend on the stamp, so after an edit the kernels that are unchanged still serve.
    """
    name, features = processor()
    return f"{name}.{hashlib.sha256(features.encode()).hexdigest()[:8]}.kernels"


def pack(contents: dict[str, bytes]) -> bytes:
    """Return the contents of the file that `_shipped` reads."""
    return cache.seal(shipped_name(), pickle.dumps(contents, protocol=5))


@functools.cache
def _shipped() -> dict[str, bytes]:
    contents = cache.unseal(shipped_name(), read_shipped(shipped_name()))
    return pickle.loads(contents) if contents else {}


def read(key: str | None) -> bytes | None:
    return (_shipped().get(key) or cache.read(key)) if key else None


def read_index() -> Index:
    """Return the index, which is empty if none is stored for these sources and this processor."""
    stored = read(stamp())
    return pickle.loads(stored) if stored else {}
