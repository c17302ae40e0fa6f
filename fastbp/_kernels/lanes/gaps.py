"""Responses that lack some rows of a shared design.

Those rows get no weight. The basis is then no longer orthonormal, but its Gram matrix differs from
the identity only by their products.
"""

import math

from fastbp._kernels.algebra.cells import back_substitute, clear, eliminate
from fastbp._kernels.algebra.columns import copy, fill
from fastbp._kernels.lanes.state import Tile
from fastbp._kernels.machine.language import *

# A lane goes back to the solver if the rows that it has keep under this share of some direction.
LEAST_KEPT = 0.05


@formula
def if_lacking(y: Number, value: Number) -> Number:
    """Return `value` in the lanes whose `y` is NaN, which marks a gap, and 0 in the others."""
    return where(is_number(y), like(y, 0.0), value)


@formula
def if_well_kept(pivot: Number, value: Number) -> Number:
    """Return `value`, or NaN if `pivot` shows that a lane's rows have nearly lost a direction.

    The columns are orthonormal on all the rows, so a pivot of their Gram matrix on a lane's own
    rows is the share of a column's squared length that those rows keep.
    """
    return where(pivot > LEAST_KEPT, value, math.nan)


@kernel
def subtract_gaps(
    tile: Tile, column: Doubles, others: Doubles, count: int, out: Out[Doubles]
) -> None:
    """Subtract from `out` the products of `column` with `others`, over the rows that a lane lacks.

    This turns products over all of a tile's rows into products over each lane's own rows. `column`
    and the `count` columns of `others` are shared by the lanes, so they have one number for each
    row. `out` has a cell for each of `others`, rounded up to a multiple of four.
    """
    zero = like(tile.squares, 0.0)
    for j in range(0, count, 4):
        q0, q1, q2, q3 = four_columns(others, tile.pitch, j, count)
        a0 = a1 = a2 = a3 = zero  # minus the products with the four columns
        for gap in range(tile.n_gaps):
            i = tile.gaps[gap]
            value = if_lacking(load_row(tile.y, i), column[i])
            a0 = fnma(value, q0[i], a0)
            a1 = fnma(value, q1[i], a1)
            a2 = fnma(value, q2[i], a2)
            a3 = fnma(value, q3[i], a3)
        add_to_cells(out + j * CELL, a0, a1, a2, a3)


@kernel
def lane_gram_row(tile: Tile, columns: Doubles, j: int, out: Out[Doubles]) -> None:
    """Write row j of the Gram matrix of a shared basis, on the rows that each lane has.

    `columns` is orthonormal on all the rows, so this is row j of the identity less the products
    over each lane's gaps. `out` gets a cell for each of the columns 0 to j, and needs room for a
    multiple of four.
    """
    clear(out, 0, whole_fours(j + 1))
    store(out, j * CELL, like(tile.squares, 1.0))
    subtract_gaps(tile, columns + j * tile.pitch, columns, j + 1, out)


@kernel
def fit_around_gaps(rank: int, products: Out[Doubles], tile: Out[Tile]) -> None:
    """Solve least squares on each lane's own rows, in a tile whose lanes lack some rows.

    `tile.coef` holds Q'y on entry, and the coefficients on return. `products` receives a copy of
    Q'y, in `rank` cells. `tile.gap_factors` keeps the factors of each lane's Q'Q. `tile.squares`
    becomes NaN in a lane whose rows nearly lose the rank of X, which sends that lane to the solver.
    See "The fit" in docs/method.md.
    """
    row = stack_tile(products)  # a row of Q'Q, and at last the right side
    for j in range(rank):
        lane_gram_row(tile, tile.columns, j, row)
        eliminate(tile.gap_factors, j, row)  # factorises row j, and leaves its pivot in cell j
        tile.squares = if_well_kept(load_lanes(row, j * CELL), tile.squares)
    copy(tile.coef, products, rank * CELL)
    # To solve, eliminate the right side followed by 0, and then substitute back.
    copy(tile.coef, row, rank * CELL)
    clear(row, rank, rank + 1)
    eliminate(tile.gap_factors, rank, row)
    back_substitute(tile.gap_factors, rank, tile.coef)


@kernel
def list_gaps(tile: Tile, lane: int, out: Out[Ints]) -> int:
    """Write the numbers of the rows that one `lane` lacks to `out`, and return how many there are.

    The list is in rising order, and is followed by `tile.rows` to mark its end.
    """
    count = 0
    for gap in range(tile.n_gaps):
        row = tile.gaps[gap]
        out[count] = row  # the next one overwrites it, unless this lane lacks the row
        count += math.isnan(tile.y[row * LANES + lane])
    out[count] = tile.rows
    return count


@kernel
def close_gaps(source: Doubles, step: int, gaps: Ints, n: int, out: Out[Doubles]) -> None:
    """Copy the `n` rows that a lane has from `source` to consecutive places in `out`.

    The rows of `source` lie `step` apart, and `gaps` is the list from `list_gaps` of those to leave
    out. Each turn of the loop copies the run of rows up to the next gap. `out` is then padded with
    zeros.
    """
    taken = 0
    skipped = 0
    while taken < n:
        stop = min(gaps[skipped] - skipped, n)  # the place in `out` at which the next gap falls
        rest = source + skipped * step
        if step == 1:  # the next run, or the padding, overwrites any overhang
            for i in range(taken, stop, 8):
                store(out, i, load_eight(rest, i))
        else:
            for i in range(taken, stop):
                out[i] = rest[i * step]
        taken = stop
        skipped = skipped + 1
    fill(out, n, whole_pads(n), 0.0)
