"""Finishes, tests and writes the tiles that an entry point has filled. Start at `finish_block`.

A set of lanes, such as `done` or `regular`, is a whole number with a bit for each.
"""

from fastbp._kernels.algebra.cells import clear, eliminate
from fastbp._kernels.algebra.columns import copy, fill
from fastbp._kernels.algebra.rectangles import copy_float64
from fastbp._kernels.codes import OK
from fastbp._kernels.design.state import Design
from fastbp._kernels.fitting.steps import anchor
from fastbp._kernels.jobs.output import (
    leave_pending,
    needs_saddlepoint,
    place_of,
    values_at,
    write_counts,
)
from fastbp._kernels.jobs.regressions import load_data, test_observed, write_estimates, write_result
from fastbp._kernels.jobs.state import Job, Work
from fastbp._kernels.lanes.blocks import await_stragglers
from fastbp._kernels.lanes.finish import finish_tile
from fastbp._kernels.lanes.state import Tile
from fastbp._kernels.lanes.tile_forms import tile_forms
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.chi2 import chi2_tails
from fastbp._kernels.statistics.forms import find_statistics
from fastbp._kernels.statistics.formulas import NEAR_ZERO, fit_flags

# With a basis that amplifies rounding more, a fit that is perfect could look like one that is not.
MOST_AMPLIFICATION = 1e5


@kernel
def suits_lanes(design: Design) -> int:
    """Return whether X has any columns, and is well enough conditioned for the lanes.

    `design.amplification` says how many times each column of Q magnifies the rounding errors of X.
    """
    for j in range(design.x.rank):
        if not design.amplification[j] < MOST_AMPLIFICATION:
            return 0
    return design.x.rank > 0


@kernel
def suits_gaps(design: Design) -> int:
    """Return whether the design also serves a regression that has only some of its rows.

    It does not if some column was barely kept or barely dropped, since those rows alone must decide
    the rank. See "Rank" in docs/method.md.
    """
    return not design.close_call


@kernel
def adopt_root(tile: Tile, lane: int, work: Out[Work]) -> None:
    """Copy the root of one `lane` of the tile last finished to `work.fit`.

    The lane's regression must be loaded. Its residuals are computed at that root, so that the
    general path can go on as if the solver had found it. See "The fit" in docs/method.md.
    """
    x = work.design.x
    fit = work.fit
    fill(fit.shift, 0, whole_fours(x.rank), 0.0)  # no step is pending
    for j in range(x.rank):
        fit.coef[j] = tile.coef[j * CELL + lane]
    fit.least_squares_sigma = in_lane(tile.least_squares_sigma, lane)
    # The lanes keep σ in units of the least-squares one.
    fit.sigma = fit.least_squares_sigma * in_lane(work.lanes.sigma, lane)
    fit.n_iter = int(in_lane(tile.iterate.n_iter, lane))
    anchor(x, work.response.y, fit)  # computes the residuals


@kernel
def test_tile(job: Job, tile: Out[Tile], done: int, work: Out[Work]) -> int:
    """Score and test a finished tile, and return the lanes that do not need the solver, as bits.

    `done` has a bit for each lane that has a root, and only those can be returned.
    `work.tile_found` gets a cell of statistics for each variant.
    See "The statistics" in docs/method.md.
    """
    # The scores' sums are reduced to *forms*, from which the statistics follow. A serial test
    # rewrites those forms. A lane is *regular* if its scores can be tested accurately here.
    job.lanes.score_tile(tile, job.tests, work.tuning, work.scores, work.lanes.sums)
    regular = done & tile_forms(
        job.model, job.lanes.nested, work.design, job.tests, tile, work.scores, work.lanes
    )
    if job.lanes.serial:
        job.steps.serial_lanes(
            job.tests, work.design, tile, regular, work.scores, work.serial, work.lanes
        )
    find_statistics(job.tests, work.tuning, work.scores, work.tile_found)
    return regular


@formula
def is_inaccurate(statistic: Number, error: Number, tol: Number) -> Number:
    """Return whether a statistic is so near 0 that the fit's `error` leaves it too few digits.

    The relative error of a statistic varies as the fit's error over the statistic's square root,
    and should be within `tol`.
    """
    # A fit whose error is `tol` serves statistics down to NEAR_ZERO, and the limit goes as error².
    return statistic * (tol * tol) < NEAR_ZERO * error * error


@kernel
def add_tests(job: Job, df: int, work: Out[Work]) -> None:
    """Copy a tile's statistics from `work.tile_found` to `work.tile_rows`, with their p-values.

    The p-values are χ² tails on `df` degrees of freedom. `work.tile_rows` is a row of output with a
    cell in the place of each number. See "The statistics" in docs/method.md.
    """
    offsets = job.output.offsets
    count = job.tests.count
    copy(work.tile_found, work.tile_rows + offsets.statistics * CELL, count * CELL)
    chi2_tails(work.tile_found, count, df, work.tile_rows + offsets.pvalues * CELL)


@kernel
def add_fit(job: Job, tile: Out[Tile], work: Out[Work]) -> None:
    """Put each lane's σ², coefficients and standard errors in `work.tile_rows`, as cells.

    The lanes have the coefficients on the basis Q. `Design.to_coef` turns those into the
    coefficients of the user's regressors, and is first copied to cells from wherever this layout of
    tile keeps it. The standard errors are the design's for σ = 1, times σ and the factor for β. A
    lane with gaps has them widened for the rows that it lacks. See "The fit" in docs/method.md.
    """
    lanes = work.lanes
    rows = work.tile_rows
    offsets = job.output.offsets
    width = job.model.first_z  # the columns of X
    pitch = job.model.x_pitch
    to_coef = lanes.to_coef
    rank = lanes.sums.rank
    sigma = tile.least_squares_sigma * lanes.sigma
    # `Design.to_coef` as cells: the standard errors for σ = 1, and a row for each column of Q.
    size = (1 + rank) * pitch
    if job.lanes.bordered:  # a scan's tile has it as cells already
        copy(tile.to_coef, to_coef, size * CELL)
    elif job.lanes.own_designs:
        lane_pitch = (1 + width) * pitch
        # Transpose the lanes' own matrices, which are `lane_pitch` apart, into cells.
        copy_float64(
            address(tile.to_coef), down=1, across=lane_pitch, rows=size, columns=tile.count,
            target=to_coef, pitch=CELL,
        )  # fmt: skip
    else:
        for i in range(size):
            store(to_coef, i * CELL, like(sigma, work.design.to_coef[i]))
    store(rows, offsets.sigma2 * CELL, sigma * sigma)
    row = stack_tile(rows)  # one coefficient's shares of the columns of Q, over its standard error
    shares_pitch = pitch * CELL
    for j in range(width):
        unit_stderr = load_lanes(to_coef, j * CELL)
        shares = to_coef + (shares_pitch + j * CELL)  # column j, from row 1 on
        coef = unit_stderr * 0.0  # NaN for an aliased regressor
        for k in range(rank):
            share = load_lanes(shares, k * shares_pitch)
            coef = fma(share, load_lanes(tile.coef, k * CELL), coef)
        store(rows, (offsets.coef + j) * CELL, coef)
        if tile.n_gaps:  # Q'Q is not the identity on the rows of a lane with gaps
            for k in range(rank):
                share = load_lanes(shares, k * shares_pitch)
                store(row, k * CELL, share / unit_stderr)
            # Eliminating the row, followed by 0, turns that 0 into -row' inv(Q'Q) row.
            clear(row, rank, rank + 1)
            eliminate(tile.gap_factors, rank, row)
            widened = unit_stderr * sqrt(0.0 - load_lanes(row, rank * CELL))
            unit_stderr = where(exceeds(tile.rows, work.scores.n), widened, unit_stderr)
        stderr = unit_stderr * (sigma * work.tuning.stderr_factor)
        store(rows, (offsets.stderr + j) * CELL, stderr)


@kernel
def write_tile(job: Job, tile: Out[Tile], work: Out[Work]) -> None:
    """Write the results of every lane of a tested tile to its regression's row of output.

    The values are gathered as cells in `work.tile_rows`, and then transposed. Every lane is written
    as if it were regular, and the solver later overwrites those that are not.
    """
    output = job.output
    rows = work.tile_rows
    n_values = output.n_values
    iterate = tile.iterate
    df = work.lanes.sums.df
    n_outliers = work.scores.n_outliers
    add_tests(job, df, work)  # puts the statistics and the p-values in `rows`
    if not output.brief:
        add_fit(job, tile, work)
    flags = fit_flags(n_outliers, as_double(iterate.n), work.lanes.sigma)
    scattered = job.lanes.own_designs or job.lanes.windows  # else the rows are consecutive
    first = place_of(output, tile.segments[0], tile.responses[0])
    place = first
    for lane in range(tile.count):
        if scattered:
            place = place_of(output, tile.segments[lane], tile.responses[lane])
            row = values_at(output, place)
            for k in range(n_values):
                row[k] = rows[k * CELL + lane]
        write_counts(
            output, place, OK, df,
            n=int(in_lane(iterate.n, lane)),
            flags=tile.flags[lane] | int(in_lane(flags, lane)),
            n_iter=int(in_lane(iterate.n_iter, lane)),
            n_outliers=int(in_lane(n_outliers, lane)),
        )  # fmt: skip
        place += 1
    if not scattered:
        first_row = values_at(output, first)
        # Transpose the cells, so that each lane has its own row of output.
        copy_float64(
            address(rows), down=1, across=CELL, rows=tile.count, columns=n_values,
            target=first_row, pitch=n_values,
        )  # fmt: skip


@kernel
def add_saddlepoints(job: Job, tile: Tile, regular: int, work: Out[Work]) -> None:
    """Replace the small χ² p-values that `write_tile` wrote by saddlepoint p-values.

    Only the lanes with a bit in `regular` are taken, since the solver will write the others again.
    See "The saddlepoint" in docs/method.md.
    """
    output = job.output
    for lane in range(tile.count):
        place = place_of(output, tile.segments[lane], tile.responses[lane])
        if has_bit(regular, lane) and needs_saddlepoint(job, place):
            row = values_at(output, place)
            statistics = row + output.offsets.statistics
            pvalues = row + output.offsets.pvalues
            job.steps.lane_saddlepoints(
                job.lanes, job.tests, work.tuning, tile, lane, work.lanes, work.scores,
                statistics, pvalues, work.saddle, work.system,
            )  # fmt: skip


@kernel
def finish_block(job: Job, work: Out[Work]) -> None:
    """Finish the fits of the block's tiles, test them, write their results, and empty the block.

    A lane without a root, or whose statistics the lanes cannot give accurately, is marked as
    pending for the solver. If the lanes cannot compute this job's test or its estimates at all,
    each root is handed to the general path, which adds them.
    """
    options = job.lanes
    lanes = work.lanes
    estimates_in_lanes = address(job.steps.add_tile_estimates)
    lacks_estimates = address(job.steps.write_estimates) != 0 and not estimates_in_lanes
    await_stragglers(options, work.tuning, lanes)  # ends every lane's steps in single precision
    for number in range(lanes.used):
        tile = lanes.tiles[number]
        done = finish_tile(options, work.tuning, tile, lanes)  # the lanes with a root
        if done and options.tested:
            done = test_tile(job, tile, done, work)  # puts the statistics in `work.tile_found`
            for k in range(job.tests.count):
                statistic = load_lanes(work.tile_found, k * CELL)
                done &= ~lane_bits(is_inaccurate(statistic, lanes.error, job.tol))
            if estimates_in_lanes:
                done = job.steps.add_tile_estimates(address(job), tile, done, work)
            write_tile(job, tile, work)
            if address(job.steps.lane_saddlepoints):
                add_saddlepoints(job, tile, done, work)
        for lane in range(tile.count):
            segment = tile.segments[lane]
            response = tile.responses[lane]
            if not has_bit(done, lane):
                leave_pending(job.output, place_of(job.output, segment, response))
            elif not options.tested or lacks_estimates:
                # The lanes have the root, and the general path adds the test or the estimates.
                load_data(job, work, segment, response)
                adopt_root(tile, lane, work)  # copies the lane's root to `work.fit`
                if options.tested:
                    write_estimates(job, work, place_of(job.output, segment, response), response)
                else:
                    write_result(job, work, segment, response, test_observed(job, work))
    lanes.used = 0
