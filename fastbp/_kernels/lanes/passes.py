"""Templates of the passes over a tile's rows. `layouts.py` makes a kernel of each for each layout.

Their parameters are the fields of its `TileLayout`, and the loops of `loops.py` for that layout.
`row_step` is the distance between the rows of a column of X, and `z_row_step` that for Z.
`project_z` projects on Z's columns, `add_gram` adds weighted products of X's columns to a matrix,
and `add_border` adds the terms of a scan's candidate, as `border.py` describes.

`standardise` writes u = residuals · moves[0] - Q moves[1:] to its last argument. `project_one` adds
a vector's products with the columns to its last argument, and `project` does so for two vectors. A
*gap* is a row that a lane lacks, where its y is NaN.
"""

import math
from collections.abc import Callable

from fastbp._kernels.algebra.cells import clear, clear_singles
from fastbp._kernels.fitting.formulas import (
    SINGLE_LIMIT_SHARE,
    bend,
    robust_weight,
    variance_score,
    variance_slope,
)
from fastbp._kernels.fitting.state import Tuning
from fastbp._kernels.lanes.border import place_border
from fastbp._kernels.lanes.gaps import fit_around_gaps
from fastbp._kernels.lanes.limits import (
    ALONG_PITCH,
    CACHE_LINE,
    MATRIX_PITCH,
    ORDER,
)
from fastbp._kernels.lanes.state import N_TOTALS, SCORE_SUM, WEIGHTED_FIT, Sums, Tile
from fastbp._kernels.lanes.steps import at
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.scores import run_score_block
from fastbp._kernels.statistics.state import SUMS_EACH, Scores, Tests

# In sigmas: further than the steps of a fit move any row.
FAR_OUT = 200.0


@formula
def if_present(u: Number, value: Number) -> Number:
    """Return `value` in the lanes that have this row, and 0 where `u` is NaN, which marks a gap."""
    return where(is_number(u), value, 0.0)


@kernel
def sum_squares(block: Doubles, count: int, cell: Out[Doubles]) -> int:
    """Add each lane's sum of squares to `cell`, and return the lanes that have a gap, as bits.

    `block` has a vector for each of `count` rows. A gap is NaN, and makes the first sum NaN. Only
    then is the sum taken again without the gaps.
    """
    squares = like(load_row(block, 0), 0.0)
    for i in range(count):
        squares = fma(load_row(block, i), load_row(block, i), squares)
    lacking = lane_bits(is_number(squares)) ^ ALL_LANES
    if lacking:
        squares = like(squares, 0.0)
        for i in range(count):
            value = if_present(load_row(block, i), load_row(block, i))
            squares = fma(value, value, squares)
    store(cell, 0, load_lanes(cell, 0) + squares)
    return lacking


def least_squares(
    tile: Out[Tile],
    tuning: Tuning,
    sums: Out[Sums],
    *,
    own_designs: bool,
    row_step: int,
    standardise: Callable[..., None],
    project_one: Callable[..., None],
) -> None:
    """Fit each lane by least squares, and replace `tile.y` by its residuals over their σ.

    The first loop over the rows sums Q'y, which gives `tile.coef`, and y'y, which is
    `tile.squares`. It also counts each lane's rows, and lists in `tile.gaps` the rows of a shared
    design that some lane lacks. The second loop writes the residuals. At β > 0 it copies them to
    `tile.single_y` for the steps, and at β = 0 it sums their squares, to correct σ by
    `tile.classical_sigma`. See "The fit" in docs/method.md.
    """
    y = tile.y
    rank = sums.rank
    coef = tile.coef
    moves = sums.moves
    squares = stack_block(y)  # one cell
    filled = stack_tile(y)  # a block of y, with 0 in its gaps
    gap_products = stack_tile(y)  # Q'y, if the tile has gaps
    clear(coef, 0, whole_fours(rank))
    clear(squares, 0, 1)
    n = like(load_row(y, 0), tile.rows)
    tile.n_gaps = 0
    for first in range(0, tile.rows, TILE_BLOCK):
        count = min(TILE_BLOCK, tile.rows - first)
        block = y + first * LANES
        if sum_squares(block, count, squares):  # adds to y'y, and is true if the block has a gap
            for i in range(count):
                value = load_row(block, i)
                store(filled, i * LANES, if_present(value, value))
                n = where(is_number(value), n, n - 1.0)
                if not own_designs:  # list the row, but count it only if some lane lacks it
                    tile.gaps[tile.n_gaps] = first + i
                    tile.n_gaps += lane_bits(is_number(value)) != ALL_LANES
            block = filled
        project_one(
            tile.columns + first * row_step, tile.pitch, rank, sums.constant, count, block, coef
        )
    tile.iterate.n = n
    rss = load_lanes(squares, 0)
    tile.squares = rss
    # The residual sum of squares is y'y less Q'y times the coefficients. Without gaps Q is
    # orthonormal, so those two are the same.
    products = coef
    if tile.n_gaps:
        products = gap_products
        fit_around_gaps(rank, products, tile)  # moves Q'y to `products`, and solves for `coef`
    for j in range(0, rank * CELL, CELL):
        rss = fnma(load_lanes(products, j), load_lanes(coef, j), rss)
    # Only a start, so the digits that this difference loses do not matter.
    tile.least_squares_sigma = sqrt(rss / n)
    inverse = 1.0 / tile.least_squares_sigma
    store(moves, 0, inverse)
    for j in range(0, rank * CELL, CELL):
        store(moves, CELL + j, load_lanes(coef, j) * inverse)
    clear(squares, 0, 1)
    for first in range(0, tile.rows, TILE_BLOCK):
        count = min(TILE_BLOCK, tile.rows - first)
        block = y + first * LANES
        standardise(tile.columns + first * row_step, tile.pitch, sums, block, moves, count, block)
        if tuning.beta:
            single_y = tile.single_y + first * LANES
            # A missing row becomes too far out to have weight, which spares the steps a mask.
            # Those that pad an own design keep their NaN, so that they add exactly nothing.
            absent = math.nan if own_designs else tuning.limit + FAR_OUT
            for i in range(count):
                value = load_row(block, i)
                store(single_y, i * LANES, where(is_number(value), value, absent))
        else:
            sum_squares(block, count, squares)
            # No steps follow, so this pass prefetches the next tile's y.
            for i in range(first, first + count):
                prefetch(sums.ahead + i * sums.ahead_step)
                prefetch(sums.ahead + (i * sums.ahead_step + CACHE_LINE))
    tile.classical_sigma = sqrt(load_lanes(squares, 0) / n)


def single_step(
    tile: Out[Tile],
    tuning: Tuning,
    sums: Out[Sums],
    *,
    own_designs: bool,
    bordered: bool,
    row_step: int,
    standardise: Callable[..., None],
    project: Callable[..., None],
    add_gram: Callable[..., None],
    add_border: Callable[..., None],
) -> None:
    """Sum Newton's equations over a tile's rows in single precision, at `sums.single_moves`.

    With d for the derivative of v in u, this writes Q'ψ to `sums.gradient`, Q' diag(w (1 - βu²)) Q
    to `sums.matrix`, and Q'd to `sums.mixed`. `sums.totals` gets Σv, Σd u and Σwu². A lane at the
    stage WEIGHTED_FIT gets the matrix of weighted least squares, Q' diag(w) Q, instead.
    `steps.find_step` then solves the equations. See "The fit" in docs/method.md.
    """
    rank = sums.rank
    beta = tuning.beta
    limit = tuning.limit * SINGLE_LIMIT_SHARE  # on the size of u, so that w cannot underflow
    if bordered:  # `add_border` sees to the last column
        rank -= 1
    clear_singles(sums.totals, 0, N_TOTALS)
    clear_singles(sums.gradient, 0, whole_fours(rank))
    clear_singles(sums.mixed, 0, whole_fours(rank))
    for j in range(rank):
        clear_singles(sums.matrix + j * MATRIX_PITCH, 0, j + 1)
    # Each row's ψ is computed in place from its u, and its curvature from its w.
    psi = sums.coef_scores
    slopes = sums.slopes
    curvatures = sums.curvatures
    zero = like(tile.iterate.n, 0.0)
    ahead_step = sums.ahead_step
    # With 0 for β, the curvature w (1 - βu²) is the plain weight w.
    matrix_beta = where(at(tile.iterate.stage, WEIGHTED_FIT), zero, beta)
    for first in range(0, tile.rows, TILE_BLOCK):
        count = min(TILE_BLOCK, tile.rows - first)
        residuals = tile.single_y + first * LANES
        columns = tile.singles + first * row_step
        ahead = sums.ahead + first * ahead_step
        if not sums.unmoved:  # otherwise the residuals are u already
            standardise(columns, tile.pitch, sums, residuals, sums.single_moves, count, psi)
            residuals = psi
        for i in range(count):
            u = load_row(residuals, i)
            store(curvatures, i * LANES, robust_weight(smaller(u * u, limit * limit), beta))
            prefetch(ahead + i * ahead_step)
        score_sum = zero
        slope_sum = zero
        weighted_squares = zero
        for i in range(count):
            u = load_row(residuals, i)
            weight = load_row(curvatures, i)
            if own_designs:  # a shorter lane is padded with NaN, which must add nothing
                weight = if_present(u, weight)
                u = if_present(u, u)
            square = smaller(u * u, limit * limit)
            coef_score = weight * u
            bent = bend(square, matrix_beta)  # 1 - βu²
            slope = variance_slope(coef_score, bent, beta)
            store(psi, i * LANES, coef_score)
            store(slopes, i * LANES, slope)
            store(curvatures, i * LANES, weight * bent)
            score_sum = variance_score(square, weight, score_sum)  # adds w (u² - 1)
            slope_sum = fma(slope, u, slope_sum)
            weighted_squares = fma(coef_score, u, weighted_squares)
        add_to_cells(sums.totals, score_sum, slope_sum, weighted_squares, zero)
        pitch = tile.pitch
        constant = sums.constant
        project(columns, pitch, rank, constant, count, psi, sums.gradient, slopes, sums.mixed)
        matrix = address(sums.matrix)
        add_gram(columns, pitch, rank, constant, curvatures, count, matrix, matrix_pitch=ORDER)
        if bordered:
            add_border(tile, first, count, sums)
    if bordered:
        place_border(sums)  # copies the candidate's sums into the equations
    # Each row's v also has the constant c, which the loop left out.
    score_sum = fma(tile.iterate.n, tuning.centre, load_lanes(sums.totals, SCORE_SUM * CELL))
    store(sums.totals, SCORE_SUM * CELL, score_sum)


def exact_step(
    tile: Out[Tile],
    tuning: Tuning,
    sums: Out[Sums],
    *,
    bordered: bool,
    row_step: int,
    standardise: Callable[..., None],
    project_one: Callable[..., None],
    project_z: Callable[..., None],
) -> None:
    """Sum the gradient of the fit over a tile's rows in double precision, at `sums.moves`.

    `sums.gradient` gets a cell of Q'ψ for each column of Q, and then a cell of Σv. The finished
    sums are small near a root, so single precision is enough to hold them. No matrix is summed.
    See "The fit" in docs/method.md.
    """
    rank = sums.rank
    psi = stack_tile(tile.y)  # ψ for a block of rows, computed in place from u
    candidate_sum = stack_block(tile.y)  # one cell: the candidate's product with ψ
    gradient = sums.exact_gradient
    beta = tuning.beta
    limit = tuning.limit  # on the size of u, so that w cannot underflow
    clear(gradient, 0, whole_fours(rank))
    shared_rank = rank
    if bordered:
        clear(candidate_sum, 0, 1)
        shared_rank = rank - 1
    score_sum = as_double(tile.iterate.n) * tuning.centre  # n c; each row adds its w (u² - 1)
    for first in range(0, tile.rows, TILE_BLOCK):
        count = min(TILE_BLOCK, tile.rows - first)
        columns = tile.columns + first * row_step
        standardise(columns, tile.pitch, sums, tile.y + first * LANES, sums.moves, count, psi)
        next_block = tile.y + (first + TILE_BLOCK) * LANES
        for i in range(count):
            u = load_row(psi, i)
            square = smaller(u * u, limit * limit)
            weight = robust_weight(square, beta)
            store(psi, i * LANES, if_present(u, weight * u))
            # A missing row has the limit for its square, and so too little weight to count.
            score_sum = variance_score(square, weight, score_sum)
            prefetch(next_block + i * LANES)
            prefetch(next_block + (i * LANES + CACHE_LINE))
        project_one(columns, tile.pitch, shared_rank, sums.constant, count, psi, gradient)
        if bordered:
            candidates = tile.y + first * LANES
            project_z(
                candidates, pitch=0, rank=1, constant=0, count=count, one=psi, sums=candidate_sum
            )
    if bordered:
        store(gradient, (rank - 1) * CELL, load_lanes(candidate_sum, 0))
    for j in range(0, rank * CELL, CELL):
        store(sums.gradient, j, load_lanes(gradient, j))
    store(sums.gradient, rank * CELL, score_sum)


def score_tile(
    tile: Tile,
    tests: Tests,
    tuning: Tuning,
    scores: Out[Scores],
    sums: Out[Sums],
    *,
    row_step: int,
    z_row_step: int,
    standardise: Callable[..., None],
    project_z: Callable[..., None],
) -> None:
    """Compute the scores of a fitted tile at `sums.moves`, and the sums that its statistics need.

    The sums of each score's powers go to `scores.sums`, and S = U'score goes to that score's row of
    `sums.along`. The scores pass through `sums.scores` a block of rows at a time. If
    `sums.keeps_scores` is set, all their rows stay there, and at β > 0 a column of u follows them.
    See "The statistics" in docs/method.md.
    """
    pitch = sums.scores_pitch
    one_block = stack_tile(tile.y)  # u for a block of rows, unless all the rows are kept
    clear(scores.sums, 0, (1 + tests.n_scores) * SUMS_EACH)  # those of ψ, and then of each score
    for k in range(tests.n_scores):
        clear(sums.along + k * ALONG_PITCH, 0, whole_fours(sums.df))
    scores.n = tile.iterate.n
    # Scoring multiplies the residuals by this. At β = 0 that is all they need, and at β > 0 they
    # are standardised below.
    scores.inverse_sigma = load_lanes(sums.moves, 0)
    if tuning.beta:
        scores.inverse_sigma = 1.0
    for first in range(0, tile.rows, TILE_BLOCK):
        count = min(TILE_BLOCK, tile.rows - first)
        columns = tile.columns + first * row_step
        residuals = tile.y + first * LANES
        out = sums.scores + first * LANES if sums.keeps_scores else sums.scores
        if tuning.beta:
            standardised = out + tests.n_scores * pitch if sums.keeps_scores else one_block
            standardise(columns, tile.pitch, sums, residuals, sums.moves, count, standardised)
            residuals = standardised
        # This writes a column for each score to `out`, and adds their powers to `scores.sums`.
        run_score_block(tests, residuals, count * LANES, tuning, scores, out, pitch, scores.sums)
        for k in range(tests.n_scores):
            along = sums.along + k * ALONG_PITCH
            z_columns = tile.z_columns + first * z_row_step
            score = out + k * pitch
            project_z(
                z_columns, tile.pitch, sums.df, constant=0, count=count, one=score, sums=along
            )
