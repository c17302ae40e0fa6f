"""The held fit of `statistics/held_fit.py`, for every lane of a tile at once.

It solves A'(s(g) - mean score) = 0 for θ, where g = u² exp(-Aθ) and A is the constant and Z's
basis. A step's *move* bounds the change that it makes to any row's log variance.

The steps are in single precision until they are short. One pass in double precision then usually
finds the last step, whose effect on the scores is added to first order.
"""

import math
from collections.abc import Callable

from fastbp._kernels.algebra.cells import clear, clear_singles
from fastbp._kernels.algebra.columns import copy
from fastbp._kernels.fitting.formulas import SINGLE_LIMIT_SHARE, robust_weight
from fastbp._kernels.fitting.state import Tuning
from fastbp._kernels.lanes.estimate_state import TileEstimates
from fastbp._kernels.lanes.layouts import shared_project, shared_project_singles
from fastbp._kernels.lanes.regressing import (
    add_single_products,
    combine,
    combine_singles,
    factorise_cells,
    matrix_cells,
    solve_cells,
)
from fastbp._kernels.lanes.state import Tile
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.held_fit import LAST_MOVE, LONGEST_MOVE, next_limit

# After a move this short, the next is nearly always under LAST_MOVE.
LAST_SINGLE_MOVE = 1e-2
# A lane that needs more steps than these goes to the solver.
MOST_SINGLE_STEPS = 12
MOST_EXACT_STEPS = 3
LOG2_E = 1.0 / math.log(2.0)


@formula
def held_score(square: Number, weight: Number, beta: Number) -> Number:
    """Return the score s(g) = (2 / β) (1 - w) of the held fit, which is g itself at β = 0.

    `square` is g, and `weight` is w = exp(-βg / 2). The lanes never have a β so near 0 that 1 - w
    loses too many digits. See "Estimates" in docs/method.md.
    """
    return where(beta > 0.0, (1.0 - weight) * (2.0 / beta), square)


def _sum_equations(
    columns: Floats,
    squares: Floats,
    tile: Tile,
    tuning: Tuning,
    state: Out[TileEstimates],
    *,
    exact: bool,
    clear: Callable[..., None],
    combine: Callable[..., None],
    add_projection: Callable[..., None],
) -> None:
    """Sum the held fit's equations over a tile's rows, at the θ in `state.coef`.

    With g = u² exp(-Aθ), A's(g) goes to `state.right_side`, and A' diag(w g) A to
    `state.held.single_matrix`. `columns` is A and `squares` is the tile's column of u², in the
    precision of this pass. The matrix is always in single precision. An `exact` pass is otherwise
    in double precision, and also keeps each row's score, slope and curvature for `take_last_step`.
    See "Estimates" in docs/method.md.
    """
    held = state.held
    size = state.z.size
    pitch = tile.pitch
    beta = tuning.beta
    # √g is capped at this, so that w cannot underflow.
    limit = tuning.limit * (1.0 if exact else SINGLE_LIMIT_SHARE)
    exponents = stack_tile(squares)  # -θ / log 2, so that exp(-Aθ) is a power of 2
    gradient = stack_tile(squares)  # A's(g), with a cell for each column
    for j in range(0, whole_fours(size) * CELL, CELL):
        store(exponents, j, load_lanes(state.coef, j) * -LOG2_E)
    clear(gradient, 0, whole_fours(size))
    clear_singles(held.single_matrix, 0, matrix_cells(size))
    ratios = stack_tile(squares)  # g, for a block of rows
    scores = stack_tile(squares)  # s(g), likewise
    slope_sum = like(state.slope, 0.0)
    for first in range(0, tile.rows, TILE_BLOCK):
        count = min(TILE_BLOCK, tile.rows - first)
        # Only an exact pass keeps every row's terms. Others reuse one block, which stays cached.
        kept = first * LANES if exact else 0
        kept_scores = state.scores + kept
        slopes = held.slopes + kept
        curvatures = held.curvatures + kept
        # `ratios` first gets A times the exponents, and then becomes g in place.
        combine(columns + first, pitch, size, exponents, count, ratios)
        for i in range(count):
            ratio = load_row(squares, first + i) * exp2(load_row(ratios, i))
            store(ratios, i * LANES, smaller(ratio, limit * limit))
        for i in range(count):
            ratio = load_row(ratios, i)
            weight = robust_weight(ratio, beta)
            score = held_score(ratio, weight, beta)
            slope = weight * ratio
            store(scores, i * LANES, score)
            store(slopes, i * LANES, slope)
            if exact:
                slope_sum = slope_sum + slope
                store(kept_scores, i * LANES, score)
                curvature = fnma(slope, ratio * (0.5 * beta), slope)  # w g (1 - βg / 2)
                store(curvatures, i * LANES, curvature)
        add_projection(
            columns + first, pitch, size, constant=1, count=count, one=scores, sums=gradient
        )
        add_single_products(
            held.single_basis + first, pitch, size, slopes, count, held.single_matrix
        )
    held.slope_sum = slope_sum
    for j in range(0, size * CELL, CELL):
        store(state.right_side, j, load_lanes(gradient, j))


sum_exact_equations = specialise(
    _sum_equations, "doubles", "float64", exact=True, clear=clear, combine=combine,
    add_projection=shared_project,
)  # fmt: skip
sum_single_equations = specialise(
    _sum_equations, "singles", "float32", exact=False, clear=clear_singles, combine=combine_singles,
    add_projection=shared_project_singles,
)  # fmt: skip


@kernel
def find_held_steps(exact: int, tile: Tile, tuning: Tuning, state: Out[TileEstimates]) -> None:
    """Put each lane's Newton step for the held fit in `state.solution`, without taking it.

    The step solves A' diag(w g) A step = A'(s(g) - mean score), at the θ in `state.coef`. If
    `exact` is set, the right side is summed in double precision. See "Estimates" in docs/method.md.
    """
    held = state.held
    size = state.z.size
    # Either pass writes A's(g) to `state.right_side`, and the matrix to `held.single_matrix`.
    if exact:
        sum_exact_equations(state.z.columns, held.squares, tile, tuning, state)
    else:
        sum_single_equations(held.single_basis, held.single_squares, tile, tuning, state)
    for j in range(0, size * CELL, CELL):
        column_sum = load_lanes(state.z.column_sums, j)
        centred = fnma(state.mean_score, column_sum, load_lanes(state.right_side, j))
        store(state.right_side, j, centred)
    for i in range(0, matrix_cells(size) * CELL, CELL):
        store(state.matrix, i, load_lanes(held.single_matrix, i))  # widened to double precision
    factorise_cells(state.matrix, size, state.factors)
    solve_cells(state.factors, size, state.right_side, state.solution)


@kernel
def take_held_steps(last_move: float, takes_last: int, state: Out[TileEstimates]) -> int:
    """Add the step in `state.solution` to θ, and return the lanes that must go on, as bits.

    A step's *move* bounds the change that it makes to any row's log variance. The step is shortened
    if its move is over the lane's `held.limit`, which is halved when a long step turns back on the
    last one. A lane stops, and its limit becomes 0, once the move is under `last_move`.
    `takes_last` says whether it still takes that final step. See "Estimates" in docs/method.md.
    """
    held = state.held
    step = state.solution
    n_entries = state.z.size * CELL
    squares = like(held.limit, 0.0)
    turn = like(held.limit, 0.0)  # the product with the last step, negative if this turns back
    for j in range(0, n_entries, CELL):
        squares = fma(load_lanes(step, j), load_lanes(step, j), squares)
        turn = fma(load_lanes(step, j), load_lanes(held.last_step, j), turn)
    move = sqrt(squares * state.z.highest_leverage)  # by Cauchy-Schwarz, no row moves further
    limit = next_limit(held.limit, move, turn)
    held.limit = where(exceeds(last_move, move), 0.0, limit)
    # `limit` is 0 in the lanes that stopped earlier, and `held.limit` also in those that stop now.
    stepping = exceeds(limit if takes_last else held.limit, 0.0)
    share = smaller(limit / move, 1.0)
    for j in range(0, n_entries, CELL):
        coef = load_lanes(state.coef, j)
        store(state.coef, j, where(stepping, fma(share, load_lanes(step, j), coef), coef))
    copy(step, held.last_step, n_entries)
    return lane_bits(exceeds(held.limit, 0.0))


@kernel
def set_moving(wanted: int, state: Out[TileEstimates]) -> None:
    """Let the lanes with a bit in `wanted` take steps of the held fit, and stop the others.

    A wanted lane's limit on its move becomes LONGEST_MOVE, and any other lane's becomes 0. The
    record of the last step is cleared.
    """
    limits = stack_block(state.coef)
    for lane in range(LANES):
        limits[lane] = LONGEST_MOVE if has_bit(wanted, lane) else 0.0
    state.held.limit = load_lanes(limits, 0)
    clear(state.held.last_step, 0, state.z.size)


@kernel
def take_last_step(tile: Tile, state: Out[TileEstimates]) -> None:
    """Add the short step in `state.solution` to θ, and bring the scores and their slope up to it.

    This follows an exact pass. The changes are so small that a linear update in single precision is
    enough. See "Estimates" in docs/method.md.
    """
    held = state.held
    size = state.z.size
    scores = state.scores
    slopes = held.slopes
    curvatures = held.curvatures
    step = stack_tile(slopes)  # `state.solution` in single precision
    moves = stack_tile(slopes)  # A step: the change in log variance, for a block of rows
    for j in range(0, whole_fours(size) * CELL, CELL):
        store(step, j, load_lanes(state.solution, j))
        store(state.coef, j, load_lanes(state.coef, j) + load_lanes(state.solution, j))
    slope_change = like(tile.iterate.n, 0.0)
    for first in range(0, tile.rows, TILE_BLOCK):
        count = min(TILE_BLOCK, tile.rows - first)
        combine_singles(held.single_basis + first, tile.pitch, size, step, count, moves)
        for i in range(count):
            row = first + i
            move = load_row(moves, i)
            store(scores, row * LANES, load_row(scores, row) - load_row(slopes, row) * move)
            slope_change = fnma(load_row(curvatures, row), move, slope_change)
    state.slope = (held.slope_sum + slope_change) / as_double(tile.iterate.n)


@kernel
def solve_held_lanes(tile: Tile, wanted: int, tuning: Tuning, state: Out[TileEstimates]) -> int:
    """Solve the held fit in the lanes with a bit in `wanted`. Return those with a root, as bits.

    `state.solution` must hold the first step from θ = 0. Newton's steps follow in single precision
    until they are short, and then in double precision. The root is left in `state.coef`, and the
    scores there in `state.scores`. See "Estimates" in docs/method.md.
    """
    clear(state.coef, 0, whole_fours(state.z.size))
    set_moving(wanted, state)
    # `take_held_steps` adds the step to θ, and returns the lanes that go on. A lane stops at a move
    # under `last_move`, so none stops at this first step.
    take_held_steps(last_move=0.0, takes_last=1, state=state)
    for _ in range(MOST_SINGLE_STEPS):
        find_held_steps(exact=0, tile=tile, tuning=tuning, state=state)
        if not take_held_steps(last_move=LAST_SINGLE_MOVE, takes_last=1, state=state):
            break
    # Every wanted lane starts again. One that then stops stays where it is, so a further pass
    # gives it the very same sums and step.
    set_moving(wanted, state)
    moving = wanted
    for _ in range(MOST_EXACT_STEPS):
        find_held_steps(exact=1, tile=tile, tuning=tuning, state=state)
        moving = take_held_steps(last_move=LAST_MOVE, takes_last=0, state=state)
        if not moving:
            break
    take_last_step(tile, state)  # the step that each lane left untaken
    return wanted & ~moving
