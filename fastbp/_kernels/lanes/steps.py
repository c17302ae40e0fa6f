"""The solver's steps in single precision, with each lane at its own stage.

A lane's *stage* names its next step: NEWTON, or else WEIGHTED_FIT and then SCALE, which make one
round of the reference iteration. Its *shift* is how far its coefficients on Q are from their start.
A lane that is *handed back* is left to the solver.
"""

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
    """Return whether each lane's `stage` is the `wanted` one, such as NEWTON or AT_ROOT."""
    return stage == wanted


@formula
def is_moving(stage: Number) -> Number:
    """Return whether a lane has another step to take in single precision."""
    return stage > IDLE


@formula
def can_start(squares: Number, sigma: Number, n: Number, least_rows: Number) -> Number:
    """Return whether a lane has enough rows, and residuals that single precision can serve.

    `squares` is y'y, which must be far from overflow and underflow. `sigma` is the least-squares σ,
    which must not be tiny beside y. `n` is the lane's number of rows.
    """
    in_range = (squares > LEAST_SQUARES) & (squares < MOST_SQUARES) & (n >= least_rows)
    return in_range & (sigma * sigma * n > LEAST_RESIDUAL_SHARE * squares)


@kernel
def reset_iterate(tuning: Tuning, rank: int, tile: Out[Tile]) -> None:
    """Set `tile.iterate` to the start of a fit: σ = 1, no shift, and no steps taken.

    The lanes in use start at the stage NEWTON, or are already AT_ROOT if β is 0. The others are
    IDLE. `rank` is that of X, and `tile.iterate.n` must be set. See "The fit" in docs/method.md.
    """
    iterate = tile.iterate
    stage = like(iterate.n, NEWTON if tuning.beta else AT_ROOT)
    iterate.stage = where(before(stage, tile.count), stage, IDLE)
    iterate.trust = trust_radius(tuning.beta, rank, iterate.n)  # the limit on a Newton step
    iterate.sigma = 1.0
    iterate.n_iter = 0.0
    iterate.n_passes = 0.0
    iterate.previous = math.inf
    iterate.error = 0.0
    clear_singles(iterate.shift, 0, rank)


@kernel
def start_iterating(least_rows: int, tuning: Tuning, rank: int, tile: Out[Tile]) -> None:
    """Start each lane at its least-squares fit, or hand it back to the solver.

    A lane is handed back if it has under `least_rows` rows, or if single precision cannot serve its
    residuals. `rank` is that of X. See "The fit" in docs/method.md.
    """
    iterate = tile.iterate
    reset_iterate(tuning, rank, tile)
    startable = can_start(tile.squares, tile.least_squares_sigma, iterate.n, least_rows)
    iterate.stage = where(startable | at(iterate.stage, IDLE), iterate.stage, HANDED_BACK)


@kernel
def set_single_moves(iterate: Iterate, sums: Out[Sums]) -> None:
    """Write `sums.single_moves` from each lane's current σ and shift, in single precision.

    The first cell is 1 / σ, and the others are the shift of each coefficient over σ. With those,
    `loops.standardise` turns `Tile.single_y` into u = (single_y - Q shift) / σ.
    See "The fit" in docs/method.md.
    """
    inverse_sigma = 1.0 / iterate.sigma
    store(sums.single_moves, 0, inverse_sigma)
    for j in range(0, sums.rank * CELL, CELL):
        store(sums.single_moves, CELL + j, load_lanes(iterate.shift, j) * inverse_sigma)


@kernel
def solve_step(factors: Out[Singles], lanes: Out[Lanes]) -> None:
    """Solve Newton's equations for `lanes.step`, given the `factors` of their matrix.

    The right side is `sums.gradient`, which is overwritten. The step has a cell for each
    coefficient, in units of σ, and then one for log σ. This also sets `lanes.decrement`, the step's
    product with the gradient, and `lanes.step_squares`, the sum of its squares in the coefficients.
    See "The fit" in docs/method.md.
    """
    rank = lanes.sums.rank
    gradient = lanes.sums.gradient
    step = lanes.step
    size = rank + 1  # the coefficients and log σ
    # The gradient g, followed by 0, is eliminated as one more row of the matrix H. That turns the
    # 0 into -g' inv(H) g, and substituting back gives the step.
    clear_singles(gradient, size, size + 1)
    eliminate_singles(factors, size, gradient)
    back_substitute_singles(factors, size, step)
    lanes.decrement = 0.0 - load_lanes(gradient, size * CELL)
    squares = like(lanes.decrement, 0.0)
    for j in range(0, rank * CELL, CELL):
        squares = fma(load_lanes(step, j), load_lanes(step, j), squares)
    lanes.step_squares = squares


@kernel
def find_step(beta: float, iterate: Out[Iterate], lanes: Out[Lanes]) -> None:
    """Factorise the equations that `single_step` has summed, and solve them for `lanes.step`.

    A lane at the stage NEWTON gets a last row for σ, and keeps the factors in `iterate.factors` for
    the steps in double precision. In any other lane that row is the identity's, so that only the
    coefficients move, as in weighted least squares. `lanes.least_pivot` gets the smallest pivot
    among the coefficients. See "The fit" in docs/method.md.
    """
    sums = lanes.sums
    factors = lanes.factors
    newton = at(iterate.stage, NEWTON)
    rank = sums.rank
    score_sum = load_lanes(sums.totals, SCORE_SUM * CELL)
    last_row = sums.matrix + rank * MATRIX_PITCH
    least = like(score_sum, math.inf)
    for j in range(rank):
        row = sums.matrix + j * MATRIX_PITCH
        eliminate_singles(factors, j, row)  # factorises row j, and leaves its pivot in cell j
        least = smaller(least, load_lanes(row, j * CELL))
        store(last_row, j * CELL, where(newton, load_lanes(sums.mixed, j * CELL), 0.0))
    lanes.least_pivot = least
    # The diagonal entry for log σ is Σ u dv/du + β Σv.
    slope = fma(score_sum, beta, load_lanes(sums.totals, SCALE_SLOPE * CELL))
    store(last_row, rank * CELL, where(newton, slope, 1.0))
    eliminate_singles(factors, rank, last_row)
    store(sums.gradient, rank * CELL, where(newton, score_sum, 0.0))
    solve_step(factors, lanes)  # sets `lanes.step`, `decrement` and `step_squares`
    # A lane that has stopped keeps its last factors, however long its neighbours go on.
    for i in range(0, triangle(rank + 1) * CELL, CELL):
        kept = load_lanes(iterate.factors, i)
        store(iterate.factors, i, where(newton, load_lanes(factors, i), kept))


@formula
def is_safe(stage: Number, scale_pivot: Number, trusted: Number, progress: Number) -> Number:
    """Return whether a lane may take the Newton step that has just been found.

    The lane must be at the stage NEWTON, and σ's pivot in the matrix must be clearly positive.
    `trusted` says that the step is short enough, and `progress` that it is shorter than the last
    one. See "The fit" in docs/method.md.
    """
    return (stage == NEWTON) & (scale_pivot > LEAST_SINGLE_PIVOT) & trusted & progress


@formula
def next_stage(stage: Number, safe: Number, length: Number, enough: Number) -> Number:
    """Return the stage that follows a step, for a lane that was not at the stage SCALE.

    After a `safe` Newton step, the lane is NEAR_ROOT if the step's `length` is at most `enough`,
    and otherwise takes another. After an unsafe one it takes a round of the reference iteration,
    which is WEIGHTED_FIT and then SCALE. See "The fit" in docs/method.md.
    """
    after_newton = where(safe, where(length <= enough, NEAR_ROOT, stage), WEIGHTED_FIT)
    return where(stage == NEWTON, after_newton, where(stage == WEIGHTED_FIT, SCALE, stage))


@formula
def is_short(scaling: Number, step: Number) -> Number:
    """Return whether a lane is `scaling`, or solving for σ, and its `step` in log σ is short."""
    return scaling & (abs(step) < SHORT_STEP)


@formula
def or_handed_back(
    stage: Number, earlier: Number, pivot: Number, sigma: Number, steps_left: Number
) -> Number:
    """Return the new `stage`, or HANDED_BACK if a lane that was moving now needs the solver.

    `earlier` is its stage before the step. It needs the solver if `sigma` has become too small for
    single precision, if it has no `steps_left`, or if the coefficients' smallest `pivot` is not
    clearly positive. The last may mean a tie between two roots: see `fitting/ties.py`.
    See "The fit" in docs/method.md.
    """
    definite = (pivot > LEAST_SINGLE_PIVOT) | (earlier == SCALE)  # a step in σ alone uses no matrix
    usual = definite & (sigma > LEAST_SIGMA) & (steps_left > 0.0)
    return where(usual | ~is_moving(earlier), stage, HANDED_BACK)


@kernel
def step_in_scale(beta: float, totals: Singles, iterate: Out[Iterate]) -> None:
    """Take a safeguarded Newton step in log σ toward Σv = 0, in the lanes at the stage SCALE.

    The coefficients stay as they are. `totals` is `Sums.totals` from the last pass. `iterate.low`
    and `iterate.high` bracket the root relative to the current σ, so they move with it. After a
    short step, the lane returns to the stage NEWTON. See "The fit" in docs/method.md.
    """
    scaling = at(iterate.stage, SCALE)
    score_sum = load_lanes(totals, SCORE_SUM * CELL)
    slope = load_lanes(totals, SCALE_SLOPE * CELL)
    # Where Newton's step would go too far down, find how far down is certain to pass no root.
    safe_descent = like(score_sum, 0.0)
    if lane_bits(scaling) & lane_bits(needs_clear_step(score_sum, slope)):
        safe_descent = clear_step(score_sum, load_lanes(totals, WEIGHTED_SQUARES * CELL), beta)
    low, high = bracket(score_sum, iterate.low, iterate.high)  # by the sign of Σv, one becomes 0
    step = scale_step(score_sum, slope, safe_descent, low, high)  # Newton's, kept within bounds
    factor = exp2(step * (1.0 / math.log(2.0)))  # exp(step)
    iterate.sigma = where(scaling, iterate.sigma * factor, iterate.sigma)
    iterate.low = low - step
    iterate.high = high - step
    iterate.stage = where(is_short(scaling, step), NEWTON, iterate.stage)


@kernel
def advance(options: LaneOptions, tuning: Tuning, tile: Out[Tile], lanes: Out[Lanes]) -> int:
    """Make one pass over a tile and one step in each lane. Return the lanes still moving, as bits.

    Each lane's stage says which step it takes: Newton's on both equations, weighted least squares,
    or a step in σ alone. All three come from the same sums, so the lanes need not agree. A Newton
    step that is not safe is not taken, and the lane changes to the reference iteration. The results
    are in `tile.iterate`. See "The fit" in docs/method.md.
    """
    iterate = tile.iterate
    sums = lanes.sums
    step = lanes.step
    rank = lanes.sums.rank
    stage = iterate.stage
    set_single_moves(iterate, sums)  # so that the pass is at the current σ and shift
    # A scan has `prepared` the equations of its first step. That step is never the last, so that a
    # coefficient near 0 gets its digits, and no length is under -1.
    last_length = -1.0 if sums.prepared else lanes.last_single_step
    if not sums.prepared:
        options.single_step(tile, tuning, sums)  # sums Newton's equations into `sums`
    sums.prepared = 0
    sums.unmoved = 0
    find_step(tuning.beta, iterate, lanes)  # sets `step`, and leaves each pivot in `sums.matrix`

    # Judge whether Newton's step is safe.
    log_sigma_step = load_lanes(step, rank * CELL)
    decrement = lanes.decrement
    squares = lanes.step_squares
    length = step_length(decrement, iterate.n)
    # A step leaves `flat` times the usual error, which is more if the matrix is flat along it.
    flat = flatness(squares, log_sigma_step, iterate.n, decrement)
    trusted = is_trusted(squares, log_sigma_step, iterate.n, iterate.trust)
    progress = is_progress(length, iterate.previous, SINGLE_NOISE, tuning.tol)
    scale_row = sums.matrix + rank * MATRIX_PITCH
    scale_pivot = load_lanes(scale_row, rank * CELL)
    safe = is_safe(stage, scale_pivot, trusted, progress)

    # Take the step, in the lanes where it is safe or is one of weighted least squares.
    sigma = where(safe, iterate.sigma * scale_factor(log_sigma_step), iterate.sigma)
    iterate.sigma = sigma
    stepping = safe | at(stage, WEIGHTED_FIT)
    for j in range(0, rank * CELL, CELL):
        shift = load_lanes(iterate.shift, j)
        store(iterate.shift, j, where(stepping, fma(sigma, load_lanes(step, j), shift), shift))
    # After any other kind of step, the next Newton step has none to be compared with.
    iterate.previous = where(safe, length, where(is_moving(stage), math.inf, iterate.previous))
    iterate.error = where(safe, length * length * flat, iterate.error)
    iterate.n_iter = where(at(stage, NEWTON), iterate.n_iter + 1.0, iterate.n_iter)

    # Step the lanes that are solving for σ alone, and then choose every lane's next stage.
    if lane_bits(at(stage, SCALE)):
        step_in_scale(tuning.beta, sums.totals, iterate)  # also sets those lanes' next stage
    # The other lanes forget their bounds on σ, so that they enter SCALE without any.
    iterate.low = where(at(stage, SCALE), iterate.low, -math.inf)
    iterate.high = where(at(stage, SCALE), iterate.high, math.inf)
    following = next_stage(stage, safe, length * sqrt(flat), last_length)
    moved_on = where(at(stage, SCALE), iterate.stage, following)
    iterate.n_passes = iterate.n_passes + 1.0
    steps_left = smaller(tuning.max_iter, MOST_STEPS) - iterate.n_iter
    steps_left = smaller(steps_left, MOST_PASSES - iterate.n_passes)
    iterate.stage = or_handed_back(moved_on, stage, lanes.least_pivot, iterate.sigma, steps_left)
    return lane_bits(is_moving(iterate.stage))
