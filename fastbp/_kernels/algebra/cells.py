"""The square-root-free Cholesky factorisation of many small matrices, one in each lane.

A matrix is taken in a row at a time, and a row has a cell for each entry. The factors are a packed
triangle of cells: the multipliers of each row, and then the inverse of its pivot.
"""

from fastbp._kernels.machine.compiler import specialise
from fastbp._kernels.machine.elementary import fnma, like
from fastbp._kernels.machine.memory import load_lanes, load_wide, store
from fastbp._kernels.machine.structs import CELL, Floats, Out

# How a cell is read: as the regressions in the lanes, or as all its numbers.
fetch = load_lanes


def _clear(cells: Out[Floats], first: int, last: int) -> None:
    for i in range(first * CELL, last * CELL, CELL):
        store(cells, i, like(load_lanes(cells, i), 0.0))


def _eliminate(factors: Out[Floats], size: int, row: Out[Floats]) -> None:
    """Take in a column's products with the `size` columns before it, and with itself.

    The last becomes its pivot: what a regression on those columns leaves of its sum of squares.
    """
    own, earlier = factors + (size * (size + 1) >> 1) * CELL, factors
    pivot = fetch(row, size * CELL)
    for j in range(0, size * CELL, CELL):
        value = fetch(row, j)
        for k in range(0, j, CELL):
            value = fnma(fetch(row, k), fetch(earlier, k), value)
        multiplier = value * fetch(earlier, j)
        store(row, j, value)
        store(own, j, multiplier)
        pivot = fnma(value, multiplier, pivot)
        earlier = earlier + (j + CELL)
    store(row, size * CELL, pivot)
    store(own, size * CELL, 1.0 / pivot)


def _back_substitute(factors: Floats, size: int, out: Out[Floats]) -> None:
    """The coefficients of that regression, for the column that was last taken in after `size`."""
    own = factors + (size * (size + 1) >> 1) * CELL
    for j in range(size - 1, -1, -1):
        value = fetch(own, j * CELL)
        for k in range(size - 1, j, -1):
            multiplier = fetch(factors, ((k * (k + 1) >> 1) + j) * CELL)
            value = fnma(multiplier, fetch(out, k * CELL), value)
        store(out, j * CELL, value)


clear = specialise(_clear, "doubles", "float64")
clear_singles = specialise(_clear, "singles", "float32")
eliminate = specialise(_eliminate, "doubles", "float64")
eliminate_singles = specialise(_eliminate, "singles", "float32")
eliminate_whole_cells = specialise(_eliminate, "whole_cells", "float64", fetch=load_wide)
back_substitute = specialise(_back_substitute, "doubles", "float64")
back_substitute_singles = specialise(_back_substitute, "singles", "float32")
