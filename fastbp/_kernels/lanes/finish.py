"""From roughly at a root to the root, and on to the statistics."""

from fastbp._kernels.fitting.formulas import (
    SINGLE_DRIFT,
    SINGLE_NOISE,
    error_share,
    flatness,
    is_progress,
    scale_factor,
    step_length,
)
from fastbp._kernels.fitting.state import Tuning
from fastbp._kernels.lanes.blocks import NEWTON_ERROR, SINGLE_ERROR
from fastbp._kernels.lanes.state import (
    AT_ROOT,
    COEF_SQUARES,
    CROSS,
    HANDED_BACK,
    MONOTONE,
    MONOTONE_SQUARES,
    N_ROWS,
    NEAR_ROOT,
    ONE,
    OTHER,
    OUTLIERS,
    ROOT_SIGMA,
    SCORE_SUM,
    SLOPES,
    SQUARES,
    START_SIGMA,
    STEPS,
    LaneOptions,
    Lanes,
    Sums,
    Tile,
)
from fastbp._kernels.lanes.steps import at, solve
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import as_double, fma, like, where
from fastbp._kernels.machine.memory import load_lanes, store
from fastbp._kernels.machine.shuffles import lane_bits
from fastbp._kernels.machine.structs import CELL, Doubles, Out
from fastbp._kernels.machine.tracing import Number, formula
from fastbp._kernels.statistics.catalogue import N_VARIANTS
from fastbp._kernels.statistics.formulas import (
    LEAST_WEIGHT_VARIANCE,
    NEAR_ZERO,
    all_statistics,
    nested_skew_form,
    skew_slope,
    skew_variance,
)

# Steps in double precision, all with the last rough matrix, before a lane goes back to the solver.
MOST_EXACT_STEPS = 4
# What the rounding of doubles, and the polynomial for exp, leave of the fit's error.
EXACT_ERROR = 1e-13
# Single precision leaves this many SINGLE_ERRORs in a statistic's root, if the pivots are near 1,
# the weights vary well, and the residuals were not far larger at the start.
SINGLE_ERRORS = 1.0
# A lane goes back to the solver if skew takes away all but this share of the scores' variance.
LEAST_SKEW_SHARE = 1e-2


@kernel
def set_moves(sigma: Doubles, shift: Doubles, sums: Out[Sums]) -> None:
    inverse = 1.0 / load_lanes(sigma, 0)
    store(sums.moves, 0, inverse)
    for j in range(0, sums.rank * CELL, CELL):
        store(sums.moves, CELL + j, load_lanes(shift, j) * inverse)
    for j in range(0, (1 + sums.rank) * CELL, CELL):
        store(sums.single_moves, j, load_lanes(sums.moves, j))


@formula
def after_exact_step(stage: Number, stepped: Number, error: Number, tol: Number) -> Number:
    arrived = where(error <= tol, AT_ROOT, stage)
    return where(stepped, arrived, where(stage == NEAR_ROOT, HANDED_BACK, stage))


@kernel
def take_exact_steps(
    options: LaneOptions, tuning: Tuning, tile: Out[Tile], lanes: Out[Lanes]
) -> None:
    course, sums, step, rank = tile.course, lanes.sums, lanes.step, lanes.sums.rank
    sigma, shift = lanes.point, lanes.point + CELL
    previous, noise = course.previous, SINGLE_NOISE
    drift = previous + SINGLE_DRIFT
    for _ in range(MOST_EXACT_STEPS):
        going = at(course.stage, NEAR_ROOT)
        if not lane_bits(going):
            break
        set_moves(sigma, shift, sums)
        options.exact_step(tile, tuning, sums)
        for j in range(0, rank * CELL, CELL):
            store(step, j, load_lanes(sums.exact, ONE * CELL + j))
        store(step, rank * CELL, load_lanes(sums.exact, SCORE_SUM * CELL))
        solve(rank, course.factors, step)
        decrement, scale = load_lanes(step, (rank + 1) * CELL), load_lanes(step, rank * CELL)
        flat = flatness(load_lanes(step, (rank + 2) * CELL), scale, course.n, decrement)
        length = step_length(decrement, course.n)
        stepped = going & is_progress(length, previous, noise, tuning.tol)
        factor = scale_factor(as_double(scale))
        new = where(stepped, load_lanes(sigma, 0) * factor, load_lanes(sigma, 0))
        store(sigma, 0, new)
        for j in range(0, rank * CELL, CELL):
            old = load_lanes(shift, j)
            store(shift, j, where(stepped, fma(new, load_lanes(step, j), old), old))
        error = length * error_share(length, previous, noise, drift) * flat
        lanes.error = where(stepped, as_double(error) + EXACT_ERROR, lanes.error)
        course.n_iter = where(stepped, course.n_iter + 1.0, course.n_iter)
        course.stage = after_exact_step(course.stage, stepped, error, tuning.tol)
        previous, noise, drift = length, 0.0, drift + length


@formula
def single_error(
    length: Number, flat: Number, pivot: Number, sigma: Number, beta: Number
) -> Number:
    noise = SINGLE_ERRORS * SINGLE_ERROR * (1.0 / sigma + 0.3 / beta)
    return as_double((NEWTON_ERROR * length * length + noise) * flat / pivot)


@formula
def has_root(stage: Number, n_iter: Number, max_iter: Number) -> Number:
    return (stage == AT_ROOT) & (n_iter <= max_iter)


@kernel
def finish_tile(options: LaneOptions, tuning: Tuning, tile: Out[Tile], lanes: Out[Lanes]) -> int:
    """Leave the root in the tile, and `sums` at it. Returns the lanes that have one, as bits."""
    course, rank, sigma, shift = tile.course, lanes.sums.rank, lanes.point, lanes.point + CELL
    store(sigma, 0, course.sigma)
    for j in range(0, rank * CELL, CELL):
        store(shift, j, load_lanes(course.shift, j))
    if tuning.beta == 0.0:
        store(sigma, 0, tile.classical_sigma)
        lanes.error = 0.0
    elif options.single:
        lanes.error = single_error(
            course.previous, course.flatness, course.least_pivot, course.sigma, tuning.beta
        )
        course.stage = after_exact_step(
            course.stage, at(course.stage, NEAR_ROOT), lanes.error, options.single_tol
        )
    else:
        take_exact_steps(options, tuning, tile, lanes)
    set_moves(sigma, shift, lanes.sums)
    unit = tile.least_squares_sigma
    store(lanes.root, ROOT_SIGMA * CELL, unit * load_lanes(sigma, 0))
    store(lanes.root, START_SIGMA * CELL, unit)
    store(lanes.root, STEPS * CELL, course.n_iter)
    store(lanes.root, N_ROWS * CELL, course.n)
    for j in range(0, rank * CELL, CELL):
        store(tile.coef, j, fma(unit, load_lanes(shift, j), load_lanes(tile.coef, j)))
    return lane_bits(has_root(course.stage, course.n_iter, tuning.max_iter))


@formula
def is_regular(variance: Number, added: Number, monotone_variance: Number) -> Number:
    varying = (variance > LEAST_WEIGHT_VARIANCE) & (monotone_variance > LEAST_WEIGHT_VARIANCE)
    return varying & (variance + added > LEAST_SKEW_SHARE * variance)


@formula
def is_accurate(statistic: Number, error: Number, tol: Number) -> Number:
    """As far from 0, for its fit's error, as the solver asks."""
    return statistic * (tol * tol) >= NEAR_ZERO * error * error


@kernel
def test_tile(options: LaneOptions, tuning: Tuning, tile: Out[Tile], lanes: Out[Lanes]) -> int:
    """Put a finished tile's statistics in `lanes.found`. Returns the regular lanes, as bits."""
    sums, cells = lanes.sums, lanes.sums.exact
    options.scores(tile, tuning, sums)
    per_row = 1.0 / as_double(tile.course.n)
    variance, mean = (
        load_lanes(cells, SQUARES * CELL) * per_row,
        load_lanes(cells, MONOTONE * CELL) * per_row,
    )
    monotone_variance = load_lanes(cells, MONOTONE_SQUARES * CELL) * per_row - mean * mean
    mean_slope = load_lanes(cells, SLOPES * CELL) * per_row
    slope = skew_slope(mean_slope, tuning.mean_weight - mean, tuning.beta, tuning.centre)
    coef_square, cross = load_lanes(cells, COEF_SQUARES * CELL), load_lanes(cells, CROSS * CELL)
    added = skew_variance(slope, coef_square, cross) * per_row
    explained = along_x = rising = like(mean, 0.0)
    for k in range(sums.df):
        along, monotone = load_lanes(cells, (ONE + k) * CELL), load_lanes(cells, (OTHER + k) * CELL)
        explained, rising = fma(along, along, explained), fma(monotone, monotone, rising)
        along_x = explained if k < sums.rank - 1 else along_x
    if tuning.beta == 0.0:
        rising, monotone_variance = explained, variance
    skew_adjusted = nested_skew_form(along_x, explained - along_x, variance, added)
    statistics = all_statistics(
        explained, variance, tuning.kappa, skew_adjusted, rising, monotone_variance
    )
    for k in range(N_VARIANTS):
        store(lanes.found, k * CELL, statistics[k])
    store(lanes.n_outliers, 0, load_lanes(cells, OUTLIERS * CELL))
    return lane_bits(is_regular(variance, added, monotone_variance))
