"""The solver's steps in single precision, with each lane at its own stage."""

import math

from fastbp._kernels.algebra.columns import LEAST_SQUARES as LEAST_SUM
from fastbp._kernels.algebra.columns import MOST_SQUARES as MOST_SUM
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
from fastbp._kernels.lanes.state import (
    AT_ROOT,
    HANDED_BACK,
    IDLE,
    LEAST_SQUARES,
    NEAR_ROOT,
    NEWTON,
    ONE,
    ORDER,
    OTHER,
    SCALE,
    SCALE_SLOPE,
    SCORE_SUM,
    WEIGHTED_SQUARES,
    Course,
    LaneOptions,
    Lanes,
    Sums,
    Tile,
)
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import exp2, fma, fnma, like, smaller, sqrt, where
from fastbp._kernels.machine.memory import load_lanes, store
from fastbp._kernels.machine.shuffles import before, lane_bits
from fastbp._kernels.machine.structs import CELL, Out, Singles
from fastbp._kernels.machine.tracing import Number, formula

# A lane goes back to the solver when single precision no longer serves: if least squares leaves
# under this share of y's squares, or if sigma falls under this share of where it began.
LEAST_RESIDUAL_SHARE, LEAST_SIGMA = 1e-10, 0.05
# Or if it is still on its way after this many steps.
MOST_STEPS = 30.0


@formula
def at(stage: Number, wanted: Number) -> Number:
    return stage == wanted


@formula
def is_moving(stage: Number) -> Number:
    return stage > IDLE


@formula
def can_start(squares: Number, sigma: Number, n: Number) -> Number:
    in_range = (squares > LEAST_SUM) & (squares < MOST_SUM)
    return in_range & (sigma * sigma * n > LEAST_RESIDUAL_SHARE * squares)


@kernel
def start_course(tuning: Tuning, rank: int, tile: Out[Tile]) -> None:
    course = tile.course
    startable = can_start(tile.squares, tile.least_squares_sigma, course.n)
    stage = where(startable, like(course.n, NEWTON if tuning.beta else AT_ROOT), HANDED_BACK)
    course.stage = where(before(stage, tile.count), stage, IDLE)
    course.trust = trust_radius(tuning.beta, rank, course.n)
    course.sigma, course.n_iter, course.previous = 1.0, 0.0, math.inf
    for j in range(rank):
        store(course.shift, j * CELL, like(stage, 0.0))


@kernel
def factorise(rank: int, matrix: Out[Singles], course: Out[Course]) -> None:
    """Into `course.factors`, in the lanes that are moving. The others keep their last."""
    moving, factors, least = is_moving(course.stage), course.factors, like(course.n, math.inf)
    for j in range(rank + 1):
        row, own = matrix + j * ORDER * CELL, factors + (j * (j + 1) >> 1) * CELL
        pivot = load_lanes(row, j * CELL)
        for k in range(j):
            earlier, value = factors + (k * (k + 1) >> 1) * CELL, load_lanes(row, k * CELL)
            for m in range(0, k * CELL, CELL):
                value = fnma(load_lanes(row, m), load_lanes(earlier, m), value)
            store(row, k * CELL, value)
            multiplier = value * load_lanes(earlier, k * CELL)
            pivot = fnma(value, multiplier, pivot)
            store(own, k * CELL, where(moving, multiplier, load_lanes(own, k * CELL)))
        store(row, j * CELL, pivot)
        store(own, j * CELL, where(moving, 1.0 / pivot, load_lanes(own, j * CELL)))
        least = smaller(least, pivot) if j < rank else least
    course.least_pivot = where(moving, least, course.least_pivot)


@kernel
def solve(rank: int, factors: Singles, step: Out[Singles]) -> None:
    """From the gradient to the step, in place.

    The next two cells get their product, and the sum of the squared steps in the coefficients.
    """
    decrement = squares = like(load_lanes(step, 0), 0.0)
    for j in range(rank + 1):
        own, value = factors + (j * (j + 1) >> 1) * CELL, load_lanes(step, j * CELL)
        for k in range(0, j * CELL, CELL):
            value = fnma(load_lanes(own, k), load_lanes(step, k), value)
        store(step, j * CELL, value)
        decrement = fma(value * load_lanes(own, j * CELL), value, decrement)
    for j in range(rank, -1, -1):
        value = load_lanes(step, j * CELL) * load_lanes(factors, ((j * (j + 1) >> 1) + j) * CELL)
        for k in range(rank, j, -1):
            multiplier = load_lanes(factors, ((k * (k + 1) >> 1) + j) * CELL)
            value = fnma(multiplier, load_lanes(step, k * CELL), value)
        store(step, j * CELL, value)
        squares = fma(value, value, squares) if j < rank else squares
    store(step, (rank + 1) * CELL, decrement)
    store(step, (rank + 2) * CELL, squares)


@kernel
def find_step(beta: float, sums: Out[Sums], course: Out[Course], step: Out[Singles]) -> None:
    """Newton's step, or in the lanes at that stage weighted least squares, which leaves sigma."""
    rank, cells, newton = sums.rank, sums.single, at(course.stage, NEWTON)
    last_row, scores = sums.matrix + rank * ORDER * CELL, load_lanes(cells, SCORE_SUM * CELL)
    for j in range(0, rank * CELL, CELL):
        store(step, j, load_lanes(cells, ONE * CELL + j))
        store(last_row, j, where(newton, load_lanes(cells, OTHER * CELL + j), 0.0))
    store(step, rank * CELL, where(newton, scores, 0.0))
    slope = fma(scores, beta, load_lanes(cells, SCALE_SLOPE * CELL))
    store(last_row, rank * CELL, where(newton, slope, 1.0))
    factorise(rank, sums.matrix, course)
    solve(rank, course.factors, step)


@formula
def is_safe(stage: Number, scale_pivot: Number, trusted: Number, progress: Number) -> Number:
    return (stage == NEWTON) & (scale_pivot > LEAST_SINGLE_PIVOT) & trusted & progress


@formula
def next_stage(stage: Number, safe: Number, length: Number, enough: Number) -> Number:
    """Where Newton's method stops, a round of the reference iteration follows."""
    after_newton = where(safe, where(length <= enough, NEAR_ROOT, stage), LEAST_SQUARES)
    return where(stage == NEWTON, after_newton, where(stage == LEAST_SQUARES, SCALE, stage))


@formula
def is_short(scaling: Number, step: Number) -> Number:
    return scaling & (abs(step) < SHORT_STEP)


@formula
def unless_unusual(
    stage: Number, before: Number, pivot: Number, sigma: Number, spare: Number
) -> Number:
    """A matrix that is not definite in the coefficients may mean a tie: see `ties.py`."""
    usual = (
        ((pivot > LEAST_SINGLE_PIVOT) | (before == SCALE)) & (sigma > LEAST_SIGMA) & (spare > 0.0)
    )
    return where(usual | ~is_moving(before), stage, HANDED_BACK)


@kernel
def step_in_scale(beta: float, cells: Singles, course: Out[Course]) -> None:
    scaling, scores = at(course.stage, SCALE), load_lanes(cells, SCORE_SUM * CELL)
    slope, clear = load_lanes(cells, SCALE_SLOPE * CELL), like(scores, 0.0)
    if lane_bits(scaling) & lane_bits(needs_clear_step(scores, slope)):
        clear = clear_step(scores, load_lanes(cells, WEIGHTED_SQUARES * CELL), beta)
    low, high = bracket(scores, course.low, course.high)
    step = scale_step(scores, slope, clear, low, high)
    course.sigma = where(scaling, course.sigma * exp2(step * (1.0 / math.log(2.0))), course.sigma)
    course.low, course.high = low - step, high - step
    course.stage = where(is_short(scaling, step), NEWTON, course.stage)


@kernel
def advance(options: LaneOptions, tuning: Tuning, tile: Out[Tile], lanes: Out[Lanes]) -> int:
    """One pass, and one step in each lane. Returns the lanes still moving, as bits."""
    course, sums, step, rank = tile.course, lanes.sums, lanes.step, lanes.sums.rank
    stage, inverse_sigma = course.stage, 1.0 / course.sigma
    store(sums.single_moves, 0, inverse_sigma)
    for j in range(0, rank * CELL, CELL):
        store(sums.single_moves, CELL + j, load_lanes(course.shift, j) * inverse_sigma)
    options.single_step(tile, tuning, sums)
    find_step(tuning.beta, sums, course, step)

    scale, decrement = load_lanes(step, rank * CELL), load_lanes(step, (rank + 1) * CELL)
    squares, length = load_lanes(step, (rank + 2) * CELL), step_length(decrement, course.n)
    flat = flatness(squares, scale, course.n, decrement)
    trusted = is_trusted(squares, scale, course.n, course.trust)
    progress = is_progress(length, course.previous, SINGLE_NOISE, tuning.tol)
    safe = is_safe(stage, load_lanes(sums.matrix, rank * (ORDER + 1) * CELL), trusted, progress)
    course.sigma = sigma = where(safe, course.sigma * scale_factor(scale), course.sigma)
    stepping = safe | at(stage, LEAST_SQUARES)
    for j in range(0, rank * CELL, CELL):
        shift = load_lanes(course.shift, j)
        store(course.shift, j, where(stepping, fma(sigma, load_lanes(step, j), shift), shift))
    course.previous = where(safe, length, where(is_moving(stage), math.inf, course.previous))
    course.flatness = where(safe, flat, course.flatness)
    course.n_iter = where(at(stage, NEWTON), course.n_iter + 1.0, course.n_iter)

    if lane_bits(at(stage, SCALE)):
        step_in_scale(tuning.beta, sums.single, course)
    course.low = where(at(stage, SCALE), course.low, -math.inf)
    course.high = where(at(stage, SCALE), course.high, math.inf)
    moved_on = where(
        at(stage, SCALE),
        course.stage,
        next_stage(stage, safe, length * sqrt(flat), lanes.last_single_step),
    )
    spare = smaller(tuning.max_iter, MOST_STEPS) - course.n_iter
    course.stage = unless_unusual(moved_on, stage, course.least_pivot, course.sigma, spare)
    return lane_bits(is_moving(course.stage))
