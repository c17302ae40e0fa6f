"""The bordered layout, for a scan: the lanes share y and all of X but its last column.

The tile's `y` holds each lane's candidate, and the shared y takes the candidate's place among the
shared columns. So the shared layout's passes serve, and what involves the candidate is added here.
"""

from collections.abc import Callable

from fastbp._kernels.algebra.cells import clear_singles
from fastbp._kernels.lanes.limits import MATRIX_PITCH
from fastbp._kernels.lanes.state import Sums, Tile
from fastbp._kernels.machine.language import *

# The cells of a border: the candidate's entries in the gradient, in sigma's row of the matrix and
# on its diagonal, and then those beside each shared column.
GRADIENT, MIXED, DIAGONAL, _, BESIDE = range(0, 5 * CELL, CELL)


def standardise(
    columns: Floats,
    pitch: int,
    sums: Sums,
    source: Floats,
    moves: Floats,
    count: int,
    out: Out[Floats],
    *,
    shared_standardise: Callable[..., None],
) -> None:
    """Write the standardised residuals u of `count` rows of a bordered tile to `out`.

    The arguments are those of `loops.standardise`, which is `shared_standardise` and computes
    source · moves[0] - columns · moves[1:]. Here `source` holds the candidates, and the last of
    `columns` is y. So the moves of those two are exchanged and negated first.
    See "The fit" in docs/method.md.
    """
    swapped = stack_tile(out)  # the cells of `moves`, with the first and the last exchanged
    last = sums.rank * CELL
    for j in range(CELL, last + 4 * CELL, CELL):  # with the zeros that fill up the last four
        store(swapped, j, load_lanes(moves, j))
    store(swapped, 0, 0.0 - load_lanes(moves, last))
    store(swapped, last, 0.0 - load_lanes(moves, 0))
    shared_standardise(columns, pitch, sums, source, swapped, count, out)


def add_border(
    tile: Tile, first: int, count: int, sums: Out[Sums], *, shared_project: Callable[..., None]
) -> None:
    """Add the candidates' terms of Newton's equations, over `count` rows from row `first`.

    `single_step` has just left those rows' ψ, slopes and curvatures in `sums`. The candidate's
    product with each of the three is summed in `sums.border`, in the cells that are named above.
    For the entries beside the shared columns, the curvatures are multiplied by the candidate in
    place, and `shared_project` then projects them on those columns.
    See "The fit" in docs/method.md.
    """
    border = sums.border
    psi = sums.coef_scores
    slopes = sums.slopes
    curvatures = sums.curvatures
    if first == 0:
        clear_singles(border, 0, BESIDE // CELL + whole_fours(sums.rank))
    zero = like(tile.iterate.n, 0.0)
    gradient = zero
    mixed = zero
    on_diagonal = zero
    for i in range(count):
        candidate = load_row(tile.single_y, first + i)
        curved = candidate * load_row(curvatures, i)
        store(curvatures, i * LANES, curved)
        gradient = fma(candidate, load_row(psi, i), gradient)
        mixed = fma(candidate, load_row(slopes, i), mixed)
        on_diagonal = fma(candidate, curved, on_diagonal)
    add_to_cells(border, gradient, mixed, on_diagonal, zero)  # GRADIENT, MIXED and DIAGONAL
    columns = tile.singles + first
    n_shared = sums.rank - 1
    shared_project(
        columns, tile.pitch, n_shared, constant=1, count=count, one=curvatures, sums=border + BESIDE
    )


@kernel
def place_border(sums: Out[Sums]) -> None:
    """Copy the sums that `add_border` left in `sums.border` into Newton's equations.

    The candidate is the last column of X, so they become the last coefficient's entry in the
    gradient, its entry in σ's row, and its own row of the matrix. See "The fit" in docs/method.md.
    """
    border = sums.border
    last = (sums.rank - 1) * CELL
    store(sums.gradient, last, load_lanes(border, GRADIENT))
    store(sums.mixed, last, load_lanes(border, MIXED))
    row = sums.matrix + (sums.rank - 1) * MATRIX_PITCH
    for j in range(0, last, CELL):
        store(row, j, load_lanes(border, BESIDE + j))
    store(row, last, load_lanes(border, DIAGONAL))


@kernel
def project_candidate(
    candidate: Doubles,
    pitch: int,
    rank: int,
    constant: int,
    count: int,
    one: Doubles,
    sums: Out[Doubles],
) -> None:
    """Add the product of each lane's candidate with its values in `one` to the cell `sums`.

    `candidate` and `one` each have a vector for each of `count` rows. `pitch`, `rank` and
    `constant` are unused. They give this kernel the signature of `loops.project_one`, which it
    replaces when Z is just the candidate.
    """
    product = like(load_row(one, 0), 0.0)
    for i in range(count):
        product = fma(load_row(candidate, i), load_row(one, i), product)
    store(sums, 0, load_lanes(sums, 0) + product)
