"""Templates of the inner loops over a block of a tile's rows.

`read` takes a row from a column of the design: one number if the lanes share it, and else a vector.
Past the last column, `four_columns` repeats an earlier one, whose multiplier is 0 or whose sum is
not used.
"""

from collections.abc import Callable

from fastbp._kernels.lanes.state import Sums
from fastbp._kernels.machine.language import *


def standardise(
    columns: Floats,
    pitch: int,
    sums: Sums,
    source: Floats,
    moves: Floats,
    count: int,
    out: Out[Floats],
    *,
    read: Callable[..., Number],
) -> None:
    """Write u = source · moves[0] - columns · moves[1:] to `out`, for `count` rows of every lane.

    `source` holds the residuals of the starting fit, and like `out` has a vector for each row.
    `columns` is the basis Q, whose `sums.rank` columns lie `pitch` apart. `moves` has a cell of 1 /
    σ, then a cell of shift / σ for each column, and then zeros up to a multiple of four. The
    columns are taken four at a time, and each later four works on the result so far.
    See "The fit" in docs/method.md.
    """
    factor = load_lanes(moves, 0)
    for j in range(0, sums.rank, 4):
        q0, q1, q2, q3 = four_columns(columns, pitch, j, sums.rank)
        move0 = load_lanes(moves, (j + 1) * CELL)
        move1 = load_lanes(moves, (j + 2) * CELL)
        move2 = load_lanes(moves, (j + 3) * CELL)
        move3 = load_lanes(moves, (j + 4) * CELL)
        if j == 0 and sums.constant:  # q0 is the same in every row, so its term is computed once
            level = 0.0 - move0 * read(q0, 0)
            for i in range(count):
                u = fnma(move1, read(q1, i), fma(load_row(source, i), factor, level))
                store(out, i * LANES, fnma(move3, read(q3, i), fnma(move2, read(q2, i), u)))
        else:
            for i in range(count):
                u = fnma(move1, read(q1, i), fnma(move0, read(q0, i), load_row(source, i) * factor))
                store(out, i * LANES, fnma(move3, read(q3, i), fnma(move2, read(q2, i), u)))
        source = out
        factor = like(factor, 1.0)


def project(
    columns: Floats,
    pitch: int,
    rank: int,
    constant: int,
    count: int,
    one: Floats,
    sums: Out[Floats],
    other: Floats,
    other_sums: Out[Floats],
    *,
    read: Callable[..., Number],
    both: bool,
) -> None:
    """Add the products of `columns` with `one` to `sums`, for `count` rows of every lane.

    If `both` is set, the products with `other` are added to `other_sums` in the same loop. There
    are `rank` columns, `pitch` apart. If `constant` is set, the first has the same value in every
    row, which saves its multiplications. `one` and `other` have a vector for each row. The sums
    have a cell for each column, rounded up to a multiple of four.
    """
    zero = like(load_row(one, 0), 0.0)
    for j in range(0, rank, 4):
        q0, q1, q2, q3 = four_columns(columns, pitch, j, rank)
        a0 = a1 = a2 = a3 = zero  # the products of `one` with the four columns
        b0 = b1 = b2 = b3 = zero  # and those of `other`
        if j == 0 and constant:
            for i in range(count):
                a = load_row(one, i)
                b = load_row(other, i)
                x1 = read(q1, i)
                x2 = read(q2, i)
                x3 = read(q3, i)
                a0 = a0 + a
                a1 = fma(a, x1, a1)
                a2 = fma(a, x2, a2)
                a3 = fma(a, x3, a3)
                b0 = b0 + b
                b1 = fma(b, x1, b1)
                b2 = fma(b, x2, b2)
                b3 = fma(b, x3, b3)
            a0 = a0 * read(q0, 0)
            b0 = b0 * read(q0, 0)
        else:
            for i in range(count):
                a = load_row(one, i)
                b = load_row(other, i)
                x0 = read(q0, i)
                x1 = read(q1, i)
                x2 = read(q2, i)
                x3 = read(q3, i)
                a0 = fma(a, x0, a0)
                a1 = fma(a, x1, a1)
                a2 = fma(a, x2, a2)
                a3 = fma(a, x3, a3)
                b0 = fma(b, x0, b0)
                b1 = fma(b, x1, b1)
                b2 = fma(b, x2, b2)
                b3 = fma(b, x3, b3)
        add_to_cells(sums + j * CELL, a0, a1, a2, a3)
        if both:
            add_to_cells(other_sums + j * CELL, b0, b1, b2, b3)


def project_one(
    columns: Floats,
    pitch: int,
    rank: int,
    constant: int,
    count: int,
    one: Floats,
    sums: Out[Floats],
    *,
    project: Callable[..., None],
) -> None:
    """Add the products of `columns` with `one` to `sums`, for `count` rows of every lane.

    The arguments are those of `project`, which is given here in its form for a single vector.
    """
    # This form of `project` ignores its second vector, so the first stands in for it.
    project(columns, pitch, rank, constant, count, one, sums, other=one, other_sums=sums)
