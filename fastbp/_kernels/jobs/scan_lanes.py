"""The entry point for a scan with each candidate in the mean, and the candidates in the lanes.

Most barely move the fit. So each starts from the root without it, where its first Newton step
needs only its products with a few columns. Any that might lead to another root than least squares
would is left to the solver.
"""

import math

from fastbp._kernels.algebra.basis import orthogonalise, place
from fastbp._kernels.algebra.cells import clear_singles
from fastbp._kernels.algebra.columns import copy, dot, fill, multiply, product, remove
from fastbp._kernels.codes import OK
from fastbp._kernels.fitting.formulas import bend, variance_slope
from fastbp._kernels.fitting.solver import polish
from fastbp._kernels.fitting.state import SCALE_SLOPE as FIT_SCALE_SLOPE
from fastbp._kernels.fitting.steps import anchor
from fastbp._kernels.fitting.sweep import NEWTON, sweep
from fastbp._kernels.jobs.products import finish_response, keeps_digits, sum_products
from fastbp._kernels.jobs.regressions import find_root
from fastbp._kernels.jobs.scan import open_response, run_scan
from fastbp._kernels.jobs.state import Candidates, Job, Work
from fastbp._kernels.jobs.tiles import finish_block, suits_lanes
from fastbp._kernels.lanes.blocks import add_tile, open_lanes, start_block
from fastbp._kernels.lanes.state import ORDER, SCALE_SLOPE, SCORE_SUM, Tile
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import fma, fnma, larger, like, sqrt, where
from fastbp._kernels.machine.memory import cancelled, load_lanes, load_row, store, store_each
from fastbp._kernels.machine.shuffles import before
from fastbp._kernels.machine.structs import CELL, Doubles, Out
from fastbp._kernels.machine.tracing import Number, formula
from fastbp._kernels.machine.vectors import LANES

# The columns after X's basis: the residuals of least squares, psi, the slope of the variance score,
# and then X's basis times the slope of psi. All but the constant are centred.
LEAST_SQUARES, PSI, SLOPE, CURVED = range(4)
# A few rows that decide a coefficient can have several roots, so no row may have more leverage.
MOST_LEVERAGE = 0.05
# X must leave this share of a candidate, and the root this share of the least-squares sigma.
LEAST_NEW, LEAST_SIGMA = 0.5, 0.2
# `Scan.columns.rank` when the fit without a candidate is no place to start from.
UNSUITABLE = -1


@kernel
def find_start(job: Job, work: Out[Work]) -> int:
    """Fit without a candidate, and fill `scan.columns`. Returns whether the lanes can go on."""
    x, fit, columns, y = work.design.x, work.fit, work.scan.columns, work.response.y
    usual = work.scan.status == OK and x.rank == job.model.n_x and work.response.unit == 1.0
    if not (usual and suits_lanes(work.design) and find_root(job, work) == OK):
        return 0
    polish(x, work.tuning, fit, work.system)
    anchor(x, y, fit)
    sweep(x, work.system.sums, work.system.pitch, work.tuning, fit, NEWTON)
    place(columns, work.scan.columns_room, 2 * x.rank + CURVED, x.n, x.pitch)
    fill(columns.columns, 0, columns.rank * x.pitch, 0.0)
    more, most_leverage = columns.columns + x.rank * x.pitch, 0.0
    orthogonalise(x, y, more, 0.0, columns.projection, columns.spare)
    for i in range(x.n):
        u, weight, leverage = fit.standardised[i], fit.weights[i], 0.0
        bent = bend(u * u, job.beta)
        more[PSI * x.pitch + i] = weight * u
        more[SLOPE * x.pitch + i] = variance_slope(weight * u, bent, job.beta)
        fit.weights[i] = weight * bent  # for each candidate's own entry in the matrix
        for j in range(x.rank):
            leverage += x.columns[j * x.pitch + i] * x.columns[j * x.pitch + i]
        most_leverage = larger(leverage, most_leverage)
    for j in range(x.rank):
        copy(x.columns + j * x.pitch, columns.columns + j * x.pitch, x.padded)
        product(x.columns + j * x.pitch, fit.weights, more + (CURVED + j) * x.pitch, x.padded)
    for k in range(x.rank, columns.rank):
        column = columns.columns + k * x.pitch
        remove(column, dot(column, x.constant, x.padded), x.constant, x.padded)
    shared_y = x.rank * x.pitch
    multiply(fit.residuals, 1.0 / fit.sigma, x.columns + shared_y, x.padded)
    for i in range(shared_y, shared_y + x.n):
        x.singles[i] = x.columns[i]
    return most_leverage < MOST_LEVERAGE and fit.sigma > LEAST_SIGMA * fit.least_squares_sigma


@kernel
def map_candidates(
    job: Job, products: Doubles, scale: Doubles, tile: Out[Tile], work: Work
) -> None:
    """Write each lane's `to_coef` as cells, for a last column that is centred but not orthogonal.

    The cells of `scale` are its mean, what it is multiplied by, and the share that X leaves of it.
    """
    pitch, rank, shared = job.model.x_pitch, work.design.x.rank, work.design.to_coef
    mean, factor, new = load_lanes(scale, 0), load_lanes(scale, CELL), load_lanes(scale, 2 * CELL)
    for j in range(rank):
        on_x = like(mean, 0.0)  # its coefficient when the candidate is regressed on X
        for k in range(rank):
            share = shared[(1 + k) * pitch + j]
            store(tile.to_coef, ((1 + k) * pitch + j) * CELL, like(mean, share))
            on_x = fma(load_lanes(products, k * CELL) * factor, share, on_x)
        store(tile.to_coef, j * CELL, sqrt(on_x * on_x / new + shared[j] * shared[j]))
        store(tile.to_coef, ((1 + j) * pitch + rank) * CELL, like(mean, 0.0))
        store(tile.to_coef, ((1 + rank) * pitch + j) * CELL, mean * factor * (-1.0 * (j == 0)))
    store(tile.to_coef, rank * CELL, factor / sqrt(new))
    store(tile.to_coef, ((1 + rank) * pitch + rank) * CELL, factor)


@formula
def moves_little(leverage: Number, new: Number, pull: Number, other_pull: Number) -> Number:
    """No row moves by more than sigma, in either fit."""
    furthest = leverage * larger(pull * pull, other_pull * other_pull)
    return (new > LEAST_NEW) & (leverage < MOST_LEVERAGE * new) & (furthest < new * new)


@kernel
def start_tile(job: Job, first: int, count: int, work: Out[Work]) -> None:
    """Centre the next tile's candidates, scale them to length 1, and write their equations."""
    scan, x, fit, system, sums = work.scan, work.design.x, work.fit, work.system, work.lanes.sums
    group, rank = work.lanes.used, x.rank
    tile, found = work.lanes.tiles[group], scan.sums[group]
    products = scan.products + group * ((scan.columns.rank + 3) & -4) * CELL
    more, mean = products + rank * CELL, load_lanes(products, 0) / math.sqrt(x.n)
    centred = left = fnma(load_lanes(products, 0), load_lanes(products, 0), found.squares)
    for j in range(CELL, rank * CELL, CELL):
        left = fnma(load_lanes(products, j), load_lanes(products, j), left)
    varies = keeps_digits(found.squares, left) & before(left, count)
    factor = where(varies, 1.0 / sqrt(centred), 0.0)
    diagonal = like(mean, 0.0)
    for i in range(x.n):
        value = where(varies, (load_row(tile.y, i) - mean) * factor, 0.0)
        store(tile.y, i * LANES, value)
        store(tile.single_y, i * LANES, value)
        diagonal = fma(value * value, fit.weights[i], diagonal)
    tile.columns, tile.singles, tile.z_columns, tile.pitch = x.columns, x.singles, tile.y, x.pitch
    tile.rows, tile.count, tile.n_gaps, tile.iterate.n = x.n, count, 0, x.n
    for lane in range(count):
        tile.segments[lane], tile.responses[lane], tile.flags[lane] = 0, first + lane, 0

    own_row, pull = sums.matrix + rank * ORDER * CELL, load_lanes(more, PSI * CELL) * factor
    clear_singles(sums.gradient, 0, rank)
    for j in range(rank):
        store(tile.coef, j * CELL, like(mean, fit.coef[j]))
        store(sums.mixed, j * CELL, like(mean, system.mixed[j]))
        store(own_row, j * CELL, load_lanes(more, (CURVED + j) * CELL) * factor)
        for k in range(j + 1):
            entry = like(mean, system.matrix[j * system.pitch + k])
            store(sums.matrix, (j * ORDER + k) * CELL, entry)
    store(tile.coef, rank * CELL, like(mean, 0.0))
    store(own_row, rank * CELL, diagonal)
    store(sums.gradient, rank * CELL, pull)
    store(sums.mixed, rank * CELL, load_lanes(more, SLOPE * CELL) * factor)
    # To second order, the step in the coefficient puts this into the equation of the scale.
    step, scale_slope = pull / diagonal, system.sums[FIT_SCALE_SLOPE]
    store(sums.totals, SCORE_SUM * CELL, step * step * (0.5 * scale_slope / x.n))
    store(sums.totals, SCALE_SLOPE * CELL, like(mean, scale_slope))
    sums.prepared = 1

    furthest, new = larger(found.highest - mean, mean - found.lowest) * factor, left / centred
    other_step = load_lanes(more, LEAST_SQUARES * CELL) * factor / fit.sigma
    usual = varies & moves_little(furthest * furthest, new, step, other_step)
    tile.squares = where(usual, like(mean, work.response.squares), math.nan)
    tile.least_squares_sigma = fit.sigma
    store_each(sums.blocks, CELL, (mean, factor, new))
    map_candidates(job, products, sums.blocks, tile, work)


@kernel
def run_scan_lanes(job: Job, candidates: Candidates, work: Out[Work]) -> int:
    scan, lanes, x = work.scan, work.lanes, work.design.x
    if scan.columns.rank == 0:
        open_response(job, candidates, 0, work)
        open_lanes(job.model, job.lanes, job.tol, lanes)
        if not find_start(job, work):
            scan.columns.rank = UNSUITABLE
    if scan.columns.rank == UNSUITABLE:
        return run_scan(job, candidates, work)
    start_block(x.rank + 1, 1, x.n, x.n, lanes)
    lanes.sums.ahead = x.columns
    for start in range(0, candidates.count, job.lanes.n_tiles * LANES):
        stop = min(start + job.lanes.n_tiles * LANES, candidates.count)
        sum_products(candidates, start, stop, work)
        for first in range(start, stop, LANES):
            if cancelled(job.memory.cancel):
                return 0
            start_tile(job, first, min(LANES, stop - first), work)
            add_tile(job.lanes, work.tuning, lanes)
        finish_block(job, work)
    version = work.design.version
    pending = finish_response(job, candidates, 0, work)
    if work.design.version != version:  # the solver has used the design and the fit
        scan.columns.rank = 0
    return pending
