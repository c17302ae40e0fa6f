"""Numba types for raw pointers, and for the structures that `structs` declares."""

import ctypes
import functools
import operator
from collections.abc import Callable
from typing import Any, get_args, get_origin

from llvmlite import ir
from numba import types
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_cast,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    type_callable,
)

from fastbp._kernels.machine.internals import (
    AttributeTemplate,
    Conversion,
    DataModelManager,
    Definition,
    Intrinsic,
    LoweringContext,
    Signature,
    TypingContext,
    Values,
)
from fastbp._kernels.machine.structs import WORD_BYTES, Inline, declarations_of, marks, struct_of
from fastbp._kernels.machine.vectors import LANES, Vector

I64 = ir.IntType(64)
# Gives the type of an operation's result, or None if it does not apply to its arguments' types.
Typer = Callable[..., types.Type | None]


class _Reference(types.Type):
    """An address. One that may be written through serves wherever one that may not is wanted."""

    def __init__(self, element: Any, writable: bool) -> None:
        """`element` is Numba's type of a number, or the class of a structure."""
        self.element = element
        self.writable = writable
        name = getattr(element, "__name__", element)
        super().__init__(f"fastbp.{type(self).__name__}({name}{', out' * writable})")

    @property
    def key(self) -> tuple[object, bool]:
        return self.element, self.writable  # two structures may have one name

    def unify(self, context: TypingContext, other: types.Type) -> types.Type | None:
        if type(other) is type(self) and other.element == self.element:
            return type(self)(self.element, self.writable and other.writable)
        return None

    def can_convert_to(self, context: TypingContext, other: types.Type) -> Conversion | None:
        return Conversion.safe if self.unify(context, other) == other else None


class Pointer(_Reference):
    """Supports `p[i]`, `p[i] = x` and `p + i`, with no bounds check."""


class Record(_Reference):
    """The address of a structure. What it points to is writable only if it is."""


class StructArray(_Reference):
    """The address of an array of structures."""


def numba_type(annotation: object, writable: bool = False) -> types.Type:
    """Return the Numba type that an annotation in a kernel or a structure stands for."""
    plain: dict[object, types.Type] = {
        int: types.int64,
        float: types.float64,
        None: types.void,
        type(None): types.void,
    }
    if annotation in plain:
        return plain[annotation]
    if get_origin(annotation) is Callable:
        arguments, result = get_args(annotation)
        return types.ExternalFunctionPointer(numba_type(result)(*map(numba_type, arguments)), None)
    marked = marks(annotation)
    writable = writable or "out" in marked
    if layout := struct_of(annotation):
        return (StructArray if "many" in marked else Record)(layout, writable)
    element = getattr(types, marked[0])
    return Vector(element, LANES) if "lanes" in marked else Pointer(element, writable)


@register_model(Pointer)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: Pointer) -> None:
        super().__init__(manager, kind, manager.lookup(kind.element).get_value_type().as_pointer())


@register_model(Record)
@register_model(StructArray)
class _RecordModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: Record) -> None:
        super().__init__(manager, kind, I64.as_pointer())


@lower_cast(_Reference, _Reference)
def _as_read_only(
    context: LoweringContext,
    builder: ir.IRBuilder,
    given: types.Type,
    wanted: types.Type,
    value: ir.Value,
) -> ir.Value:
    return value


def element_address(builder: ir.IRBuilder, pointer: ir.Value, index: ir.Value) -> ir.Value:
    # The hot loops are vectorised by hand. Left alone, LLVM also unrolls and vectorises every
    # four-element loop around them, which is slower to run and to compile.
    builder.function.attributes.add("optsize")
    return builder.gep(pointer, [index], inbounds=True)


def check_writable(target: _Reference) -> None:
    if not target.writable:
        raise TypeError(f"a kernel writes to {target}, which its signature does not mark as Out")


@type_callable(operator.getitem)
def _type_getitem(context: TypingContext) -> Typer:
    def typer(pointer: types.Type, index: types.Type) -> types.Type | None:
        if isinstance(pointer, StructArray):
            return Record(pointer.element, pointer.writable)
        return pointer.element if isinstance(pointer, Pointer) else None

    return typer


@lower_builtin(operator.getitem, Pointer, types.Integer)
def _getitem(
    context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
) -> ir.Value:
    return builder.load(element_address(builder, *args))


@lower_builtin(operator.getitem, StructArray, types.Integer)
def _get_record(
    context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
) -> ir.Value:
    records, index = args
    words = ctypes.sizeof(signature.return_type.element) // WORD_BYTES
    return element_address(builder, records, builder.mul(index, I64(words)))


@type_callable(operator.setitem)
def _type_setitem(context: TypingContext) -> Typer:
    return lambda pointer, index, value: types.void if isinstance(pointer, Pointer) else None


@lower_builtin(operator.setitem, Pointer, types.Integer, types.Any)
def _setitem(
    context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
) -> ir.Value:
    pointer, index, value = args
    target, _, given = signature.args
    check_writable(target)
    value = context.cast(builder, value, given, target.element)
    builder.store(value, element_address(builder, pointer, index))
    return context.get_dummy_value()


@type_callable(operator.add)
def _type_add(context: TypingContext) -> Typer:
    return lambda pointer, index: pointer if isinstance(pointer, Pointer) else None


@lower_builtin(operator.add, Pointer, types.Integer)
def _add(
    context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
) -> ir.Value:
    pointer, index = args
    return builder.gep(pointer, [index])


@functools.cache
def _field_type(record: Record, name: str) -> types.Type:
    if name not in record.element.__annotations__:
        raise TypeError(f"{record.element.__name__} declares no field {name!r}")
    return numba_type(record.element.__annotations__[name], record.writable)


@infer_getattr
class _Fields(AttributeTemplate):
    key = Record

    def generic_resolve(self, record: Record, name: str) -> types.Type:
        return _field_type(record, name)


def _field_address(
    builder: ir.IRBuilder, record: Record, value: ir.Value, name: str, kind: ir.Type
) -> ir.Value:
    words = getattr(record.element, name).offset // WORD_BYTES
    return builder.bitcast(element_address(builder, value, I64(words)), kind)


@lower_getattr_generic(Record)
def _get_field(
    context: LoweringContext, builder: ir.IRBuilder, record: Record, value: ir.Value, name: str
) -> ir.Value:
    field = _field_type(record, name)
    kind = context.get_value_type(field)
    if isinstance(field, Record) or isinstance(declarations_of(record.element)[name], Inline):
        return _field_address(builder, record, value, name, kind)
    return builder.load(_field_address(builder, record, value, name, kind.as_pointer()), align=8)


@lower_setattr_generic(Record)
def _set_field(
    context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values, name: str
) -> None:
    record, given = signature.args
    target, value = args
    check_writable(record)
    value = context.cast(builder, value, given, _field_type(record, name))
    place = _field_address(builder, record, target, name, value.type.as_pointer())
    builder.store(value, place, align=8)


def as_word(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    return builder.ptrtoint(value, I64) if isinstance(value.type, ir.PointerType) else value


@intrinsic
def address(typing: TypingContext, pointer: types.Type) -> Definition:
    """Return a pointer as an integer, which is 0 for null."""
    return types.int64(pointer), lambda context, builder, _, args: as_word(builder, *args)


def caster(annotation: object) -> Intrinsic:
    """Make a function that casts an address or a pointer to the annotated type, as writable."""
    target = numba_type(annotation, writable=True)

    @intrinsic
    def cast(typing: TypingContext, source: types.Type) -> Definition:
        def emit(
            context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
        ) -> ir.Value:
            return builder.inttoptr(as_word(builder, *args), context.get_value_type(target))

        return target(source), emit

    return cast


def call_llvm(builder: ir.IRBuilder, name: str, result: ir.Type, *args: ir.Value) -> ir.Value:
    """Write a call to one of LLVM's own functions."""
    function = builder.module.globals.get(name)
    if function is None:
        kind = ir.FunctionType(result, [arg.type for arg in args])
        function = ir.Function(builder.module, kind, name)
    return builder.call(function, args)
