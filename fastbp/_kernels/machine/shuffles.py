"""Operations across the lanes of vectors."""

from collections.abc import Callable

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fastbp._kernels.machine.internals import (
    Definition,
    Intrinsic,
    LoweringContext,
    Signature,
    TypingContext,
    Values,
)
from fastbp._kernels.machine.pointers import I64, check_writable, element_address
from fastbp._kernels.machine.vectors import I32, REGISTER_BITS, Vector, repeat, shuffle

# The side of the square of doubles that `transpose` takes.
SQUARE = REGISTER_BITS // 64
# The doubles in a record that `gather_records` reads.
_RECORD = 8

_Combine = Callable[[ir.IRBuilder, ir.Value, ir.Value], ir.Value]


def _fold(
    builder: ir.IRBuilder, vector: ir.Value, lanes: int, combine: _Combine = ir.IRBuilder.fadd
) -> ir.Value:
    """Combine the two halves of a vector, again and again, until only `lanes` are left."""
    while (count := vector.type.count) > lanes:
        low = shuffle(builder, vector, vector, range(count // 2))
        vector = combine(builder, low, shuffle(builder, vector, vector, range(count // 2, count)))
    return vector


def _interleave(
    builder: ir.IRBuilder, x: ir.Value, y: ir.Value, width: int
) -> tuple[ir.Value, ir.Value]:
    """Cut two vectors into runs of `width` lanes, and return their even runs and their odd runs.

    Each result takes its runs from `x` and `y` in turn.
    """
    count = x.type.count
    even = [i + (count - width if i & width else 0) for i in range(count)]
    return shuffle(builder, x, y, even), shuffle(builder, x, y, [i + width for i in even])


def _reduction(combine: _Combine) -> Intrinsic:
    @intrinsic
    def reduce(typing: TypingContext, vector: types.Type) -> Definition:
        def emit(
            context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
        ) -> ir.Value:
            value = builder.extract_element(_fold(builder, args[0], 1, combine), I32(0))
            return context.cast(builder, value, vector.element, types.float64)

        return types.float64(vector), emit

    return reduce


# The sum of the lanes, the least and the greatest, as doubles.
total = _reduction(ir.IRBuilder.fadd)
least_lane = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
greatest_lane = _reduction(
    lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b)
)


@intrinsic
def in_lane(typing: TypingContext, vector: types.Type, lane: types.Type) -> Definition:
    """Return the number in one lane of a vector."""

    def emit(
        context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        return builder.extract_element(*args)

    return vector.element(vector, types.int64), emit


@intrinsic
def add_totals(
    typing: TypingContext,
    pointer: types.Type,
    a: types.Type,
    b: types.Type,
    c: types.Type,
    d: types.Type,
) -> Definition:
    """Add the lane sums of four vectors to four consecutive doubles."""
    check_writable(pointer)

    def emit(
        context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        def merge(x: ir.Value, y: ir.Value, width: int) -> ir.Value:
            return builder.fadd(*_interleave(builder, x, y, width))

        target, first, second, third, fourth = args
        sums = _fold(builder, merge(merge(first, second, 1), merge(third, fourth, 1), 2), 4)
        kind = ir.VectorType(ir.DoubleType(), 4)
        if sums.type != kind:
            sums = builder.fpext(sums, kind)
        target = builder.bitcast(target, kind.as_pointer())
        builder.store(builder.fadd(builder.load(target, align=8), sums), target, align=8)
        return context.get_dummy_value()

    return types.void(pointer, a, b, c, d), emit


def _transposed(builder: ir.IRBuilder, runs: list[ir.Value]) -> list[ir.Value]:
    """Transpose a square matrix, which is given as a vector for each row."""
    for width in (1, 2, 4)[: len(runs).bit_length() - 1]:
        for i in (i for i in range(len(runs)) if not i & width):
            runs[i], runs[i + width] = _interleave(builder, runs[i], runs[i + width], width)
    return runs


@intrinsic
def transpose(
    typing: TypingContext,
    source: types.Type,
    source_step: types.Type,
    target: types.Type,
    target_step: types.Type,
) -> Definition:
    """Transpose a SQUARE by SQUARE block of any numbers, and write it as doubles.

    Each step is the distance, in elements, from one row of its block to the next.
    """
    check_writable(target)
    doubles = Vector(types.float64, SQUARE)

    def emit(
        context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        def run(pointer: ir.Value, step: ir.Value, number: int, kind: ir.Type) -> ir.Value:
            place = element_address(builder, pointer, builder.mul(step, I64(number)))
            return builder.bitcast(place, kind.as_pointer())

        start, step, out, out_step = args
        given = Vector(source.element, SQUARE)
        places = [run(start, step, i, context.get_value_type(given)) for i in range(SQUARE)]
        runs = [context.cast(builder, builder.load(at, align=1), given, doubles) for at in places]
        for i, values in enumerate(_transposed(builder, runs)):
            builder.store(values, run(out, out_step, i, values.type), align=8)
        return context.get_dummy_value()

    return types.void(source, types.int64, target, types.int64), emit


@intrinsic
def gather_records(typing: TypingContext, table: types.Type, starts: types.Type) -> Definition:
    """Read a record of eight doubles for each lane, and return a vector for each of the fields.

    `starts` points to where each lane's record starts in `table`.
    """
    result = types.UniTuple(Vector(types.float64, SQUARE), _RECORD)

    def emit(
        context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        table, starts = args
        kind = context.get_value_type(result.dtype).as_pointer()
        offsets = [builder.load(builder.gep(starts, [I64(lane)])) for lane in range(SQUARE)]
        records = [element_address(builder, table, offset) for offset in offsets]
        fields = []
        for first in range(0, _RECORD, SQUARE):
            places = [builder.gep(record, [I64(first)]) for record in records]
            runs = [builder.load(builder.bitcast(place, kind), align=8) for place in places]
            fields += _transposed(builder, runs)
        return context.make_tuple(builder, result, fields)

    return result(table, starts), emit


@intrinsic
def pick_records(typing: TypingContext, fields: types.Type, numbers: types.Type) -> Definition:
    """Reorder what `gather_records` returned, so that lane i has the record of lane numbers[i]."""

    def emit(
        context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        packed, lane_numbers = args
        chosen = [builder.extract_element(lane_numbers, I32(lane)) for lane in range(SQUARE)]
        picked = []
        for field in cgutils.unpack_tuple(builder, packed):
            vector = field
            for lane, number in enumerate(chosen):  # LLVM makes one permutation of this
                value = builder.extract_element(field, number)
                vector = builder.insert_element(vector, value, I32(lane))
            picked.append(vector)
        return context.make_tuple(builder, fields, picked)

    return fields(fields, numbers), emit


@intrinsic
def before(typing: TypingContext, vector: types.Type, count: types.Type) -> Definition:
    """Return a condition, as wide as `vector`, that holds in the first `count` lanes."""

    def emit(
        context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        numbers = ir.Constant(ir.VectorType(I64, vector.lanes), list(range(vector.lanes)))
        _, limit = args
        return builder.icmp_signed("<", numbers, repeat(builder, limit, vector.lanes))

    return Vector(types.boolean, vector.lanes)(vector, types.int64), emit


@intrinsic
def unit_vector(typing: TypingContext, vector: types.Type, lane: types.Type) -> Definition:
    """Return a vector of the type of `vector`, with 1 in this lane, if it has it, and else 0."""

    def emit(
        context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        numbers = ir.Constant(ir.VectorType(I64, vector.lanes), list(range(vector.lanes)))
        _, position = args
        chosen = builder.icmp_signed("==", numbers, repeat(builder, position, vector.lanes))
        return builder.uitofp(chosen, context.get_value_type(vector))

    return vector(vector, types.int64), emit


@intrinsic
def counting(typing: TypingContext, first: types.Type) -> Definition:
    """Return eight doubles that count up from `first`."""

    def emit(
        context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        steps = ir.Constant(ir.VectorType(ir.DoubleType(), 8), [float(i) for i in range(8)])
        return builder.fadd(repeat(builder, args[0], 8), steps)

    return Vector(types.float64, 8)(types.float64), emit


@intrinsic
def lane_bits(typing: TypingContext, condition: types.Type) -> Definition:
    """Return an integer with a bit set for each lane in which a condition holds."""

    def emit(
        context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        return builder.zext(builder.bitcast(*args, ir.IntType(condition.lanes)), I64)

    return types.int64(condition), emit


def _reinterpret(element: types.Type) -> Intrinsic:
    @intrinsic
    def cast(typing: TypingContext, vector: types.Type) -> Definition:
        result = Vector(element, vector.lanes)
        return result(vector), lambda context, builder, _, args: builder.bitcast(
            *args, context.get_value_type(result)
        )

    return cast


to_bits = _reinterpret(types.int64)
from_bits = _reinterpret(types.float64)
