"""The entry point for a scan with each candidate in the mean, and the candidates in the lanes.

Most barely move the fit. So each starts from the root without it, where its first Newton step
needs only its products with a few columns. Any that might lead to another root than least squares
would is left to the solver.

`to_coef` turns coefficients on the basis into the user's. Adding `zero` to a number puts that
number in every lane.
"""

import math

from fastbp._kernels.algebra.basis import orthogonalise, place
from fastbp._kernels.algebra.columns import copy, dot, fill, multiply, product, remove
from fastbp._kernels.codes import OK
from fastbp._kernels.fitting.formulas import bend, variance_slope
from fastbp._kernels.fitting.solver import polish
from fastbp._kernels.fitting.state import SCALE_SLOPE as FIT_SCALE_SLOPE
from fastbp._kernels.fitting.steps import anchor
from fastbp._kernels.fitting.sweep import NEWTON, sweep
from fastbp._kernels.jobs.products import finish_response, keeps_digits, multiply_candidates
from fastbp._kernels.jobs.regressions import find_root
from fastbp._kernels.jobs.scan import open_response, run_scan
from fastbp._kernels.jobs.state import (
    PREPARED,
    UNPREPARED,
    UNSUITABLE,
    CandidateColumns,
    CandidateSums,
    Job,
    Work,
)
from fastbp._kernels.jobs.tiles import finish_block, suits_lanes
from fastbp._kernels.lanes.blocks import add_tile, open_lanes, start_block
from fastbp._kernels.lanes.limits import MATRIX_PITCH
from fastbp._kernels.lanes.state import SCALE_SLOPE, SCORE_SUM, Tile
from fastbp._kernels.machine.language import *

# The columns after X's basis: the residuals of least squares, psi, the slope of the variance score,
# and then X's basis times the slope of psi. All but the constant are centred.
RESIDUALS, PSI, SLOPE, CURVED = range(4)
# A few rows that decide a coefficient can have several roots, so no row may have more leverage.
MOST_LEVERAGE = 0.05
# X must leave this share of a candidate, and the root this share of the least-squares sigma.
LEAST_NEW = 0.5
LEAST_SIGMA = 0.2


@kernel
def find_start(job: Job, work: Out[Work]) -> int:
    """Fit the response without a candidate, and prepare the start that all candidates share.

    `scan.columns` gets Q, and then the columns named RESIDUALS to CURVED. A candidate's products
    with those give its first Newton step. Newton's matrix at this root is left in `work.system`.
    Return whether the lanes can be used, which needs an ordinary fit and no row of high leverage.
    """
    x = work.design.x
    fit = work.fit
    columns = work.scan.columns
    y = work.response.y
    # The candidate's column of X holds zeros for now, and is dropped. So a rank of n_x means that
    # no other column was. A unit of 1 means that y was not rescaled.
    usual = work.scan.status == OK and x.rank == job.model.n_x and work.response.unit == 1.0
    if not (usual and suits_lanes(work.design) and find_root(job, work) == OK):
        return 0
    polish(x, work.tuning, fit, work.system)  # one more Newton step
    anchor(x, y, fit)  # brings `fit.coef` and `fit.residuals` up to date
    # This sums Newton's equations into `work.system`, and leaves each row's u and w in `fit`.
    sweep(x, work.system.sums, work.system.pitch, work.tuning, fit, NEWTON)
    n_columns = x.rank + CURVED + x.rank  # Q, three single columns, and Q times the curvatures
    place(columns, work.scan.columns_room, n_columns, x.n, x.pitch)  # sets only its dimensions
    fill(columns.columns, 0, columns.rank * x.pitch, 0.0)
    after_x = columns.columns + x.rank * x.pitch
    curvatures = work.scan.curvatures
    fill(curvatures, x.n, x.padded, 0.0)
    most_leverage = 0.0
    # Regress y on Q, just once. Only the residuals are wanted, so `coef` and `spare` are scratch.
    residuals = after_x + RESIDUALS * x.pitch
    orthogonalise(x, y, residuals, repeat_below=0.0, coef=columns.projection, spare=columns.spare)
    for i in range(x.n):
        u = fit.standardised[i]
        weight = fit.weights[i]
        leverage = 0.0
        bent = bend(u * u, job.beta)  # 1 - βu²
        after_x[PSI * x.pitch + i] = weight * u
        after_x[SLOPE * x.pitch + i] = variance_slope(weight * u, bent, job.beta)
        curvatures[i] = weight * bent
        for j in range(x.rank):
            leverage += x.columns[j * x.pitch + i] * x.columns[j * x.pitch + i]
        most_leverage = larger(leverage, most_leverage)
    for j in range(x.rank):
        copy(x.columns + j * x.pitch, columns.columns + j * x.pitch, x.padded)
        product(x.columns + j * x.pitch, curvatures, after_x + (CURVED + j) * x.pitch, x.padded)
    # Centre these columns, so that a product with a raw candidate is that with the centred one.
    for k in range(x.rank, columns.rank):
        column = columns.columns + k * x.pitch
        remove(column, dot(column, x.constant, x.padded), x.constant, x.padded)
    # A tile's y holds each lane's candidate, so the response that they share goes in the
    # candidate's unused column of X: see `lanes/border.py`.
    shared_y = x.rank * x.pitch
    multiply(fit.residuals, 1.0 / fit.sigma, x.columns + shared_y, x.padded)  # y is kept as u
    for i in range(shared_y, shared_y + x.n):
        x.singles[i] = x.columns[i]
    return most_leverage < MOST_LEVERAGE and fit.sigma > LEAST_SIGMA * fit.least_squares_sigma


@kernel
def map_candidates(
    job: Job, sums: CandidateSums, on_basis: Doubles, tile: Out[Tile], work: Work
) -> None:
    """Write `tile.to_coef`, which turns each lane's coefficients into the user's own.

    It is laid out as `Design.to_coef`, with a cell for each entry: row 0 has the standard errors
    for σ = 1, and row 1 + k has column k of the basis in terms of the regressors. The candidate is
    regressor number `rank`, and column number `rank` of the basis. A lane's basis is Q followed by
    its own candidate, which is centred and scaled but not orthogonal to Q. `sums` has the
    candidates' means and scales, and `on_basis` has a cell for their product with each column of Q.
    """
    pitch = job.model.x_pitch
    rank = work.design.x.rank
    shared = work.design.to_coef
    zero = like(sums.mean, 0.0)
    own_row = tile.to_coef + (1 + rank) * pitch * CELL
    for j in range(rank):
        on_x = zero  # the coefficient of regressor j, when the candidate is regressed on X
        for k in range(rank):
            share = shared[(1 + k) * pitch + j]
            store(tile.to_coef, ((1 + k) * pitch + j) * CELL, zero + share)
            on_x = fma(load_lanes(on_basis, k * CELL) * sums.factor, share, on_x)
        # The candidate adds on_x² / new to the variance of coefficient j.
        store(tile.to_coef, j * CELL, sqrt(on_x * on_x / sums.new + shared[j] * shared[j]))
        store(tile.to_coef, ((1 + j) * pitch + rank) * CELL, zero)  # Q has none of the candidate
        store(own_row, j * CELL, zero)
    store(tile.to_coef, rank * CELL, sums.factor / sqrt(sums.new))
    store(own_row, 0, zero - sums.mean * sums.factor)  # the intercept undoes the centring
    store(own_row, rank * CELL, sums.factor)


@kernel
def first_equations(candidates: CandidateSums, products: Doubles, work: Out[Work]) -> None:
    """Write Newton's equations for a tile of candidates, at the root without any candidate.

    The rows and columns of the shared regressors are copied from `work.system`. Only the
    candidate's own row differs between lanes, so no pass over the rows is needed. `candidates` has
    the candidates' scales and their entries on the diagonal. `products` has a cell for their
    product with each column of `scan.columns` after Q. See "The fit" in docs/method.md.
    """
    system = work.system
    sums = work.lanes.sums
    rank = work.design.x.rank
    own_row = sums.matrix + rank * MATRIX_PITCH
    zero = like(candidates.mean, 0.0)
    for j in range(rank):
        store(sums.gradient, j * CELL, zero)  # the shared regressors are at their root
        store(sums.mixed, j * CELL, zero + system.mixed[j])
        store(own_row, j * CELL, load_lanes(products, (CURVED + j) * CELL) * candidates.factor)
        for k in range(j + 1):
            entry = zero + system.matrix[j * system.pitch + k]
            store(sums.matrix, j * MATRIX_PITCH + k * CELL, entry)
    gradient = load_lanes(products, PSI * CELL) * candidates.factor
    store(own_row, rank * CELL, candidates.curvature)
    store(sums.gradient, rank * CELL, gradient)
    store(sums.mixed, rank * CELL, load_lanes(products, SLOPE * CELL) * candidates.factor)
    # To second order, the step in the coefficient puts this into the equation of the scale.
    step = gradient / candidates.curvature
    scale_slope = system.sums[FIT_SCALE_SLOPE]
    store(sums.totals, SCORE_SUM * CELL, step * step * (0.5 * scale_slope / work.design.x.n))
    store(sums.totals, SCALE_SLOPE * CELL, zero + scale_slope)
    sums.prepared = 1  # so that the first step makes no pass


@formula
def moves_little(leverage: Number, new: Number, robust_step: Number, plain_step: Number) -> Number:
    """Return whether adding a candidate moves no fitted value by more than σ.

    That must hold for the first step of both the robust fit and least squares, whose sizes are
    given. `leverage` is the largest square in the candidate, which has length 1, and `new` is the
    share of its squares that X leaves.
    """
    # Allowing for X divides a step by `new`, so the squared move in σ is `furthest` / new². The
    # candidate must also be mostly new, and give no row a high leverage.
    furthest = leverage * larger(robust_step * robust_step, plain_step * plain_step)
    return (new > LEAST_NEW) & (leverage < MOST_LEVERAGE * new) & (furthest < new * new)


@kernel
def start_tile(job: Job, first: int, count: int, work: Out[Work]) -> None:
    """Make the next tile from `count` candidates, from number `first`, ready for its first step.

    `multiply_candidates` has left them in the tile's `y`. They are centred and scaled to length 1,
    and each lane starts at the root without a candidate. A lane whose candidate is nearly collinear
    with X, or would move the fit far, is marked for the solver by NaN in `tile.squares`.
    """
    scan = work.scan
    x = work.design.x
    fit = work.fit
    group = work.lanes.used
    tile = work.lanes.tiles[group]
    sums = scan.sums[group]
    on_basis = scan.products + group * whole_fours(scan.columns.rank) * CELL  # Q'candidate
    products = on_basis + x.rank * CELL  # with the columns RESIDUALS to CURVED
    on_constant = load_lanes(on_basis, 0)
    centred = fnma(on_constant, on_constant, sums.squares)  # the squares about the mean
    left = centred  # and what all of X leaves of them
    for j in range(CELL, x.rank * CELL, CELL):
        left = fnma(load_lanes(on_basis, j), load_lanes(on_basis, j), left)
    varies = keeps_digits(sums.squares, left) & before(left, count)
    mean = on_constant / math.sqrt(x.n)
    to_unit_length = where(varies, 1.0 / sqrt(centred), 0.0)
    zero = like(mean, 0.0)
    curvature = zero  # the candidate's entry on the diagonal of Newton's matrix
    for i in range(x.n):
        value = where(varies, (load_row(tile.y, i) - mean) * to_unit_length, 0.0)
        store(tile.y, i * LANES, value)
        store(tile.single_y, i * LANES, value)
        curvature = fma(value * value, scan.curvatures[i], curvature)
    sums.mean = mean
    sums.factor = to_unit_length
    sums.new = left / centred
    sums.curvature = curvature
    first_equations(sums, products, work)  # writes the first step's equations to `lanes.sums`
    map_candidates(job, sums, on_basis, tile, work)  # writes `tile.to_coef`

    tile.columns = x.columns
    tile.singles = x.singles
    tile.z_columns = tile.y
    tile.pitch = x.pitch
    tile.rows = x.n
    tile.count = count
    tile.n_gaps = 0
    tile.iterate.n = x.n
    for lane in range(count):
        # A scan's output has the candidates as the responses of one segment.
        tile.segments[lane] = 0
        tile.responses[lane] = first + lane
        tile.flags[lane] = 0
    for j in range(x.rank):
        store(tile.coef, j * CELL, zero + fit.coef[j])
    store(tile.coef, x.rank * CELL, zero)
    tile.least_squares_sigma = fit.sigma  # the unit of the steps
    # The candidate's largest entry, and its coefficient in σ after one step of each fit.
    furthest = larger(sums.highest - mean, mean - sums.lowest) * to_unit_length
    robust_step = load_lanes(products, PSI * CELL) * to_unit_length / curvature
    plain_step = load_lanes(products, RESIDUALS * CELL) * to_unit_length / fit.sigma
    usual = varies & moves_little(furthest * furthest, sums.new, robust_step, plain_step)
    tile.squares = where(usual, zero + work.response.squares, math.nan)  # NaN is handed back


@kernel
def run_scan_lanes(job: Job, candidates: CandidateColumns, work: Out[Work]) -> int:
    """Test a block of candidates that each enter the mean, in the lanes. This is an entry point.

    If the fit without a candidate is no place to start from, `run_scan` does the whole block
    instead. Return the number of candidates that are left pending.
    """
    scan = work.scan
    lanes = work.lanes
    x = work.design.x
    if scan.readiness == UNPREPARED:
        open_response(job, candidates, response=0, work=work)
        open_lanes(job.model, job.lanes, job.tol, lanes)
        scan.readiness = PREPARED if find_start(job, work) else UNSUITABLE
    if scan.readiness == UNSUITABLE:
        return run_scan(job, candidates, work)
    # The candidate is one more column of X and the only one of Z, and a lane needs every row.
    start_block(x.rank + 1, df=1, rows=x.n, least_rows=x.n, lanes=lanes)
    lanes.sums.ahead = x.columns  # nothing to prefetch
    for start in range(0, candidates.count, job.lanes.n_tiles * LANES):
        stop = min(start + job.lanes.n_tiles * LANES, candidates.count)
        multiply_candidates(candidates, start, stop, work)  # also copies them into the tiles
        for first in range(start, stop, LANES):
            if cancelled(job.memory.cancel):
                return 0
            start_tile(job, first, min(LANES, stop - first), work)
            add_tile(job.lanes, work.tuning, lanes)
        finish_block(job, work)  # tests the tiles and writes their rows
    version = work.design.version
    pending = finish_response(job, candidates, response=0, work=work)
    # If the solver has put a candidate in the design, the shared start must be found again.
    if work.design.version != version or x.rank != scan.rank:
        scan.readiness = UNPREPARED
    return pending
