"""What the entry points that use the lanes have in common."""

from fastbp._kernels.algebra.columns import fill
from fastbp._kernels.algebra.rectangles import copy_float64
from fastbp._kernels.codes import OK, PENDING
from fastbp._kernels.design.state import Design
from fastbp._kernels.fitting.steps import anchor
from fastbp._kernels.fitting.sweep import SCALE, sweep
from fastbp._kernels.jobs.output import place_of, write_counts
from fastbp._kernels.jobs.regressions import (
    OBSERVED,
    load,
    run_one,
    test_observed,
    test_root,
    write_estimates,
    write_result,
)
from fastbp._kernels.jobs.state import COEF, N_BRIEF_VALUES, PVALUES, SIGMA2, Job, Work
from fastbp._kernels.lanes.blocks import await_stragglers
from fastbp._kernels.lanes.finish import finish_tile, is_accurate, test_tile
from fastbp._kernels.lanes.state import (
    AT_ROOT,
    N_ROWS,
    NEAR_ROOT,
    ROOT_SIGMA,
    START_SIGMA,
    STEPS,
    Lanes,
    Tile,
)
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import fma, like
from fastbp._kernels.machine.memory import load_lanes, store
from fastbp._kernels.machine.pointers import address
from fastbp._kernels.machine.shuffles import lane_bits
from fastbp._kernels.machine.structs import CELL, Out
from fastbp._kernels.machine.tracing import Number, formula
from fastbp._kernels.statistics.catalogue import N_VARIANTS
from fastbp._kernels.statistics.chi2 import LARGEST_IN_LANES, chi2_tail, chi2_tails
from fastbp._kernels.statistics.formulas import fit_flags

# With a basis that amplifies rounding more, a fit that is perfect could look like one that is not.
MOST_AMPLIFICATION = 1e5
# Near 0, a statistic from single precision is held to this share of that precision's tolerance.
SINGLE_ROOT_SHARE = 0.25


@kernel
def suits_lanes(design: Design) -> int:
    for j in range(design.x.rank):
        if not design.amplification[j] < MOST_AMPLIFICATION:
            return 0
    return design.x.rank > 0


@kernel
def adopt_root(tile: Tile, lane: int, work: Out[Work]) -> None:
    """Give the root of a lane to the regression that is loaded, as if the solver had found it."""
    x, fit, root = work.design.x, work.fit, work.lanes.root + lane
    fill(fit.shift, 0, (x.rank + 3) & -4, 0.0)
    for j in range(x.rank):
        fit.coef[j] = tile.coef[j * CELL + lane]
    fit.sigma, fit.least_squares_sigma = root[ROOT_SIGMA * CELL], root[START_SIGMA * CELL]
    fit.n_iter = int(root[STEPS * CELL])
    anchor(x, work.response.y, fit)


@kernel
def test_adopted(job: Job, tile: Tile, lane: int, sample: int, work: Out[Work]) -> int:
    """For a test that the lanes cannot make themselves."""
    adopt_root(tile, lane, work)
    sweep(work.design.x, work.system.sums, work.system.pitch, work.tuning, work.fit, SCALE)
    return test_observed(job, work) if sample == OBSERVED else test_root(job, work, sample)


@formula
def is_far_out(statistic: Number) -> Number:
    return statistic > LARGEST_IN_LANES


@kernel
def complete_tests(job: Job, tile: Tile, lanes: Out[Lanes]) -> int:
    """Add the p-values, sigma**2 and the flags. Returns the accurate lanes, as bits."""
    found, root, df, accurate = lanes.found, lanes.root, lanes.sums.df, -1
    first, last = (
        (job.output.variant, job.output.variant + 1) if job.output.brief else (0, N_VARIANTS)
    )
    tol = job.lanes.single_tol * SINGLE_ROOT_SHARE if job.lanes.single else job.tol
    chi2_tails(found + first * CELL, last - first, df, found + (PVALUES + first) * CELL)
    for k in range(first * CELL, last * CELL, CELL):
        accurate &= lane_bits(is_accurate(load_lanes(found, k), lanes.error, tol))
        for lane in range(k, k + tile.count if lane_bits(is_far_out(load_lanes(found, k))) else k):
            if is_far_out(found[lane]):
                found[PVALUES * CELL + lane] = chi2_tail(found[lane], df)
    sigma, n = load_lanes(root, ROOT_SIGMA * CELL), load_lanes(root, N_ROWS * CELL)
    store(found, SIGMA2 * CELL, sigma * sigma)
    share = sigma / load_lanes(root, START_SIGMA * CELL)
    store(lanes.flags, 0, fit_flags(load_lanes(lanes.n_outliers, 0), n, share))
    return accurate


@kernel
def add_coefficients(job: Job, tile: Tile, work: Out[Work]) -> None:
    """Complete the rows of the output, as `write_values` does for one regression."""
    lanes, width, pitch, rank = (
        work.lanes,
        job.model.first_z,
        job.model.x_pitch,
        work.lanes.sums.rank,
    )
    to_coef, size = lanes.to_coef, (1 + rank) * pitch
    if job.lanes.own:
        copy_float64(address(tile.to_coef), 1, (1 + width) * pitch, size, tile.count, to_coef, CELL)
    scale = load_lanes(lanes.root, ROOT_SIGMA * CELL) * work.tuning.stderr_factor
    for i in range(0 if job.lanes.own else size):
        store(to_coef, i * CELL, like(scale, work.design.to_coef[i]))
    for j in range(width):
        spread = load_lanes(to_coef, j * CELL)
        coef = spread * 0.0
        for k in range(rank):
            share = load_lanes(to_coef, ((1 + k) * pitch + j) * CELL)
            coef = fma(share, load_lanes(tile.coef, k * CELL), coef)
        store(lanes.found, (COEF + j) * CELL, coef)
        store(lanes.found, (COEF + width + j) * CELL, spread * scale)


@kernel
def write_tile(job: Job, tile: Tile, work: Out[Work]) -> None:
    """Every lane's row, as if it were regular. The solver overwrites those that are not."""
    output, lanes, found, root = job.output, work.lanes, work.lanes.found, work.lanes.root
    n_values, apart = COEF + 2 * job.model.first_z, CELL
    if output.brief:
        found, n_values, apart = found + output.variant * CELL, N_BRIEF_VALUES, PVALUES * CELL
    else:
        add_coefficients(job, tile, work)
    first, side_by_side = place_of(output, tile.segments[0], tile.responses[0]), True
    for lane in range(tile.count):
        place = first + lane
        if job.lanes.own:
            place = place_of(output, tile.segments[lane], tile.responses[lane])
        side_by_side = side_by_side and place == first + lane
        flags, n = tile.flags[lane] | int(lanes.flags[lane]), int(root[N_ROWS * CELL + lane])
        n_iter, n_outliers = int(root[STEPS * CELL + lane]), int(lanes.n_outliers[lane])
        write_counts(output, place, OK, lanes.sums.df, n, flags, n_iter, n_outliers)
    for lane in range(1 if side_by_side else tile.count):
        out = (
            output.values
            + place_of(output, tile.segments[lane], tile.responses[lane]) * output.n_values
        )
        count = tile.count if side_by_side else 1
        copy_float64(address(found + lane), 1, apart, count, n_values, out, output.n_values)


@formula
def is_settled(stage: Number) -> Number:
    return (stage == AT_ROOT) | (stage == NEAR_ROOT)


@formula
def is_missing(squares: Number) -> Number:
    return ~(squares == squares)


@kernel
def finish_block(job: Job, work: Out[Work]) -> int:
    """Write the results of the block's tiles. Returns how many regressions are left pending."""
    options, lanes, pending = job.lanes, work.lanes, 0
    await_stragglers(options, work.tuning, lanes)
    for number in range(lanes.used):
        tile = lanes.tiles[number]
        done = 0
        if lane_bits(is_settled(tile.course.stage)):
            done = finish_tile(options, work.tuning, tile, lanes)
        if done and options.tested:
            done &= test_tile(options, work.tuning, tile, lanes) & complete_tests(job, tile, lanes)
            write_tile(job, tile, work)
        # Loading a response that has gaps would replace the design that the others share.
        gaps = lane_bits(is_missing(tile.squares)) if job.data.omit and not options.own else 0
        for lane in range(tile.count):
            segment, response = tile.segments[lane], tile.responses[lane]
            if gaps >> lane & 1:
                write_counts(
                    job.output, place_of(job.output, segment, response), PENDING, 0, 0, 0, 0, 0
                )
                pending += 1
            elif not done >> lane & 1:
                run_one(job, work, segment, response)
            elif not options.tested:
                load(job, work, segment, response)
                status = test_adopted(job, tile, lane, OBSERVED, work)
                write_result(job, work, segment, response, status)
            elif address(job.steps.write_estimates):
                load(job, work, segment, response)
                adopt_root(tile, lane, work)
                write_estimates(job, work, place_of(job.output, segment, response), response)
    lanes.used = 0
    return pending
