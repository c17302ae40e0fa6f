"""The held fit of `statistics/held_fit.py`, for every lane of a tile at once.

The steps are in single precision until they are short. One pass in double precision then usually
finds the last step, whose effect on the scores is added to first order.
"""

from collections.abc import Callable

from fastbp._kernels.algebra.cells import clear, clear_singles
from fastbp._kernels.algebra.columns import copy
from fastbp._kernels.fitting.formulas import SINGLE_LIMIT_SHARE, robust_weight
from fastbp._kernels.fitting.state import Tuning
from fastbp._kernels.lanes.estimate_state import TileEstimates
from fastbp._kernels.lanes.regressing import (
    add_products,
    add_projection,
    add_single_products,
    add_single_projection,
    combine,
    combine_singles,
    factorise_cells,
    matrix_cells,
    solve_cells,
)
from fastbp._kernels.lanes.state import Tile
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.held_fit import LAST_MOVE, LONGEST_MOVE, next_limit
from fastbp._kernels.statistics.variance_model import exponential

# After a move this short, the next is nearly always under LAST_MOVE.
LAST_SINGLE_MOVE = 5e-3
# A lane that needs more steps than these goes to the solver.
MOST_SINGLE_STEPS = 12
MOST_EXACT_STEPS = 3


@formula
def held_score(square: Number, weight: Number, beta: Number) -> Number:
    """Return s(g). The lanes never have a β so near 0 that 1 - w loses too many digits."""
    return where(beta > 0.0, (1.0 - weight) * (2.0 / beta), square)


def _sum_equations(
    columns: Floats,
    squares: Floats,
    matrix: Out[Floats],
    tile: Tile,
    tuning: Tuning,
    state: Out[TileEstimates],
    *,
    exact: bool,
    clear: Callable[..., None],
    combine: Callable[..., None],
    add_projection: Callable[..., None],
    add_products: Callable[..., None],
) -> None:
    """Sum A'(s(g) - s̄) into `state.right_side`, and A' diag(w g) A into `matrix`, at `state.coef`.

    `columns` is A and `squares` is the tile's column of u², in the precision of this pass. An
    `exact` pass is in double precision, and also keeps each row's terms for `take_last_step`.
    """
    held = state.held
    size = state.z.size
    beta = tuning.beta
    limit = tuning.limit * (1.0 if exact else SINGLE_LIMIT_SHARE)
    coef = stack_tile(matrix)
    gradient = stack_tile(matrix)
    mean_cell = stack_block(matrix)
    for j in range(0, whole_fours(size) * CELL, CELL):
        store(coef, j, 0.0 - load_lanes(state.coef, j))
    store(mean_cell, 0, held.mean_score)
    mean_score = load_lanes(mean_cell, 0)
    clear(gradient, 0, whole_fours(size))
    clear(matrix, 0, matrix_cells(size))
    scores = stack_tile(matrix)
    slopes = stack_tile(matrix)
    for first in range(0, tile.rows, TILE_BLOCK):
        count = min(TILE_BLOCK, tile.rows - first)
        # `scores` holds minus the log variances, then g, and at last s(g) - s̄.
        combine(columns + first, tile.pitch, size, coef, count, scores)
        for i in range(count):
            ratio = load_row(squares, first + i) * exponential(load_row(scores, i))
            store(scores, i * LANES, ratio)
        for i in range(count):
            present = is_number(load_row(scores, i))
            square = smaller(load_row(scores, i), limit * limit)
            weight = robust_weight(square, beta)
            score = where(present, held_score(square, weight, beta) - mean_score, 0.0)
            slope = where(present, weight * square, 0.0)
            store(scores, i * LANES, score)
            store(slopes, i * LANES, slope)
            if exact:
                at = (first + i) * LANES
                store(state.scores, at, score)
                store(held.slopes, at, slope)
                store(
                    held.curvatures,
                    at,
                    where(present, fnma(slope, square * (0.5 * beta), slope), 0.0),
                )
        add_projection(columns + first, tile.pitch, size, 1, count, scores, gradient)
        add_products(columns + first, tile.pitch, size, slopes, count, matrix)
    for j in range(0, size * CELL, CELL):
        store(state.right_side, j, load_lanes(gradient, j))


sum_exact_equations = specialise(
    _sum_equations, "doubles", "float64", exact=True, clear=clear, combine=combine,
    add_projection=add_projection, add_products=add_products,
)  # fmt: skip
sum_single_equations = specialise(
    _sum_equations, "singles", "float32", exact=False, clear=clear_singles, combine=combine_singles,
    add_projection=add_single_projection, add_products=add_single_products,
)  # fmt: skip


@kernel
def find_held_steps(exact: int, tile: Tile, tuning: Tuning, state: Out[TileEstimates]) -> None:
    """Put each lane's Newton step in `state.solution`. An `exact` one is in double precision."""
    held = state.held
    size = state.z.size
    if exact:
        sum_exact_equations(state.z.columns, held.squares, state.matrix, tile, tuning, state)
    else:
        matrix = held.single_matrix
        sum_single_equations(held.single_basis, held.single_squares, matrix, tile, tuning, state)
        for i in range(0, matrix_cells(size) * CELL, CELL):
            store(state.matrix, i, load_lanes(matrix, i))
    factorise_cells(state.matrix, size, state.factors)
    solve_cells(state.factors, size, state.right_side, state.solution)


@kernel
def take_held_steps(last_move: float, takes_last: int, state: Out[TileEstimates]) -> int:
    """Add `state.solution` to θ in the lanes that are moving. Return those that go on, as bits.

    A long step is shortened. A lane stops at a step that moves no row's log variance by more than
    `last_move`, and `takes_last` says whether it takes that step.
    """
    held = state.held
    step = state.solution
    n_entries = state.z.size * CELL
    squares = turn = like(held.limit, 0.0)
    for j in range(0, n_entries, CELL):
        squares = fma(load_lanes(step, j), load_lanes(step, j), squares)
        turn = fma(load_lanes(step, j), load_lanes(held.last_step, j), turn)
    move = sqrt(squares * state.z.highest_leverage)  # by Cauchy-Schwarz, no row moves further
    limit = next_limit(held.limit, move, turn)
    held.limit = where(exceeds(last_move, move), 0.0, limit)
    stepping = exceeds(limit if takes_last else held.limit, 0.0)
    share = smaller(limit / move, 1.0)
    for j in range(0, n_entries, CELL):
        coef = load_lanes(state.coef, j)
        store(state.coef, j, where(stepping, fma(share, load_lanes(step, j), coef), coef))
    copy(step, held.last_step, n_entries)
    return lane_bits(exceeds(held.limit, 0.0))


@kernel
def set_moving(wanted: int, state: Out[TileEstimates]) -> None:
    """Let the lanes that have a bit in `wanted` take steps of full length, and stop the others."""
    limits = stack_block(state.coef)
    for lane in range(LANES):
        limits[lane] = LONGEST_MOVE if has_bit(wanted, lane) else 0.0
    state.held.limit = load_lanes(limits, 0)
    clear(state.held.last_step, 0, state.z.size)


@kernel
def take_last_step(tile: Tile, state: Out[TileEstimates]) -> None:
    """Add the short step in `state.solution` to θ, and bring the scores and their slope up to it.

    This follows an exact pass. The error of its linear update is the square of the step.
    """
    held = state.held
    basis = state.z
    moves = stack_tile(state.scores)
    slope_sum = like(held.limit, 0.0)
    for first in range(0, tile.rows, TILE_BLOCK):
        count = min(TILE_BLOCK, tile.rows - first)
        combine(basis.columns + first, tile.pitch, basis.size, state.solution, count, moves)
        for i in range(count):
            row = first + i
            move = load_row(moves, i)
            slope = load_row(held.slopes, row)
            store(state.scores, row * LANES, fnma(slope, move, load_row(state.scores, row)))
            slope_sum = slope_sum + fnma(load_row(held.curvatures, row), move, slope)
    state.slope = slope_sum / as_double(tile.iterate.n)
    for j in range(0, basis.size * CELL, CELL):
        store(state.coef, j, load_lanes(state.coef, j) + load_lanes(state.solution, j))


@kernel
def solve_held_lanes(tile: Tile, wanted: int, tuning: Tuning, state: Out[TileEstimates]) -> int:
    """Find θ in the lanes that have a bit in `wanted`. Return those of them that reach a root.

    `state.solution` holds the first step from θ = 0. The root is left in `state.coef`, and the
    residuals of the scores there in `state.scores`.
    """
    clear(state.coef, 0, whole_fours(state.z.size))
    set_moving(wanted, state)
    take_held_steps(0.0, 1, state)
    for _ in range(MOST_SINGLE_STEPS):
        find_held_steps(0, tile, tuning, state)
        if not take_held_steps(LAST_SINGLE_MOVE, 1, state):
            break
    # A lane that has stopped stays where it is, so a further pass gives it the very same sums.
    set_moving(wanted, state)
    moving = wanted
    for _ in range(MOST_EXACT_STEPS):
        find_held_steps(1, tile, tuning, state)
        moving = take_held_steps(LAST_MOVE, 0, state)
        if not moving:
            break
    take_last_step(tile, state)
    return wanted & ~moving
