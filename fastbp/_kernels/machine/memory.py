"""Reading and writing memory through raw pointers."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fastbp._kernels.machine.internals import printf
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

as_doubles, as_singles, as_ints, as_small_ints = map(caster, (Doubles, Singles, Ints, SmallInts))


def _lanes(pointer: Any) -> int:
    return REGISTER_BITS // pointer.element.bitwidth


def loader(lanes: Callable[[Any], int], by_vectors: bool = False) -> Any:
    """A function of a pointer and an index, which counts elements or whole vectors."""

    @intrinsic
    def read(typing: Any, pointer: Any, index: Any) -> Any:
        vector = Vector(pointer.element, lanes(pointer))

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            start, index = args
            index = builder.mul(index, I64(vector.lanes)) if by_vectors else index
            kind = context.get_value_type(vector).as_pointer()
            place = builder.bitcast(element_address(builder, start, index), kind)
            return builder.load(place, align=1)

        return vector(pointer, types.int64), emit

    return read


# One register, for loops with many accumulators.
load = loader(_lanes)
# Fixed counts, for what is laid out in fours or eights whatever the processor.
load_four = loader(lambda pointer: 4)
load_eight = loader(lambda pointer: 8)
# PAD lanes, for long chains such as exp, where several registers in flight hide the latency.
load_wide = loader(lambda pointer: PAD)
# One number of each regression in the lanes.
load_lanes = loader(lambda pointer: LANES)
# The i-th whole register, and the i-th row of the lanes.
load_register = loader(_lanes, by_vectors=True)
load_row = loader(lambda pointer: LANES, by_vectors=True)


@intrinsic
def load_scalar(typing: Any, pointer: Any, index: Any) -> Any:
    """`pointer[index]`, as a function that a template can be given."""
    return pointer.element(pointer, types.int64), lambda _, builder, __, args: builder.load(
        element_address(builder, *args)
    )


@intrinsic
def lanes(typing: Any, pointer: Any) -> Any:
    """How many elements `load` reads from this pointer."""
    return types.int64(pointer), lambda *_: I64(_lanes(pointer))


@intrinsic
def store(typing: Any, pointer: Any, index: Any, vector: Any) -> Any:
    """Write a vector, in the precision of the pointer."""
    check_writable(pointer)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start, index, value = args
        value = context.cast(builder, value, vector, Vector(pointer.element, vector.lanes))
        target = builder.bitcast(element_address(builder, start, index), value.type.as_pointer())
        builder.store(value, target, align=4)
        return context.get_dummy_value()

    return types.void(pointer, types.int64, vector), emit


def _vector_at(builder: Any, pointer: Any, index: Any, kind: Any) -> Any:
    return builder.bitcast(element_address(builder, pointer, index), kind.as_pointer())


def tuple_loader(count: int, step: int, lanes: Callable[[Any], int] = _lanes) -> Any:
    """A function that reads `count` vectors, `step` elements apart, as a tuple."""

    @intrinsic
    def read(typing: Any, cells: Any) -> Any:
        result = types.UniTuple(Vector(cells.element, lanes(cells)), count)

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            (first,) = args
            kind = context.get_value_type(result.dtype)
            places = [_vector_at(builder, first, I64(k * step), kind) for k in range(count)]
            return context.make_tuple(builder, result, [builder.load(at, align=4) for at in places])

        return result(cells), emit

    return read


@intrinsic
def store_each(typing: Any, pointer: Any, step: Any, vectors: Any) -> Any:
    """Write a tuple of vectors, `step` elements apart."""
    check_writable(pointer)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start, step, packed = args
        for number in range(vectors.count):
            value = builder.extract_value(packed, number)
            index = builder.mul(step, I64(number))
            builder.store(value, _vector_at(builder, start, index, value.type), align=4)
        return context.get_dummy_value()

    return types.void(pointer, types.int64, vectors), emit


@intrinsic
def add_to_cells(typing: Any, cells: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Add four vectors to four consecutive cells."""
    check_writable(cells)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first, *vectors = args
        for number, vector in enumerate(vectors):
            place = _vector_at(builder, first, I64(number * CELL), vector.type)
            builder.store(builder.fadd(builder.load(place, align=4), vector), place, align=4)
        return context.get_dummy_value()

    return types.void(cells, a, b, c, d), emit


@intrinsic
def four_columns(typing: Any, columns: Any, pitch: Any, first: Any, count: Any) -> Any:
    """The columns from `first` on. Past the last of `count`, `first` is repeated."""
    result = types.UniTuple(columns, 4)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start, pitch, first, count = args
        found = []
        for offset in range(4):
            number = builder.add(first, I64(offset))
            number = builder.select(builder.icmp_signed("<", number, count), number, first)
            found.append(builder.gep(start, [builder.mul(number, pitch)]))
        return context.make_tuple(builder, result, found)

    return result(columns, types.int64, types.int64, types.int64), emit


def stack(length: int) -> Any:
    """A function that gives room on the stack for `length` elements like those of a pointer."""

    @intrinsic
    def allocate(typing: Any, pointer: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            with builder.goto_entry_block():
                room = builder.alloca(context.get_value_type(pointer.element), length)
            room.align = 64
            return room

        return Pointer(pointer.element, writable=True)(pointer), emit

    return allocate


stack_block = stack(BLOCK)
stack_tile = stack(TILE_BLOCK * LANES)


@intrinsic
def prefetch(typing: Any, pointer: Any) -> Any:
    """Ask for a cache line. The address need not be valid."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        line = builder.bitcast(*args, ir.IntType(8).as_pointer())
        for_reading = I32(0)
        second_level = I32(2)
        data = I32(1)
        call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), line, for_reading, second_level, data)
        return context.get_dummy_value()

    return types.void(pointer), emit


@intrinsic
def cancelled(typing: Any, flag: Any) -> Any:
    """Whether another thread has raised the flag at this address. 0 is no flag."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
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
def show(typing: Any, label: Any, value: Any) -> Any:
    """For debugging: print a number after an integer label of your choice."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        printf(builder, "%lld: %.17g\n", *args)
        return context.get_dummy_value()

    return types.void(types.int64, types.float64), emit
