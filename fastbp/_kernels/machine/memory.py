"""Reading and writing memory through raw pointers."""

from collections.abc import Callable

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
    printf,
)
from fastbp._kernels.machine.pointers import (
    I64,
    Pointer,
    call_llvm,
    caster,
    check_writable,
    element_address,
)
from fastbp._kernels.machine.structs import (
    BLOCK,
    CELL,
    PAD,
    TILE_BLOCK,
    Doubles,
    Ints,
    Singles,
    SmallInts,
)
from fastbp._kernels.machine.vectors import I32, LANES, REGISTER_BITS, Vector

as_doubles = caster(Doubles)
as_singles = caster(Singles)
as_ints = caster(Ints)
as_small_ints = caster(SmallInts)


def _lanes(pointer: Pointer) -> int:
    return REGISTER_BITS // pointer.element.bitwidth


def loader(lanes: Callable[[Pointer], int], by_vectors: bool = False) -> Intrinsic:
    """Make a function of a pointer and an index, which reads a vector of `lanes(pointer)` numbers.

    The index counts elements or, with `by_vectors`, whole vectors.
    """

    @intrinsic
    def read(typing: TypingContext, pointer: types.Type, index: types.Type) -> Definition:
        vector = Vector(pointer.element, lanes(pointer))

        def emit(
            context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
        ) -> ir.Value:
            start, index = args
            index = builder.mul(index, I64(vector.lanes)) if by_vectors else index
            kind = context.get_value_type(vector).as_pointer()
            place = builder.bitcast(element_address(builder, start, index), kind)
            return builder.load(place, align=1)

        return vector(pointer, types.int64), emit

    return read


# Read one register, for loops with many accumulators.
load = loader(_lanes)
# Read a fixed count, for what is laid out in fours or eights whatever the processor.
load_four = loader(lambda pointer: 4)
load_eight = loader(lambda pointer: 8)
# Read PAD numbers. In a long computation such as exp, working on several registers hides latency.
load_wide = loader(lambda pointer: PAD)
# Read one number of each regression in the lanes.
load_lanes = loader(lambda pointer: LANES)
# Read the i-th whole register, or row i of the regressions in the lanes.
load_register = loader(_lanes, by_vectors=True)
load_row = loader(lambda pointer: LANES, by_vectors=True)


@intrinsic
def load_scalar(typing: TypingContext, pointer: types.Type, index: types.Type) -> Definition:
    """Return `pointer[index]`. Unlike the operator, this can be given to a template."""
    return pointer.element(pointer, types.int64), lambda _, builder, __, args: builder.load(
        element_address(builder, *args)
    )


@intrinsic
def lanes(typing: TypingContext, pointer: types.Type) -> Definition:
    """Return how many elements `load` reads from this pointer."""
    return types.int64(pointer), lambda *_: I64(_lanes(pointer))


@intrinsic
def store(
    typing: TypingContext, pointer: types.Type, index: types.Type, vector: types.Type
) -> Definition:
    """Write a vector, in the precision of the pointer."""
    check_writable(pointer)

    def emit(
        context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        start, index, value = args
        value = context.cast(builder, value, vector, Vector(pointer.element, vector.lanes))
        target = builder.bitcast(element_address(builder, start, index), value.type.as_pointer())
        builder.store(value, target, align=4)
        return context.get_dummy_value()

    return types.void(pointer, types.int64, vector), emit


def _vector_at(
    builder: ir.IRBuilder, pointer: ir.Value, index: ir.Value, kind: ir.Type
) -> ir.Value:
    return builder.bitcast(element_address(builder, pointer, index), kind.as_pointer())


def tuple_loader(count: int, step: int, lanes: Callable[[Pointer], int] = _lanes) -> Intrinsic:
    """Make a function that reads `count` vectors, `step` elements apart, as a tuple."""

    @intrinsic
    def read(typing: TypingContext, cells: types.Type) -> Definition:
        result = types.UniTuple(Vector(cells.element, lanes(cells)), count)

        def emit(
            context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
        ) -> ir.Value:
            (first,) = args
            kind = context.get_value_type(result.dtype)
            places = [_vector_at(builder, first, I64(k * step), kind) for k in range(count)]
            return context.make_tuple(builder, result, [builder.load(at, align=4) for at in places])

        return result(cells), emit

    return read


@intrinsic
def store_each(
    typing: TypingContext, pointer: types.Type, step: types.Type, vectors: types.Type
) -> Definition:
    """Write a tuple of vectors, `step` elements apart."""
    check_writable(pointer)

    def emit(
        context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        start, step, packed = args
        for number in range(vectors.count):
            value = builder.extract_value(packed, number)
            index = builder.mul(step, I64(number))
            builder.store(value, _vector_at(builder, start, index, value.type), align=4)
        return context.get_dummy_value()

    return types.void(pointer, types.int64, vectors), emit


@intrinsic
def add_to_cells(
    typing: TypingContext,
    cells: types.Type,
    a: types.Type,
    b: types.Type,
    c: types.Type,
    d: types.Type,
) -> Definition:
    """Add four vectors to those at `cells`, which lie `CELL` elements apart."""
    check_writable(cells)

    def emit(
        context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        first, *vectors = args
        for number, vector in enumerate(vectors):
            place = _vector_at(builder, first, I64(number * CELL), vector.type)
            builder.store(builder.fadd(builder.load(place, align=4), vector), place, align=4)
        return context.get_dummy_value()

    return types.void(cells, a, b, c, d), emit


@intrinsic
def four_columns(
    typing: TypingContext,
    columns: types.Type,
    pitch: types.Type,
    first: types.Type,
    count: types.Type,
) -> Definition:
    """Return pointers to four columns, from number `first` on, of `count` that lie `pitch` apart.

    Where the columns run out, column `first` is repeated, so that a loop needs no special case.
    """
    result = types.UniTuple(columns, 4)

    def emit(
        context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        start, pitch, first, count = args
        found = []
        for offset in range(4):
            number = builder.add(first, I64(offset))
            number = builder.select(builder.icmp_signed("<", number, count), number, first)
            found.append(builder.gep(start, [builder.mul(number, pitch)]))
        return context.make_tuple(builder, result, found)

    return result(columns, types.int64, types.int64, types.int64), emit


def stack(length: int) -> Intrinsic:
    """Make a function that allocates `length` elements of a pointer's type on the stack."""

    @intrinsic
    def allocate(typing: TypingContext, pointer: types.Type) -> Definition:
        def emit(
            context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
        ) -> ir.Value:
            with builder.goto_entry_block():
                space = builder.alloca(context.get_value_type(pointer.element), length)
            space.align = 64
            return space

        return Pointer(pointer.element, writable=True)(pointer), emit

    return allocate


stack_block = stack(BLOCK)
stack_tile = stack(TILE_BLOCK * LANES)


@intrinsic
def prefetch(typing: TypingContext, pointer: types.Type) -> Definition:
    """Start to bring an address into the cache. The address need not be valid."""

    def emit(
        context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        line = builder.bitcast(*args, ir.IntType(8).as_pointer())
        for_reading = I32(0)
        second_level = I32(2)
        data = I32(1)
        call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), line, for_reading, second_level, data)
        return context.get_dummy_value()

    return types.void(pointer), emit


@intrinsic
def cancelled(typing: TypingContext, flag: types.Type) -> Definition:
    """Return whether another thread has set the flag at this address, which is 0 for no flag."""

    def emit(
        context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        before = builder.block
        with builder.if_then(builder.icmp_unsigned("!=", *args, I64(0))):
            place = builder.inttoptr(*args, I64.as_pointer())
            value = builder.load_atomic(place, "monotonic", 8)
            inside = builder.block
        seen = builder.phi(I64)
        seen.add_incoming(I64(0), before)
        seen.add_incoming(value, inside)
        return builder.icmp_unsigned("!=", seen, I64(0))

    return types.boolean(types.int64), emit


@intrinsic
def show(typing: TypingContext, label: types.Type, value: types.Type) -> Definition:
    """Print a number after an integer label of your choice, for debugging."""

    def emit(
        context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        printf(builder, "%lld: %.17g\n", *args)
        return context.get_dummy_value()

    return types.void(types.int64, types.float64), emit
