"""Templates of the passes over a tile's rows. `layouts.py` makes the kernels."""

from fastbp._kernels.algebra.gram import gram
from fastbp._kernels.fitting.formulas import (
    SINGLE_LIMIT_SHARE,
    bend,
    robust_weight,
    variance_score,
    variance_slope,
)
from fastbp._kernels.fitting.state import Tuning
from fastbp._kernels.lanes.state import (
    COEF_SQUARES,
    LEAST_SQUARES,
    ONE,
    ORDER,
    OTHER,
    TILE_BLOCK,
    Sums,
    Tile,
)
from fastbp._kernels.machine.elementary import as_double, fma, fnma, like, smaller, sqrt, where
from fastbp._kernels.machine.memory import (
    add_to_cells,
    as_doubles,
    as_singles,
    four_columns,
    load_lanes,
    load_row,
    prefetch,
    store,
)
from fastbp._kernels.machine.pointers import address
from fastbp._kernels.machine.structs import CELL, Floats, Out
from fastbp._kernels.machine.tracing import Number, formula
from fastbp._kernels.machine.vectors import LANES
from fastbp._kernels.statistics.formulas import count_if_outlier, monotone_score, row_scores


@formula
def if_present(value: Number, constant: Number) -> Number:
    """0 past a lane's own rows, where its constant column is 0 too."""
    return where(constant > 0.0, value, 0.0)


@formula
def is_weighted(stage: Number) -> Number:
    return stage == LEAST_SQUARES


# These depend on the layout: how a number of a column is read, and how far apart its rows are.
fetch, ROW = load_row, LANES
# These on the precision.
SINGLE, as_floats = False, as_doubles
# Whether `project` takes a second column.
BOTH = True


def clear(cells: Out[Floats], first: int, last: int) -> None:
    for i in range(first * CELL, last * CELL, CELL):
        store(cells, i, like(load_lanes(cells, i), 0.0))


def standardise(
    columns: Floats,
    pitch: int,
    rank: int,
    source: Floats,
    moves: Floats,
    count: int,
    out: Out[Floats],
) -> None:
    """out = source * moves[0] - columns moves[1:], where `moves` ends in zeros."""
    factor = load_lanes(moves, 0)
    for j in range(0, rank, 4):
        q0, q1, q2, q3 = four_columns(columns, pitch, j, rank)
        d0, d1 = load_lanes(moves, (j + 1) * CELL), load_lanes(moves, (j + 2) * CELL)
        d2, d3 = load_lanes(moves, (j + 3) * CELL), load_lanes(moves, (j + 4) * CELL)
        for i in range(count):
            u = fnma(d1, fetch(q1, i), fnma(d0, fetch(q0, i), load_row(source, i) * factor))
            store(out, i * LANES, fnma(d3, fetch(q3, i), fnma(d2, fetch(q2, i), u)))
        source, factor = out, like(factor, 1.0)


def project(
    columns: Floats,
    pitch: int,
    rank: int,
    one: Floats,
    other: Floats,
    count: int,
    sums: Out[Floats],
) -> None:
    """Add the products of the columns with `one` and `other` to the cells from ONE and OTHER."""
    zero = like(load_row(one, 0), 0.0)
    for j in range(0, rank, 4):
        q0, q1, q2, q3 = four_columns(columns, pitch, j, rank)
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zero
        for i in range(count):
            a, b = load_row(one, i), load_row(other, i)
            x0, x1, x2, x3 = fetch(q0, i), fetch(q1, i), fetch(q2, i), fetch(q3, i)
            a0, a1, a2, a3 = fma(a, x0, a0), fma(a, x1, a1), fma(a, x2, a2), fma(a, x3, a3)
            b0, b1, b2, b3 = fma(b, x0, b0), fma(b, x1, b1), fma(b, x2, b2), fma(b, x3, b3)
        add_to_cells(sums + (ONE + j) * CELL, a0, a1, a2, a3)
        if BOTH:
            add_to_cells(sums + (OTHER + j) * CELL, b0, b1, b2, b3)


# In the templates below, these are the kernels for the same layout and precision.
project_one, add_gram = project, gram


def least_squares(tile: Out[Tile], tuning: Tuning, sums: Out[Sums]) -> None:
    """Leaves the residuals, over their sigma, in the place of y."""
    y, rank, cells, moves = tile.y, sums.rank, sums.exact, sums.moves
    clear(cells, ONE, ONE + ((rank + 3) & -4))
    squares = like(load_row(y, 0), 0.0)
    for first in range(0, tile.rows, TILE_BLOCK):
        count = min(TILE_BLOCK, tile.rows - first)
        block = y + first * LANES
        for i in range(count):
            squares = fma(load_row(block, i), load_row(block, i), squares)
        project_one(tile.columns + first * ROW, tile.pitch, rank, block, block, count, cells)
    tile.squares = squares
    for j in range(0, rank * CELL, CELL):
        coef = load_lanes(cells, ONE * CELL + j)
        store(tile.coef, j, coef)
        squares = fnma(coef, coef, squares)
    # Only a start, so the digits that this difference loses do not matter.
    tile.least_squares_sigma = sigma = sqrt(squares / as_double(tile.course.n))
    inverse, exact = 1.0 / sigma, like(sigma, 0.0)
    store(moves, 0, inverse)
    for j in range(0, rank * CELL, CELL):
        store(moves, CELL + j, load_lanes(tile.coef, j) * inverse)
    for first in range(0, tile.rows, TILE_BLOCK):
        count = min(TILE_BLOCK, tile.rows - first)
        block, rough = y + first * LANES, tile.single_y + first * LANES
        standardise(tile.columns + first * ROW, tile.pitch, rank, block, moves, count, block)
        for i in range(count if tuning.beta else 0):
            store(rough, i * LANES, load_row(block, i))
        for i in range(0 if tuning.beta else count):
            exact = fma(load_row(block, i), load_row(block, i), exact)
            prefetch(sums.ahead + (first + i) * sums.ahead_step)
            prefetch(sums.ahead + ((first + i) * sums.ahead_step + 8))
    tile.classical_sigma = sqrt(exact / as_double(tile.course.n))


def single_step(tile: Out[Tile], tuning: Tuning, sums: Out[Sums]) -> None:
    """Both gradients and the matrix: Newton's, or in some lanes that of weighted least squares."""
    rank, cells, beta, centre = sums.rank, sums.single, tuning.beta, tuning.centre
    clear(cells, 0, ONE + ((rank + 3) & -4))
    clear(cells, OTHER, OTHER + ((rank + 3) & -4))
    for j in range(rank):
        clear(sums.matrix, j * ORDER, j * ORDER + j + 1)
    scores = as_singles(sums.blocks)
    slopes, curvature = scores + TILE_BLOCK * LANES, scores + 2 * TILE_BLOCK * LANES
    zero, limit = like(tile.course.n, 0.0), tuning.limit * SINGLE_LIMIT_SHARE
    bending = where(is_weighted(tile.course.stage), zero, beta)
    for first in range(0, tile.rows, TILE_BLOCK):
        count = min(TILE_BLOCK, tile.rows - first)
        columns, ahead = tile.singles + first * ROW, sums.ahead + first * sums.ahead_step
        standardise(
            columns,
            tile.pitch,
            rank,
            tile.single_y + first * LANES,
            sums.single_moves,
            count,
            scores,
        )
        for i in range(count):
            u = load_row(scores, i)
            square = smaller(u * u, limit * limit)
            store(slopes, i * LANES, square)
            store(curvature, i * LANES, robust_weight(square, beta))
            prefetch(ahead + i * sums.ahead_step)
        score_sum = slope_sum = weighted_squares = zero
        for i in range(count):
            u, square, weight = load_row(scores, i), load_row(slopes, i), load_row(curvature, i)
            score, bent = weight * u, bend(square, bending)
            slope = variance_slope(score, bent, beta)
            store(scores, i * LANES, score)
            store(slopes, i * LANES, slope)
            store(curvature, i * LANES, weight * bent)
            score_sum = score_sum + if_present(
                variance_score(square, weight, centre), fetch(columns, i)
            )
            slope_sum, weighted_squares = fma(slope, u, slope_sum), fma(score, u, weighted_squares)
        add_to_cells(cells, score_sum, slope_sum, weighted_squares, zero)
        project(columns, tile.pitch, rank, scores, slopes, count, cells)
        add_gram(columns, tile.pitch, rank, curvature, count, sums.matrix, ORDER)


def classical_scores(tile: Out[Tile], tuning: Tuning, sums: Out[Sums]) -> None:
    """`scores` at beta = 0, where every weight is 1 and the monotone score is the other one."""
    cells, variance, inverse_sigma = sums.exact, sums.blocks, load_lanes(sums.moves, 0)
    clear(cells, 0, ONE + ((sums.df + 3) & -4))
    for first in range(0, tile.rows, TILE_BLOCK):
        count = min(TILE_BLOCK, tile.rows - first)
        columns = tile.columns + first * ROW
        squares = cross = slopes = outliers = like(inverse_sigma, 0.0)
        for i in range(count):
            u = load_row(tile.y, first + i) * inverse_sigma
            square = u * u
            score = if_present(square - 1.0, fetch(columns, i))
            store(variance, i * LANES, score)
            squares, cross, slopes = fma(score, score, squares), fma(score, u, cross), slopes + u
            outliers = count_if_outlier(outliers, square)
        add_to_cells(cells, squares, cross, slopes + slopes, outliers)
        project_one(columns + tile.pitch, tile.pitch, sums.df, variance, variance, count, cells)
    store(cells, COEF_SQUARES * CELL, tile.course.n)


def exact_step(tile: Out[Tile], tuning: Tuning, sums: Out[Sums]) -> None:
    """Both gradients, in double precision."""
    rank, cells, scores = sums.rank, sums.exact, sums.blocks
    beta, centre, limit = tuning.beta, tuning.centre, tuning.limit
    clear(cells, 0, ONE + ((rank + 3) & -4))
    for first in range(0, tile.rows, TILE_BLOCK):
        count = min(TILE_BLOCK, tile.rows - first)
        columns, score_sum = tile.columns + first * ROW, load_lanes(cells, 0)
        standardise(columns, tile.pitch, rank, tile.y + first * LANES, sums.moves, count, scores)
        for i in range(count):
            u = load_row(scores, i)
            square = smaller(u * u, limit * limit)
            weight = robust_weight(square, beta)
            store(scores, i * LANES, weight * u)
            score_sum = score_sum + if_present(
                variance_score(square, weight, centre), fetch(columns, i)
            )
        store(cells, 0, score_sum)
        project_one(columns, tile.pitch, rank, scores, scores, count, cells)


def scores(tile: Out[Tile], tuning: Tuning, sums: Out[Sums]) -> None:
    """The moments of the scores, and their products with Z, into `sums.exact`."""
    cells = as_floats(address(sums.single) if SINGLE else address(sums.exact))
    moves = as_floats(address(sums.single_moves) if SINGLE else address(sums.moves))
    basis = as_floats(address(tile.singles) if SINGLE else address(tile.columns))
    residuals = as_floats(address(tile.single_y) if SINGLE else address(tile.y))
    beta, centre, mean_weight = tuning.beta, tuning.centre, tuning.mean_weight
    limit, width = tuning.limit * (SINGLE_LIMIT_SHARE if SINGLE else 1.0), (sums.df + 3) & -4
    variance = as_floats(sums.blocks)
    monotone, squared = variance + TILE_BLOCK * LANES, variance + 2 * TILE_BLOCK * LANES
    zero = like(load_lanes(cells, 0), 0.0)
    clear(cells, 0, ONE + width)
    clear(cells, OTHER, OTHER + width)
    for first in range(0, tile.rows, TILE_BLOCK):
        count = min(TILE_BLOCK, tile.rows - first)
        columns = basis + first * ROW
        standardise(
            columns, tile.pitch, sums.rank, residuals + first * LANES, moves, count, variance
        )
        for i in range(count):
            u = load_row(variance, i)
            square = smaller(u * u, limit * limit)
            store(squared, i * LANES, square)
            store(monotone, i * LANES, robust_weight(square, beta))
        squares = cross = slopes = outliers = coef_squares = rising = rising_squares = zero
        for i in range(count):
            u, weight, constant = load_row(variance, i), load_row(monotone, i), fetch(columns, i)
            square = load_row(squared, i)
            score, coef_score, slope = row_scores(u, square, weight, beta, centre)
            score = if_present(score, constant)
            rise = if_present(monotone_score(weight, mean_weight), constant)
            store(variance, i * LANES, score)
            store(monotone, i * LANES, rise)
            squares, cross = fma(score, score, squares), fma(score, coef_score, cross)
            slopes, outliers = slopes + slope, count_if_outlier(outliers, square)
            coef_squares = fma(coef_score, coef_score, coef_squares)
            rising, rising_squares = rising + rise, fma(rise, rise, rising_squares)
        add_to_cells(cells, squares, cross, slopes, outliers)
        add_to_cells(cells + COEF_SQUARES * CELL, coef_squares, rising, rising_squares, zero)
        project(columns + tile.pitch, tile.pitch, sums.df, variance, monotone, count, cells)
    for i in range(0, (OTHER + width) * CELL if SINGLE else 0, CELL):
        store(sums.exact, i, load_lanes(cells, i))
