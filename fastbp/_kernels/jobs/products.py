"""The entry point for a plain scan with one fit, where a candidate costs a few dot products.

Each *candidate* is a column that is tested as Z. It is multiplied by `scan.columns`, which holds
every response's scores, then the constant and the controls, and then what those leave of Q. A
*group* is as many candidates as there are lanes.
"""

import math

from fastbp._kernels.algebra.basis import orthogonalise, place
from fastbp._kernels.algebra.cells import clear
from fastbp._kernels.algebra.columns import LEAST_SQUARES, MOST_SQUARES, copy, fill
from fastbp._kernels.algebra.rectangles import copy_float64
from fastbp._kernels.codes import OK, PENDING
from fastbp._kernels.jobs.output import (
    needs_saddlepoint,
    place_of,
    status_at,
    values_at,
    write_counts,
    write_fit,
)
from fastbp._kernels.jobs.scan import add_saddlepoints, open_response, run_candidates
from fastbp._kernels.jobs.state import PREPARED, UNPREPARED, CandidateColumns, Job, Work
from fastbp._kernels.jobs.tiles import add_tests
from fastbp._kernels.lanes.layouts import shared_project
from fastbp._kernels.lanes.limits import GROUPS
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.flags import design_flags
from fastbp._kernels.statistics.forms import find_statistics
from fastbp._kernels.statistics.formulas import fit_flags, nested_skew_form, skew_share

# A candidate that keeps less of its squares than this, after centring and the controls, has lost
# too many digits for these sums, and is tested through its own basis.
LEAST_KEPT = 1e-4
# With this limit, `orthogonalise` regresses every column twice, which restores lost digits.
ALWAYS_REPEAT = math.inf


@kernel
def keep_fit(job: Job, response: int, work: Out[Work]) -> None:
    """Keep what the candidates' tests need from the fit of the loaded `response`.

    Its scores, less the constant and the controls, go to `scan.columns`. Their variances and the
    fit's counts go to `scan.fits`, and its coefficients to `scan.fit_rows`. The first response that
    has a fit also fills in the columns that all the responses share.
    """
    scan = work.scan
    design = work.design
    scores = work.scores
    fit = work.fit
    x = design.x
    nuisance = design.nuisance
    columns = scan.columns
    kept = scan.fits[response]
    n_scores = job.tests.n_scores
    n_score_columns = job.tests.n_scores * job.n_responses
    # Each candidate's own path knows what to say when there is no fit, or barely enough rows.
    kept.status = scan.status if x.n > x.rank + job.model.n_controls + 2 else PENDING
    if kept.status != OK:
        return
    # `nuisance` is the basis of the constant and the controls. Without controls, none was built.
    if not job.model.partialled:
        place(nuisance, design.z.columns, rank=1, n=x.n, pitch=x.pitch)  # only the constant
    # `orthogonalise` writes what `nuisance` leaves of a source to `out`. Its last two arguments
    # serve as scratch.
    if columns.rank == 0:  # no response has had a fit yet
        n_nuisance = nuisance.rank
        scan.n_nuisance = n_nuisance
        # Without weights, X's constant is the one that has been taken out.
        skipped = job.model.intercept and not job.model.weight_column
        n_columns = n_score_columns + n_nuisance + x.rank - skipped
        place(columns, scan.columns_room, n_columns, x.n, x.pitch)  # sets only its dimensions
        fill(columns.columns, 0, n_score_columns * x.pitch, 0.0)
        for k in range(n_nuisance):
            out = columns.columns + (n_score_columns + k) * x.pitch
            copy(nuisance.columns + k * x.pitch, out, x.padded)
        for k in range(skipped, x.rank):
            out = columns.columns + (n_score_columns + n_nuisance + k - skipped) * x.pitch
            source = x.columns + k * x.pitch
            orthogonalise(nuisance, source, out, ALWAYS_REPEAT, columns.projection, columns.spare)
    for k in range(n_scores):
        form = scores.forms[k]
        out = columns.columns + (response * n_scores + k) * x.pitch
        source = scores.tested + k * x.pitch
        orthogonalise(nuisance, source, out, ALWAYS_REPEAT, columns.projection, columns.spare)
        share = skew_share(form.slope, form.cross, scores.coef_square, form.variance)
        kept.variances[k] = in_lane(form.variance, 0)  # one regression's form is in lane 0
        kept.skew_shares[k] = in_lane(share, 0)
    kept.n_iter = fit.n_iter
    kept.n_outliers = int(in_lane(scores.n_outliers, 0))
    kept.flags = int(fit_flags(kept.n_outliers, x.n, fit.sigma / fit.least_squares_sigma))
    if not job.output.brief:
        write_fit(job, work, scan.fit_rows + response * job.output.n_values)


@kernel
def multiply_candidates(
    candidates: CandidateColumns, first: int, last: int, work: Out[Work]
) -> None:
    """Multiply each candidate from number `first` up to `last` by each column of `scan.columns`.

    The candidates fill up to GROUPS groups, one to a lane. For each group, `scan.products` gets a
    cell for each column, and `scan.sums` gets the candidates' sums of squares and, if leverage
    matters, their extremes. Candidates that enter the mean are also left in the tiles, as their
    `y`.
    """
    scan = work.scan
    columns = work.scan.columns
    spare = stack_tile(work.scan.products)  # a block of rows, for candidates that need no tile
    width = whole_fours(columns.rank)
    row_bytes = candidates.row_step * candidates.item_bytes
    fill(spare, 0, TILE_BLOCK * LANES, 0.0)  # so that unused lanes hold numbers
    clear(scan.products, 0, GROUPS * width)
    for group in range(GROUPS):
        sums = scan.sums[group]
        sums.squares = 0.0
        sums.lowest = math.inf
        sums.highest = -math.inf
    for row in range(0, columns.n, TILE_BLOCK):
        rows = min(TILE_BLOCK, columns.n - row)
        for group in range((last - first + LANES - 1) // LANES):
            sums = scan.sums[group]
            number = first + group * LANES
            start = candidates.values + row * row_bytes
            start += number * candidates.column_step * candidates.item_bytes
            count = min(LANES, last - number)
            block = work.lanes.tiles[group].y + row * LANES if candidates.in_mean else spare
            # Convert these rows of the group's candidates to doubles, with a candidate to a lane.
            candidates.copy(
                start, candidates.row_step, candidates.column_step, rows, count, block, LANES
            )
            squares = sums.squares
            for i in range(rows):
                # In row-major order the next block's rows lie too far apart to be foreseen.
                prefetch(as_doubles(start + (TILE_BLOCK + i) * row_bytes))
                squares = fma(load_row(block, i), load_row(block, i), squares)
            sums.squares = squares
            if work.tuning.beta == 0.0 or candidates.in_mean:  # for the leverage
                lowest, highest = sums.lowest, sums.highest
                for i in range(rows):
                    value = load_row(block, i)
                    lowest, highest = smaller(value, lowest), larger(value, highest)
                sums.lowest, sums.highest = lowest, highest
            products = scan.products + group * width * CELL
            shared_project(  # adds the block's product with each column to `products`
                columns.columns + row, columns.pitch, columns.rank,
                constant=0, count=rows, one=block, sums=products,
            )  # fmt: skip


@formula
def keeps_digits(squares: Number, left: Number) -> Number:
    """Return whether a candidate's sums are accurate enough to test it by.

    Its sum of `squares` must be in a safe range, and `left`, which is what other columns leave of
    that sum, must not be a tiny share of it.
    """
    return (squares > LEAST_SQUARES) & (squares < MOST_SQUARES) & (left > LEAST_KEPT * squares)


@formula
def keeps_variance(share: Number) -> Number:
    """Return whether the allowance for skew, a `share` of the variance, leaves enough of it."""
    return 1.0 + share > LEAST_KEPT


@kernel
def test_group(job: Job, response: int, group: int, first: int, count: int, work: Out[Work]) -> int:
    """Test one group of candidates against one response, from their products, and write their rows.

    The group has `count` candidates from number `first`, and is number `group` of those that
    `multiply_candidates` last took. A candidate's S'S is its squared product with the score,
    divided by what the constant and the controls leave of its sum of squares. Return whether any
    candidate is left pending or needs a saddlepoint. See "The statistics" in docs/method.md.
    """
    scan = work.scan
    tests = job.tests
    rows = work.tile_rows
    output = job.output
    kept = scan.fits[response]
    n = scan.columns.n
    n_score_columns = tests.n_scores * job.n_responses
    sums = scan.sums[group]
    products = scan.products + group * whole_fours(scan.columns.rank) * CELL
    left = sums.squares  # what the constant and the controls leave of a candidate's squares
    along_x = like(sums.squares, 0.0)  # the part of that which lies in X
    for k in range(n_score_columns, scan.columns.rank):
        product = load_lanes(products, k * CELL)
        if k < n_score_columns + scan.n_nuisance:
            left = fnma(product, product, left)
        else:
            along_x = fma(product, product, along_x)
    done = lane_bits(keeps_digits(sums.squares, left)) if kept.status == OK else 0
    for k in range(tests.n_scores):
        form = work.scores.forms[k]
        product = load_lanes(products, (response * tests.n_scores + k) * CELL)
        form.variance = kept.variances[k]
        form.explained = product * product / left
        if tests.has_slope[k]:  # allow for skew, as far as the candidate lies in X
            share = kept.skew_shares[k] * along_x / left
            form.skew_explained = nested_skew_form(form.explained, form.explained, share)
            done &= lane_bits(keeps_variance(share))
    find_statistics(tests, work.tuning, work.scores, work.tile_found)  # from the forms
    if not output.brief:  # every candidate's row starts as that of the one fit
        fit_row = scan.fit_rows + response * output.n_values
        for k in range(output.n_values):
            store(rows, k * CELL, like(left, fit_row[k]))
    add_tests(job, df=1, work=work)  # puts the statistics and their p-values in `rows`

    # The column after the scores is the constant 1 / √n.
    mean = load_lanes(products, n_score_columns * CELL) / math.sqrt(n)
    furthest = larger(sums.highest - mean, mean - sums.lowest)
    leverage = furthest * furthest / left
    unfinished = 0
    # In a scan's output, responses take the place of segments.
    first_row = place_of(output, response, first)
    flags = 0
    out = values_at(output, first_row)
    # Transpose the cells, so that each candidate has its own row of output.
    copy_float64(
        address(rows), down=1, across=CELL, rows=count, columns=output.n_values,
        target=out, pitch=output.n_values,
    )  # fmt: skip
    for lane in range(count):
        row = first_row + lane
        # The candidates' flags differ only by leverage, which counts only at β = 0. `design_flags`
        # reads the design, so that is made to describe this candidate.
        if lane == 0 or work.tuning.beta == 0.0:
            work.design.tested.rank = 1
            work.design.leverage = in_lane(leverage, lane)
            flags = kept.flags | design_flags(job.model, work.tuning.beta, work.design)
        status = OK if has_bit(done, lane) else PENDING
        write_counts(
            output, row, status,
            df=1, n=n, flags=flags, n_iter=kept.n_iter, n_outliers=kept.n_outliers,
        )  # fmt: skip
        unfinished |= status != OK or needs_saddlepoint(job, row)
    return unfinished


@kernel
def finish_response(job: Job, candidates: CandidateColumns, response: int, work: Out[Work]) -> int:
    """Finish the candidates that a fast route could not, for response number `response`.

    A pending candidate is tested through a basis of its own, and a small p-value gets its
    saddlepoint. Return the number of candidates that are still pending, which the caller must test
    as ordinary regressions.
    """
    if work.scan.response != response:
        open_response(job, candidates, response, work)  # loads, fits and scores it again
    pending = 0
    for number in range(candidates.count):
        row = place_of(job.output, response, number)
        if status_at(job.output, row) == PENDING:
            pending += run_candidates(job, candidates, number, number + 1, work)
        elif needs_saddlepoint(job, row) and not cancelled(job.memory.cancel):
            pending += add_saddlepoints(job, candidates, number, work)
    return pending


@kernel
def run_products(job: Job, candidates: CandidateColumns, work: Out[Work]) -> int:
    """Test a block of candidates against every response, by dot products. This is an entry point.

    Each response is fitted only once, with the first block that this workspace is given. Return the
    number of tests that are left pending.
    """
    scan = work.scan
    pending = 0
    for response in range(job.n_responses):
        scan.fits[response].unfinished = 0
        if scan.readiness == UNPREPARED:
            if scan.response != response:
                open_response(job, candidates, response, work)  # loads, fits and scores it
            keep_fit(job, response, work)  # puts its scores in `scan.columns`
    scan.readiness = PREPARED
    for start in range(0, candidates.count, GROUPS * LANES):
        if cancelled(job.memory.cancel):
            return 0
        stop = min(start + GROUPS * LANES, candidates.count)
        multiply_candidates(candidates, start, stop, work)  # fills `scan.products`
        for response in range(job.n_responses):
            for first in range(start, stop, LANES):
                group = (first - start) // LANES
                count = min(LANES, stop - first)
                unfinished = test_group(job, response, group, first, count, work)
                scan.fits[response].unfinished |= unfinished
    if job.n_responses > 1:
        scan.response = -1  # so that it is opened again, as `test_group` overwrote its forms
    for response in range(job.n_responses):
        if scan.fits[response].unfinished:
            pending += finish_response(job, candidates, response, work)
    return pending
