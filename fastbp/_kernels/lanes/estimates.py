"""The estimates of `statistics/estimates.py`, for every lane of a tile that shares its design.

Q is the basis of X, and A is the constant followed by U, the basis of Z. θ is the coefficients of
the log variance on A. A *held* fit solves for θ with the residuals held fixed, and otherwise θ is
one step from 0. `jobs/tile_estimates.py` calls these kernels in turn.
See "Estimates" in docs/method.md.
"""

from fastbp._kernels.algebra.cells import clear
from fastbp._kernels.algebra.columns import copy, dot
from fastbp._kernels.design.state import Design, Model
from fastbp._kernels.fitting.formulas import bend
from fastbp._kernels.fitting.state import Tuning
from fastbp._kernels.lanes.estimate_state import TileEstimates
from fastbp._kernels.lanes.gaps import subtract_gaps
from fastbp._kernels.lanes.regressing import (
    add_products,
    combine,
    factorise_cells,
    matrix_cells,
    sandwich_cells,
    solve_cells,
)
from fastbp._kernels.lanes.state import Sums, Tile
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.held_fit import least_residual
from fastbp._kernels.statistics.state import EstimatesState


@kernel
def find_standardised(tile: Tile, n_scores: int, beta: float, sums: Out[Sums]) -> Doubles:
    """Return a scored tile's column of the standardised residuals u, which are NaN in a gap.

    It follows the columns of the `n_scores` scores. Scoring has filled it already unless β is 0.
    See "Estimates" in docs/method.md.
    """
    standardised = sums.scores + n_scores * sums.scores_pitch
    if beta == 0.0:  # the fit is least squares, whose residuals are in `tile.y`
        inverse_sigma = load_lanes(sums.moves, 0)
        for i in range(tile.rows):
            store(standardised, i * LANES, load_row(tile.y, i) * inverse_sigma)
    return standardised


@kernel
def weigh_tile(
    tile: Tile,
    standardised: Doubles,
    monotone: Doubles,
    held: int,
    tuning: Tuning,
    state: Out[TileEstimates],
) -> None:
    """Sum what the estimates need over the rows of a tile that has just been scored.

    For the coefficients' sandwich, Q' diag(w (1 - βu²)) Q goes to `state.matrix`, and Q' diag(ψ² /
    (1 - h)²) Q to `state.meat`. `state.slope` becomes the slope in log variance of the mean of s
    for a `held` fit, and of v otherwise. A held fit also gets each row's u². `standardised` and
    `monotone` are the tile's columns of u and of s, which gives w cheaply.
    See "Estimates" in docs/method.md.
    """
    beta = tuning.beta
    limit = tuning.limit  # on the size of u, so that w cannot underflow
    least_square = least_residual(tuning.tol) ** 2  # a smaller u² is only the fit's error
    x = state.x
    inflation = x.inflation
    squares = state.held.squares
    single_squares = state.held.single_squares
    clear(state.matrix, 0, matrix_cells(x.size))
    clear(state.meat, 0, matrix_cells(x.size))
    curvatures = stack_tile(state.scores)  # w (1 - βu²), for a block of rows
    inflated = stack_tile(state.scores)  # ψ² / (1 - h)², likewise
    slope_sum = like(state.slope, 0.0)
    for first in range(0, tile.rows, TILE_BLOCK):
        count = min(TILE_BLOCK, tile.rows - first)
        for i in range(count):
            row = first + i
            u = load_row(standardised, row)
            present = is_number(u)
            square = where(present, smaller(u * u, limit * limit), 0.0)
            # s = (2 / β) (1 - w), so w = 1 - βs / 2.
            weight = where(present, fnma(load_row(monotone, row), 0.5 * beta, 1.0), 0.0)
            bent = bend(square, beta)  # 1 - βu²
            inflated_weight = weight * load_row(inflation, row)
            store(curvatures, i * LANES, weight * bent)
            store(inflated, i * LANES, inflated_weight * inflated_weight * square)
            if held:  # the slope of s is w u²
                slope_sum = fma(weight, square, slope_sum)
                held_square = where(exceeds(u * u, least_square), u * u, 0.0)
                store(squares, row * LANES, held_square)
                store(single_squares, row * LANES, held_square)
            else:  # and that of v is w u² (2 + β - βu²) / 2
                slope_sum = fma(weight * square, 0.5 * (bent + (1.0 + beta)), slope_sum)
        # Each call adds this block's Q' diag(weights) Q to its last argument.
        add_products(x.columns + first, tile.pitch, x.size, curvatures, count, state.matrix)
        add_products(x.columns + first, tile.pitch, x.size, inflated, count, state.meat)
    state.slope = slope_sum / as_double(tile.iterate.n)


@kernel
def write_robust_stderrs(
    model: Model,
    design: Design,
    knowable: Doubles,
    sigma: Doubles,
    state: Out[TileEstimates],
    out: Out[Doubles],
) -> None:
    """Write a cell of sandwich standard errors to `out` for each coefficient, after `weigh_tile`.

    Column j of `design.transform`, called t, expresses coefficient j in the basis Q. With H in
    `state.matrix` and B in `state.meat`, its variance is σ² t' inv(H) B inv(H) t, which is then put
    in the regressor's own units. `sigma` is a cell of each lane's σ. `knowable` is 1 for each
    coefficient, or NaN for one that has no such standard error. See "Estimates" in docs/method.md.
    """
    rank = state.x.size
    right_side = stack_tile(out)  # t, the same in every lane
    bread = stack_tile(out)  # inv(H) t
    factorise_cells(state.matrix, rank, state.factors)
    for j in range(model.first_z):  # over the columns of X
        for k in range(rank):
            store(right_side, k * CELL, like(state.slope, design.transform[k * model.x_pitch + j]))
        solve_cells(state.factors, rank, right_side, bread)
        cell = out + j * CELL
        sandwich_cells(state.meat, rank, bread, cell)  # writes bread' B bread to `cell`
        stderr = load_lanes(sigma, 0) * sqrt(load_lanes(cell, 0))
        store(cell, 0, stderr * (design.scales[j] * knowable[j]))


@kernel
def find_first_step(along: Doubles, state: Out[TileEstimates]) -> None:
    """Put the step from constant variance in `state.solution`, just after `weigh_tile`.

    That is the regression of the centred score on A, divided by the score's slope. `along` has a
    cell for each column of U, which holds its product with the centred score.
    See "Estimates" in docs/method.md.
    """
    size = state.z.size
    step = state.solution
    clear(state.right_side, 0, 1)  # a centred score is orthogonal to the constant
    copy(along, state.right_side + CELL, (size - 1) * CELL)
    solve_cells(state.z.factors, size, state.right_side, step)  # with the factors of A'A
    for j in range(0, size * CELL, CELL):
        store(step, j, load_lanes(step, j) / state.slope)


@kernel
def keep_first_step(tile: Tile, scores: Doubles, state: Out[TileEstimates]) -> None:
    """Take the step of `find_first_step` as the estimate of θ, and put it in `state.coef`.

    This is the one-step estimate, for every variant but `monotone`. `scores` is the tile's column
    of v. Each row's v less the part that the step explains, which is the slope times Aθ, goes to
    `state.scores` for the standard errors. See "Estimates" in docs/method.md.
    """
    z = state.z
    slope = state.slope
    out = state.scores
    fitted = stack_tile(out)  # Aθ for a block of rows, which `combine` writes
    copy(state.solution, state.coef, whole_fours(z.size) * CELL)
    for first in range(0, tile.rows, TILE_BLOCK):
        count = min(TILE_BLOCK, tile.rows - first)
        combine(z.columns + first, tile.pitch, z.size, state.coef, count, fitted)
        for i in range(count):
            row = first + i
            store(out, row * LANES, fnma(slope, load_row(fitted, i), load_row(scores, row)))


@kernel
def sum_effects_meat(tile: Tile, held: int, state: Out[TileEstimates]) -> None:
    """Sum the middle matrix of the effects' sandwich, A' diag(residual²) A, into `state.meat`.

    The residuals are `state.scores` less their mean, and are 0 in a gap. For a `held` fit each is
    divided by 1 - leverage, which gives HC3. Otherwise the matrix is that of HC0.
    `state.mean_square` becomes the residuals' mean square, for the ordinary standard errors.
    See "Estimates" in docs/method.md.
    """
    z = state.z
    weights = stack_tile(state.scores)  # the squared residuals of a block of rows
    scores = state.scores
    mean_score = state.mean_score
    inflation = z.inflation
    has_gaps = tile.n_gaps
    squares = like(state.slope, 0.0)
    clear(state.meat, 0, matrix_cells(z.size))
    for first in range(0, tile.rows, TILE_BLOCK):
        count = min(TILE_BLOCK, tile.rows - first)
        for i in range(count):
            residual = load_row(scores, first + i) - mean_score
            if has_gaps:
                residual = where(is_number(load_row(tile.y, first + i)), residual, 0.0)
            squares = fma(residual, residual, squares)
            if held:
                residual = residual * load_row(inflation, first + i)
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
    """Write a cell of effects, and one of their standard errors, for each of Z's `n_columns`.

    An effect is a combination of the entries of θ, whose weights are a row of
    `estimates.to_effect`. Its variance is the larger of the sandwich and the ordinary variance of
    that combination, over the squared slope of the score. `estimates.z_scales` puts both results in
    the column's own units. Call `sum_effects_meat` first. See "Estimates" in docs/method.md.
    """
    size = state.z.size
    right_side = state.right_side
    bread = state.solution
    zero = like(state.slope, 0.0)
    for number in range(n_columns):
        on_basis = estimates.to_effect + number * estimates.coordinates.pitch  # c, the weights on U
        clear(right_side, 0, 1)  # the constant plays no part in a slope
        for k in range(1, size):
            store(right_side, k * CELL, like(zero, on_basis[k - 1]))
        solve_cells(state.z.factors, size, right_side, bread)  # bread = inv(A'A) c
        effect = zero
        ordinary = zero  # c' inv(A'A) c
        for k in range(1, size):
            effect = fma(load_lanes(state.coef, k * CELL), on_basis[k - 1], effect)
            ordinary = fma(load_lanes(bread, k * CELL), on_basis[k - 1], ordinary)
        cell = stderrs + number * CELL
        sandwich_cells(state.meat, size, bread, cell)  # writes bread' meat bread to `cell`
        variance = larger(load_lanes(cell, 0), ordinary * state.mean_square)
        store(effects, number * CELL, effect * estimates.z_scales[number])
        store(cell, 0, sqrt(variance) / state.slope * estimates.z_scales[number])


@kernel
def write_z_spreads(
    n_columns: int, estimates: EstimatesState, tile: Tile, out: Out[Doubles]
) -> None:
    """Write a cell for each of Z's `n_columns`: its standard deviation on each lane's rows.

    A complete lane takes the design's value, from `estimates.z_spreads`. For a lane with gaps, the
    missing rows are subtracted from the column's sum and sum of squares, and that value is rescaled
    to match. A tile has gaps only if all of Z's columns are given ones, which `estimates.given`
    holds. See "Estimates" in docs/method.md.
    """
    given = estimates.given
    n = as_double(tile.iterate.n)
    # Minus the column's products over the gaps: with itself, and with Q's constant, 1 / √rows.
    # Only the first cell of each is used, but `subtract_gaps` writes four.
    lost_squares = stack_block(out)
    lost_sum = stack_block(out)
    for number in range(n_columns):
        spread = like(n, estimates.z_spreads[number])
        if tile.n_gaps:
            column = given.columns + number * given.pitch  # centred over all of the tile's rows
            clear(lost_squares, 0, 4)
            clear(lost_sum, 0, 4)
            subtract_gaps(tile, column, column, count=1, out=lost_squares)
            subtract_gaps(tile, column, tile.columns, count=1, out=lost_sum)
            squares = dot(column, column, given.padded)
            # Centring on the lane's own rows takes away the square of their sum, over n.
            off_centre = load_lanes(lost_sum, 0) * load_lanes(lost_sum, 0) * tile.rows / n
            kept_share = (squares + load_lanes(lost_squares, 0) - off_centre) / squares
            spread = where(exceeds(tile.rows, n), spread * sqrt(kept_share * tile.rows / n), spread)
        store(out, number * CELL, spread)
