"""The steps of `cholesky` as straight-line code, for each small size.

At these sizes the loops spend three times as long on branches and memory as on arithmetic.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from fastbp._kernels.pointers import I64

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
    kind = ir.FunctionType(F64, [F64] * 3)
    fma = cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.f64")
    return builder.call(fma, [builder.fneg(a), b, c])


def _triangle(builder: Any, matrix: Any, pitch: Any, size: int) -> list[list[Any]]:
    rows = [builder.gep(matrix, [builder.mul(pitch, I64(i))]) for i in range(size)]
    return [[builder.gep(row, [I64(j)]) for j in range(i + 1)] for i, row in enumerate(rows)]


@intrinsic
def factorise_small(typing: Any, size: Any, matrix: Any, pitch: Any, out: Any, least: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def body(n: int) -> Any:
            places = _triangle(builder, args[1], args[2], n)
            a = [[builder.load(place) for place in row] for row in places]
            definite = I64(1)
            for j in reversed(range(n)):
                usable = builder.fcmp_ordered(">", a[j][j], args[4])
                definite = builder.and_(definite, builder.zext(usable, I64))
                inverse = builder.select(usable, builder.fdiv(F64(1), a[j][j]), F64(0))
                builder.store(inverse, builder.gep(args[3], [I64(j)]))
                for i in range(j):
                    builder.store(a[j][i], places[j][i])
                    factor = builder.fmul(a[j][i], inverse)
                    for k in range(i + 1):
                        a[i][k] = _less_product(builder, a[i][k], factor, a[j][k])
            return definite

        return _by_size(builder, args[0], I64(1), body)

    return types.int64(size, matrix, pitch, out, least), emit


@intrinsic
def solve_small(
    typing: Any, size: Any, matrix: Any, pitch: Any, inverse_pivots: Any, right: Any, out: Any
) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def body(n: int) -> Any:
            inverses, x = (
                [builder.load(builder.gep(p, [I64(j)])) for j in range(n)] for p in args[3:5]
            )
            places = _triangle(builder, args[1], args[2], n)
            multipliers = [
                [builder.fmul(builder.load(place), inverse) for place in row[:-1]]
                for row, inverse in zip(places, inverses, strict=True)
            ]
            quadratic = F64(0)
            for j in reversed(range(n)):
                for i in range(j):
                    x[i] = _less_product(builder, x[i], multipliers[j][i], x[j])
                scaled = builder.fmul(x[j], inverses[j])
                quadratic, x[j] = builder.fadd(quadratic, builder.fmul(scaled, x[j])), scaled
            for j in range(n):
                for i in range(j):
                    x[j] = _less_product(builder, x[j], multipliers[j][i], x[i])
                builder.store(x[j], builder.gep(args[5], [I64(j)]))
            return quadratic

        return _by_size(builder, args[0], F64(0), body)

    return types.float64(size, matrix, pitch, inverse_pivots, right, out), emit
