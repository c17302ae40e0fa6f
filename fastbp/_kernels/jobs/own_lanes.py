"""The entry point for short regressions that each have their own design.

Each regression is loaded as usual, and its columns are *staged*, or set aside. When there are
enough to fill the lanes, the staged columns are transposed into a tile.
"""

import math

from fastbp._kernels.algebra.columns import copy, fill
from fastbp._kernels.algebra.rectangles import copy_float64
from fastbp._kernels.codes import OK
from fastbp._kernels.jobs.output import leave_pending, place_of
from fastbp._kernels.jobs.regressions import fit_and_test, load_data, run_pending, write_result
from fastbp._kernels.jobs.scratch import open_workspace
from fastbp._kernels.jobs.state import Job, Work
from fastbp._kernels.jobs.tiles import finish_block, suits_lanes
from fastbp._kernels.lanes.blocks import add_tile, open_lanes, start_block
from fastbp._kernels.lanes.state import Lanes
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.flags import design_flags

# A tile takes as long as its longest lane, so segments go in classes of up to this many rows,
# then twice as many, and so on.
SHORTEST_CLASS = 32


@kernel
def staged_column(lanes: Out[Lanes], room: int, number: int, lane: int) -> Out[Doubles]:
    """Return where one column of a staged regression lies. Each column has `room` entries.

    `number` is 0 for y, and 1 + j for column j of the basis. `lane` is the lane that the regression
    will take.
    """
    return lanes.staged + (number * LANES + lane) * room


@kernel
def stage_regression(job: Job, segment: int, response: int, work: Out[Work]) -> None:
    """Set the loaded regression aside, as the next lane of the tile that is being filled.

    This copies y, the basis that holds Q and U, and the map back to the user's coefficients.
    `segment` and `response` are recorded so that the results find their row of the output.
    """
    design = work.design
    lanes = work.lanes
    room = job.lanes.room
    x = design.x
    tile = lanes.tiles[lanes.used]
    lane = lanes.n_staged
    copy(work.response.y, staged_column(lanes, room, number=0, lane=lane), x.padded)
    for j in range(1 + design.tested.rank):  # Z is nested, so one basis has the constant and U
        copy(x.columns + j * x.pitch, staged_column(lanes, room, 1 + j, lane), x.padded)
    to_coef_length = (1 + job.model.first_z) * job.model.x_pitch
    for i in range(0, to_coef_length, 4):
        store(tile.to_coef, lane * to_coef_length + i, load_four(design.to_coef, i))
    tile.segments[lane] = segment
    tile.responses[lane] = response
    tile.flags[lane] = design_flags(job.model, job.beta, design)
    lanes.lengths[lane] = x.n
    lanes.n_staged = lane + 1


@kernel
def transpose_staged(
    lanes: Out[Lanes], number: int, room: int, rows: int, padding: float, out: Out[Doubles]
) -> None:
    """Transpose column `number` of every staged regression into `out`, which is a column of a tile.

    `out` gets `rows` rows, each with a number for every lane. A shorter regression is first filled
    up with `padding`. `room` is the length of a staged column.
    """
    staged = staged_column(lanes, room, number, lane=0)
    for lane in range(LANES):
        if lanes.lengths[lane] < rows:
            fill(staged + lane * room, lanes.lengths[lane], rows, padding)
    # Row i of a lane goes from `staged[lane * room + i]` to `out[i * LANES + lane]`.
    copy_float64(
        address(staged), down=1, across=room, rows=rows, columns=LANES, target=out, pitch=LANES
    )


@kernel
def add_staged(job: Job, work: Out[Work]) -> None:
    """Turn the staged regressions into a tile, add it to the current block, and start its fit.

    The tile is as long as its longest lane. A shorter lane has NaN in y, and zeros in its basis,
    for the rows that it lacks.
    """
    lanes = work.lanes
    room = job.lanes.room
    tile = lanes.tiles[lanes.used]
    rows = 0
    for lane in range(LANES):
        if lane >= lanes.n_staged:
            lanes.lengths[lane] = 0
        rows = max(lanes.lengths[lane], rows)
    tile.count = lanes.n_staged
    tile.rows = rows
    lanes.n_staged = 0
    transpose_staged(lanes, number=0, room=room, rows=rows, padding=math.nan, out=tile.y)
    for j in range(1 + lanes.sums.df):  # the constant, and then U
        column = tile.columns + j * tile.pitch
        singles = tile.singles + j * tile.pitch
        transpose_staged(lanes, 1 + j, room, rows, padding=0.0, out=column)
        if j < lanes.sums.rank:  # these columns are Q too, which the steps read as singles
            for i in range(rows):
                store(singles, i * LANES, load_row(column, i))
    add_tile(job.lanes, work.tuning, lanes)


@kernel
def flush(job: Job, work: Out[Work]) -> None:
    """Fit, test and write every regression that is staged or is waiting in the current block."""
    if work.lanes.n_staged:
        add_staged(job, work)
    finish_block(job, work)


@kernel
def take_regression(job: Job, segment: int, response: int, most_rows: int, work: Out[Work]) -> None:
    """Load one response on one segment, and stage it for a tile of at most `most_rows` rows.

    A regression that has failed, has extreme units or is ill conditioned is finished by the solver
    at once. All the tiles of a block must have the same rank, degrees of freedom and limit on rows,
    so a change in any of those first finishes the block.
    """
    design = work.design
    lanes = work.lanes
    status = load_data(job, work, segment, response)
    y_rescaled = work.response.unit != 1.0
    if status != OK or y_rescaled or not suits_lanes(design):
        if status == OK:
            status = fit_and_test(job, work)
        write_result(job, work, segment, response, status)
        return
    rank = design.x.rank
    df = design.tested.rank
    if rank != lanes.sums.rank or df != lanes.sums.df or most_rows != lanes.rows:
        flush(job, work)
        start_block(rank, df, most_rows, least_rows=0, lanes=lanes)  # loading has checked that
        load_data(job, work, segment, response)  # `flush` may have loaded other regressions
    stage_regression(job, segment, response, work)
    if lanes.n_staged == LANES:
        add_staged(job, work)
        if lanes.used == job.lanes.n_tiles:
            finish_block(job, work)


@kernel
def run_own_lanes(job: Job) -> None:
    """Test every regression of a job, each with a design of its own. This is an entry point.

    Segments are taken in classes of similar length, shortest first, so that few rows of a tile are
    wasted. The solver then does the segments that are too long, and whatever the lanes left
    pending.
    """
    work = open_workspace(job)
    segments = job.segments
    open_lanes(job.model, job.lanes, job.tol, work.lanes)
    longest = min(job.lanes.longest, segments.longest)
    # A class has the segments with over `shorter` rows, and at most `most_rows`.
    shorter = -1
    most_rows = min(SHORTEST_CLASS, longest)
    while shorter < longest:
        for segment in range(segments.count):
            if shorter < segments.stops[segment] - segments.starts[segment] <= most_rows:
                for response in range(job.n_responses):
                    if cancelled(job.memory.cancel):
                        return
                    take_regression(job, segment, response, most_rows, work)
        shorter = most_rows
        most_rows = min(2 * most_rows, longest)
    flush(job, work)
    for segment in range(segments.count):
        if segments.stops[segment] - segments.starts[segment] > longest:
            for response in range(job.n_responses):
                leave_pending(job.output, place_of(job.output, segment, response))
        run_pending(job, work, segment)
