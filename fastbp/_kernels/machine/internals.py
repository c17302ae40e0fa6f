"""Every use of Numba's inner workings. They are why pyproject.toml bounds Numba from above.

Numba only turns a kernel into LLVM's code here, by the few of its passes that a kernel needs.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence

from llvmlite import ir
from numba import config, types
from numba.core import ir as numba_ir
from numba.core.base import BaseContext as LoweringContext
from numba.core.cgutils import printf
from numba.core.codegen import CodeLibrary
from numba.core.compiler import CompilerBase, Flags, StateDict, run_frontend
from numba.core.compiler_lock import global_compiler_lock
from numba.core.datamodel import DataModelManager
from numba.core.extending import _Intrinsic as Intrinsic
from numba.core.funcdesc import PythonFunctionDescriptor
from numba.core.lowering import Lower
from numba.core.registry import cpu_target
from numba.core.targetconfig import ConfigStack
from numba.core.typeconv import Conversion
from numba.core.typed_passes import NopythonTypeInference, PreLowerStripPhis
from numba.core.typing import Context as TypingContext
from numba.core.typing import Signature
from numba.core.typing.templates import AttributeTemplate
from numba.core.untyped_passes import ReconstructSSA

from fastbp._kernels.machine.processor import ENTRY

__all__ = [
    "AttributeTemplate",
    "Conversion",
    "DataModelManager",
    "Definition",
    "Intrinsic",
    "LoweringContext",
    "Signature",
    "TypingContext",
    "Values",
    "printf",
    "to_llvm",
]

# The arguments of a call, as values in LLVM's code.
Values = Sequence[ir.Value]
# What an `@intrinsic` returns for the types of its arguments: the signature of the call, and the
# function that writes its code.
Definition = tuple[
    Signature, Callable[[LoweringContext, ir.IRBuilder, Signature, Values], ir.Value]
]

_TARGET = cpu_target.target_context


class _Library:
    """Stands in for Numba's code library, which would optimise and load the code itself."""

    def __init__(self) -> None:
        self.create_ir_module = _TARGET.create_module
        self.called: dict[CodeLibrary, str] = {}

    def add_linking_library(self, library: CodeLibrary) -> None:
        if library not in self.called:
            self.called[library] = library.get_llvm_str()


class _Lower(Lower):
    def add_entry(self) -> None:
        """Put the body inside a C function, which has no errors to report."""
        body = self.function
        described = self.fndesc
        context = self.context
        result_type = context.get_value_type(described.restype)
        argument_types = [context.get_value_type(kind) for kind in described.argtypes]
        entry = ir.Function(self.module, ir.FunctionType(result_type, argument_types), ENTRY)
        builder = ir.IRBuilder(entry.append_basic_block())
        _, result = context.call_conv.call_function(
            builder, body, described.restype, described.argtypes, entry.args
        )
        builder.ret(result)
        for attribute in body.attributes:
            entry.attributes.add(attribute)
        body.attributes.add("alwaysinline")

    def lower_binop(
        self, result: types.Type, expression: numba_ir.Expr, operation: Callable[..., object]
    ) -> ir.Value:
        """Write the code of a binary operator.

        Numba's own method first tries each operand as a constant, which is slow and helps only
        powers.
        """
        context = self.context
        signature = self.fndesc.calltypes[expression]
        operands = [
            context.cast(self.builder, self.loadvar(operand.name), self.typeof(operand.name), kind)
            for operand, kind in zip((expression.lhs, expression.rhs), signature.args, strict=True)
        ]
        value = context.get_function(operation, signature)(self.builder, operands)
        return context.cast(self.builder, value, signature.return_type, result)


_resolved: dict[tuple[types.Type, ...], Signature | None] = {}


def _infer_types(state: StateDict) -> None:
    """Infer the types, remembering each operation's, which Numba would look up at every use."""
    context = state.typingctx
    resolve = functools.partial(type(context).resolve_function_type, context)

    def remember(
        function: types.Type, arguments: Sequence[types.Type], keywords: dict[str, types.Type]
    ) -> Signature | None:
        if keywords:
            return resolve(function, arguments, keywords)
        key = function, *arguments
        if key not in _resolved:
            _resolved[key] = resolve(function, arguments, keywords)
        return _resolved[key]

    # The compiler's lock keeps any other code from being typed meanwhile.
    context.resolve_function_type = remember
    try:
        NopythonTypeInference().run_pass(state)
    finally:
        del context.resolve_function_type


@contextlib.contextmanager
def _jit_enabled() -> Iterator[None]:
    """Override NUMBA_DISABLE_JIT, since a kernel cannot run as plain Python."""
    config.reload_config()
    disabled = config.DISABLE_JIT
    config.DISABLE_JIT = False
    try:
        yield
    finally:
        config.DISABLE_JIT = disabled


def _fix_parameters(code: numba_ir.FunctionIR, parameters: Mapping[str, object]) -> None:
    """Turn a template's keyword-only arguments, which come last, into constants."""
    for block in code.blocks.values():
        for statement in block.find_insts(numba_ir.Assign):
            value = statement.value
            if isinstance(value, numba_ir.Arg) and value.name in parameters:
                statement.value = numba_ir.Global(value.name, parameters[value.name], value.loc)
    code.arg_count -= len(parameters)
    code.arg_names = code.arg_names[: code.arg_count]


def _place_keywords(code: numba_ir.FunctionIR, callees: Mapping[str, Sequence[str]]) -> None:
    """Turn the keyword arguments of calls into positional ones, which a C function needs."""
    for block in code.blocks.values():
        for call in block.find_exprs("call"):
            if not call.kws:
                continue
            name = getattr(code.get_definition(call.func), "name", "")
            if name not in callees:
                continue  # Numba reports this when it infers the types
            given = dict(call.kws)
            remaining = callees[name][len(call.args) :]
            if set(given) != set(remaining):
                raise TypeError(f"{name} needs the arguments {list(remaining)}, not {list(given)}")
            call.args = [*call.args, *(given[argument] for argument in remaining)]
            call.kws = ()


def to_llvm(
    function: Callable[..., object],
    signature: Signature,
    parameters: Mapping[str, object],
    callees: Mapping[str, Sequence[str]],
) -> list[str]:
    """Return the unoptimised code of a kernel, and then that of Numba's functions that it calls.

    `parameters` are those of a template. `callees` has the names of the arguments of each kernel
    that this one calls.
    """
    # No fastmath: it would delete the NaN checks and reorder sums.
    flags = Flags()
    library = _Library()
    flags.error_model = "numpy"
    with global_compiler_lock, _jit_enabled(), ConfigStack().enter(flags):
        typing = cpu_target.typing_context
        arguments = signature.args
        result = signature.return_type
        state = CompilerBase(typing, _TARGET, library, arguments, result, flags, {}).state
        state.targetctx.allow_dynamic_globals = False  # an address would be stale in the cache
        state.func_ir = run_frontend(function)
        _fix_parameters(state.func_ir, parameters)
        _place_keywords(state.func_ir, callees)
        state.func_id = state.func_ir.func_id
        ReconstructSSA().run_pass(state)
        _infer_types(state)
        PreLowerStripPhis().run_pass(state)
        described = PythonFunctionDescriptor.from_specialized_function(
            state.func_ir, state.typemap, result, state.calltypes, None, False, False, ()
        )
        with state.targetctx.push_code_library(library):
            lower = _Lower(state.targetctx, library, described, state.func_ir, state.metadata)
            lower.lower_normal_function(described)
            lower.add_entry()
    return [str(lower.module), *library.called.values()]
