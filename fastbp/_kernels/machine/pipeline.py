"""Numba's pipeline without what no kernel needs, which takes more than half of its time.

This leans on Numba's inner workings. If importing or using it fails, `compiler.build` falls back
on the public pipeline, which gives the same results.
"""

import functools
from typing import Any

from llvmlite import ir
from numba.core import compiler, lowering, typed_passes
from numba.core.compiler_machinery import register_pass

# For language features that no kernel uses, for counting references, and for diagnostics.
_UNUSED_PASSES = {
    "AnnotateTypes",
    "DeadBranchPrune",
    "DumpParforDiagnostics",
    "FindLiterallyCalls",
    "GenericRewrites",
    "IRLegalization",
    "InlineClosureLikes",
    "InlineInlinables",
    "InlineOverloads",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "NopythonRewrites",
    "RewriteDynamicRaises",
    "RewriteSemanticConstants",
    "WithLifting",
}


class _Lower(lowering.Lower):
    """Puts a kernel's body inside its C function, which then has no errors to report."""

    def post_lower(self) -> None:
        body, described, context = self.function, self.fndesc, self.context
        kinds = map(context.get_value_type, (described.restype, *described.argtypes))
        kind = ir.FunctionType(next(kinds), list(kinds))
        function = ir.Function(self.module, kind, described.llvm_cfunc_wrapper_name)
        builder = ir.IRBuilder(function.append_basic_block())
        _, result = context.call_conv.call_function(
            builder, body, described.restype, described.argtypes, function.args
        )
        builder.ret(result)
        for attribute in body.attributes:
            function.attributes.add(attribute)
        body.linkage = "internal"
        body.attributes.add("alwaysinline")
        super().post_lower()

    def create_cfunc_wrapper(self) -> None:
        pass

    def lower_binop(self, result: Any, expression: Any, operation: Any) -> Any:
        """Without first trying each operand as a constant, which only powers could gain from."""
        context, signature = self.context, self.fndesc.calltypes[expression]
        operands = [
            context.cast(self.builder, self.loadvar(operand.name), self.typeof(operand.name), kind)
            for operand, kind in zip((expression.lhs, expression.rhs), signature.args, strict=True)
        ]
        value = context.get_function(operation, signature)(self.builder, operands)
        return context.cast(self.builder, value, signature.return_type, result)

    def decref(self, kind: Any, value: Any) -> None:
        pass

    incref = decref


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    """Optimises a kernel once, where Numba would do so three times."""

    _name = "fastbp_lowering"
    lowering_class = _Lower

    def run_pass(self, state: Any) -> bool:
        codegen = state.targetctx.codegen()
        state.library = library = codegen.create_library(state.func_id.func_qualname)
        library.enable_object_caching()

        def set_layout(module: Any) -> None:
            module.data_layout = codegen._data_layout

        def optimise() -> None:
            manager, builder = codegen._module_pass_manager()
            manager.run(library._final_module, builder)

        library._optimize_functions, library._optimize_final_module = set_layout, optimise
        return bool(super().run_pass(state))


_resolved: dict[Any, Any] = {}


@register_pass(mutates_CFG=True, analysis_only=False)
class _Typing(typed_passes.NopythonTypeInference):
    """Remembers the type of each operation, which Numba would look for anew at every use."""

    _name = "fastbp_typing"

    def run_pass(self, state: Any) -> bool:
        context = state.typingctx
        resolve = functools.partial(type(context).resolve_function_type, context)

        def remember(function: Any, arguments: Any, keywords: Any) -> Any:
            if keywords:
                return resolve(function, arguments, keywords)
            key = function, *arguments
            if key not in _resolved:
                _resolved[key] = resolve(function, arguments, keywords)
            return _resolved[key]

        # The compiler's lock keeps any other code from being typed meanwhile.
        context.resolve_function_type = remember
        try:
            return bool(super().run_pass(state))
        finally:
            del context.resolve_function_type


class Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        ours = {"NativeLowering": _Lowering, "NopythonTypeInference": _Typing}
        manager.passes = [
            (ours.get(step.__name__, step), text)
            for step, text in manager.passes
            if step.__name__ not in _UNUSED_PASSES
        ]
        manager.finalize()
        return [manager]
