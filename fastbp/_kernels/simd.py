"""Explicit vectors for Numba.

The lane counts are fixed for a processor, so the order of every sum is the same for any
alignment, chunk or thread, and no fast-math flag is needed. LLVM maps the vectors onto the
registers that there are. A scalar beside a vector stands for that value in every lane.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.registry import cpu_target
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from fastbp._kernels.layout import PAD
from fastbp._kernels.pointers import element_address

I32 = ir.IntType(32)
_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
# Narrower registers work in pairs, as 256 bits.
REGISTER_BITS = 512 if "+avx512dq" in _FEATURES else 256


class Vector(types.Type):
    def __init__(self, element: Any, lanes: int) -> None:
        self.element = element
        self.lanes = lanes
        super().__init__(f"fastbp.Vector({element}x{lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.element).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.lanes))


def _shuffle(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    mask = ir.Constant(ir.VectorType(I32, len(lanes)), list(lanes))
    return builder.shuffle_vector(first, second, mask)


def _spread(context: Any, builder: Any, value: Any, given: Any, vector: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    scalar = context.cast(builder, value, given, vector.element)
    return _shuffle(
        builder, builder.insert_element(empty, scalar, I32(0)), empty, [0] * vector.lanes
    )


def _first_vector(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, Vector)), None)


def _lanewise(operation: Callable[..., Any]) -> Any:
    """Code for `operation(builder, *vectors)`, with scalar arguments spread first."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = _first_vector(*signature.args)
        pairs = zip(args, signature.args, strict=True)
        return operation(builder, *(_spread(context, builder, *pair, vector) for pair in pairs))

    return emit


def _llvm(name: str) -> Callable[..., Any]:
    def call(builder: Any, *args: Any) -> Any:
        kind = args[0].type
        full_name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
        signature = ir.FunctionType(kind, [kind] * len(args))
        function = cgutils.get_or_insert_function(builder.module, signature, full_name)
        return builder.call(function, args)

    return call


def _define_operator(function: Any, on_floats: str, on_integers: str) -> None:
    def operation(builder: Any, left: Any, right: Any) -> Any:
        integers = isinstance(left.type.element, ir.IntType)
        return getattr(builder, on_integers if integers else on_floats)(left, right)

    type_callable(function)(lambda context: lambda left, right: _first_vector(left, right))
    for pair in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *pair)(_lanewise(operation))


_define_operator(operator.add, "fadd", "add")
_define_operator(operator.sub, "fsub", "sub")
_define_operator(operator.mul, "fmul", "mul")
_define_operator(operator.truediv, "fdiv", "")
_define_operator(operator.and_, "", "and_")
_define_operator(operator.or_, "", "or_")
_define_operator(operator.xor, "", "xor")
_define_operator(operator.rshift, "", "lshr")

_fma = _llvm("fmuladd")


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, fused where the processor can."""
    return _first_vector(a, b, c)(a, b, c), _lanewise(_fma)


@intrinsic
def fnma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """c - a * b, fused where the processor can."""
    emit = _lanewise(lambda builder, x, y, z: _fma(builder, builder.fneg(x), y, z))
    return _first_vector(a, b, c)(a, b, c), emit


@intrinsic
def sqrt(typing: Any, vector: Any) -> Any:
    return vector(vector), _lanewise(_llvm("sqrt"))


@intrinsic
def clamp(typing: Any, vector: Any, limit: Any) -> Any:
    """Each lane, brought within plus or minus `limit`."""

    def operation(builder: Any, x: Any, high: Any) -> Any:
        low = builder.fneg(high)
        x = builder.select(builder.fcmp_ordered("<", x, high), x, high)
        return builder.select(builder.fcmp_ordered(">", x, low), x, low)

    return vector(vector, limit), _lanewise(operation)


@intrinsic
def below(typing: Any, vector: Any, limit: Any) -> Any:
    """1 in the lanes whose magnitude is at most `limit`, and 0 in the others."""

    def operation(builder: Any, x: Any, high: Any) -> Any:
        return builder.uitofp(builder.fcmp_ordered("<=", _llvm("fabs")(builder, x), high), x.type)

    return vector(vector, limit), _lanewise(operation)


@intrinsic
def least_nonzero(typing: Any, least: Any, vector: Any) -> Any:
    """`least`, or the magnitude of `vector` in the lanes where that is smaller and not 0."""

    def operation(builder: Any, old: Any, x: Any) -> Any:
        size = _llvm("fabs")(builder, x)
        nonzero = builder.fcmp_ordered(">", size, constant(x, 0.0))
        return builder.select(
            builder.and_(nonzero, builder.fcmp_ordered("<", size, old)), size, old
        )

    return least(least, vector), _lanewise(operation)


def _lanes(pointer: Any) -> int:
    return REGISTER_BITS // pointer.element.bitwidth


def _loader(lanes: Callable[[Any], int]) -> Any:
    @intrinsic
    def loader(typing: Any, pointer: Any, index: Any) -> Any:
        vector = Vector(pointer.element, lanes(pointer))

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kind = context.get_value_type(vector).as_pointer()
            return builder.load(builder.bitcast(element_address(builder, *args), kind), align=4)

        return vector(pointer, types.int64), emit

    return loader


# One register, for loops with many accumulators.
load = _loader(_lanes)
# Fixed counts, for what is laid out in fours or eights whatever the processor.
load_four = _loader(lambda pointer: 4)
load_eight = _loader(lambda pointer: 8)
# PAD lanes, for long chains such as exp, where several registers in flight hide the latency.
load_wide = _loader(lambda pointer: PAD)


@intrinsic
def lanes(typing: Any, pointer: Any) -> Any:
    """How many elements `load` reads from this pointer."""
    return types.int64(pointer), lambda context, *_: context.get_constant(
        types.int64, _lanes(pointer)
    )


@intrinsic
def store(typing: Any, pointer: Any, index: Any, vector: Any) -> Any:
    """Write a vector, rounding doubles if the pointer is to singles."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = context.get_value_type(Vector(pointer.element, vector.lanes))
        value = args[2] if kind == args[2].type else builder.fptrunc(args[2], kind)
        target = builder.bitcast(element_address(builder, args[0], args[1]), kind.as_pointer())
        builder.store(value, target, align=4)
        return context.get_dummy_value()

    return types.void(pointer, types.int64, vector), emit


@intrinsic
def like(typing: Any, vector: Any, value: Any) -> Any:
    """`value` in every lane of a vector of the same type."""
    return vector(vector, value), _lanewise(lambda builder, _, spread: spread)


def _fold(builder: Any, vector: Any, lanes: int) -> Any:
    while (count := vector.type.count) > lanes:
        low = _shuffle(builder, vector, vector, range(count // 2))
        vector = builder.fadd(low, _shuffle(builder, vector, vector, range(count // 2, count)))
    return vector


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes, as a double."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.extract_element(_fold(builder, args[0], 1), I32(0))
        return context.cast(builder, value, vector.element, types.float64)

    return types.float64(vector), emit


@intrinsic
def add_totals(typing: Any, pointer: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Add the lane sums of four vectors to four consecutive doubles."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def merge(x: Any, y: Any, width: int) -> Any:
            # Interleaves and adds within 128-bit halves, where shuffles are cheapest.
            count = x.type.count
            low = [i + (count - width if i & width else 0) for i in range(count)]
            high = [i + width for i in low]
            return builder.fadd(_shuffle(builder, x, y, low), _shuffle(builder, x, y, high))

        pairs = merge(args[1], args[2], 1), merge(args[3], args[4], 1)
        sums = _fold(builder, merge(*pairs, 2), 4)
        kind = ir.VectorType(ir.DoubleType(), 4)
        if sums.type != kind:
            sums = builder.fpext(sums, kind)
        target = builder.bitcast(args[0], kind.as_pointer())
        builder.store(builder.fadd(builder.load(target, align=8), sums), target, align=8)
        return context.get_dummy_value()

    return types.void(pointer, a, b, c, d), emit


def _reinterpret(element: Any) -> Any:
    @intrinsic
    def cast(typing: Any, vector: Any) -> Any:
        result = Vector(element, vector.lanes)
        return result(vector), lambda context, builder, _, args: builder.bitcast(
            args[0], context.get_value_type(result)
        )

    return cast


to_bits = _reinterpret(types.int64)
from_bits = _reinterpret(types.float64)


def horner(builder: Any, x: Any, coefficients: Any) -> Any:
    """Code for a polynomial in the vector `x`; the constant term comes first."""
    value = constant(x, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        value = _fma(builder, value, x, constant(x, coefficient))
    return value


def constant(vector: Any, value: float) -> Any:
    return ir.Constant(vector.type, [value] * vector.type.count)
