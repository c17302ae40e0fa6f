"""The estimates of `statistics/estimates.py`, for every lane of a tile that shares its design.

See "Estimates" in docs/method.md. `jobs/tile_estimates.py` calls these kernels in turn.
"""

import math

from fastbp._kernels.algebra.cells import clear
from fastbp._kernels.algebra.columns import copy, dot
from fastbp._kernels.design.state import Design, Model
from fastbp._kernels.fitting.formulas import bend, robust_weight, variance_score
from fastbp._kernels.fitting.state import Tuning
from fastbp._kernels.lanes import loops
from fastbp._kernels.lanes.estimate_state import TileEstimates
from fastbp._kernels.lanes.gaps import subtract_gaps
from fastbp._kernels.lanes.held_fit import held_score
from fastbp._kernels.lanes.regressing import (
    add_products,
    add_projection,
    combine,
    factorise_cells,
    matrix_cells,
    sandwich_cells,
    solve_cells,
)
from fastbp._kernels.lanes.state import Sums, Tile
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.held_fit import zero_if_fitted_exactly
from fastbp._kernels.statistics.state import EstimatesState

standardise = specialise(loops.standardise, "for_estimates", "float64", read=load_scalar)


@kernel
def weigh_tile(
    tile: Tile, sums: Sums, held: int, tuning: Tuning, state: Out[TileEstimates]
) -> None:
    """Make the one pass over a tile's residuals at its roots, which `sums.moves` describes.

    For the coefficients' sandwich, it sums Q' diag(w (1 - βu²)) Q into `state.matrix`, and
    Q' diag(ψ² / (1 - h)²) Q into `state.meat`. For the effects, it writes each row's score, and
    sums A'score into `state.right_side`. That score is s for a `held` fit, and v otherwise.
    """
    beta = tuning.beta
    limit = tuning.limit
    tol = tuning.tol
    x = state.x
    z = state.z
    clear(state.matrix, 0, matrix_cells(x.size))
    clear(state.meat, 0, matrix_cells(x.size))
    clear(state.right_side, 0, whole_fours(z.size))
    standardised = stack_tile(state.scores)
    weights = stack_tile(state.scores)
    inflated = stack_tile(state.scores)
    score_sum = slope_sum = like(state.slope, 0.0)
    for first in range(0, tile.rows, TILE_BLOCK):
        count = min(TILE_BLOCK, tile.rows - first)
        residuals = tile.y + first * LANES
        scores = state.scores + first * LANES
        standardise(x.columns + first, tile.pitch, sums, residuals, sums.moves, count, standardised)
        for i in range(count):
            u = load_row(standardised, i)
            store(weights, i * LANES, robust_weight(smaller(u * u, limit * limit), beta))
        for i in range(count):
            u = load_row(standardised, i)
            present = is_number(u)
            square = where(present, smaller(u * u, limit * limit), 0.0)
            weight = where(present, load_row(weights, i), 0.0)
            bent = bend(square, beta)
            inflated_weight = weight * load_row(x.inflation, first + i)
            store(weights, i * LANES, weight * bent)
            store(inflated, i * LANES, inflated_weight * inflated_weight * square)
            if held:
                score = held_score(square, weight, beta)
                slope_sum = fma(weight, square, slope_sum)
                kept = zero_if_fitted_exactly(u, tol)
                store(state.held.squares, (first + i) * LANES, kept * kept)
                store(state.held.single_squares, (first + i) * LANES, kept * kept)
            else:
                score = variance_score(square, weight, tuning.centre)
                slope_sum = fma(weight * square, 0.5 * (bent + (1.0 + beta)), slope_sum)
            score = where(present, score, 0.0)
            score_sum = score_sum + score
            store(scores, i * LANES, score)
        add_products(x.columns + first, tile.pitch, x.size, weights, count, state.matrix)
        add_products(x.columns + first, tile.pitch, x.size, inflated, count, state.meat)
        add_projection(z.columns + first, tile.pitch, z.size, 1, count, scores, state.right_side)
    n = as_double(tile.iterate.n)
    state.slope = slope_sum / n
    state.held.mean_score = score_sum / n


@kernel
def write_robust_stderrs(
    model: Model,
    design: Design,
    knowable: Doubles,
    sigma: Doubles,
    state: Out[TileEstimates],
    out: Out[Doubles],
) -> None:
    """Write a cell of sandwich standard errors for each coefficient, just after `weigh_tile`.

    `sigma` is a cell of each lane's σ. `knowable` is 1 for each coefficient, or NaN for one that
    has no such standard error.
    """
    rank = state.x.size
    right_side = stack_tile(out)
    bread = stack_tile(out)
    factorise_cells(state.matrix, rank, state.factors)
    for j in range(model.first_z):
        for k in range(rank):
            store(right_side, k * CELL, like(state.slope, design.transform[k * model.x_pitch + j]))
        solve_cells(state.factors, rank, right_side, bread)
        cell = out + j * CELL
        sandwich_cells(state.meat, rank, bread, cell)
        stderr = load_lanes(sigma, 0) * sqrt(load_lanes(cell, 0))
        store(cell, 0, stderr * (design.scales[j] * knowable[j]))


@kernel
def find_first_step(tile: Tile, state: Out[TileEstimates]) -> None:
    """Put the step from constant variance in `state.solution`, just after `weigh_tile`.

    That is the regression of the centred score on A, divided by the score's slope.
    """
    step = state.solution
    solve_cells(state.z.factors, state.z.size, state.right_side, step)
    store(step, 0, fnma(state.held.mean_score, math.sqrt(tile.rows), load_lanes(step, 0)))
    for j in range(0, state.z.size * CELL, CELL):
        store(step, j, load_lanes(step, j) / state.slope)


@kernel
def keep_first_step(tile: Tile, state: Out[TileEstimates]) -> None:
    """Take the first step as the estimate of θ, and replace the scores by their residuals."""
    z = state.z
    moves = stack_tile(state.scores)
    slope = state.slope
    mean_score = state.held.mean_score
    copy(state.solution, state.coef, whole_fours(z.size) * CELL)
    for first in range(0, tile.rows, TILE_BLOCK):
        count = min(TILE_BLOCK, tile.rows - first)
        combine(z.columns + first, tile.pitch, z.size, state.coef, count, moves)
        for i in range(count):
            row = first + i
            residual = fnma(slope, load_row(moves, i), load_row(state.scores, row) - mean_score)
            store(state.scores, row * LANES, where(is_number(load_row(tile.y, row)), residual, 0.0))


@kernel
def sum_effects_meat(tile: Tile, held: int, state: Out[TileEstimates]) -> None:
    """Sum A' diag(residual²) A into `state.meat`, and set `state.mean_square`.

    The residuals are those in `state.scores`. The matrix is HC3's for a `held` fit, and else HC0's.
    """
    z = state.z
    weights = stack_tile(state.scores)
    squares = like(state.slope, 0.0)
    clear(state.meat, 0, matrix_cells(z.size))
    for first in range(0, tile.rows, TILE_BLOCK):
        count = min(TILE_BLOCK, tile.rows - first)
        for i in range(count):
            residual = load_row(state.scores, first + i)
            squares = fma(residual, residual, squares)
            if held:
                residual = residual * load_row(z.inflation, first + i)
            store(weights, i * LANES, residual * residual)
        add_products(z.columns + first, tile.pitch, z.size, weights, count, state.meat)
    state.mean_square = squares / (as_double(tile.iterate.n) - z.size)


@kernel
def write_tile_effects(
    n_columns: int,
    estimates: EstimatesState,
    state: Out[TileEstimates],
    effects: Out[Doubles],
    stderrs: Out[Doubles],
) -> None:
    """Write a cell of effects, and one of their standard errors, for each of Z's `n_columns`."""
    size = state.z.size
    right_side = state.right_side
    bread = state.solution
    zero = like(state.slope, 0.0)
    for number in range(n_columns):
        on_basis = estimates.to_effect + number * estimates.coordinates.pitch
        clear(right_side, 0, 1)  # the constant plays no part in a slope
        for k in range(1, size):
            store(right_side, k * CELL, like(zero, on_basis[k - 1]))
        solve_cells(state.z.factors, size, right_side, bread)
        effect = ordinary = zero
        for k in range(1, size):
            effect = fma(load_lanes(state.coef, k * CELL), on_basis[k - 1], effect)
            ordinary = fma(load_lanes(bread, k * CELL), on_basis[k - 1], ordinary)
        cell = stderrs + number * CELL
        sandwich_cells(state.meat, size, bread, cell)
        variance = larger(load_lanes(cell, 0), ordinary * state.mean_square)
        store(effects, number * CELL, effect * estimates.z_scales[number])
        store(cell, 0, sqrt(variance) / state.slope * estimates.z_scales[number])


@kernel
def write_z_spreads(
    n_columns: int, estimates: EstimatesState, tile: Tile, out: Out[Doubles]
) -> None:
    """Write a cell for each of Z's `n_columns`: its standard deviation on each lane's rows.

    A tile has gaps only if all of those columns are given ones.
    """
    given = estimates.given
    n = as_double(tile.iterate.n)
    lost_squares = stack_block(out)
    lost_sum = stack_block(out)
    for number in range(n_columns):
        spread = like(n, estimates.z_spreads[number])
        if tile.n_gaps:
            column = given.columns + number * given.pitch  # centred over all of the tile's rows
            clear(lost_squares, 0, 4)
            clear(lost_sum, 0, 4)
            subtract_gaps(tile, column, column, 1, lost_squares)
            subtract_gaps(tile, column, tile.columns, 1, lost_sum)
            squares = dot(column, column, given.padded)
            off_centre = load_lanes(lost_sum, 0) * load_lanes(lost_sum, 0) * tile.rows / n
            kept_share = (squares + load_lanes(lost_squares, 0) - off_centre) / squares
            spread = where(exceeds(tile.rows, n), spread * sqrt(kept_share * tile.rows / n), spread)
        store(out, number * CELL, spread)
