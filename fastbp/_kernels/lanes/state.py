"""Tiles of regressions, side by side.

A tile's column has a vector for each row. A cell is a vector with one number for each regression.
"""

from collections.abc import Callable

from fastbp._kernels.fitting.state import Tuning
from fastbp._kernels.machine.structs import (
    CELL,
    Doubles,
    Ints,
    LaneDoubles,
    LaneSingles,
    Many,
    Out,
    Singles,
    Struct,
    buffer,
    inline,
    struct,
)
from fastbp._kernels.sizes import Sizes
from fastbp._kernels.statistics.catalogue import N_VARIANTS

# The most unknowns, which are the coefficients and sigma, and the most columns of Z.
ORDER, MOST_DF = 24, 24
# Longer columns, or more numbers in a design, no longer fit the cache sixteen times over.
MOST_ROWS, MOST_NUMBERS = 400, 3200
# Where all the lanes always share one design, only y must fit it.
MOST_ROWS_SHARED = 2600
# Beyond this many rows, turning a design into a tile for one response costs what the lanes save.
MOST_ROWS_ALONE = 128
# Rows handled at a time, so that the several loops over them stay in the first-level cache.
TILE_BLOCK = 64
# Tiles are taken in blocks of up to this many, and of about this many bytes, whose stragglers
# are fitted together.
MOST_TILES, BLOCK_BYTES = 16, 700_000

# What a lane does next: nothing more, or a step in single precision.
HANDED_BACK, AT_ROOT, NEAR_ROOT, IDLE, NEWTON, LEAST_SQUARES, SCALE = map(float, range(-3, 4))


@struct
class Course(Struct):
    """How far the lanes have come, in units of their least-squares sigma.

    Every field is cells of singles, so that a lane can be moved to another tile.
    """

    stage: LaneSingles
    n: LaneSingles
    trust: LaneSingles
    n_iter: LaneSingles
    sigma: LaneSingles
    previous: LaneSingles  # the length of the last Newton step; infinite if there was none
    flatness: LaneSingles  # along that step
    least_pivot: LaneSingles
    low: LaneSingles  # where the root of the scale equation lies
    high: LaneSingles
    shift: Singles = inline(ORDER * CELL)
    # The last Newton matrix as factorised: a packed triangle, with inverse pivots on the diagonal.
    factors: Singles = inline(ORDER * (ORDER + 1) // 2 * CELL)


@struct
class Tile(Struct):
    course: Course
    count: int  # of lanes in use
    rows: int  # of the longest
    y: Doubles  # then the least-squares residuals, over their sigma
    single_y: Singles  # the same in single precision
    # The basis of X and of a nested Z, in both precisions. Shared, it has one number for each row.
    columns: Doubles
    singles: Singles
    pitch: int

    squares: LaneDoubles  # of y
    least_squares_sigma: LaneDoubles
    classical_sigma: LaneDoubles  # at beta = 0: what that must be multiplied by to be exact
    coef: Doubles = inline(ORDER * CELL)  # of least squares, and at last of the root

    # Whose each lane is. In the tile of stragglers: the tile and the lane that it came from.
    segments: Ints = inline(CELL)
    responses: Ints = inline(CELL)
    flags: Ints = inline(CELL)
    to_coef: Doubles  # `Design.to_coef` of each lane, if they differ


# The cells of `Sums.rough` and `Sums.exact`: some totals, then two products with each column.
N_TOTALS = 8
ONE, OTHER, N_SUMS = N_TOTALS, N_TOTALS + MOST_DF, N_TOTALS + 2 * MOST_DF
# The totals of a step, and those of the scores.
SCORE_SUM, SCALE_SLOPE, WEIGHTED_SQUARES = range(3)
SQUARES, CROSS, SLOPES, OUTLIERS, COEF_SQUARES, MONOTONE, MONOTONE_SQUARES = range(7)
# The cells of `Lanes.root`.
ROOT_SIGMA, START_SIGMA, STEPS, N_ROWS = range(4)


def _for_lanes(length: int) -> Doubles:
    return buffer(lambda sizes: length * CELL * bool(sizes.lane_rows))


@struct
class Sums(Struct):
    """What a pass over a tile reads and writes."""

    rank: int
    df: int
    # What the residuals are multiplied by, and then how much of each column is taken from them.
    moves: Doubles = _for_lanes(1 + ORDER)
    single_moves: Singles = _for_lanes(1 + ORDER)
    exact: Doubles = _for_lanes(N_SUMS)
    single: Singles = _for_lanes(N_SUMS)
    matrix: Singles = _for_lanes(ORDER * (ORDER + 1))
    blocks: Doubles = _for_lanes(3 * TILE_BLOCK)
    # Memory that the next tile will read: a line is asked for with each row of a step.
    ahead: Doubles
    ahead_step: int


Pass = Callable[[Out[Tile], Tuning, Out[Sums]], None]


@struct
class LaneOptions(Struct):
    longest: int  # segment that goes to the lanes
    longest_with_gaps: int  # the same for a response that needs a design of its own rows
    room: int  # `Sizes.lane_rows`
    n_tiles: int
    own: int  # each lane has its own design
    tested: int  # the lanes compute the statistics too, which they can for a plain, nested test
    single: int  # and may do so in single precision
    single_tol: float  # if the fit's error is under this
    least_squares: Pass
    single_step: Pass
    exact_step: Pass
    scores: Pass


def _own_columns(sizes: Sizes) -> int:
    return (1 + sizes.z_width) * sizes.own_lanes


def tile_count(sizes: Sizes) -> int:
    """Not counting that of the stragglers, of whom least squares has none."""
    if not sizes.robust:
        return 1
    tile_bytes = 12 * CELL * max(sizes.lane_rows, 1) * (1 + _own_columns(sizes))
    return min(max(BLOCK_BYTES // tile_bytes, 2), MOST_TILES)


def _per_tile(length: Callable[[Sizes], int]) -> Doubles:
    return buffer(lambda sizes: length(sizes) * CELL * (tile_count(sizes) + 1))


def _to_coef_cells(sizes: Sizes) -> int:
    return (1 + sizes.width) * sizes.x_pitch


def _staged_room(sizes: Sizes) -> int:
    columns = 1 + _own_columns(sizes) if sizes.own_lanes or sizes.resampled else 0
    return columns * CELL * sizes.lane_rows


@struct
class Lanes(Struct):
    sums: Sums
    tiles: Many[Tile] = buffer(lambda sizes: (tile_count(sizes) + 1) * bool(sizes.lane_rows))
    used: int  # tiles of this block
    rows: int  # that a lane of this block can have
    y_room: Doubles = _per_tile(lambda sizes: sizes.lane_rows)
    single_room: Singles = _per_tile(lambda sizes: sizes.lane_rows)
    columns_room: Doubles = _per_tile(lambda sizes: _own_columns(sizes) * sizes.lane_rows)
    singles_room: Singles = _per_tile(lambda sizes: sizes.width * sizes.own_lanes * sizes.lane_rows)
    to_coef_room: Doubles = _per_tile(lambda sizes: _to_coef_cells(sizes) * sizes.own_lanes)
    # The columns of the regressions that will make the next tile, one after the other.
    staged: Doubles = buffer(_staged_room)
    n_staged: int
    lengths: Doubles = _for_lanes(1)

    last_single_step: float  # a step this short is the last in single precision
    step: Singles = _for_lanes(ORDER + 2)
    # Of the tile last finished.
    point: Doubles = _for_lanes(1 + ORDER)  # `Course.sigma` and `Course.shift`, in double precision
    error: LaneDoubles
    root: Doubles = _for_lanes(4)
    found: Doubles = _for_lanes(2 * N_VARIANTS + 1 + 2 * ORDER)  # the rows of the output
    to_coef: Doubles = buffer(lambda sizes: _to_coef_cells(sizes) * CELL * bool(sizes.lane_rows))
    n_outliers: Doubles = _for_lanes(1)
    flags: Doubles = _for_lanes(1)
