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
    return where(is_number(y), like(y, 0.0), value)


@formula
def if_well_kept(pivot: Number, value: Number) -> Number:
    return where(pivot > LEAST_KEPT, value, math.nan)


@kernel
def subtract_gaps(
    tile: Tile, column: Doubles, others: Doubles, count: int, out: Out[Doubles]
) -> None:
    """Take from `out` the products of `column` with `others`, over the rows that each lane lacks.

    `others` is `count` shared columns, and `out` has a cell for each, in whole fours.
    """
    zero = like(tile.squares, 0.0)
    for j in range(0, count, 4):
        q0, q1, q2, q3 = four_columns(others, tile.pitch, j, count)
        a0 = a1 = a2 = a3 = zero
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
    """The products of column j of an orthonormal basis with those up to it, on each lane's rows."""
    clear(out, 0, whole_fours(j + 1))
    store(out, j * CELL, like(tile.squares, 1.0))
    subtract_gaps(tile, columns + j * tile.pitch, columns, j + 1, out)


@kernel
def fit_around_gaps(rank: int, products: Out[Doubles], tile: Out[Tile]) -> None:
    """Solve least squares on each lane's own rows. `tile.squares` is NaN where they lose rank.

    `tile.coef` comes as Q'y, which is moved to `products`, and leaves as the coefficients.
    """
    row = stack_tile(products)
    for j in range(rank):
        lane_gram_row(tile, tile.columns, j, row)
        eliminate(tile.gap_factors, j, row)
        tile.squares = if_well_kept(load_lanes(row, j * CELL), tile.squares)
    copy(tile.coef, products, rank * CELL)
    copy(tile.coef, row, rank * CELL)
    clear(row, rank, rank + 1)
    eliminate(tile.gap_factors, rank, row)
    back_substitute(tile.gap_factors, rank, tile.coef)


@kernel
def list_gaps(tile: Tile, lane: int, out: Out[Ints]) -> int:
    """List the rows that one lane lacks, and then the number of rows. Returns how many it lacks."""
    count = 0
    for gap in range(tile.n_gaps):
        row = tile.gaps[gap]
        out[count] = row  # the next one overwrites it, unless this lane lacks the row
        count += math.isnan(tile.y[row * LANES + lane])
    out[count] = tile.rows
    return count


@kernel
def close_gaps(source: Doubles, step: int, gaps: Ints, n: int, out: Out[Doubles]) -> None:
    """Make a padded column of `n` rows, from rows `step` apart less those that `list_gaps` gave."""
    taken = 0
    skipped = 0
    while taken < n:
        stop = min(gaps[skipped] - skipped, n)
        rest = source + skipped * step
        if step == 1:
            for i in range(taken, stop, 8):
                store(out, i, load_eight(rest, i))
        else:
            for i in range(taken, stop):
                out[i] = rest[i * step]
        taken = stop
        skipped = skipped + 1
    fill(out, n, whole_pads(n), 0.0)
