"""Takes a block of tiles roughly to their roots, with the stragglers regrouped in one tile."""

import math

from fastbp._kernels.algebra.columns import fill
from fastbp._kernels.design.state import Model
from fastbp._kernels.fitting.state import Tuning
from fastbp._kernels.lanes.state import IDLE, Course, LaneOptions, Lanes
from fastbp._kernels.lanes.steps import advance, at, is_moving, start_course
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import larger, smaller
from fastbp._kernels.machine.memory import as_doubles, as_singles
from fastbp._kernels.machine.shuffles import count_bits, lane_bits, lowest_bit
from fastbp._kernels.machine.structs import CELL, Out, Singles
from fastbp._kernels.machine.vectors import LANES

# A tile goes on by itself while more lanes than this are moving.
FEW_LANES = LANES // 2
ALL_LANES = (1 << LANES) - 1
# The cells of a `Course` that come before its shift.
COURSE_CELLS = Course.shift.offset // (4 * CELL)
FACTORS_CELL = Course.factors.offset // (4 * CELL)

# Newton's step leaves an error of about this times its squared length, and single precision about
# this much whatever the step. One step in double precision multiplies the error by the length.
NEWTON_ERROR, SINGLE_ERROR = 1.0, 5e-8
# Beyond these lengths a last rough step is noise, or its matrix too stale.
SHORTEST_LAST, LONGEST_LAST = 2e-5, 5e-3
# A fit that ends in single precision aims at this share of the error that it may have.
SINGLE_MARGIN = 0.3


@kernel
def open_lanes(model: Model, options: LaneOptions, tol: float, lanes: Out[Lanes]) -> None:
    column, coefs = options.room * LANES, (1 + model.first_z) * model.x_pitch * LANES
    for number in range(options.n_tiles + 1):
        tile = lanes.tiles[number]
        tile.y, tile.single_y = lanes.y_room + number * column, lanes.single_room + number * column
        tile.columns = lanes.columns_room + number * (1 + model.z_width) * column
        tile.singles, tile.pitch = lanes.singles_room + number * model.first_z * column, column
        tile.to_coef = lanes.to_coef_room + number * coefs
    # Idle lanes compute too, and leftover bits could be subnormal numbers, which are slow.
    stragglers = lanes.tiles[options.n_tiles]
    fill(as_doubles(stragglers), 0, (FACTORS_CELL * CELL) >> 1, 0.0)
    fill(as_doubles(stragglers.single_y), 0, column >> 1, 0.0)
    fill(as_doubles(stragglers.singles), 0, options.own * (model.first_z * column >> 1), 0.0)
    if options.single:
        enough = math.sqrt(SINGLE_MARGIN * options.single_tol / NEWTON_ERROR)
    else:
        enough = smaller(math.pow(tol / NEWTON_ERROR, 1.0 / 3.0), tol / SINGLE_ERROR)
    lanes.last_single_step = smaller(larger(enough, SHORTEST_LAST), LONGEST_LAST)


@kernel
def start_block(rank: int, df: int, rows: int, lanes: Out[Lanes]) -> None:
    sums = lanes.sums
    sums.rank, sums.df, lanes.rows, lanes.used = rank, df, rows, 0
    fill(sums.moves, (1 + rank) * CELL, (1 + ((rank + 3) & -4)) * CELL, 0.0)
    fill(
        as_doubles(sums.single_moves),
        (1 + rank) * CELL >> 1,
        (1 + ((rank + 3) & -4)) * CELL >> 1,
        0.0,
    )


@kernel
def copy_lane(source: Singles, target: Out[Singles], count: int, step: int, length: int) -> None:
    """Copy `count` numbers that lie `step` apart, and go on with zeros up to `length`."""
    for i in range(0, count * step, step):
        target[i] = source[i]
    for i in range(count * step, length * step, step):
        target[i] = 0.0


@kernel
def return_stragglers(options: LaneOptions, lanes: Out[Lanes]) -> None:
    """Return the stragglers that have stopped to their own tiles."""
    stragglers, rank = lanes.tiles[options.n_tiles], lanes.sums.rank
    stage, factors = stragglers.course.stage, (rank + 1) * (rank + 2) >> 1
    stopped = ALL_LANES ^ (lane_bits(is_moving(stage)) | lane_bits(at(stage, IDLE)))
    while stopped:
        lane = lowest_bit(stopped)
        stopped &= stopped - 1
        source = as_singles(stragglers.course) + lane
        home = (
            as_singles(lanes.tiles[stragglers.segments[lane]].course) + stragglers.responses[lane]
        )
        copy_lane(source, home, COURSE_CELLS + rank, CELL, 0)
        copy_lane(source + FACTORS_CELL * CELL, home + FACTORS_CELL * CELL, factors, CELL, 0)
    stragglers.course.stage = larger(stage, IDLE)


@kernel
def regroup(
    options: LaneOptions, tuning: Tuning, number: int, lane: int, lanes: Out[Lanes]
) -> None:
    """Move a lane of tile `number` to the stragglers, who first take steps if they are full."""
    tile, stragglers, rank = lanes.tiles[number], lanes.tiles[options.n_tiles], lanes.sums.rank
    moving = lane_bits(is_moving(stragglers.course.stage))
    while moving == ALL_LANES:
        moving = advance(options, tuning, stragglers, lanes)
        return_stragglers(options, lanes)
    free = lowest_bit(moving ^ ALL_LANES)
    stragglers.segments[free], stragglers.responses[free] = number, lane
    stragglers.rows = tile.rows if not moving or tile.rows > stragglers.rows else stragglers.rows
    source, target = as_singles(tile.course) + lane, as_singles(stragglers.course) + free
    copy_lane(source, target, COURSE_CELLS + rank, CELL, 0)
    copy_lane(tile.single_y + lane, stragglers.single_y + free, tile.rows, LANES, lanes.rows)
    if not options.own:
        stragglers.singles, stragglers.pitch = tile.singles, tile.pitch
    for j in range(0, rank * tile.pitch if options.own else 0, tile.pitch):
        column = tile.singles + (j + lane)
        copy_lane(column, stragglers.singles + (j + free), tile.rows, LANES, lanes.rows)


@kernel
def add_tile(options: LaneOptions, tuning: Tuning, lanes: Out[Lanes]) -> None:
    """Fit the next tile, whose y and design are in place, while it is in the cache."""
    number, sums = lanes.used, lanes.sums
    tile = lanes.tiles[number]
    options.least_squares(tile, tuning, sums)
    start_course(tuning, sums.rank, tile)
    moving = lane_bits(is_moving(tile.course.stage))
    # A tile that is not full may well be the only one, and has nobody to be regrouped with.
    while count_bits(moving) > (FEW_LANES if tile.count == LANES else 0):
        moving = advance(options, tuning, tile, lanes)
        sums.ahead = sums.ahead + 8
    while moving:
        regroup(options, tuning, number, lowest_bit(moving), lanes)
        moving &= moving - 1
    lanes.used = number + 1


@kernel
def await_stragglers(options: LaneOptions, tuning: Tuning, lanes: Out[Lanes]) -> None:
    stragglers = lanes.tiles[options.n_tiles]
    while lane_bits(is_moving(stragglers.course.stage)):
        advance(options, tuning, stragglers, lanes)
    return_stragglers(options, lanes)
