"""Formulas: plain arithmetic, written once, for a number or a vector of either precision.

A kernel that calls a formula runs it while it compiles, on stand-ins that write out each
operation. So a formula costs no call, and almost no compile time. It has no branches: a
comparison gives a condition for `where`, and conditions combine with &, | and ~. A product that
is added or subtracted is fused, where the processor can. A condition's `choose` and NumPy's
functions in `_UFUNCS` work too, so a formula in the catalogue serves arrays as well.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, NoReturn, TypeAlias, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

from fastbp._kernels.machine.internals import (
    LoweringContext,
    Signature,
    Values,
)
from fastbp._kernels.machine.pointers import call_llvm
from fastbp._kernels.machine.vectors import Vector, first_vector, repeat

# What a formula takes and gives: a number or a vector in a kernel, a `Traced` while the kernel
# compiles, and a NumPy array when Python calls it.
Number = Any
# An array gives a constant for each lane.
Operand: TypeAlias = "Traced | float | np.ndarray"
_Result: TypeAlias = "Traced | tuple[_Result, ...]"

_LLVM = {
    types.float64: ir.DoubleType(),
    types.float32: ir.FloatType(),
    types.boolean: ir.IntType(1),
}


def _element(kind: types.Type) -> types.Type:
    return kind.element if isinstance(kind, Vector) else kind


def _with_element(kind: types.Type, element: types.Type) -> types.Type:
    return Vector(element, kind.lanes) if isinstance(kind, Vector) else element


def _llvm_type(kind: types.Type) -> ir.Type:
    if isinstance(kind, types.UniTuple):
        return ir.ArrayType(_llvm_type(kind.dtype), kind.count)
    element = _LLVM[_element(kind)]
    return ir.VectorType(element, kind.lanes) if isinstance(kind, Vector) else element


def _operator(name: str, swapped: bool = False) -> Callable[[Traced, Operand], Traced]:
    def apply(self: Traced, other: Operand) -> Traced:
        operands = (other, self) if swapped else (self, other)
        return lanewise(lambda builder, *values: getattr(builder, name)(*values), *operands)

    return apply


def _comparison(symbol: str) -> Callable[[Traced, Operand], Traced]:
    def apply(self: Traced, other: Operand) -> Traced:
        found = lanewise(lambda builder, a, b: builder.fcmp_ordered(symbol, a, b), self, other)
        return Traced(self.builder, found.value, _with_element(found.kind, types.boolean))

    return apply


def _negated(operand: Operand) -> Traced:
    return lanewise(lambda builder, value: builder.fneg(value), operand)


def _refusal(what: str) -> TypeError:
    functions = ", ".join(f"np.{name}" for name in _UFUNCS)
    return TypeError(
        f"a formula cannot use {what}. It may use +, -, *, / and abs; comparisons, joined by &, | "
        f"and ~; condition.choose([otherwise, chosen]); {functions}; and outside the catalogue, "
        "the arithmetic that machine/language.py lists"
    )


class Traced:
    """Stands for a value while a formula runs. Each operation on it writes LLVM's code.

    `value` is the code that computes it, and `kind` is Numba's type for it. A product remembers
    its `factors`, so that a later addition can be fused with it.
    """

    def __init__(self, builder: ir.IRBuilder, value: ir.Value, kind: types.Type) -> None:
        self.builder = builder
        self.value = value
        self.kind = kind
        self.factors: tuple[Traced, Operand] | None = None

    def converted(self, kind: types.Type) -> ir.Value:
        """Return the code for this value in another precision, or repeated in every lane."""
        value = self.value
        element = _element(kind)
        if element != _element(self.kind):
            wanted = _llvm_type(_with_element(self.kind, element))
            if _element(self.kind) == types.boolean:
                value = self.builder.uitofp(value, wanted)
            elif element == types.float64:
                value = self.builder.fpext(value, wanted)
            else:
                value = self.builder.fptrunc(value, wanted)
        if isinstance(kind, Vector) and not isinstance(self.kind, Vector):
            value = repeat(self.builder, value, kind.lanes)
        return value

    def __mul__(self, other: Operand) -> Number:
        if isinstance(other, float) and other in (0.0, 1.0):
            return self if other else 0.0  # so that a formula is as short at beta = 0 as it can be
        product = _operator("fmul")(self, other)
        product.factors = self, other
        return product

    def __neg__(self) -> Number:
        if self.factors is None:
            return _negated(self)
        # LLVM folds the sign of a vector into a fused operation, but not that of a scalar.
        left, right = self.factors
        return _negated(left) * right if left.kind == self.kind else left * _negated(right)

    def __add__(self, other: Operand) -> Traced:
        for product, rest in ((self, other), (other, self)):
            if factors := getattr(product, "factors", None):
                return llvm_function("fmuladd", *factors, rest)
        return _operator("fadd")(self, other)

    def __sub__(self, other: Operand) -> Traced:
        return self + -other

    def __rsub__(self, other: Operand) -> Traced:
        return -self + other

    def __abs__(self) -> Traced:
        return llvm_function("fabs", self)

    def __invert__(self) -> Traced:
        return self ^ True

    def __bool__(self) -> bool:
        raise _refusal("a branch, such as if, min or max")

    def __float__(self) -> float:
        raise _refusal("the math module")

    def __pow__(self, other: Operand) -> NoReturn:
        raise _refusal("**")

    def __array_function__(self, function: Callable[..., object], *_: object) -> NoReturn:
        raise _refusal(f"np.{function.__name__}")

    def choose(self, choices: Sequence[Operand]) -> Traced:
        """Take the second of two choices where this condition holds, as for NumPy's arrays."""
        otherwise, chosen = choices
        return select(self, chosen, otherwise)

    def __array_ufunc__(self, ufunc: np.ufunc, _: str, *operands: Operand) -> Operand:
        if ufunc.__name__ not in _UFUNCS:
            raise _refusal(f"np.{ufunc.__name__}")
        plain = (each if isinstance(each, Traced) else float(each) for each in operands)
        return _UFUNCS[ufunc.__name__](*plain)

    __rpow__ = __pow__
    __radd__ = __add__
    __rmul__ = __mul__
    __truediv__ = _operator("fdiv")
    __rtruediv__ = _operator("fdiv", swapped=True)
    __and__ = _operator("and_")
    __or__ = _operator("or_")
    __xor__ = _operator("xor")
    __lt__ = _comparison("<")
    __le__ = _comparison("<=")
    __gt__ = _comparison(">")
    __ge__ = _comparison(">=")
    __eq__ = _comparison("==")  # type: ignore[assignment]


def _common_kind(operands: Sequence[Operand]) -> types.Type:
    """Return the type of the first vector, or else of the widest scalar."""
    kinds = [operand.kind for operand in operands if isinstance(operand, Traced)]
    return first_vector(*kinds) or (types.float64 if types.float64 in kinds else kinds[0])


def _code(operand: Operand, kind: types.Type) -> ir.Value:
    if isinstance(operand, Traced):
        return operand.converted(kind)
    if isinstance(operand, np.ndarray):  # a number for each lane
        return ir.Constant(_llvm_type(kind), operand.tolist())
    number = int(operand) if _element(kind) == types.boolean else float(operand)
    numbers = [number] * kind.lanes if isinstance(kind, Vector) else number
    return ir.Constant(_llvm_type(kind), numbers)


def lanewise(emit: Callable[..., ir.Value], *operands: Operand) -> Traced:
    """Convert the operands to one type, and write the code of `emit(builder, *values)`."""
    builder = next(operand.builder for operand in operands if isinstance(operand, Traced))
    kind = _common_kind(operands)
    return Traced(builder, emit(builder, *(_code(operand, kind) for operand in operands)), kind)


def llvm_function(name: str, *operands: Operand) -> Traced:
    def emit(builder: ir.IRBuilder, *values: ir.Value) -> ir.Value:
        kind = values[0].type
        vector = isinstance(kind, ir.VectorType)
        suffix = f"v{kind.count}{kind.element.intrinsic_name}" if vector else kind.intrinsic_name
        return call_llvm(builder, f"llvm.{name}.{suffix}", kind, *values)

    return lanewise(emit, *operands)


def select(condition: Traced, chosen: Operand, other: Operand) -> Traced:
    traced = any(isinstance(operand, Traced) for operand in (chosen, other))
    kind = _common_kind((chosen, other)) if traced else types.float64
    if isinstance(condition.kind, Vector):
        kind = _with_element(condition.kind, _element(kind))
    value = condition.builder.select(condition.value, _code(chosen, kind), _code(other, kind))
    return Traced(condition.builder, value, kind)


_UFUNCS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "absolute": abs,
    "sign": lambda x: select(x > 0.0, 1.0, select(x < 0.0, -1.0, x)),
    "log1p": lambda x: llvm_function("log", 1.0 + x),
    **{name: functools.partial(llvm_function, name) for name in ("sqrt", "exp", "log")},
}


def _traced(builder: ir.IRBuilder, value: ir.Value, kind: types.Type) -> _Result:
    if isinstance(kind, types.UniTuple):
        return tuple(
            Traced(builder, builder.extract_value(value, i), kind.dtype) for i in range(kind.count)
        )
    return Traced(builder, value, kind)


def _run(
    function: Callable[..., _Result],
    builder: ir.IRBuilder,
    values: Values,
    kinds: Sequence[types.Type],
) -> _Result:
    return function(*(_traced(builder, *pair) for pair in zip(values, kinds, strict=True)))


def _kind_of(result: _Result) -> types.Type:
    return types.Tuple(list(map(_kind_of, result))) if isinstance(result, tuple) else result.kind


def _packed(context: LoweringContext, builder: ir.IRBuilder, result: _Result) -> ir.Value:
    if not isinstance(result, tuple):
        return result.value
    parts = [_packed(context, builder, part) for part in result]
    return context.make_tuple(builder, _kind_of(result), parts)


def _traced_kind(kind: types.Type) -> types.Type:
    kind = types.unliteral(kind)
    return types.float64 if isinstance(kind, types.Integer) else kind


@functools.cache
def _result_type(function: Callable[..., _Result], *given: types.Type) -> types.Type:
    """Find the type of a formula's result by a trial run, whose code is thrown away."""
    kinds = [_traced_kind(kind) for kind in given]
    trial = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), map(_llvm_type, kinds)), "f")
    return _kind_of(_run(function, ir.IRBuilder(trial.append_basic_block()), trial.args, kinds))


_Function = TypeVar("_Function", bound=Callable[..., Any])


def formula(function: _Function) -> _Function:
    """Let kernels, as well as other formulas, call a function of numbers."""

    @functools.wraps(function)
    def typer(*kinds: types.Type) -> types.Type:
        return _result_type(function, *kinds)

    def emit(
        context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        kinds = [_traced_kind(kind) for kind in signature.args]
        triples = zip(args, signature.args, kinds, strict=True)
        values = [context.cast(builder, *triple) for triple in triples]
        return _packed(context, builder, _run(function, builder, values, kinds))

    type_callable(function)(lambda context: typer)
    lower_builtin(function, types.VarArg(types.Any))(emit)
    return function


def in_precision(value: Traced, element: types.Type) -> Traced:
    kind = _with_element(value.kind, element)
    return Traced(value.builder, value.converted(kind), kind)
