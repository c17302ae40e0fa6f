"""The square-root-free Cholesky factorisation of many small matrices, one in each lane.

A *cell* holds one number for each lane, so a row of cells is the same row of every lane's matrix. A
matrix is factorised a row at a time. Its factors L and D are kept as a packed triangle of cells:
for each row, its multipliers in L, and then the inverse of its pivot in D.
"""

from collections.abc import Callable

from fastbp._kernels.machine.language import *


def _clear(cells: Out[Floats], first: int, last: int) -> None:
    """Set the cells from number `first` up to, but not including, number `last` to 0."""
    for i in range(first * CELL, last * CELL, CELL):
        store(cells, i, like(load_lanes(cells, i), 0.0))


def _eliminate(
    factors: Out[Floats], size: int, row: Out[Floats], *, read: Callable[..., Number] = load_lanes
) -> None:
    """Extend the factors of each lane's matrix, which has `size` rows so far, by one more row.

    `row` has `size + 1` cells: a new column's products with the earlier columns, and then with
    itself. It is overwritten. Its last cell becomes the pivot, which is the residual sum of squares
    of the new column on the earlier ones. To solve a system, pass its right side followed by 0, and
    then call `back_substitute`.

    `read` loads from a cell either the lanes that are in use, or all of its numbers.
    """
    newest = factors + triangle(size) * CELL
    earlier = factors  # walks down the rows of the triangle, each a cell longer than the last
    pivot = read(row, size * CELL)
    for j in range(0, size * CELL, CELL):
        value = read(row, j)
        for k in range(0, j, CELL):
            value = fnma(read(row, k), read(earlier, k), value)
        multiplier = value * read(earlier, j)  # that row's last cell is 1 / its pivot
        store(row, j, value)
        store(newest, j, multiplier)
        pivot = fnma(value, multiplier, pivot)
        earlier = earlier + (j + CELL)
    store(row, size * CELL, pivot)
    store(newest, size * CELL, 1.0 / pivot)


def _back_substitute(factors: Floats, size: int, out: Out[Floats]) -> None:
    """Write the coefficients of the column that `eliminate` last took in, on the columns before it.

    There are `size` of those columns, and `out` gets a cell for each.
    """
    newest = factors + triangle(size) * CELL
    for j in range(size - 1, -1, -1):
        value = load_lanes(newest, j * CELL)
        for k in range(size - 1, j, -1):
            multiplier = load_lanes(factors, (triangle(k) + j) * CELL)
            value = fnma(multiplier, load_lanes(out, k * CELL), value)
        store(out, j * CELL, value)


clear = specialise(_clear, "doubles", "float64")
clear_singles = specialise(_clear, "singles", "float32")
eliminate = specialise(_eliminate, "doubles", "float64")
eliminate_singles = specialise(_eliminate, "singles", "float32")
eliminate_whole_cells = specialise(_eliminate, "whole_cells", "float64", read=load_wide)
back_substitute = specialise(_back_substitute, "doubles", "float64")
back_substitute_singles = specialise(_back_substitute, "singles", "float32")
