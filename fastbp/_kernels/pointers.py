"""Numba types for raw pointers and for the structures of `layout`."""

import ctypes
import operator
from typing import Any, get_args

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    type_callable,
)

I64 = ir.IntType(64)


class Pointer(types.Type):
    """Supports `p[i]`, `p[i] = x` and `p + i`, with no bounds check."""

    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"fastbp.Pointer({element})")


class Struct(types.Type):
    """A pointer to one of the structures of `layout`."""

    def __init__(self, layout: type) -> None:
        self.fields = {
            name: (position, numba_type(kind))
            for position, (name, kind) in enumerate(layout.__annotations__.items())
        }
        super().__init__(f"fastbp.{layout.__name__}")


def numba_type(annotation: Any) -> Any:
    """The Numba type that an annotation in a kernel stands for."""
    plain = {int: types.int64, float: types.float64, None: types.void}
    if annotation in plain:
        return plain[annotation]
    if isinstance(annotation, type) and issubclass(annotation, ctypes.Structure):
        return Struct(annotation)
    return Pointer(getattr(types, get_args(annotation)[1]))


@register_model(Pointer)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Pointer) -> None:
        super().__init__(manager, kind, manager.lookup(kind.element).get_value_type().as_pointer())


@register_model(Struct)
class _StructModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Struct) -> None:
        super().__init__(manager, kind, I64.as_pointer())


def element_address(builder: Any, pointer: Any, index: Any) -> Any:
    # The hot loops are vectorised by hand. Left alone, LLVM also unrolls and vectorises every
    # four-element loop around them, which is slower to run and to compile.
    builder.function.attributes.add("optsize")
    return builder.gep(pointer, [index], inbounds=True)


@type_callable(operator.getitem)
def _type_getitem(context: Any) -> Any:
    return lambda pointer, index: pointer.element if isinstance(pointer, Pointer) else None


@lower_builtin(operator.getitem, Pointer, types.Integer)
def _getitem(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(element_address(builder, *args))


@type_callable(operator.setitem)
def _type_setitem(context: Any) -> Any:
    return lambda pointer, index, value: types.void if isinstance(pointer, Pointer) else None


@lower_builtin(operator.setitem, Pointer, types.Integer, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    value = context.cast(builder, args[2], signature.args[2], signature.args[0].element)
    builder.store(value, element_address(builder, args[0], args[1]))
    return context.get_dummy_value()


@type_callable(operator.add)
def _type_add(context: Any) -> Any:
    return lambda pointer, index: pointer if isinstance(pointer, Pointer) else None


@lower_builtin(operator.add, Pointer, types.Integer)
def _add(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.gep(args[0], [args[1]])


@infer_getattr
class _Fields(AttributeTemplate):
    key = Struct

    def generic_resolve(self, struct: Struct, name: str) -> Any:
        return struct.fields[name][1]


def _field_address(context: Any, builder: Any, struct: Struct, value: Any, name: str) -> Any:
    position, kind = struct.fields[name]
    slot = element_address(builder, value, I64(position))
    return builder.bitcast(slot, context.get_value_type(kind).as_pointer())


@lower_getattr_generic(Struct)
def _get_field(context: Any, builder: Any, struct: Struct, value: Any, name: str) -> Any:
    return builder.load(_field_address(context, builder, struct, value, name))


@lower_setattr_generic(Struct)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    struct, given = signature.args
    value = context.cast(builder, args[1], given, struct.fields[name][1])
    builder.store(value, _field_address(context, builder, struct, args[0], name))


@intrinsic
def address(typing: Any, pointer: Any) -> Any:
    """A pointer as an integer, which is 0 for null."""
    return types.int64(pointer), lambda context, builder, _, args: builder.ptrtoint(args[0], I64)


def caster(annotation: Any) -> Any:
    """A function that turns an address, or any pointer, into the annotated type."""
    target = numba_type(annotation)

    @intrinsic
    def cast(typing: Any, source: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            convert = builder.inttoptr if isinstance(source, types.Integer) else builder.bitcast
            return convert(args[0], context.get_value_type(target))

        return target(source), emit

    return cast


@intrinsic
def call_at(typing: Any, target: Any, first: Any, second: Any) -> Any:
    """Call the kernel at an address, so that it is compiled only by those who use it."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(I64, [arg.type for arg in args[1:]])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])

    return types.int64(target, first, second), emit


@intrinsic
def prefetch(typing: Any, pointer: Any) -> Any:
    """Ask for a cache line. The address need not be valid."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        byte_pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte_pointer, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(args[0], byte_pointer), word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.void(pointer), emit


@intrinsic
def cancelled(typing: Any, flag: Any) -> Any:
    """Whether another thread has raised the flag. A null flag is never raised."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        before = builder.block
        with builder.if_then(builder.icmp_unsigned("!=", builder.ptrtoint(args[0], I64), I64(0))):
            value, inside = builder.load_atomic(args[0], "monotonic", 8), builder.block
        seen = builder.phi(I64)
        seen.add_incoming(I64(0), before)
        seen.add_incoming(value, inside)
        return builder.icmp_unsigned("!=", seen, I64(0))

    return types.boolean(flag), emit
