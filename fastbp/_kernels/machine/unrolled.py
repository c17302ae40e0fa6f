"""The steps of `cholesky` as straight-line code, for each small size.

At these sizes the loops spend three times as long on branches and memory as on arithmetic.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fastbp._kernels.machine.pointers import I64, call_llvm

LARGEST = 7
F64 = ir.DoubleType()


def _by_size(builder: Any, size: Any, nothing: Any, emit: Callable[[int], Any]) -> Any:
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


def _less_product(builder: Any, c: Any, a: Any, b: Any) -> Any:
    return call_llvm(builder, "llvm.fmuladd.f64", F64, builder.fneg(a), b, c)


def _triangle(builder: Any, matrix: Any, pitch: Any, size: int) -> list[list[Any]]:
    rows = [builder.gep(matrix, [builder.mul(pitch, I64(i))]) for i in range(size)]
    return [[builder.gep(row, [I64(j)]) for j in range(i + 1)] for i, row in enumerate(rows)]


@intrinsic
def factorise_small(typing: Any, size: Any, matrix: Any, pitch: Any, out: Any, least: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        size, matrix, pitch, inverse_pivots, least = args

        def body(n: int) -> Any:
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
                        a[i][k] = _less_product(builder, a[i][k], factor, a[k][j])
            return leading

        return _by_size(builder, size, I64(0), body)

    return types.int64(size, matrix, pitch, out, least), emit


@intrinsic
def solve_small(
    typing: Any, size: Any, matrix: Any, pitch: Any, inverse_pivots: Any, right: Any, out: Any
) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        size, matrix, pitch, inverse_pivots, right, out = args

        def read(pointer: Any, n: int) -> list[Any]:
            return [builder.load(builder.gep(pointer, [I64(j)])) for j in range(n)]

        def body(n: int) -> Any:
            inverses = read(inverse_pivots, n)
            x = read(right, n)
            multipliers = [
                [builder.fmul(builder.load(place), inverses[j]) for j, place in enumerate(row[:-1])]
                for row in _triangle(builder, matrix, pitch, n)
            ]
            quadratic = F64(0)
            for j in range(n):
                for i in range(j + 1, n):
                    x[i] = _less_product(builder, x[i], multipliers[i][j], x[j])
                scaled = builder.fmul(x[j], inverses[j])
                quadratic = builder.fadd(quadratic, builder.fmul(scaled, x[j]))
                x[j] = scaled
            for j in reversed(range(n)):
                for i in reversed(range(j + 1, n)):
                    x[j] = _less_product(builder, x[j], multipliers[i][j], x[i])
                builder.store(x[j], builder.gep(out, [I64(j)]))
            return quadratic

        return _by_size(builder, size, F64(0), body)

    return types.float64(size, matrix, pitch, inverse_pivots, right, out), emit
