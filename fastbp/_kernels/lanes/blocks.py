"""Takes a block of tiles near to their roots, with the stragglers regrouped in one tile.

A *straggler* is a lane that is still moving when most of its tile has stopped. A *block* is the
tiles whose stragglers share that spare tile. An entry point calls `open_lanes` once, and then for
each block `start_block`, `add_tile` for each tile, and `jobs.tiles.finish_block`.
"""

import math

from fastbp._kernels.algebra.cells import clear, clear_singles
from fastbp._kernels.algebra.columns import fill
from fastbp._kernels.design.state import Model
from fastbp._kernels.fitting.state import Tuning
from fastbp._kernels.lanes.limits import CACHE_LINE
from fastbp._kernels.lanes.state import IDLE, Iterate, LaneOptions, Lanes
from fastbp._kernels.lanes.steps import advance, at, is_moving, start_iterating
from fastbp._kernels.machine.language import *

# A tile goes on by itself while more lanes than this are moving.
FEW_LANES = 3 * LANES // 4
# One with more rows than this overflows the first cache, and moving a lane out of it costs more.
LONG_TILE = 512
FEW_LONG_LANES = LANES // 2
# Where these fields start in an `Iterate`, in cells of singles.
CELL_BYTES = 4 * CELL
SHIFT_CELL = Iterate.shift.offset // CELL_BYTES
FACTORS_CELL = Iterate.factors.offset // CELL_BYTES
FACTORS_START = FACTORS_CELL * CELL  # the same, in numbers

# Newton's step leaves an error of about this times its squared length, and single precision about
# this much whatever the step. One step in double precision multiplies the error by the length.
NEWTON_ERROR = 1.0
SINGLE_ERROR = 5e-8
# Beyond these lengths a last single step is noise, or its matrix too stale.
SHORTEST_LAST = 2e-5
LONGEST_LAST = 5e-3


@kernel
def choose_last_step(tol: float, lanes: Out[Lanes]) -> None:
    """Set `lanes.last_single_step`, the length of step at which single precision stops.

    After a step that short, one more in double precision should bring the fit's error under `tol`.
    See "The fit" in docs/method.md.
    """
    # A last step of length L leaves an error of NEWTON_ERROR L², or at least SINGLE_ERROR. The step
    # in double precision multiplies that by L, so this solves each product = `tol` for L.
    enough = smaller(math.pow(tol / NEWTON_ERROR, 1.0 / 3.0), tol / SINGLE_ERROR)
    lanes.last_single_step = smaller(larger(enough, SHORTEST_LAST), LONGEST_LAST)


@kernel
def open_lanes(model: Model, options: LaneOptions, tol: float, lanes: Out[Lanes]) -> None:
    """Prepare the lanes for a job, once, before its first block of tiles.

    Each tile gets its part of the buffers in `lanes`. Tile number `options.n_tiles` is the extra
    one for the stragglers, and is cleared. `tol` is the error that the finished fits may have, from
    which the end of the steps in single precision follows. This is bookkeeping, and fits nothing.
    """
    x_width = model.first_z  # the columns of X, with the constant
    column_size = options.room * LANES
    basis_size = (1 + model.z_width) * column_size
    single_basis_size = x_width * column_size
    to_coef_size = (1 + x_width) * model.x_pitch * LANES
    factors_size = CELL * triangle(x_width + 1)  # for Q'Q, and one more row for a right side
    for number in range(options.n_tiles + 1):
        tile = lanes.tiles[number]
        tile.y = lanes.y_room + number * column_size
        tile.single_y = lanes.single_y_room + number * column_size
        tile.columns = lanes.columns_room + number * basis_size
        tile.singles = lanes.singles_room + number * single_basis_size
        tile.pitch = column_size
        tile.z_columns = tile.columns + column_size  # a lane's own U follows its constant
        tile.gaps = lanes.gaps_room + number * options.room
        tile.gap_factors = lanes.gap_factors_room + number * factors_size
        tile.to_coef = lanes.to_coef_room + number * to_coef_size
    # Prior weights scale each row, so that the intercept's column is no longer constant.
    lanes.sums.constant = model.intercept and not model.weight_column
    lanes.sums.keeps_scores = options.keeps_scores
    lanes.sums.scores_pitch = column_size if options.keeps_scores else TILE_BLOCK * LANES
    # Idle lanes compute too, and leftover bits could be subnormal numbers, which are slow.
    stragglers = lanes.tiles[options.n_tiles]
    clear_singles(as_singles(stragglers.iterate), 0, FACTORS_CELL)  # a stage of 0 is IDLE
    # A job without steps has no `single_y`. `fill` writes doubles, each of which covers two
    # singles.
    if address(options.single_step):
        fill(as_doubles(stragglers.single_y), 0, half(column_size), 0.0)
    if options.own_designs:
        fill(as_doubles(stragglers.singles), 0, half(single_basis_size), 0.0)
    choose_last_step(tol, lanes)


@kernel
def start_block(rank: int, df: int, rows: int, least_rows: int, lanes: Out[Lanes]) -> None:
    """Begin an empty block of tiles, whose X has this `rank`, and whose Z has `df` columns.

    A lane has at most `rows` rows, and goes to the solver if it has under `least_rows`. The loops
    take four columns at a time, so the moves of any columns beyond the rank are set to 0.
    """
    sums = lanes.sums
    lanes.least_rows = least_rows
    sums.rank = rank
    sums.df = df
    lanes.rows = rows
    lanes.used = 0
    clear(sums.moves, 1 + rank, 1 + whole_fours(rank))
    clear_singles(sums.single_moves, 1 + rank, 1 + whole_fours(rank))


@kernel
def copy_cells(source: Singles, target: Out[Singles], count: int) -> None:
    """Copy one lane's number in each of `count` consecutive cells.

    `source` and `target` each point at the wanted lane within their first cell.
    """
    for i in range(0, count * CELL, CELL):
        target[i] = source[i]


@kernel
def copy_rows(source: Singles, target: Out[Singles], rows: int, room: int, padding: float) -> None:
    """Copy `rows` rows of one lane of a tile's column, and fill up to `room` rows with `padding`.

    `source` and `target` each point at the wanted lane within their first row.
    """
    for i in range(0, rows * LANES, LANES):
        target[i] = source[i]
    for i in range(rows * LANES, room * LANES, LANES):
        target[i] = padding


@kernel
def return_stragglers(options: LaneOptions, lanes: Out[Lanes]) -> None:
    """Copy the state of each straggler that has stopped back to the tile and lane it came from.

    That state is the lane's part of an `Iterate`, which is read here as a plain sequence of cells:
    the fields up to the last shift in use, and then the factors. The lanes that were returned
    become IDLE, and so are free for other stragglers.
    """
    stragglers = lanes.tiles[options.n_tiles]
    rank = lanes.sums.rank
    stage = stragglers.iterate.stage
    n_factors = triangle(rank + 1)
    stopped = ALL_LANES ^ (lane_bits(is_moving(stage)) | lane_bits(at(stage, IDLE)))
    while stopped:
        lane = lowest_bit(stopped)
        stopped = without_lowest_bit(stopped)
        source = as_singles(stragglers.iterate) + lane
        tile = lanes.tiles[lanes.home_tiles[lane]]
        target = as_singles(tile.iterate) + lanes.home_lanes[lane]
        copy_cells(source, target, SHIFT_CELL + rank)
        copy_cells(source + FACTORS_START, target + FACTORS_START, n_factors)
    stragglers.iterate.stage = larger(stage, IDLE)  # every stopped stage is below IDLE


@kernel
def regroup(
    options: LaneOptions, tuning: Tuning, number: int, lane: int, lanes: Out[Lanes]
) -> None:
    """Move one unfinished `lane` of tile `number` into a free lane of the stragglers' tile.

    If no lane is free, the stragglers first take steps until one of them stops. The move copies the
    lane's `Iterate` and its residuals in single precision, and its basis of X if it has its own.
    `lanes.home_tiles` and `lanes.home_lanes` record where `return_stragglers` must put the result.
    """
    tile = lanes.tiles[number]
    stragglers = lanes.tiles[options.n_tiles]
    rank = lanes.sums.rank
    moving = lane_bits(is_moving(stragglers.iterate.stage))
    while moving == ALL_LANES:
        moving = advance(options, tuning, stragglers, lanes)  # one step in each lane
        return_stragglers(options, lanes)
    free = lowest_bit(moving ^ ALL_LANES)
    lanes.home_tiles[free] = number
    lanes.home_lanes[free] = lane
    # The tile must be as long as its longest moving lane.
    stragglers.rows = max(tile.rows, stragglers.rows) if moving else tile.rows
    source = as_singles(tile.iterate) + lane
    target = as_singles(stragglers.iterate) + free
    copy_cells(source, target, SHIFT_CELL + rank)  # all but the factors, which each step renews
    residuals = tile.single_y + lane
    copy_rows(residuals, stragglers.single_y + free, tile.rows, lanes.rows, padding=math.nan)
    if not options.own_designs:  # then the whole block has one basis
        stragglers.singles = tile.singles
        stragglers.pitch = tile.pitch
        return
    for j in range(0, rank * tile.pitch, tile.pitch):
        column = tile.singles + (j + lane)
        copy_rows(column, stragglers.singles + (j + free), tile.rows, lanes.rows, padding=0.0)


@kernel
def iterate_tile(options: LaneOptions, tuning: Tuning, lanes: Out[Lanes]) -> None:
    """Take steps in the block's next tile until few lanes are moving, and count the tile as used.

    The tile must be at its starting point. A pass costs the same however many lanes still need it,
    so the last few moving lanes are handed to the stragglers' tile, where they share their passes
    with those of other tiles. See "The fit" in docs/method.md.
    """
    number = lanes.used
    sums = lanes.sums
    tile = lanes.tiles[number]
    moving = lane_bits(is_moving(tile.iterate.stage))
    most_stragglers = FEW_LONG_LANES if tile.rows > LONG_TILE else FEW_LANES
    # A tile that is not full may well be the only one, and has nobody to be regrouped with.
    # Tiles of windows each have their own frame's design, so their lanes cannot share a tile.
    if tile.count < LANES or options.windows:
        most_stragglers = 0
    # A scan leaves the equations of the first step `prepared` in `sums`. They must be used now,
    # because the next tile overwrites them.
    while count_bits(moving) > most_stragglers or sums.prepared:
        moving = advance(options, tuning, tile, lanes)
        # That pass prefetched one cache line of each row of the next tile's y. The next pass takes
        # the line after it.
        sums.ahead = sums.ahead + CACHE_LINE
    sums.unmoved = 0  # `advance` clears this, but may not have run
    while moving:
        regroup(options, tuning, number, lowest_bit(moving), lanes)
        moving = without_lowest_bit(moving)
    lanes.used = number + 1


@kernel
def add_tile(options: LaneOptions, tuning: Tuning, lanes: Out[Lanes]) -> None:
    """Start to fit the block's next tile, whose y and design are in place.

    This fits least squares, and then takes the steps in single precision while the tile is in the
    cache. If `sums.prepared` is set, a scan has already supplied the starting fit and the equations
    of the first step, so least squares is skipped. See "The fit" in docs/method.md.
    """
    sums = lanes.sums
    tile = lanes.tiles[lanes.used]
    if not sums.prepared:
        options.least_squares(tile, tuning, sums)
    sums.unmoved = not sums.prepared  # least squares leaves u itself in `tile.single_y`
    start_iterating(lanes.least_rows, tuning, sums.rank, tile)  # sets each lane's first stage
    iterate_tile(options, tuning, lanes)


@kernel
def await_stragglers(options: LaneOptions, tuning: Tuning, lanes: Out[Lanes]) -> None:
    """Take steps in the stragglers' tile until all have stopped, and return them to their tiles.

    After this, no lane of the block has any step left to take in single precision.
    See "The fit" in docs/method.md.
    """
    stragglers = lanes.tiles[options.n_tiles]
    while lane_bits(is_moving(stragglers.iterate.stage)):
        advance(options, tuning, stragglers, lanes)
    return_stragglers(options, lanes)
