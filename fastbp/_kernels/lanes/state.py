"""Tiles of regressions, side by side.

A tile's column has a vector for each row. A cell is a vector with one number for each regression.
Where a regression lacks a row, its y is NaN.
"""

from collections.abc import Callable

from fastbp._kernels.algebra.state import Basis
from fastbp._kernels.fitting.state import Tuning
from fastbp._kernels.lanes.limits import BLOCK_BYTES, GROUPS, MOST_DF, MOST_TILES, ORDER
from fastbp._kernels.lanes.rough_state import RoughSerial, RoughTests
from fastbp._kernels.machine.structs import (
    CELL,
    TILE_BLOCK,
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
from fastbp._kernels.sizes import Sizes, triangle
from fastbp._kernels.statistics.state import (
    Averages,
    Scores,
    Serial,
    Tests,
)

# A lane's stage: left to the solver, finished, ready for the steps in double precision, or empty.
# From NEWTON on, the stage names the step that the lane takes next, in single precision.
HANDED_BACK, AT_ROOT, NEAR_ROOT, IDLE, NEWTON, WEIGHTED_FIT, SCALE = map(float, range(-3, 4))


@struct
class Iterate(Struct):
    """How far the lanes have come, in units of their least-squares sigma.

    Every field is cells of singles, so that a lane can be moved to another tile.
    """

    stage: LaneSingles  # one of the stages above
    n: LaneSingles  # the rows that the lane has
    trust: LaneSingles  # from `trust_radius`
    n_iter: LaneSingles  # Newton's steps
    n_passes: LaneSingles  # steps of every kind
    sigma: LaneSingles
    previous: LaneSingles  # the length of the last Newton step; infinite if there was none
    error: LaneSingles  # an estimate of what that step left, in the same units
    low: LaneSingles  # with `high`, the bounds on the step in log σ to the root of Σv = 0
    high: LaneSingles
    shift: Singles = inline(ORDER * CELL)  # of the coefficients on Q, from least squares
    factors: Singles = inline(triangle(ORDER + 1) * CELL)  # of the last Newton matrix


@struct
class Tile(Struct):
    """The data and the fits of the regressions that fill the lanes."""

    iterate: Iterate
    count: int  # the number of lanes in use
    rows: int  # the number of rows in the longest lane
    y: Doubles  # the responses, which `least_squares` replaces by their residuals over σ
    single_y: Singles  # the same in single precision
    # The basis of X in both precisions, and that of Z. Shared, each has one number for a row.
    columns: Doubles
    singles: Singles
    z_columns: Doubles
    pitch: int  # the distance between the columns of those three

    # With a shared design: the rows that some lane lacks, and the factors of X'X without them.
    n_gaps: int
    gaps: Ints
    gap_factors: Doubles

    squares: LaneDoubles  # y'y
    least_squares_sigma: LaneDoubles
    classical_sigma: LaneDoubles  # at beta = 0: what that must be multiplied by to be exact
    coef: Doubles = inline(ORDER * CELL)  # on Q: those of least squares, until `finish_tile`

    # For each lane: its regression's segment and response, and the flags of its design.
    segments: Ints = inline(CELL)
    responses: Ints = inline(CELL)
    flags: Ints = inline(CELL)
    to_coef: Doubles  # `Design.to_coef` of each lane, if they differ


# The cells of `Sums.totals`, which are added four at a time. The first is Σv, the second is the sum
# of u times the derivative of v, and the third is Σwu².
SCORE_SUM, SCALE_SLOPE, WEIGHTED_SQUARES, _, N_TOTALS = range(5)


def _cells(count: int) -> Doubles:
    """Declare a buffer of `count` cells, for a job that uses the lanes."""
    return buffer(lambda sizes: count * CELL * bool(sizes.lane_rows))


def _robust_cells(count: int) -> Doubles:
    return buffer(lambda sizes: count * CELL * bool(sizes.lane_rows and sizes.robust))


def _score_rows(sizes: Sizes) -> int:
    if sizes.keeps_scores:
        return (sizes.n_scores + 1) * sizes.lane_rows
    return sizes.n_scores * TILE_BLOCK * bool(sizes.lane_rows)


def _cells_by_z(count: int) -> Doubles:
    """Declare a buffer with `count` cells for each column of Z, and for one column more."""
    return buffer(
        lambda sizes: (min(sizes.z_width, MOST_DF) + 1) * count * CELL * bool(sizes.lane_rows)
    )


@struct
class ZOverlap(Struct):
    """Z's centred Gram matrix on each lane's own rows, and the part of it that X explains."""

    in_x: Doubles = _cells_by_z(ORDER + 1)  # each column, in an orthonormal basis of X
    gram: Doubles = _cells_by_z(MOST_DF)
    gram_in_x: Doubles = _cells_by_z(MOST_DF)
    # What `quadratic_form` last found: the factors of V, their smallest pivot, and S' inv(V) S.
    factors: Doubles = _cells_by_z(MOST_DF)
    least_pivot: LaneDoubles
    explained: LaneDoubles


@struct
class Sums(Struct):
    """The inputs and the results of one pass over a tile's rows. All the tiles share them."""

    rank: int  # of X
    df: int  # the rank of Z
    constant: int  # whether X's first column is constant, which spares some multiplications
    # u = residuals * moves[0] - Q moves[1:], with a cell for each of those numbers.
    moves: Doubles = _cells(4 + ORDER)
    single_moves: Singles = _cells(4 + ORDER)
    # Newton's equations. The last entry of the gradient and the last row are those of sigma.
    totals: Singles = _cells(N_TOTALS)
    gradient: Singles = _cells(ORDER + 1)
    matrix: Singles = _robust_cells(ORDER * (ORDER + 1))
    mixed: Singles = _cells(ORDER)  # the entries of that last row for the coefficients
    exact_gradient: Doubles = _cells(ORDER)  # Q'ψ, while it is summed in double precision
    border: Singles = _cells(4 + ORDER)  # a candidate's terms of the equations: see `border.py`
    # S = U'score, in MOST_DF cells for each score.
    along: Doubles = buffer(lambda sizes: sizes.n_scores * MOST_DF * CELL * bool(sizes.lane_rows))
    # The terms of Newton's equations for one block of rows, with a vector for each row.
    coef_scores: Singles = _cells(TILE_BLOCK)  # ψ
    slopes: Singles = _cells(TILE_BLOCK)  # the derivative of v in u
    curvatures: Singles = _cells(TILE_BLOCK)  # the derivative of ψ in u, which is w (1 - βu²)
    # A column for each score, `scores_pitch` apart. It holds a block of rows, unless `keeps_scores`
    # is set. Then it has them all, and one more column has the standardised residuals.
    scores: Doubles = buffer(lambda sizes: _score_rows(sizes) * CELL)
    scores_pitch: int
    keeps_scores: int
    unmoved: int  # every lane has σ = 1 and no shift, so `Tile.single_y` holds its u
    prepared: int  # the next step's equations are already here, and need no pass
    # Memory that the next tile will read. Each row of a pass prefetches one cache line of it, and
    # those lines lie `ahead_step` apart.
    ahead: Doubles
    ahead_step: int


Pass = Callable[[Out[Tile], Tuning, Out[Sums]], None]
# `scores.score_block` in single precision.
RoughScoreBlock = Callable[[Singles, int, Tuning, Scores, Out[Singles], int, Out[Singles]], None]


@struct
class LaneOptions(Struct):
    """How a job uses the lanes, and the kernels for its layout of tile. Python fills this in."""

    longest: int  # the most rows of a segment that goes to the lanes
    room: int  # `Sizes.lane_rows`
    n_tiles: int  # in a block; the stragglers' tile comes after those
    own_designs: int  # each lane has its own design
    bordered: int  # each lane has only its own last column of X, which is Z too
    tested: int  # the lanes compute the statistics too, and not just the roots
    takes_gaps: int  # a lane may lack some rows of a shared design
    windows: int  # the lanes are neighbouring windows, and each tile has the design of its frame
    nested: int  # Z's basis starts with X's
    serial: int
    keeps_scores: int  # see `Sizes`
    least_squares: Pass
    single_step: Pass
    exact_step: Pass
    score_tile: Callable[[Tile, Tests, Tuning, Out[Scores], Out[Sums]], None]
    rough_scores: RoughScoreBlock  # null if no replicate of this job can be counted roughly


def _own_columns(sizes: Sizes) -> int:
    return (1 + sizes.z_width) * sizes.own_lanes


def tile_count(sizes: Sizes) -> int:
    """Return how many tiles a block has, besides the stragglers'. Least squares needs only one."""
    if not sizes.robust:
        return 1
    both_precisions = 8 + 4
    tile_bytes = both_precisions * CELL * max(sizes.lane_rows, 1) * (1 + _own_columns(sizes))
    if sizes.bordered:  # its passes are too long to wait for the third-level cache
        return min(max(8 * BLOCK_BYTES // tile_bytes, 2), GROUPS)
    return min(max(BLOCK_BYTES // tile_bytes, 2), MOST_TILES)


def _per_tile(length: Callable[[Sizes], int]) -> Doubles:
    """Declare a buffer with `length(sizes)` cells for each tile, the stragglers' included."""
    return buffer(lambda sizes: length(sizes) * CELL * (tile_count(sizes) + 1))


def _to_coef_cells(sizes: Sizes) -> int:
    return (1 + sizes.width) * sizes.x_pitch


def _staged_room(sizes: Sizes) -> int:
    columns = 1 + _own_columns(sizes) if sizes.own_lanes else 0
    return columns * CELL * sizes.lane_rows


def _lane_scores_room(sizes: Sizes) -> int:
    return sizes.n_scores * sizes.serial * CELL * sizes.lane_rows


@struct
class Lanes(Struct):
    """One thread's block of tiles, their memory, and the latest step and root."""

    sums: Sums
    tiles: Many[Tile] = buffer(lambda sizes: (tile_count(sizes) + 1) * bool(sizes.lane_rows))
    used: int  # how many tiles this block has so far
    rows: int  # the most rows that a lane of this block can have
    least_rows: int  # a lane with fewer rows is left to the solver
    overlap: ZOverlap
    rough: RoughTests
    # The memory that `open_lanes` divides among the tiles' fields of the same names.
    gaps_room: Ints = buffer(lambda sizes: sizes.lane_rows * (tile_count(sizes) + 1))
    gap_factors_room: Doubles = _per_tile(
        lambda sizes: triangle(sizes.width + 1) * bool(sizes.lane_rows)
    )
    y_room: Doubles = _per_tile(lambda sizes: sizes.lane_rows)
    single_y_room: Singles = _per_tile(
        lambda sizes: sizes.lane_rows * (sizes.robust or sizes.rough)
    )
    columns_room: Doubles = _per_tile(lambda sizes: _own_columns(sizes) * sizes.lane_rows)
    singles_room: Singles = _per_tile(lambda sizes: sizes.width * sizes.own_lanes * sizes.lane_rows)
    to_coef_room: Doubles = _per_tile(
        lambda sizes: _to_coef_cells(sizes) * (sizes.own_lanes or sizes.bordered)
    )
    # The columns of the regressions that will make the next tile, one after the other.
    staged: Doubles = buffer(_staged_room)
    n_staged: int
    lengths: Ints = _cells(1)  # the rows of each of those regressions
    # For the serial test: `Sums.scores` transposed, so that each lane's rows are consecutive.
    lane_scores: Doubles = buffer(_lane_scores_room)
    # For each lane of the stragglers' tile: the number of the tile that it came from, and its lane.
    home_tiles: Ints = _cells(1)
    home_lanes: Ints = _cells(1)

    last_single_step: float  # a step this short is the last in single precision
    # The last step: the factors of its matrix, the least pivot among the coefficients, the step
    # itself, the sum of its squares in the coefficients, and its product with the gradient.
    factors: Singles = _robust_cells(triangle(ORDER + 1))
    least_pivot: LaneSingles
    step: Singles = _cells(ORDER)
    step_squares: LaneSingles
    decrement: LaneSingles

    # The root of the tile last finished: `Iterate.sigma` and `Iterate.shift` in double precision.
    sigma: LaneDoubles
    shift: Doubles = _cells(ORDER)
    error: LaneDoubles  # an estimate of how far that is from the exact root
    to_coef: Doubles = buffer(lambda sizes: _to_coef_cells(sizes) * CELL * bool(sizes.lane_rows))


@struct
class RoughSerialSteps(Struct):
    """The kernels of `rough_serial.py`, which only a serial job has."""

    prepare: Callable[[Basis, Averages, Out[RoughSerial]], None]
    find_forms: Callable[[Tests, Tile, Out[Scores], Out[Serial], Out[Lanes]], None]
