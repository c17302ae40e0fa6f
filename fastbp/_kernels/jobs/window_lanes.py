"""The entry point for rolling windows whose neighbours share a tile.

A *frame* is the rows that a tile's consecutive windows span together, and its design is built once.
Each window is then a lane that lacks the frame's other rows, just as if its response had gaps
there.
"""

import math

from fastbp._kernels.codes import OK
from fastbp._kernels.design.loading import load_shared_design
from fastbp._kernels.design.rows import gather
from fastbp._kernels.design.state import Y_COLUMN, RowsInUse, UserData
from fastbp._kernels.jobs.output import leave_pending, place_of
from fastbp._kernels.jobs.regressions import run_pending
from fastbp._kernels.jobs.scratch import open_workspace
from fastbp._kernels.jobs.shared_lanes import share_design
from fastbp._kernels.jobs.state import Job, Segments, Work
from fastbp._kernels.jobs.tiles import finish_block, suits_gaps, suits_lanes
from fastbp._kernels.lanes.blocks import add_tile, open_lanes, start_block
from fastbp._kernels.lanes.state import Tile
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.flags import design_flags


@kernel
def tabulate_rows_before(data: UserData, rows: Out[RowsInUse]) -> None:
    """Fill `rows.n_before`, for a frame that has lost some rows to gaps in X or Z.

    Entry i becomes the number of rows in use among the frame's first i rows.
    """
    count = 0
    for i in range(rows.stop - rows.start):
        rows.n_before[i] = count
        # `data.order`, if there is one, sorts the input's rows. `rows.listed` has those in use, in
        # the same order.
        row = data.order[rows.start + i] if address(data.order) else rows.start + i
        count += count < rows.n and rows.listed[count] == row
    rows.n_before[rows.stop - rows.start] = count


@kernel
def rows_before(rows: RowsInUse, position: int) -> int:
    """Return how many of the frame's rows in use come before row `position` of the data.

    That turns a window's start or stop into an index of the frame's gathered columns.
    """
    is_complete = rows.n == rows.stop - rows.start
    return position - rows.start if is_complete else rows.n_before[position - rows.start]


@formula
def if_inside(row: Number, start: Number, stop: Number, value: Number) -> Number:
    """Return `value` in each lane whose window holds `row`, and NaN in the others."""
    return where((start <= row) & (row < stop), like(start, value), math.nan)


@kernel
def spread_response(y: Doubles, n: int, bounds: Doubles, tile: Out[Tile]) -> None:
    """Fill `tile.y` from the frame's column `y`, so that each lane has only the rows of its window.

    The frame has `n` rows, and a lane gets NaN in those outside its window. `bounds` has a cell of
    the windows' starts, and then a cell of their stops.
    """
    starts, stops = load_lanes(bounds, 0), load_lanes(bounds, CELL)
    for i in range(n):
        store(tile.y, i * LANES, if_inside(i, starts, stops, y[i]))


@kernel
def run_tile(job: Job, first: int, count: int, response: int, work: Out[Work]) -> None:
    """Test `count` consecutive windows of one response, from window number `first`, as one tile.

    The frame's design and its y must be loaded. Each window's row of output is written, or left
    pending for the solver.
    """
    design = work.design
    rows = work.rows
    lanes = work.lanes
    segments = job.segments
    rank = design.x.rank
    df = design.tested.rank
    # A test needs two rows more than X and Z have columns.
    least_rows = max(job.data.min_nobs, rank + df + 2)
    start_block(rank, df, rows.n, least_rows, lanes)
    tile = lanes.tiles[0]
    bounds = stack_block(work.response.y)  # a cell of the windows' starts, then one of their stops
    flags = design_flags(job.model, job.beta, design)
    for lane in range(LANES):
        window = first + min(lane, count - 1)  # idle lanes repeat the last
        bounds[lane] = rows_before(rows, segments.starts[window])
        bounds[CELL + lane] = rows_before(rows, segments.stops[window])
        tile.segments[lane] = window
        tile.responses[lane] = response
        tile.flags[lane] = flags
    spread_response(work.response.y, rows.n, bounds, tile)  # NaN outside each lane's window
    share_design(design, count, tile)
    lanes.sums.ahead = tile.y  # there is nothing to prefetch
    lanes.sums.ahead_step = 0
    add_tile(job.lanes, work.tuning, lanes)
    finish_block(job, work)


@kernel
def load_frame(job: Job, window: int, response: int, work: Out[Work]) -> int:
    """Build the design of the frame that window number `window` belongs to.

    `response` says whose columns to use, if each response has its own. Return whether the lanes can
    use the design: it must be short, well conditioned, and of a rank that is beyond doubt.
    See "Rank" in docs/method.md.
    """
    start = job.segments.frame_starts[window]
    stop = job.segments.frame_stops[window]
    if not 0 < stop - start <= job.lanes.longest:
        return 0
    status = load_shared_design(
        job.model, job.design_steps, job.data, start, stop, response,
        work.rows, work.design, work.response, work.system,
    )  # fmt: skip
    if work.rows.n < stop - start:
        tabulate_rows_before(job.data, work.rows)
    return status == OK and suits_lanes(work.design) and suits_gaps(work.design)


@kernel
def run_frame(job: Job, first: int, last: int, work: Out[Work]) -> None:
    """Test every response on the windows from number `first` up to `last`, which share one frame.

    The solver then does any window that the lanes could not, on that window's own rows.
    """
    rows = work.rows
    y = job.data.columns[Y_COLUMN]
    usable = 0
    for response in range(job.n_responses):
        if cancelled(job.memory.cancel):
            return
        if response == 0 or job.data.own_design:  # else the responses share a design
            usable = load_frame(job, first, response, work)
        if usable:
            gather(rows, y, response, first=0, last=rows.n, target=work.response.y)
            for window in range(first, last, LANES):
                run_tile(job, window, min(LANES, last - window), response, work)
        else:
            for window in range(first, last):
                leave_pending(job.output, place_of(job.output, window, response))
    for window in range(first, last):
        run_pending(job, work, window)


@kernel
def share_a_frame(segments: Segments, one: int, other: int) -> int:
    """Return whether the windows numbered `one` and `other` have the same frame."""
    same_start = segments.frame_starts[one] == segments.frame_starts[other]
    return same_start and segments.frame_stops[one] == segments.frame_stops[other]


@kernel
def run_window_lanes(job: Job) -> None:
    """Test every rolling window of a job, a frame at a time. This is an entry point."""
    work = open_workspace(job)
    segments = job.segments
    first = 0
    open_lanes(job.model, job.lanes, job.tol, work.lanes)
    # The windows from `first` up to `last` share a frame, which is run when the next one differs.
    for last in range(1, segments.count + 1):
        if last == segments.count or not share_a_frame(segments, first, last):
            run_frame(job, first, last, work)
            first = last
