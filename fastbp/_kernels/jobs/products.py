"""The entry point for a plain scan with one fit, where a candidate costs a few dot products."""

import math

from fastbp._kernels.algebra.basis import orthogonalise, place
from fastbp._kernels.algebra.cells import clear
from fastbp._kernels.algebra.columns import LEAST_SQUARES, MOST_SQUARES, copy, fill
from fastbp._kernels.algebra.rectangles import copy_float64
from fastbp._kernels.codes import OK
from fastbp._kernels.jobs.output import needs_saddlepoint, write_counts, write_fit
from fastbp._kernels.jobs.scan import add_saddlepoints, run_candidates, run_scan
from fastbp._kernels.jobs.state import GROUPS, SIGMA2, Candidates, Job, Work
from fastbp._kernels.lanes.layouts import shared_project
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import fma, fnma, larger, like, smaller
from fastbp._kernels.machine.memory import (
    as_doubles,
    cancelled,
    load_lanes,
    load_row,
    prefetch,
    stack_tile,
)
from fastbp._kernels.machine.pointers import address
from fastbp._kernels.machine.shuffles import in_lane, lane_bits
from fastbp._kernels.machine.structs import CELL, TILE_BLOCK, Out
from fastbp._kernels.machine.tracing import Number, formula
from fastbp._kernels.machine.vectors import LANES
from fastbp._kernels.statistics.chi2 import chi2_tails
from fastbp._kernels.statistics.flags import design_flags
from fastbp._kernels.statistics.forms import find_statistics
from fastbp._kernels.statistics.formulas import fit_flags, nested_skew_form, skew_share

# A candidate that keeps less of its squares than this, after centring and the controls, has lost
# too many digits for these sums, and is tested through its own basis.
LEAST_KEPT = 1e-4


@kernel
def collect_columns(job: Job, work: Out[Work]) -> None:
    design, columns, n_scores = work.design, work.scan.columns, job.tests.n_scores
    x, nuisance = design.x, design.nuisance
    if not job.model.partialled:
        place(nuisance, design.z.columns, 1, x.n, x.pitch)
    work.scan.n_nuisance = known = nuisance.rank
    # Without weights, X's constant is the one that has been taken out.
    skipped = job.model.intercept and not job.model.weight_column
    place(columns, work.scan.columns_room, n_scores + known + x.rank - skipped, x.n, x.pitch)
    for k in range(columns.rank):
        out = columns.columns + k * x.pitch
        if n_scores <= k < n_scores + known:
            copy(nuisance.columns + (k - n_scores) * x.pitch, out, x.padded)
            continue
        source = x.columns + (k - n_scores - known + skipped) * x.pitch
        if k < n_scores:
            source = work.scores.tested + k * x.pitch
        orthogonalise(nuisance, source, out, math.inf, columns.projection, columns.spare)


@kernel
def sum_products(candidates: Candidates, first: int, last: int, work: Out[Work]) -> None:
    """For up to `GROUPS` groups of lanes."""
    scan, columns, tile = work.scan, work.scan.columns, stack_tile(work.scan.products)
    width, down = (columns.rank + 3) & -4, candidates.row_step * candidates.item_bytes
    fill(tile, 0, TILE_BLOCK * LANES, 0.0)
    clear(scan.products, 0, GROUPS * width)
    for group in range(GROUPS):
        sums = scan.sums[group]
        sums.squares, sums.lowest, sums.highest = 0.0, math.inf, -math.inf
    for row in range(0, columns.n, TILE_BLOCK):
        rows = min(TILE_BLOCK, columns.n - row)
        for group in range((last - first + LANES - 1) // LANES):
            sums, number = scan.sums[group], first + group * LANES
            start = candidates.values + row * down
            start += number * candidates.column_step * candidates.item_bytes
            count = min(LANES, last - number)
            candidates.copy(
                start, candidates.row_step, candidates.column_step, rows, count, tile, LANES
            )
            squares = sums.squares
            for i in range(rows):
                # In row-major order the next block's rows lie too far apart to be foreseen.
                prefetch(as_doubles(start + (TILE_BLOCK + i) * down))
                squares = fma(load_row(tile, i), load_row(tile, i), squares)
            sums.squares = squares
            if work.tuning.beta == 0.0:  # for the flag on leverage
                lowest, highest = sums.lowest, sums.highest
                for i in range(rows):
                    value = load_row(tile, i)
                    lowest, highest = smaller(value, lowest), larger(value, highest)
                sums.lowest, sums.highest = lowest, highest
            products = scan.products + group * width * CELL
            shared_project(columns.columns + row, columns.pitch, columns.rank, rows, tile, products)


@formula
def keeps_digits(squares: Number, left: Number) -> Number:
    return (squares > LEAST_SQUARES) & (squares < MOST_SQUARES) & (left > LEAST_KEPT * squares)


@formula
def keeps_variance(share: Number) -> Number:
    return 1.0 + share > LEAST_KEPT


@kernel
def test_group(job: Job, group: int, first: int, count: int, work: Out[Work]) -> int:
    """Write the rows of some candidates. Returns those for which the sums will do, as bits."""
    scan, scores, tests, found, output = (
        work.scan,
        work.scores,
        job.tests,
        work.tile_found,
        job.output,
    )
    sums, products = scan.sums[group], scan.products + group * ((scan.columns.rank + 3) & -4) * CELL
    left, along_x = sums.squares, like(sums.squares, 0.0)
    for k in range(tests.n_scores, scan.columns.rank):
        product = load_lanes(products, k * CELL)
        if k < tests.n_scores + scan.n_nuisance:
            left = fnma(product, product, left)
        else:
            along_x = fma(product, product, along_x)
    done = lane_bits(keeps_digits(sums.squares, left))
    for k in range(tests.n_scores):
        form, product = scores.forms[k], load_lanes(products, k * CELL)
        form.explained = product * product / left
        if tests.has_slope[k]:
            share = skew_share(form.slope, form.cross, scores.coef_square, form.variance)
            share = share * along_x / left
            form.skew_explained = nested_skew_form(form.explained, form.explained, share)
            done &= lane_bits(keeps_variance(share))
    find_statistics(tests, work.tuning, scores, found)
    chi2_tails(found, tests.count, 1, found + tests.count * CELL)
    out = output.values + first * output.n_values
    copy_float64(address(found), 1, CELL, count, output.n_values, out, output.n_values)

    n, fit, n_outliers = scan.columns.n, work.fit, int(in_lane(scores.n_outliers, 0))
    flags = int(fit_flags(n_outliers, n, fit.sigma / fit.least_squares_sigma))
    mean = load_lanes(products, tests.n_scores * CELL) / math.sqrt(n)
    furthest = larger(sums.highest - mean, mean - sums.lowest)
    leverage = furthest * furthest / left
    for lane in range(count):
        work.design.tested.rank, work.design.leverage = 1, in_lane(leverage, lane)
        own_flags = flags | design_flags(job.model, work.tuning.beta, work.design)
        write_counts(output, first + lane, OK, 1, n, own_flags, fit.n_iter, n_outliers)
    return done


@kernel
def run_products(job: Job, candidates: Candidates, work: Out[Work]) -> int:
    scan, design, pending = work.scan, work.design, 0
    # Each candidate's own path knows what to say when there is no fit, or barely enough rows.
    if scan.status != OK or design.x.n <= design.x.rank + job.model.n_controls + 2:
        return run_scan(job, candidates, work)
    if scan.columns.rank == 0:
        collect_columns(job, work)
        # The fit's part of the output is the same for every candidate.
        write_fit(job.model, work, scan.products)
        for k in range(SIGMA2, job.output.n_values):
            fill(work.tile_found, k * CELL, (k + 1) * CELL, scan.products[k - SIGMA2])
    for start in range(0, job.n_responses, GROUPS * LANES):
        if cancelled(job.memory.cancel):
            return 0
        stop = min(start + GROUPS * LANES, job.n_responses)
        sum_products(candidates, start, stop, work)
        for first in range(start, stop, LANES):
            count = min(LANES, stop - first)
            done = test_group(job, (first - start) // LANES, first, count, work)
            for number in range(first, first + count):
                if not done >> (number - first) & 1:
                    pending += run_candidates(job, candidates, number, number + 1, work)
                elif needs_saddlepoint(job, number):
                    pending += add_saddlepoints(job, candidates, number, work)
    return pending
