"""The entry point for short regressions that each have their own design."""

from fastbp._kernels.algebra.columns import fill
from fastbp._kernels.algebra.rectangles import copy_float64
from fastbp._kernels.codes import OK
from fastbp._kernels.design.state import BUILT_ON_PICKED
from fastbp._kernels.jobs.output import is_pending
from fastbp._kernels.jobs.regressions import fit_and_test, load, run_one, write_result
from fastbp._kernels.jobs.scratch import open_workspace
from fastbp._kernels.jobs.state import Job, Work
from fastbp._kernels.jobs.tiles import finish_block, suits_lanes
from fastbp._kernels.lanes.blocks import add_tile, open_lanes, start_block
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.memory import (
    cancelled,
    load_four,
    load_lanes,
    load_row,
    load_wide,
    store,
)
from fastbp._kernels.machine.pointers import address
from fastbp._kernels.machine.structs import PAD, Out
from fastbp._kernels.machine.vectors import LANES
from fastbp._kernels.statistics.flags import design_flags

# A tile takes as long as its longest lane, so segments go in classes of up to this many rows,
# then twice as many, and so on.
SHORTEST_CLASS = 32


@kernel
def stage(job: Job, segment: int, response: int, work: Out[Work]) -> None:
    """Keep the regression that is loaded as the next lane of the next tile."""
    design, lanes, room = work.design, work.lanes, job.lanes.room
    x, tile, lane = design.x, lanes.tiles[lanes.used], lanes.n_staged
    for j in range(2 + design.tested.rank):
        source = x.columns + (j - 1) * x.pitch if j else work.response.y
        target = lanes.staged + (j * LANES + lane) * room
        for i in range(0, x.padded, PAD):
            store(target, i, load_wide(source, i))
    size = (1 + job.model.first_z) * job.model.x_pitch
    for i in range(0, size, 4):
        store(tile.to_coef, lane * size + i, load_four(design.to_coef, i))
    tile.segments[lane], tile.responses[lane] = segment, response
    tile.flags[lane] = design_flags(job.model, job.beta, design)
    lanes.lengths[lane], lanes.n_staged = x.n, lane + 1


@kernel
def add_staged(job: Job, work: Out[Work]) -> None:
    """Turn the staged regressions into a tile, with zeros past the end of each."""
    lanes, room = work.lanes, job.lanes.room
    tile, rows = lanes.tiles[lanes.used], 0
    for lane in range(LANES):
        lanes.lengths[lane] = length = int(lanes.lengths[lane]) if lane < lanes.n_staged else 0
        rows = length if length > rows else rows
    tile.count, tile.rows, tile.course.n = lanes.n_staged, rows, load_lanes(lanes.lengths, 0)
    for j in range(2 + lanes.sums.df):
        staged = lanes.staged + j * LANES * room
        for lane in range(LANES):
            if lanes.lengths[lane] < rows:
                fill(staged + lane * room, int(lanes.lengths[lane]), rows, 0.0)
        column = tile.columns + (j - 1) * tile.pitch if j else tile.y
        copy_float64(address(staged), 1, room, rows, LANES, column, LANES)
        for i in range(rows if 0 < j <= lanes.sums.rank else 0):
            store(tile.singles, (j - 1) * tile.pitch + i * LANES, load_row(column, i))
    lanes.n_staged = 0
    add_tile(job.lanes, work.tuning, lanes)


@kernel
def flush(job: Job, work: Out[Work]) -> None:
    if work.lanes.n_staged:
        add_staged(job, work)
    finish_block(job, work)


@kernel
def take(job: Job, segment: int, response: int, most_rows: int, work: Out[Work]) -> None:
    design, lanes, status = work.design, work.lanes, load(job, work, segment, response)
    rows = work.rows
    costly = rows.built == BUILT_ON_PICKED and rows.stop - rows.start > job.lanes.longest_with_gaps
    if status != OK or costly or work.response.unit != 1.0 or not suits_lanes(design):
        write_result(
            job, work, segment, response, fit_and_test(job, work) if status == OK else status
        )
        return
    rank, df = design.x.rank, design.tested.rank
    if rank != lanes.sums.rank or df != lanes.sums.df or most_rows != lanes.rows:
        flush(job, work)
        start_block(rank, df, most_rows, lanes)
        load(job, work, segment, response)  # the solver may have loaded others meanwhile
    stage(job, segment, response, work)
    if lanes.n_staged == LANES:
        add_staged(job, work)
        if lanes.used == job.lanes.n_tiles:
            finish_block(job, work)


@kernel
def run_own_lanes(job: Job) -> int:
    work, segments, longest = open_workspace(job), job.segments, job.lanes.longest
    open_lanes(job.model, job.lanes, job.tol, work.lanes)
    shortest, bound = -1, SHORTEST_CLASS
    while shortest < segments.longest:
        in_lanes = shortest < longest
        bound = segments.longest if not in_lanes else bound if bound < longest else longest
        for segment in range(segments.count):
            length = segments.longest
            if address(segments.starts):
                length = segments.stops[segment] - segments.starts[segment]
            for response in range(job.n_responses if shortest < length <= bound else 0):
                if cancelled(job.memory.cancel):
                    return 0
                if job.only_pending and not is_pending(job.output, segment, response):
                    continue
                if in_lanes:
                    take(
                        job,
                        segment,
                        response,
                        bound if bound < segments.longest else segments.longest,
                        work,
                    )
                else:
                    run_one(job, work, segment, response)
        shortest, bound = bound, 2 * bound
    flush(job, work)
    return 0
