"""The bordered layout, for a scan: the lanes share y and all of X but its last column.

The tile's `y` holds each lane's own column, and the shared y takes that column's place among the
shared ones. So the shared layout's passes serve, and what involves the own column is added here.
"""

from typing import Any

from fastbp._kernels.algebra.cells import clear_singles
from fastbp._kernels.lanes.state import ORDER, Sums, Tile
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import fma, like
from fastbp._kernels.machine.memory import (
    add_to_cells,
    as_singles,
    load_lanes,
    load_row,
    stack_tile,
    store,
    whole_fours,
)
from fastbp._kernels.machine.structs import CELL, TILE_BLOCK, Doubles, Floats, Out
from fastbp._kernels.machine.vectors import LANES

# The cells of a border: the own column's entries in the gradient, in sigma's row of the matrix and
# on its diagonal, and then those beside each shared column.
GRADIENT, MIXED, DIAGONAL, _, BESIDE = range(0, 5 * CELL, CELL)

# `layouts.py` gives the templates below these kernels of the shared layout.
shared_standardise: Any = None
shared_project: Any = None


def standardise(
    columns: Floats,
    pitch: int,
    sums: Sums,
    source: Floats,
    moves: Floats,
    count: int,
    out: Out[Floats],
) -> None:
    swapped, last = stack_tile(out), sums.rank * CELL
    for j in range(CELL, last + 4 * CELL, CELL):
        store(swapped, j, load_lanes(moves, j))
    store(swapped, 0, 0.0 - load_lanes(moves, last))
    store(swapped, last, 0.0 - load_lanes(moves, 0))
    shared_standardise(columns, pitch, sums, source, swapped, count, out)


def add_border(tile: Tile, first: int, count: int, sums: Out[Sums]) -> None:
    """For a block of rows that `single_step` has weighed. The sums wait in `sums.exact`."""
    scores, border = as_singles(sums.blocks), as_singles(sums.exact)
    slopes, curvature = scores + TILE_BLOCK * LANES, scores + 2 * TILE_BLOCK * LANES
    if first == 0:
        clear_singles(border, 0, 4 + whole_fours(sums.rank))
    gradient = mixed = diagonal = zero = like(tile.iterate.n, 0.0)
    for i in range(count):
        own = load_row(tile.single_y, first + i)
        curved = own * load_row(curvature, i)
        store(curvature, i * LANES, curved)
        gradient = fma(own, load_row(scores, i), gradient)
        mixed, diagonal = fma(own, load_row(slopes, i), mixed), fma(own, curved, diagonal)
    add_to_cells(border, gradient, mixed, diagonal, zero)
    columns = tile.singles + first
    shared_project(columns, tile.pitch, sums.rank - 1, 1, count, curvature, border + BESIDE)


@kernel
def place_border(sums: Out[Sums]) -> None:
    border, last = as_singles(sums.exact), (sums.rank - 1) * CELL
    store(sums.gradient, last, load_lanes(border, GRADIENT))
    store(sums.mixed, last, load_lanes(border, MIXED))
    row = sums.matrix + last * ORDER
    for j in range(0, last, CELL):
        store(row, j, load_lanes(border, BESIDE + j))
    store(row, last, load_lanes(border, DIAGONAL))


@kernel
def project_own(
    own: Doubles, pitch: int, rank: int, constant: int, count: int, one: Doubles, sums: Out[Doubles]
) -> None:
    """`passes.project_one` for the own column alone."""
    total = like(load_row(one, 0), 0.0)
    for i in range(count):
        total = fma(load_row(own, i), load_row(one, i), total)
    store(sums, 0, load_lanes(sums, 0) + total)
