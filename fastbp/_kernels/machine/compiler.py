"""Declares kernels, and compiles them one at a time.

Numba optimises a callee again inside each of its callers. To compile everything once, a kernel
is a C function of its own, and kernels call each other by symbol. The signature comes from the
annotations, so there is one version of a kernel for every shape and memory order.
"""

import contextlib
import hashlib
from collections.abc import Callable, Iterator
from importlib import resources
from types import FunctionType
from typing import Annotated, Any, TypeVar, cast

import numba
from numba import types

from fastbp._kernels.machine import shortcuts
from fastbp._kernels.machine.pointers import numba_type
from fastbp._kernels.machine.structs import marks

_Function = TypeVar("_Function", bound=Callable[..., Any])

# The Python function of each kernel, by symbol.
sources: dict[str, Any] = {}


def _contents(folder: Any) -> Iterator[bytes]:
    """Through `resources`, since the package may lie in a zip file."""
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith((".py", ".pyc")):
            yield entry.read_bytes()
        elif entry.name != "__pycache__" and entry.is_dir():
            yield from _contents(entry)


def _fingerprint() -> str:
    """Names the cache files, since Numba misses edits to a callee in another file.

    The processor is in it so that a cache index only ever has one entry: processes that race
    to write it then write the same thing.
    """
    digest = hashlib.sha256(b"".join(_contents(resources.files("fastbp._kernels"))))
    digest.update(repr((numba.__version__, shortcuts.processor())).encode())
    return digest.hexdigest()[:10]


_FINGERPRINT = _fingerprint()


def kernel(function: _Function) -> _Function:
    """Declare a kernel. Nothing is compiled until `link` needs it."""
    kinds = {name: numba_type(kind) for name, kind in function.__annotations__.items()}
    signature = kinds.pop("return")(*kinds.values())
    function.__qualname__ = f"{function.__name__}_{_FINGERPRINT}"
    symbol = f"{function.__module__}.{function.__qualname__}"
    sources[symbol] = function
    return cast(_Function, types.ExternalFunction(symbol, signature))


def specialise(template: _Function, suffix: str, element: str = "", **names: Any) -> _Function:
    """A kernel from a template, with `element` in its `Floats`.

    Each of `names` replaces a global, or the annotation of a parameter.
    A closure would do the same, but Numba cannot find one in its cache.
    """
    function = FunctionType(
        template.__code__, template.__globals__ | names, f"{template.__name__}_{suffix}"
    )
    function.__annotations__ = dict(template.__annotations__)
    for name, kind in template.__annotations__.items():
        if name in names:
            function.__annotations__[name] = names[name]
        elif "template" in marks(kind):
            function.__annotations__[name] = Annotated[(Any, element, *marks(kind)[1:])]
    return cast(_Function, kernel(function))


def _compile(declared: Any, cache: bool, **flags: Any) -> Any:
    # No fastmath: it would delete the NaN checks and reorder sums.
    decorate = numba.cfunc(declared.sig, cache=cache, error_model="numpy", **flags)
    return decorate(sources[declared.symbol])


def build(declared: Any) -> Any:
    """Compile a kernel, giving up the shortcuts and then the cache if they fail."""
    with contextlib.suppress(Exception):
        return _compile(declared, cache=True, **shortcuts.quick_flags())
    with contextlib.suppress(Exception):
        # A damaged file would fail in every later process too.
        for path in shortcuts.cache_files(sources[declared.symbol]) or []:
            path.unlink(missing_ok=True)
        return _compile(declared, cache=True)
    # No writable folder, or a full disk. An error in the kernel itself comes back last.
    with contextlib.suppress(Exception):
        return _compile(declared, cache=False, **shortcuts.quick_flags())
    return _compile(declared, cache=False)


def assembly(declared: Any) -> str:
    """The machine code of a linked kernel, as text."""
    return str(_compile(declared, cache=False, **shortcuts.quick_flags())._library.get_asm_str())
