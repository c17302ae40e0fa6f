"""The entry point for short regressions whose responses share a design."""

from fastbp._kernels.algebra.rectangles import copy_float64
from fastbp._kernels.codes import OK, PENDING
from fastbp._kernels.design.loading import load_shared_design
from fastbp._kernels.design.state import Y_COLUMN, Design, RowsInUse, StridedColumn
from fastbp._kernels.jobs.output import leave_pending, place_of
from fastbp._kernels.jobs.regressions import run_pending
from fastbp._kernels.jobs.scratch import open_workspace
from fastbp._kernels.jobs.state import Job, Work
from fastbp._kernels.jobs.tiles import finish_block, suits_gaps, suits_lanes
from fastbp._kernels.lanes.blocks import add_tile, open_lanes, start_block
from fastbp._kernels.lanes.state import Tile
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.flags import design_flags


@kernel
def share_design(design: Design, count: int, tile: Out[Tile]) -> None:
    """Point a tile at the bases of a design that all of its lanes share.

    Only the first `count` lanes are in use, so y is set to 0 in the others.
    """
    x = design.x
    tile.columns = x.columns
    tile.singles = x.singles
    tile.pitch = x.pitch
    tile.z_columns = design.tested.columns
    tile.rows = x.n
    tile.count = count
    if count < LANES:
        for i in range(x.n):
            row = load_row(tile.y, i)
            store(tile.y, i * LANES, where(before(row, count), row, 0.0))


@kernel
def gather_tile(rows: RowsInUse, y: StridedColumn, first: int, count: int, tile: Out[Tile]) -> None:
    """Copy the rows in use of `count` responses, from number `first`, to the lanes of `tile.y`."""
    source = y.values + first * y.response_step
    if address(rows.listed):  # the rows in use are scattered, so they go one at a time
        for i in range(rows.n):
            row = address(source + rows.listed[i] * y.row_step)
            copy_float64(
                row, down=0, across=y.response_step, rows=1, columns=count,
                target=tile.y + i * LANES, pitch=LANES,
            )  # fmt: skip
    else:
        start = address(source + rows.start * y.row_step)
        copy_float64(
            start, down=y.row_step, across=y.response_step, rows=rows.n, columns=count,
            target=tile.y, pitch=LANES,
        )  # fmt: skip


@kernel
def run_segment(job: Job, segment: int, work: Out[Work]) -> None:
    """Test all the responses on a segment whose design is loaded, and write their rows.

    The responses go into tiles, one to a lane, and a block of tiles is finished at a time. A
    response with gaps stays in its lane only if the design suits that. Whatever the lanes cannot do
    is left pending.
    """
    design = work.design
    lanes = work.lanes
    rows = work.rows
    y = job.data.columns[Y_COLUMN]
    flags = design_flags(job.model, job.beta, design)
    rank = design.x.rank
    df = design.tested.rank
    least_rows = rows.n  # so that a lane with any gap goes to the solver
    if job.lanes.takes_gaps and suits_gaps(design):
        # A test needs two rows more than X and Z have columns.
        least_rows = max(job.data.min_nobs, rank + df + 2)
    start_block(rank, df, rows.n, least_rows, lanes)
    for first in range(0, job.n_responses, LANES):
        if cancelled(job.memory.cancel):
            return
        tile = lanes.tiles[lanes.used]
        count = min(LANES, job.n_responses - first)
        gather_tile(rows, y, first, count, tile)
        share_design(design, count, tile)
        if job.model.weight_column:  # weight y as the design was weighted
            for i in range(rows.n):
                store(tile.y, i * LANES, load_row(tile.y, i) * design.row_scales[i])
        for lane in range(count):
            tile.segments[lane] = segment
            tile.responses[lane] = first + lane
            tile.flags[lane] = flags
        # The fit of this tile prefetches the next one's y, a little for each row. If each response
        # is consecutive in memory, that y is taken as one run, LANES numbers at a time.
        lanes.sums.ahead = y.values + ((first + LANES) * y.response_step + rows.start * y.row_step)
        lanes.sums.ahead_step = LANES if y.row_step == 1 else y.row_step
        add_tile(job.lanes, work.tuning, lanes)  # starts the fits, and counts the tile as used
        if lanes.used == job.lanes.n_tiles:
            finish_block(job, work)
    finish_block(job, work)


@kernel
def run_shared_lanes(job: Job) -> None:
    """Test every regression of a job whose responses share a design. This is an entry point.

    Each segment's design is built once. The solver does the segments that are too long or too ill
    conditioned for the lanes, and any response that the lanes left pending.
    """
    work = open_workspace(job)
    segments = job.segments
    open_lanes(job.model, job.lanes, job.tol, work.lanes)
    for segment in range(segments.count):
        start = segments.starts[segment]
        stop = segments.stops[segment]
        status = PENDING
        if stop - start <= job.lanes.longest:
            # Every response has the same X and Z, so those of response number 0 serve.
            status = load_shared_design(
                job.model, job.design_steps, job.data, start, stop, number=0,
                rows=work.rows, design=work.design, response=work.response, system=work.system,
            )  # fmt: skip
        if status == OK and suits_lanes(work.design):
            run_segment(job, segment, work)
        else:
            for response in range(job.n_responses):
                leave_pending(job.output, place_of(job.output, segment, response))
        # Last, since a response that has gaps replaces the design that the others share.
        run_pending(job, work, segment)
