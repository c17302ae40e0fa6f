"""The square-root-free Cholesky factorisation of many small matrices, one in each lane.

A matrix is taken in a row at a time, and a row has a cell for each entry. The factors are a packed
triangle of cells: the multipliers of each row, and then the inverse of its pivot.
"""

from collections.abc import Callable

from fastbp._kernels.machine.language import *


def _clear(cells: Out[Floats], first: int, last: int) -> None:
    """Set the cells from `first` to before `last` to 0."""
    for i in range(first * CELL, last * CELL, CELL):
        store(cells, i, like(load_lanes(cells, i), 0.0))


def _eliminate(
    factors: Out[Floats], size: int, row: Out[Floats], *, read: Callable[..., Number] = load_lanes
) -> None:
    """Take in a column's products with the `size` columns before it, and with itself.

    The last becomes its pivot: what a regression on those columns leaves of its sum of squares.
    `read` takes from a cell either the regressions in the lanes, or all its numbers.
    """
    newest = factors + triangle(size) * CELL
    earlier = factors
    pivot = read(row, size * CELL)
    for j in range(0, size * CELL, CELL):
        value = read(row, j)
        for k in range(0, j, CELL):
            value = fnma(read(row, k), read(earlier, k), value)
        multiplier = value * read(earlier, j)
        store(row, j, value)
        store(newest, j, multiplier)
        pivot = fnma(value, multiplier, pivot)
        earlier = earlier + (j + CELL)
    store(row, size * CELL, pivot)
    store(newest, size * CELL, 1.0 / pivot)


def _back_substitute(factors: Floats, size: int, out: Out[Floats]) -> None:
    """Write the coefficients of that regression, for the column last taken in after `size`."""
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
