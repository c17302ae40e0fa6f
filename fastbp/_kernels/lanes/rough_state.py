"""The structures in which the lanes test replicates in single precision: see `rough.py`."""

import math
from collections.abc import Callable

from fastbp._kernels.lanes.limits import ALONG_PITCH, MOST_DF
from fastbp._kernels.machine.structs import (
    CELL,
    TILE_BLOCK,
    Doubles,
    Singles,
    Struct,
    buffer,
    struct,
)
from fastbp._kernels.sizes import Sizes
from fastbp._kernels.statistics.state import (
    BANK_ROWS,
    BANK_SIZES,
    N_VARIANTS,
    SUMS_EACH,
    bank_count,
)

# The serial sums of a rough tile take Z's columns in groups. For a group, a score has its own
# weighted squares and its product with each column.
Z_GROUP = 3
GROUP_SUMS = 1 + Z_GROUP


def _rough_room(length: Callable[[Sizes], int]) -> Doubles:
    return buffer(lambda sizes: length(sizes) * sizes.rough)


def _rough_df(sizes: Sizes) -> int:
    return min(sizes.z_width, MOST_DF)


def _n_rates(sizes: Sizes) -> int:
    """The most moving averages that a rough tile can need."""
    _, n_rates = BANK_SIZES[bank_count(min(sizes.lane_rows, BANK_ROWS)) - 1]
    return n_rates * sizes.serial


def _serial_sums(sizes: Sizes) -> int:
    n_groups = math.ceil(_rough_df(sizes) / Z_GROUP)
    return n_groups * _n_rates(sizes) * 2 * GROUP_SUMS


@struct
class RoughSerial(Struct):
    """The work of `rough_serial.py`, which takes the scores in pairs."""

    n_rates: int
    df: int
    # The decays are (rows, rates). Z's trails are the same for each column, `pitch` apart.
    decays: Singles = _rough_room(lambda sizes: sizes.lane_rows * _n_rates(sizes))
    z_trails: Singles = _rough_room(
        lambda sizes: _rough_df(sizes) * sizes.lane_rows * _n_rates(sizes)
    )
    pitch: int
    # For a block of rows, (rows, 2) vectors of the scores' changes; and (rates, 2) cells of the
    # trails that the block starts from.
    changes: Singles = _rough_room(lambda sizes: 2 * TILE_BLOCK * CELL * sizes.serial)
    trails: Singles = _rough_room(lambda sizes: 2 * _n_rates(sizes) * CELL)
    # (groups, rates, 2, GROUP_SUMS) cells, and their mixture for one score and one share.
    sums: Doubles = _rough_room(lambda sizes: _serial_sums(sizes) * CELL)
    mixed: Doubles = _rough_room(lambda sizes: (MOST_DF + GROUP_SUMS) * CELL * sizes.serial)


@struct
class RoughTests(Struct):
    """The work of `rough.py`, which tests replicates in single precision."""

    z_singles: Singles = _rough_room(lambda sizes: _rough_df(sizes) * sizes.rows)  # Z's basis
    leverages: Doubles = _rough_room(lambda sizes: sizes.rows)  # of each row in X
    root_leverage: float  # the square root of the greatest leverage in X
    error_growth: float  # times `Iterate.error`, a bound on the error of S = U'score
    # `Scores.sums` and `Sums.along`, while they are being added up.
    sums: Singles = _rough_room(lambda sizes: (1 + sizes.n_scores) * SUMS_EACH * CELL)
    along: Singles = _rough_room(lambda sizes: sizes.n_scores * ALONG_PITCH)
    # A cell for each variant: how far off the square root of its statistic may be, and any further
    # error as a share of the statistic.
    margins: Doubles = _rough_room(lambda sizes: N_VARIANTS * CELL)
    relative_margins: Doubles = _rough_room(lambda sizes: N_VARIANTS * CELL)
    serial: RoughSerial
