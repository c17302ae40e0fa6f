"""The steps of `cholesky` as straight-line code, for each small size.

At these sizes the loops spend three times as long on branches and memory as on arithmetic.
"""

from collections.abc import Callable

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fastbp._kernels.machine.internals import (
    Definition,
    LoweringContext,
    Signature,
    TypingContext,
    Values,
)
from fastbp._kernels.machine.pointers import I64, call_llvm

LARGEST = 7
F64 = ir.DoubleType()


def _by_size(
    builder: ir.IRBuilder, size: ir.Value, nothing: ir.Value, emit: Callable[[int], ir.Value]
) -> ir.Value:
    """Jump to the code that `emit` writes for this size. Size 0 gives `nothing`."""
    done = builder.append_basic_block()
    answers = [(nothing, builder.block)]
    switch = builder.switch(size, done)
    for case in range(1, LARGEST + 1):
        block = builder.append_basic_block()
        switch.add_case(I64(case), block)
        builder.position_at_end(block)
        answers.append((emit(case), builder.block))
        builder.branch(done)
    builder.position_at_end(done)
    answer = builder.phi(nothing.type)
    for pair in answers:
        answer.add_incoming(*pair)
    return answer


def _minus_product(builder: ir.IRBuilder, c: ir.Value, a: ir.Value, b: ir.Value) -> ir.Value:
    """Write the code for c - a b."""
    return call_llvm(builder, "llvm.fmuladd.f64", F64, builder.fneg(a), b, c)


def _triangle(
    builder: ir.IRBuilder, matrix: ir.Value, pitch: ir.Value, size: int
) -> list[list[ir.Value]]:
    """Return the addresses of the entries of a matrix's lower triangle, row by row."""
    rows = [builder.gep(matrix, [builder.mul(pitch, I64(i))]) for i in range(size)]
    return [[builder.gep(row, [I64(j)]) for j in range(i + 1)] for i, row in enumerate(rows)]


@intrinsic
def factorise_small(
    typing: TypingContext,
    size: types.Type,
    matrix: types.Type,
    pitch: types.Type,
    inverse_pivots: types.Type,
    least: types.Type,
) -> Definition:
    """Factorise a symmetric matrix as L D L', and return how many leading pivots exceed `least`.

    `matrix` is (size, size), with its rows `pitch` apart. Its entries below the diagonal become
    those of L D. `inverse_pivots`, (size,), receives the diagonal of D⁻¹, with 0 for any pivot
    that does not exceed `least`.
    """

    def emit(
        context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        size, matrix, pitch, inverse_pivots, least = args

        def body(n: int) -> ir.Value:
            places = _triangle(builder, matrix, pitch, n)
            a = [[builder.load(place) for place in row] for row in places]
            definite = I64(1)
            leading = I64(0)
            for j in range(n):
                usable = builder.fcmp_ordered(">", a[j][j], least)
                definite = builder.and_(definite, builder.zext(usable, I64))
                leading = builder.add(leading, definite)
                inverse = builder.select(usable, builder.fdiv(F64(1), a[j][j]), F64(0))
                builder.store(inverse, builder.gep(inverse_pivots, [I64(j)]))
                for i in range(j + 1, n):
                    builder.store(a[i][j], places[i][j])
                    factor = builder.fmul(a[i][j], inverse)
                    for k in range(j + 1, i + 1):
                        a[i][k] = _minus_product(builder, a[i][k], factor, a[k][j])
            return leading

        return _by_size(builder, size, I64(0), body)

    return types.int64(size, matrix, pitch, inverse_pivots, least), emit


@intrinsic
def solve_small(
    typing: TypingContext,
    size: types.Type,
    matrix: types.Type,
    pitch: types.Type,
    inverse_pivots: types.Type,
    right: types.Type,
    out: types.Type,
) -> Definition:
    """Solve a system that `factorise_small` has factorised, and return right' out.

    `right` is the right-hand side and `out` receives the solution. Both are (size,).
    """

    def emit(
        context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        size, matrix, pitch, inverse_pivots, right, out = args

        def read(pointer: ir.Value, n: int) -> list[ir.Value]:
            return [builder.load(builder.gep(pointer, [I64(j)])) for j in range(n)]

        def body(n: int) -> ir.Value:
            inverses = read(inverse_pivots, n)
            x = read(right, n)
            multipliers = [
                [builder.fmul(builder.load(place), inverses[j]) for j, place in enumerate(row[:-1])]
                for row in _triangle(builder, matrix, pitch, n)
            ]
            quadratic = F64(0)
            for j in range(n):
                for i in range(j + 1, n):
                    x[i] = _minus_product(builder, x[i], multipliers[i][j], x[j])
                scaled = builder.fmul(x[j], inverses[j])
                quadratic = builder.fadd(quadratic, builder.fmul(scaled, x[j]))
                x[j] = scaled
            for j in reversed(range(n)):
                for i in reversed(range(j + 1, n)):
                    x[j] = _minus_product(builder, x[j], multipliers[i][j], x[i])
                builder.store(x[j], builder.gep(out, [I64(j)]))
            return quadratic

        return _by_size(builder, size, F64(0), body)

    return types.float64(size, matrix, pitch, inverse_pivots, right, out), emit
