"""The structures in which the lanes compute the estimates of a tile that shares its design."""

from collections.abc import Callable

from fastbp._kernels.machine.structs import (
    CELL,
    Doubles,
    LaneDoubles,
    Singles,
    Struct,
    buffer,
    struct,
)
from fastbp._kernels.sizes import Sizes, triangle


def _cells(count: Callable[[Sizes], int]) -> Doubles:
    return buffer(lambda sizes: count(sizes) * CELL * sizes.lane_estimates)


def _held_cells(count: Callable[[Sizes], int]) -> Doubles:
    return _cells(lambda sizes: count(sizes) * sizes.held_fit)


def _rows(sizes: Sizes) -> int:
    return sizes.lane_rows


def _vector(sizes: Sizes) -> int:
    return sizes.order


def _matrix(sizes: Sizes) -> int:
    return sizes.order**2


def _factors(sizes: Sizes) -> int:
    return triangle(sizes.order + 1)


def _single_basis(sizes: Sizes) -> int:
    return (1 + sizes.z_width) * sizes.rows * sizes.lane_estimates * sizes.held_fit


@struct
class LaneBasis(Struct):
    """An orthonormal basis that the lanes share, and what it is like on each lane's own rows."""

    columns: Doubles  # the first is the constant
    size: int
    version: int  # of the design, if the next fields are those of a tile without gaps; else 0
    factors: Doubles = _cells(_factors)  # of its Gram matrix
    column_sums: Doubles = _cells(_vector)
    inflation: Doubles = _cells(_rows)  # 1 / (1 - leverage), for each row
    highest_leverage: LaneDoubles


@struct
class HeldLanes(Struct):
    """The held fit of each lane. See `statistics/held_fit.py` for the notation."""

    limit: LaneDoubles  # on the move of the next step; 0 in a lane that has stopped
    last_step: Doubles = _held_cells(_vector)
    # For each row: u², or 0 for a gap. The first steps read it, and A, in single precision.
    squares: Doubles = _held_cells(_rows)
    single_squares: Singles = _held_cells(_rows)
    single_basis: Singles = buffer(_single_basis)
    single_matrix: Singles = _held_cells(_matrix)
    # For each row: w g, and how fast that falls as the row's log variance rises.
    slopes: Singles = _held_cells(_rows)
    curvatures: Singles = _held_cells(_rows)
    slope_sum: LaneDoubles


@struct
class TileEstimates(Struct):
    """The estimates of one tile. A matrix of cells has rows of `whole_fours(size)` cells."""

    x: LaneBasis  # Q
    z: LaneBasis  # A: the constant, and then U
    held: HeldLanes
    scores: Doubles = _cells(_rows)  # the score behind the effects, as it is at θ
    mean_score: LaneDoubles
    slope: LaneDoubles  # of that score's mean in log variance
    mean_square: LaneDoubles  # of its residuals
    coef: Doubles = _cells(_vector)  # θ, on the columns of A

    # A system of equations for each lane, and the middle matrix of a sandwich.
    matrix: Doubles = _cells(_matrix)
    factors: Doubles = _cells(_factors)
    right_side: Doubles = _cells(_vector)
    solution: Doubles = _cells(_vector)
    meat: Doubles = _cells(_matrix)
