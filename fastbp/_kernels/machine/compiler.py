"""Declares kernels, and compiles them one at a time.

Numba optimises a callee again inside each of its callers. To compile everything once, a kernel
is a C function of its own, and kernels call each other by symbol. The signature comes from the
annotations, so there is one version of a kernel for every shape and memory order.
"""

import dis
import functools
import linecache
import re
import traceback
from collections.abc import Callable
from types import CodeType, FunctionType
from typing import Annotated, Any, TypeVar, cast

import llvmlite.binding as llvm
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fastbp._kernels.machine.internals import (
    Definition,
    Intrinsic,
    LoweringContext,
    Signature,
    TypingContext,
    Values,
    to_llvm,
)
from fastbp._kernels.machine.pointers import numba_type
from fastbp._kernels.machine.processor import compiling_machine, optimise
from fastbp._kernels.machine.structs import marks

_Function = TypeVar("_Function", bound=Callable[..., Any])


@functools.cache
def instructions(code: CodeType) -> list[dis.Instruction]:
    """Return the instructions of some code, and those of its comprehensions and inner functions."""
    found = list(dis.get_instructions(code))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            found += instructions(constant)
    return found


def global_names(code: CodeType) -> list[str]:
    return [step.argval for step in instructions(code) if step.opname == "LOAD_GLOBAL"]


def symbol(name: str) -> str:
    """Return the symbol by which a kernel calls the kernel that it knows under this name.

    Symbols are bound anew as each kernel is loaded, so two callers may use one name differently.
    """
    return f"fastbp.callee.{name}"


class Kernel:
    """A function that is declared as a kernel, with the signature that its annotations give."""

    def __init__(self, function: FunctionType) -> None:
        self.function = function
        self.name: str = function.__name__
        self.parameters: dict[str, object] = function.__kwdefaults__ or {}  # if it is a template's
        annotations = function.__annotations__.items()
        kinds = {
            name: numba_type(kind) for name, kind in annotations if name not in self.parameters
        }
        self.signature = kinds.pop("return")(*kinds.values())
        self.argument_names = tuple(kinds)

    def callees(self) -> dict[str, "Kernel"]:
        scope = self.function.__globals__
        named = {name: scope.get(name) for name in global_names(self.function.__code__)}
        used = named | self.parameters
        return {name: value for name, value in used.items() if isinstance(value, Kernel)}


def kernel(function: _Function) -> _Function:
    """Declare a kernel. Nothing is compiled until `link` needs it."""
    return cast(_Function, Kernel(cast(FunctionType, function)))


def _copied(function: Callable[..., Any], name: str, scope: dict[str, Any]) -> FunctionType:
    return FunctionType(function.__code__, scope, name, closure=function.__closure__)


def parameters_of(template: Callable[..., Any]) -> tuple[str, ...]:
    """Return the names of a template's keyword-only arguments."""
    code = template.__code__
    return code.co_varnames[code.co_argcount : code.co_argcount + code.co_kwonlyargcount]


def specialise(
    template: Callable[..., Any], suffix: str, element: str = "", **parameters: object
) -> Callable[..., Any]:
    """Make a kernel from a template, with `element` as the type of its `Floats`.

    A template's keyword-only arguments are its parameters: numbers, formulas or other kernels,
    which are fixed here and compiled in.
    """
    function = _copied(template, f"{template.__name__}_{suffix}", template.__globals__)
    function.__kwdefaults__ = (template.__kwdefaults__ or {}) | parameters
    if set(function.__kwdefaults__) != set(parameters_of(template)):
        raise TypeError(f"{template.__name__} has the parameters {parameters_of(template)}")
    function.__annotations__ = {
        name: Annotated[(Any, element, *marks(kind)[1:])] if "template" in marks(kind) else kind
        for name, kind in template.__annotations__.items()
    }
    return kernel(function)


def _explain(declared: Kernel, error: Exception) -> str:
    """Say where in the kernel an error arose, and give its message without Numba's lists."""
    code = declared.function.__code__
    # Numba's typing and lowering each keep the place that they have reached as `loc`.
    holders = [frame.f_locals.get("self") for frame, _ in traceback.walk_tb(error.__traceback__)]
    line = code.co_firstlineno
    for holder in (*holders, error):
        place = getattr(holder, "loc", None)
        if getattr(place, "filename", None) == code.co_filename:
            line = getattr(place, "line", line)
    plain = re.sub(r"\x1b\[\d+m", "", str(error)).strip()  # without Numba's colours
    reason = re.split(r"\s+(?:There are \d+ candidate|During: |File \")", plain)[0]
    source = linecache.getline(code.co_filename, line).strip()
    return f"kernel {declared.name}, at {code.co_filename}:{line}\n    {source}\n{reason}"


def _extreme(comparison: str) -> Intrinsic:
    @intrinsic
    def choose(typing: TypingContext, one: types.Type, other: types.Type) -> Definition:
        def emit(
            context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
        ) -> ir.Value:
            return builder.select(builder.icmp_signed(comparison, *args), *args)

        if not (isinstance(one, types.Integer) and isinstance(other, types.Integer)):
            raise TypeError("min and max take two integers here; use smaller and larger")
        return types.int64(types.int64, types.int64), emit

    return choose


# Numba's min and max would each compile a separate function in every process.
_BUILTINS = {"min": _extreme("<"), "max": _extreme(">")}


def _module(declared: Kernel) -> llvm.ModuleRef:
    callees = {
        name: types.ExternalFunction(symbol(name), callee.signature)
        for name, callee in declared.callees().items()
    }
    scope = declared.function.__globals__ | _BUILTINS | callees
    function = _copied(declared.function, declared.name, scope)
    parameters = {name: callees.get(name, value) for name, value in declared.parameters.items()}
    argument_names = {name: callee.argument_names for name, callee in declared.callees().items()}
    try:
        return optimise(to_llvm(function, declared.signature, parameters, argument_names))
    except Exception as error:
        raise TypeError(_explain(declared, error)) from None


def object_code(declared: Kernel) -> bytes:
    """Return the machine code of a kernel. It holds no address, so any process can load it."""
    return bytes(compiling_machine().emit_object(_module(declared)))


def assembly(declared: Kernel) -> str:
    """Return the machine code of a kernel, as text."""
    return str(compiling_machine().emit_assembly(_module(declared)))
