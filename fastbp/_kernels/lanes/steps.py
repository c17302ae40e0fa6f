"""The solver's steps in single precision, with each lane at its own stage."""

import math

from fastbp._kernels.algebra.cells import back_substitute_singles, clear_singles, eliminate_singles
from fastbp._kernels.algebra.columns import LEAST_SQUARES, MOST_SQUARES
from fastbp._kernels.fitting.formulas import (
    LEAST_SINGLE_PIVOT,
    SINGLE_NOISE,
    flatness,
    is_progress,
    is_trusted,
    scale_factor,
    step_length,
    trust_radius,
)
from fastbp._kernels.fitting.scale import (
    SHORT_STEP,
    bracket,
    clear_step,
    needs_clear_step,
    scale_step,
)
from fastbp._kernels.fitting.state import Tuning
from fastbp._kernels.lanes.limits import MATRIX_PITCH
from fastbp._kernels.lanes.state import (
    AT_ROOT,
    HANDED_BACK,
    IDLE,
    NEAR_ROOT,
    NEWTON,
    SCALE,
    SCALE_SLOPE,
    SCORE_SUM,
    WEIGHTED_FIT,
    WEIGHTED_SQUARES,
    Iterate,
    LaneOptions,
    Lanes,
    Sums,
    Tile,
)
from fastbp._kernels.machine.language import *

# A lane goes back to the solver when single precision no longer serves: if least squares leaves
# under this share of y's squares, or if sigma falls under this share of where it began.
LEAST_RESIDUAL_SHARE = 1e-10
LEAST_SIGMA = 0.05
# Or if it is still on its way after this many of Newton's steps, or this many of any kind.
MOST_STEPS = 30.0
MOST_PASSES = 300.0


@formula
def at(stage: Number, wanted: Number) -> Number:
    return stage == wanted


@formula
def is_moving(stage: Number) -> Number:
    return stage > IDLE


@formula
def can_start(squares: Number, sigma: Number, n: Number, least_rows: Number) -> Number:
    """Whether a lane has enough rows, and residuals that single precision can serve."""
    in_range = (squares > LEAST_SQUARES) & (squares < MOST_SQUARES) & (n >= least_rows)
    return in_range & (sigma * sigma * n > LEAST_RESIDUAL_SHARE * squares)


@kernel
def reset_iterate(tuning: Tuning, rank: int, tile: Out[Tile]) -> None:
    """Put each lane of a tile at σ = 1 and no shift, before its first step."""
    iterate = tile.iterate
    stage = like(iterate.n, NEWTON if tuning.beta else AT_ROOT)
    iterate.stage = where(before(stage, tile.count), stage, IDLE)
    iterate.trust = trust_radius(tuning.beta, rank, iterate.n)
    iterate.sigma = 1.0
    iterate.n_iter = 0.0
    iterate.n_passes = 0.0
    iterate.previous = math.inf
    iterate.error = 0.0
    clear_singles(iterate.shift, 0, rank)


@kernel
def start_iterating(least_rows: int, tuning: Tuning, rank: int, tile: Out[Tile]) -> None:
    """Start each lane at least squares, or hand it back if single precision cannot serve it."""
    iterate = tile.iterate
    reset_iterate(tuning, rank, tile)
    startable = can_start(tile.squares, tile.least_squares_sigma, iterate.n, least_rows)
    iterate.stage = where(startable | at(iterate.stage, IDLE), iterate.stage, HANDED_BACK)


@kernel
def set_single_moves(iterate: Iterate, sums: Out[Sums]) -> None:
    """Write `sums.single_moves`, which take `Tile.single_y` to u where the lanes now are."""
    inverse_sigma = 1.0 / iterate.sigma
    store(sums.single_moves, 0, inverse_sigma)
    for j in range(0, sums.rank * CELL, CELL):
        store(sums.single_moves, CELL + j, load_lanes(iterate.shift, j) * inverse_sigma)


@kernel
def solve_step(factors: Out[Singles], lanes: Out[Lanes]) -> None:
    """Solve for `lanes.step` from the gradient and these factors of the matrix."""
    rank = lanes.sums.rank
    gradient = lanes.sums.gradient
    step = lanes.step
    clear_singles(gradient, rank + 1, rank + 2)
    eliminate_singles(factors, rank + 1, gradient)
    back_substitute_singles(factors, rank + 1, step)
    lanes.decrement = 0.0 - load_lanes(gradient, (rank + 1) * CELL)
    squares = like(lanes.decrement, 0.0)
    for j in range(0, rank * CELL, CELL):
        squares = fma(load_lanes(step, j), load_lanes(step, j), squares)
    lanes.step_squares = squares


@kernel
def find_step(beta: float, iterate: Out[Iterate], lanes: Out[Lanes]) -> None:
    """Find Newton's step; or in the lanes at that stage, that of weighted least squares."""
    sums = lanes.sums
    factors = lanes.factors
    newton = at(iterate.stage, NEWTON)
    rank = sums.rank
    score_sum = load_lanes(sums.totals, SCORE_SUM * CELL)
    last_row = sums.matrix + rank * MATRIX_PITCH
    least = like(score_sum, math.inf)
    for j in range(rank):
        row = sums.matrix + j * MATRIX_PITCH
        eliminate_singles(factors, j, row)
        least = smaller(least, load_lanes(row, j * CELL))
        store(last_row, j * CELL, where(newton, load_lanes(sums.mixed, j * CELL), 0.0))
    lanes.least_pivot = least
    slope = fma(score_sum, beta, load_lanes(sums.totals, SCALE_SLOPE * CELL))
    store(last_row, rank * CELL, where(newton, slope, 1.0))
    eliminate_singles(factors, rank, last_row)
    store(sums.gradient, rank * CELL, where(newton, score_sum, 0.0))
    solve_step(factors, lanes)
    # A lane that has stopped keeps its last factors, however long its neighbours go on.
    for i in range(0, triangle(rank + 1) * CELL, CELL):
        kept = load_lanes(iterate.factors, i)
        store(iterate.factors, i, where(newton, load_lanes(factors, i), kept))


@formula
def is_safe(stage: Number, scale_pivot: Number, trusted: Number, progress: Number) -> Number:
    return (stage == NEWTON) & (scale_pivot > LEAST_SINGLE_PIVOT) & trusted & progress


@formula
def next_stage(stage: Number, safe: Number, length: Number, enough: Number) -> Number:
    """Where Newton's method stops, a round of the reference iteration follows."""
    after_newton = where(safe, where(length <= enough, NEAR_ROOT, stage), WEIGHTED_FIT)
    return where(stage == NEWTON, after_newton, where(stage == WEIGHTED_FIT, SCALE, stage))


@formula
def is_short(scaling: Number, step: Number) -> Number:
    return scaling & (abs(step) < SHORT_STEP)


@formula
def or_handed_back(
    stage: Number, earlier: Number, pivot: Number, sigma: Number, steps_left: Number
) -> Number:
    """The new `stage`, or HANDED_BACK if a lane that was moving is one for the solver.

    A matrix that is not definite in the coefficients may mean a tie: see `ties.py`.
    """
    definite = (pivot > LEAST_SINGLE_PIVOT) | (earlier == SCALE)
    usual = definite & (sigma > LEAST_SIGMA) & (steps_left > 0.0)
    return where(usual | ~is_moving(earlier), stage, HANDED_BACK)


@kernel
def step_in_scale(beta: float, totals: Singles, iterate: Out[Iterate]) -> None:
    """Take a safeguarded Newton step on Σv = 0, in the lanes at that stage."""
    scaling = at(iterate.stage, SCALE)
    score_sum = load_lanes(totals, SCORE_SUM * CELL)
    slope = load_lanes(totals, SCALE_SLOPE * CELL)
    clear = like(score_sum, 0.0)
    if lane_bits(scaling) & lane_bits(needs_clear_step(score_sum, slope)):
        clear = clear_step(score_sum, load_lanes(totals, WEIGHTED_SQUARES * CELL), beta)
    low, high = bracket(score_sum, iterate.low, iterate.high)
    step = scale_step(score_sum, slope, clear, low, high)
    factor = exp2(step * (1.0 / math.log(2.0)))
    iterate.sigma = where(scaling, iterate.sigma * factor, iterate.sigma)
    iterate.low = low - step
    iterate.high = high - step
    iterate.stage = where(is_short(scaling, step), NEWTON, iterate.stage)


@kernel
def advance(options: LaneOptions, tuning: Tuning, tile: Out[Tile], lanes: Out[Lanes]) -> int:
    """Make one pass over a tile, and one step in each lane. Returns the lanes still moving."""
    iterate = tile.iterate
    sums = lanes.sums
    step = lanes.step
    rank = lanes.sums.rank
    stage = iterate.stage
    set_single_moves(iterate, sums)
    # A prepared step is never the last, so that a coefficient near 0 gets its digits.
    enough = -1.0 if sums.prepared else lanes.last_single_step
    if not sums.prepared:
        options.single_step(tile, tuning, sums)
    sums.prepared = 0
    sums.unmoved = 0
    find_step(tuning.beta, iterate, lanes)

    # Judge whether Newton's step is safe. `scale` is its step in log σ.
    scale = load_lanes(step, rank * CELL)
    decrement = lanes.decrement
    squares = lanes.step_squares
    length = step_length(decrement, iterate.n)
    flat = flatness(squares, scale, iterate.n, decrement)
    trusted = is_trusted(squares, scale, iterate.n, iterate.trust)
    progress = is_progress(length, iterate.previous, SINGLE_NOISE, tuning.tol)
    scale_row = sums.matrix + rank * MATRIX_PITCH
    scale_pivot = load_lanes(scale_row, rank * CELL)
    safe = is_safe(stage, scale_pivot, trusted, progress)

    # Take the step, in the lanes where it is safe or is one of weighted least squares.
    sigma = where(safe, iterate.sigma * scale_factor(scale), iterate.sigma)
    iterate.sigma = sigma
    stepping = safe | at(stage, WEIGHTED_FIT)
    for j in range(0, rank * CELL, CELL):
        shift = load_lanes(iterate.shift, j)
        store(iterate.shift, j, where(stepping, fma(sigma, load_lanes(step, j), shift), shift))
    iterate.previous = where(safe, length, where(is_moving(stage), math.inf, iterate.previous))
    iterate.error = where(safe, length * length * flat, iterate.error)
    iterate.n_iter = where(at(stage, NEWTON), iterate.n_iter + 1.0, iterate.n_iter)

    # Step the lanes that are solving for σ alone, and then choose every lane's next stage.
    if lane_bits(at(stage, SCALE)):
        step_in_scale(tuning.beta, sums.totals, iterate)
    iterate.low = where(at(stage, SCALE), iterate.low, -math.inf)
    iterate.high = where(at(stage, SCALE), iterate.high, math.inf)
    following = next_stage(stage, safe, length * sqrt(flat), enough)
    moved_on = where(at(stage, SCALE), iterate.stage, following)
    iterate.n_passes = iterate.n_passes + 1.0
    steps_left = smaller(tuning.max_iter, MOST_STEPS) - iterate.n_iter
    steps_left = smaller(steps_left, MOST_PASSES - iterate.n_passes)
    iterate.stage = or_handed_back(moved_on, stage, lanes.least_pivot, iterate.sigma, steps_left)
    return lane_bits(is_moving(iterate.stage))
