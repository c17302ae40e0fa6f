"""Regressions of a tile's columns on a basis that the lanes share, each on its lane's own rows.

A vector has a cell for each column of the basis, and zeros up to a multiple of four. A matrix has
rows of that many cells, of which only the lower triangle is read.
"""

from collections.abc import Callable

from fastbp._kernels.algebra.cells import back_substitute, clear, eliminate
from fastbp._kernels.algebra.gram import gram
from fastbp._kernels.lanes.estimate_state import LaneBasis
from fastbp._kernels.lanes.gaps import lane_gram_row
from fastbp._kernels.lanes.state import Tile
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.estimates import inverse_or_zero


def _combine(
    columns: Floats, pitch: int, size: int, coef: Floats, count: int, out: Out[Floats]
) -> None:
    """Write each lane's fitted values, the shared `columns` times its `coef`, for `count` rows.

    There are `size` columns, `pitch` apart, and the first is constant. `coef` has a cell for each,
    and zeros up to a multiple of four. `out` gets a vector for each row.
    """
    for j in range(0, size, 4):
        q0, q1, q2, q3 = four_columns(columns, pitch, j, size)
        c0 = load_lanes(coef, j * CELL)
        c1 = load_lanes(coef, (j + 1) * CELL)
        c2 = load_lanes(coef, (j + 2) * CELL)
        c3 = load_lanes(coef, (j + 3) * CELL)
        level = c0 * q0[0]  # in the first four, q0 is the constant
        if j > 0:  # later fours add to what is in `out`
            for i in range(count):
                value = fma(c1, q1[i], fma(c0, q0[i], load_row(out, i)))
                store(out, i * LANES, fma(c3, q3[i], fma(c2, q2[i], value)))
        elif size > 2:
            for i in range(count):
                store(out, i * LANES, fma(c3, q3[i], fma(c2, q2[i], fma(c1, q1[i], level))))
        else:  # a constant and at most one column, so c2 and c3 are 0
            for i in range(count):
                store(out, i * LANES, fma(c1, q1[i], level))


def _add_products(
    columns: Floats,
    pitch: int,
    size: int,
    weights: Floats,
    count: int,
    matrix: Out[Floats],
    *,
    add_gram: Callable[..., None],
) -> None:
    """Add columns' diag(weights) columns to each lane's `matrix`, over `count` rows.

    There are `size` shared columns, `pitch` apart, and the first is constant. `weights` has a
    vector for each row. `add_gram` is the general kernel, which serves every size but 2.
    """
    if size != 2:
        add_gram(
            columns, pitch, size, constant=1, weights=weights, registers=count,
            matrix_address=address(matrix), matrix_pitch=whole_fours(size),
        )  # fmt: skip
        return
    # A constant and one column is the usual case, and needs a third of the general arithmetic.
    column = columns + pitch
    zero = like(load_row(weights, 0), 0.0)
    plain = zero
    mixed = zero
    squares = zero
    for i in range(count):
        weight = load_row(weights, i)
        weighted = weight * column[i]
        plain = plain + weight
        mixed = mixed + weighted
        squares = fma(weighted, column[i], squares)
    constant = columns[0]
    second_row = matrix + 4 * CELL  # a row is filled up to four cells
    add_to_cells(matrix, plain * constant * constant, zero, zero, zero)
    add_to_cells(second_row, mixed * constant, squares, zero, zero)


def _in_precision(element: str) -> tuple[Callable[..., None], ...]:
    """Make the kernels that combine and multiply the columns, in one precision."""
    suffix = f"regressing_{element}"
    add_gram = specialise(
        gram,
        suffix,
        element,
        read=load_scalar,
        read_weight=load_row,
        as_matrix=as_doubles if element == "float64" else as_singles,
        deposit=add_to_cells,
        entry_step=CELL,
    )
    return (
        specialise(_combine, suffix, element),
        specialise(_add_products, suffix, element, add_gram=add_gram),
    )


combine, add_products = _in_precision("float64")
combine_singles, add_single_products = _in_precision("float32")


@kernel
def matrix_cells(size: int) -> int:
    """Return the number of cells in the matrix of a basis with `size` columns."""
    return whole_fours(size) * whole_fours(size)


@kernel
def factorise_cells(matrix: Out[Doubles], size: int, factors: Out[Doubles]) -> None:
    """Write the Cholesky factors of each lane's `matrix`, which has `size` rows and is overwritten.

    `factors` is a packed triangle of cells, as `algebra/cells.py` describes.
    """
    for j in range(size):
        row = matrix + j * whole_fours(size) * CELL
        eliminate(factors, j, row)  # extends the factors by row j


@kernel
def solve_cells(
    factors: Out[Doubles], size: int, right_side: Out[Doubles], out: Out[Doubles]
) -> None:
    """Solve each lane's system of `size` equations, given the `factors` from `factorise_cells`.

    The solution goes to the vector `out`. `right_side` is overwritten, and needs one cell more than
    `size`. `factors` likewise needs room for one more row.
    """
    # The right side, followed by 0, is eliminated as one more row of the matrix. Substituting back
    # from that row of the factors gives the solution.
    clear(right_side, size, size + 1)
    eliminate(factors, size, right_side)
    back_substitute(factors, size, out)
    clear(out, size, whole_fours(size))


@kernel
def sandwich_cells(meat: Doubles, size: int, bread: Doubles, out: Out[Doubles]) -> None:
    """Write each lane's quadratic form bread' meat bread to the cell `out`.

    `meat` is a symmetric matrix with `size` rows, and `bread` is a vector. When `bread` is the
    inverse of a regression's matrix times the weights of an estimate, this is that estimate's
    sandwich variance. See "Estimates" in docs/method.md.
    """
    zero = like(load_lanes(bread, 0), 0.0)
    value = zero
    for j in range(size):
        row = meat + j * whole_fours(size) * CELL
        off_diagonal = zero
        for k in range(0, j * CELL, CELL):
            off_diagonal = fma(load_lanes(row, k), load_lanes(bread, k), off_diagonal)
        entry = load_lanes(bread, j * CELL)
        value = fma(entry, fma(load_lanes(row, j * CELL), entry, 2.0 * off_diagonal), value)
    store(out, 0, value)


@kernel
def measure_basis(tile: Tile, version: int, basis: Out[LaneBasis]) -> None:
    """Find the Gram factors, column sums and leverages of a shared basis, on each lane's own rows.

    They go to the fields of `basis`, whose `columns` and `size` must be set. Each row's leverage h
    is stored as 1 / (1 - h). `version` identifies the design. Tiles without gaps all have the same
    results, so nothing is computed if the last tile was such a tile of the same design.
    See "Estimates" in docs/method.md.
    """
    if basis.version == version and not tile.n_gaps:
        return
    basis.version = 0 if tile.n_gaps else version  # no design has the version 0
    factors = basis.factors
    columns = basis.columns
    size = basis.size
    pitch = tile.pitch
    gram_row = stack_tile(factors)
    for k in range(size):
        lane_gram_row(tile, columns, k, gram_row)  # column k's products with columns 0 to k
        # Column 0 is constant, so the product with it is the sum times that constant.
        store(basis.column_sums, k * CELL, load_lanes(gram_row, 0) / columns[0])
        eliminate(factors, k, gram_row)  # adds row k: its multipliers, and then 1 / pivot
    # A row's entries in a basis that is orthogonal on the lane's rows, by forward substitution.
    entries = stack_tile(factors)
    zero = like(tile.squares, 0.0)
    highest = zero
    for i in range(tile.rows):
        leverage = zero
        for k in range(size):
            multipliers = factors + triangle(k) * CELL
            entry = like(zero, columns[k * pitch + i])
            for j in range(0, k * CELL, CELL):
                entry = fnma(load_lanes(multipliers, j), load_lanes(entries, j), entry)
            store(entries, k * CELL, entry)
            inverse_pivot = load_lanes(multipliers, k * CELL)
            leverage = fma(entry * inverse_pivot, entry, leverage)
        if tile.n_gaps:
            leverage = where(is_number(load_row(tile.y, i)), leverage, 0.0)
        highest = larger(leverage, highest)
        store(basis.inflation, i * LANES, inverse_or_zero(1.0 - leverage))  # 0 if h is 1
    basis.highest_leverage = highest
