"""Explicit vectors for Numba, and their operators.

The lane counts are fixed for a processor, so the order of every sum is the same for any
alignment, chunk or thread, and no fast-math flag is needed. LLVM maps the vectors onto the
registers that there are. A scalar beside a vector stands for that value in every lane.
"""

import operator
from collections.abc import Callable, Sequence

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable

from fastbp._kernels.machine.internals import (
    DataModelManager,
    LoweringContext,
    Signature,
    Values,
)
from fastbp._kernels.machine.processor import processor

I32 = ir.IntType(32)
# Where registers have only 128 bits, as on ARM, LLVM uses two for each vector.
REGISTER_BITS = 512 if "+avx512dq" in processor().features.split(",") else 256
# Regressions that are fitted side by side: a register of singles, or two of doubles.
LANES = REGISTER_BITS // 32
ALL_LANES = (1 << LANES) - 1  # as bits


class Vector(types.Type):
    def __init__(self, element: types.Type, lanes: int) -> None:
        self.element = element
        self.lanes = lanes
        super().__init__(f"fastbp.Vector({element}x{lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: Vector) -> None:
        element = manager.lookup(kind.element).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.lanes))


def shuffle(
    builder: ir.IRBuilder, first: ir.Value, second: ir.Value, lanes: Sequence[int]
) -> ir.Value:
    """Pick these lanes from two vectors, counting through the first and then the second."""
    mask = ir.Constant(ir.VectorType(I32, len(lanes)), list(lanes))
    return builder.shuffle_vector(first, second, mask)


def repeat(builder: ir.IRBuilder, scalar: ir.Value, lanes: int) -> ir.Value:
    """Put a scalar in every lane of a vector."""
    empty = ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined)
    return shuffle(builder, builder.insert_element(empty, scalar, I32(0)), empty, [0] * lanes)


@lower_cast(types.Number, Vector)
def _spread(
    context: LoweringContext,
    builder: ir.IRBuilder,
    given: types.Type,
    vector: Vector,
    value: ir.Value,
) -> ir.Value:
    return repeat(builder, context.cast(builder, value, given, vector.element), vector.lanes)


@lower_cast(Vector, Vector)
def _convert(
    context: LoweringContext, builder: ir.IRBuilder, given: Vector, wanted: Vector, value: ir.Value
) -> ir.Value:
    """Convert a vector to another floating-point type."""
    kind = context.get_value_type(wanted)
    if isinstance(given.element, types.Integer):
        return (builder.sitofp if given.element.signed else builder.uitofp)(value, kind)
    narrower = wanted.element.bitwidth < given.element.bitwidth
    return (builder.fptrunc if narrower else builder.fpext)(value, kind)


def first_vector(*kinds: types.Type) -> Vector | None:
    return next((kind for kind in kinds if isinstance(kind, Vector)), None)


def _define_operator(function: Callable[..., object], on_floats: str, on_integers: str) -> None:
    def emit(
        context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        vector = signature.return_type
        pairs = zip(args, signature.args, strict=True)
        operation = on_floats if isinstance(vector.element, types.Float) else on_integers
        return getattr(builder, operation)(
            *(context.cast(builder, *pair, vector) for pair in pairs)
        )

    type_callable(function)(lambda context: lambda left, right: first_vector(left, right))
    for pair in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *pair)(emit)


_define_operator(operator.add, "fadd", "add")
_define_operator(operator.sub, "fsub", "sub")
_define_operator(operator.mul, "fmul", "mul")
_define_operator(operator.truediv, "fdiv", "")
_define_operator(operator.and_, "", "and_")
_define_operator(operator.or_, "", "or_")
_define_operator(operator.xor, "", "xor")
_define_operator(operator.rshift, "", "lshr")
