"""The weighted Gram matrix of some columns, in tiles that fit the registers."""

from collections.abc import Callable

from fastbp._kernels.algebra.columns import fill
from fastbp._kernels.algebra.state import Basis
from fastbp._kernels.machine.language import *
from fastbp._kernels.shared_passes import CROSS_PRODUCTS


def gram(
    columns: Floats,
    pitch: int,
    rank: int,
    constant: int,
    weights: Floats,
    registers: int,
    matrix_address: int,
    matrix_pitch: int,
    *,
    read: Callable[..., Number] = load_register,
    read_weight: Callable[..., Number] = load_register,
    as_matrix: Callable[[int], Floats] = as_doubles,
    deposit: Callable[..., None] = add_totals,
    entry_step: int = 1,
) -> None:
    """Add the lower triangle of C' diag(weights) C to a matrix, over one block of rows.

    C is `rank` columns that start at `columns` and lie `pitch` apart. The block is as long as
    `registers` vectors of `weights`. If `constant` is true, the first column is the same in every
    row, which saves multiplications. The matrix is at `matrix_address`, with rows `matrix_pitch`
    entries apart.

    Columns are taken four at a time. The sums a, b, c and d belong to four rows of the matrix, and
    their digits number its columns. The first loops fill a triangle on the diagonal, and the last
    fills the rows below it, two at a time.

    By default a vector holds several rows of one regression, and its lanes are added up at the end.
    The keyword arguments let each lane be a regression instead. `read` and `read_weight` load a
    column and the weights, `as_matrix` casts the address, `deposit` adds four sums to the matrix,
    and `entry_step` is the distance between the matrix's entries.
    """
    matrix = as_matrix(matrix_address)
    zero = like(read_weight(weights, 0), 0.0)
    down = matrix_pitch * entry_step  # from an entry of the matrix to the one below it
    for j in range(0, rank, 4):
        # Past the rank these repeat column j. The matrix has spare room for what they add.
        q0, q1, q2, q3 = four_columns(columns, pitch, j, rank)
        below = j  # the first row that is left to the last loop
        # With only one or two columns left, the last loop does their triangle in less work.
        if j + 2 < rank:
            below = j + 4
            a0 = b0 = b1 = c0 = c1 = c2 = d0 = d1 = d2 = d3 = zero
            if j == 0 and constant:
                for i in range(registers):
                    weight = read_weight(weights, i)
                    x1 = read(q1, i)
                    x2 = read(q2, i)
                    x3 = read(q3, i)
                    b = weight * x1
                    c = weight * x2
                    d = weight * x3
                    a0 = a0 + weight
                    b0 = b0 + b
                    c0 = c0 + c
                    d0 = d0 + d
                    b1 = fma(b, x1, b1)
                    c1 = fma(c, x1, c1)
                    c2 = fma(c, x2, c2)
                    d1 = fma(d, x1, d1)
                    d2 = fma(d, x2, d2)
                    d3 = fma(d, x3, d3)
                # The constant was left out of the sums, and multiplies them now.
                x0 = read(q0, 0)
                a0 = a0 * x0 * x0
                b0 = b0 * x0
                c0 = c0 * x0
                d0 = d0 * x0
            else:
                for i in range(registers):
                    weight = read_weight(weights, i)
                    x0 = read(q0, i)
                    x1 = read(q1, i)
                    x2 = read(q2, i)
                    x3 = read(q3, i)
                    a = weight * x0
                    b = weight * x1
                    c = weight * x2
                    d = weight * x3
                    a0 = fma(a, x0, a0)
                    b0 = fma(b, x0, b0)
                    c0 = fma(c, x0, c0)
                    d0 = fma(d, x0, d0)
                    b1 = fma(b, x1, b1)
                    c1 = fma(c, x1, c1)
                    c2 = fma(c, x2, c2)
                    d1 = fma(d, x1, d1)
                    d2 = fma(d, x2, d2)
                    d3 = fma(d, x3, d3)
            out = matrix + (j * down + j * entry_step)
            deposit(out, a0, zero, zero, zero)
            deposit(out + down, b0, b1, zero, zero)
            deposit(out + 2 * down, c0, c1, c2, zero)
            deposit(out + 3 * down, d0, d1, d2, d3)
        for k in range(below, rank, 2):
            # The columns that belong to rows k and k + 1 of the matrix.
            upper, lower, _, _ = four_columns(columns, pitch, k, rank)
            c0 = c1 = c2 = c3 = d0 = d1 = d2 = d3 = zero
            for i in range(registers):
                weight = read_weight(weights, i)
                left = weight * read(upper, i)
                right = weight * read(lower, i)
                x0 = read(q0, i)
                x1 = read(q1, i)
                x2 = read(q2, i)
                x3 = read(q3, i)
                c0 = fma(left, x0, c0)
                d0 = fma(right, x0, d0)
                c1 = fma(left, x1, c1)
                d1 = fma(right, x1, d1)
                c2 = fma(left, x2, c2)
                d2 = fma(right, x2, d2)
                c3 = fma(left, x3, c3)
                d3 = fma(right, x3, d3)
            out = matrix + (k * down + j * entry_step)
            deposit(out, c0, c1, c2, c3)
            deposit(out + down, d0, d1, d2, d3)


add_gram = specialise(gram, "doubles", "float64")
add_single_gram = specialise(gram, "singles", "float32")

# For `cross_products`: whether the weights are a column, or one block that serves every block.
ONE_BLOCK, WHOLE_COLUMN = range(2)


@kernel
def cross_products(
    basis: Basis, matrix: Out[Doubles], pitch: int, weights: Doubles, extent: int
) -> float:
    """Write the lower triangle of B' diag(weights) B to `matrix`, where B is the basis's columns.

    The rows of `matrix` are `pitch` apart. If `extent` is WHOLE_COLUMN, `weights` has an entry for
    each row. If it is ONE_BLOCK, `weights` has BLOCK entries, which serve every block of rows. The
    return value is always 0.
    """
    entries = basis.rank * pitch
    if basis.team:
        # Threads run this kernel on stripes of the rows, and their matrices are added up.
        return by_team(basis.team, CROSS_PRODUCTS, basis, matrix, entries, pitch, weights, extent)
    fill(matrix, 0, entries, 0.0)
    for first in range(basis.first, basis.padded, BLOCK):
        count = min(BLOCK, basis.padded - first)
        block = basis.columns + first
        registers = count // lanes(weights)
        of_block = weights + first if extent == WHOLE_COLUMN else weights
        add_gram(
            block,
            basis.pitch,
            basis.rank,
            constant=0,
            weights=of_block,
            registers=registers,
            matrix_address=address(matrix),
            matrix_pitch=pitch,
        )
    return 0.0


@kernel
def quadratic_form(matrix: Doubles, pitch: int, size: int, vector: Doubles) -> float:
    """Return vector' matrix vector, for a symmetric matrix of which the lower triangle is read.

    The matrix has `size` rows, `pitch` apart.
    """
    value = 0.0
    for i in range(size):
        row = matrix + i * pitch
        inner = 0.0
        for j in range(i):
            inner += row[j] * vector[j]
        value += vector[i] * (2.0 * inner + row[i] * vector[i])
    return value
