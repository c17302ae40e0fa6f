"""Names a kernel's machine code by all that goes into it, so that stale code is never found.

That is the kernel's bytecode, the constants, formulas and structures that it reaches, the
signatures of its callees, this folder's sources, the libraries' versions and the processor.
"""

import dis
import functools
import hashlib
import io
import os
import pickle
import sys
from enum import Enum
from importlib import resources
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

from fastbp._kernels.machine.compiler import Kernel, global_names, instructions
from fastbp._kernels.machine.processor import ARCHITECTURE, processor
from fastbp._kernels.machine.structs import Inline, Struct, declarations_of

_MACHINE = __name__.rpartition(".")[0]
_LIBRARIES = {*sys.stdlib_module_names, "llvmlite", "numba", "numpy"}
# From Python 3.14 a class holds a function that computes its annotations. No kernel calls it, and
# it encloses the whole namespace of the class, which cannot be pickled.
_LAZY_ANNOTATIONS = "__annotate__", "__annotate_func__"


def _toolchain() -> bytes:
    """Hash what all kernels depend on: the libraries, the processor and this folder's sources."""
    versions = [sys.version, llvmlite.__version__, numba.__version__, np.__version__]
    target = [sys.platform, ARCHITECTURE, processor(), numba.config.USING_SVML]
    found = hashlib.sha256(repr((versions, target)).encode())
    if getattr(sys, "frozen", False):  # the sources are inside the program
        program = os.stat(sys.executable)
        found.update(repr((program.st_size, program.st_mtime_ns)).encode())
        return found.digest()
    # Through `resources`, since the package may lie in a zip file.
    for entry in sorted(resources.files(_MACHINE).iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith((".py", ".pyc")):
            found.update(entry.read_bytes())
    return found.digest()


_TOOLCHAIN = _toolchain()


def _in_toolchain(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES or module.startswith(_MACHINE)


def _names(code: CodeType) -> list[str]:
    """Return the names of the globals and the attributes that some code mentions."""
    return [step.argval for step in instructions(code) if step.opcode in dis.hasname]


def _as_read_by(code: CodeType, value: object) -> object:
    """Return what the code can read of a global: of a module, only the attributes it names."""
    if not isinstance(value, ModuleType):
        return value
    if _in_toolchain(value.__name__):
        return value.__name__
    names = [name for name in _names(code) if hasattr(value, name)]
    return {name: _as_read_by(code, getattr(value, name)) for name in names}


def _function_parts(function: FunctionType, with_globals: bool) -> list[object]:
    code = function.__code__
    scope = function.__globals__
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    parts: list[object] = [
        code,
        enclosed,
        function.__defaults__,
        function.__kwdefaults__,
        vars(function),
    ]
    if with_globals:  # the toolchain's own are covered by its sources and versions
        if any(step.opname == "IMPORT_NAME" for step in instructions(code)):
            raise TypeError(f"what {function} imports is not known until it runs")
        names = [name for name in global_names(code) if name in scope]
        parts.append({name: _as_read_by(code, scope[name]) for name in names})
    return parts


@functools.cache
def _layout(structure: type[Struct]) -> str:
    fields = [getattr(structure, name) for name in structure.__annotations__]
    inline = [isinstance(declared, Inline) for declared in declarations_of(structure).values()]
    places = [(field.offset, field.size) for field in fields]
    return _hash([structure.__annotations__, places, inline])


def _class_parts(cls: type) -> list[object]:
    if issubclass(cls, Struct):
        return [_layout(cls)]
    if issubclass(cls, Enum):
        return [dict(cls.__members__)]
    own = {
        name: member
        for name, member in vars(cls).items()
        if name not in _LAZY_ANNOTATIONS and (callable(member) or not name.startswith("__"))
    }
    return [own, cls.__bases__]


class _Describer(pickle.Pickler):
    """Writes out the contents of functions and classes, where pickle would write their names."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.fast = True  # or else the bytes would depend on which equal values are one object
        self.seen: dict[object, int] = {}

    def reducer_override(self, value: object) -> Any:
        parts = self.parts(value)
        return NotImplemented if parts is None else (list, (parts,))

    def parts(self, value: object) -> list[object] | None:
        """Return what stands for a value in the digest, or None to pickle it in the usual way."""
        if isinstance(value, Kernel):
            return [value.function.__annotations__]
        if isinstance(value, CodeType):  # without line numbers, so that moving it changes nothing
            names = value.co_names, value.co_varnames, value.co_freevars
            return [value.co_code, value.co_consts, value.co_argcount, names]
        if isinstance(value, numba.types.Type):  # without its serial number, which varies
            return [type(value), value.key]
        if isinstance(value, Enum):
            return [value.value]
        if isinstance(value, property):
            return [value.fget]
        if not isinstance(value, FunctionType | type):
            if hasattr(value, "__wrapped__"):  # an intrinsic, or a function with a cache
                return [value.__wrapped__, getattr(value, "targetoptions", None)]
            return None
        if isinstance(value, type) and _in_toolchain(value.__module__):
            return None
        if value in self.seen:
            return [self.seen[value]]
        self.seen[value] = len(self.seen)
        if isinstance(value, FunctionType):
            home = value.__globals__.get("__name__", "")
            return [home, _function_parts(value, with_globals=not _in_toolchain(home))]
        return _class_parts(value)


def _hash(value: object) -> str:
    _Describer(file := io.BytesIO()).dump(value)
    return hashlib.sha256(file.getvalue()).hexdigest()[:32]


def digest_or_raise(declared: Kernel) -> str:
    """Return the kernel's digest, or raise the error that says what cannot be described."""
    return _hash([_TOOLCHAIN, declared, _function_parts(declared.function, with_globals=True)])


def digest(declared: Kernel) -> str | None:
    """Return None if the kernel reaches something that cannot be described, and so not cached."""
    try:
        return digest_or_raise(declared)
    except Exception:
        return None
