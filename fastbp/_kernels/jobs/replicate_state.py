"""What the resampling kernels are told to draw, what they draw from, and how they count."""

from fastbp._kernels.machine.structs import (
    CELL,
    TILE_BLOCK,
    Bytes,
    Doubles,
    Ints,
    Out,
    Singles,
    Struct,
    buffer,
    struct,
)
from fastbp._kernels.sizes import Sizes
from fastbp._kernels.statistics.state import N_VARIANTS

# What a replicate is drawn from: the normal distribution; the residuals, one at a time; blocks of
# consecutive residuals; or a sign for each cluster.
NORMAL_ERRORS, RESIDUALS, BLOCKS, SIGNS = range(4)

# A regression's tally of replicates. For each variant, it counts those that are at least as large
# as the observed statistic, and keeps the number of valid ones when that count reached
# `stop_after`. Then come the numbers of valid and of failed replicates.
LARGER = 0
STOPPED_AT = LARGER + N_VARIANTS
VALID = STOPPED_AT + N_VARIANTS
FAILED = VALID + 1
N_TALLIES = FAILED + 1

# The distance between the random streams of neighbouring responses: odd, with no pattern.
STREAM_STEP = 0x2545F4914F6CDD1D


@struct
class Draws(Struct):
    """Which replicates to draw for the regressions of a job."""

    scheme: int  # NORMAL_ERRORS, RESIDUALS, BLOCKS or SIGNS
    block_size: int  # 0 for half of each regression's rows
    key: int  # of the random number generator
    first: int  # the number of the first replicate
    last: int  # and of the one after the last
    stop_after: int  # 0 to draw them all
    streams: Ints  # one per segment
    responses: Ints  # the number of each response in the whole call
    separate_streams: int  # 0 when the responses of a segment draw the same errors
    wanted: Bytes  # if not null, a mask of segments by responses
    # What a replicate must reach to count, by segment, response and variant. If this is null, the
    # replicates' statistics are exact. Otherwise they need only lie on the right side of it.
    observed: Doubles
    null: Out[Doubles]  # if not null, it receives every replicate's statistics, and none is counted


def _pool_room(sizes: Sizes) -> int:
    copies = 3 if sizes.serial else 1
    return copies * sizes.rows * sizes.resampled


@struct
class ResidualPool(Struct):
    """The residuals of the observed fit, from which the errors of its replicates are drawn."""

    n: int
    block_size: int  # in this regression
    # The n residuals. For blocks, they are followed by themselves in reverse, which closes a circle
    # of 2n, and then by the start of that circle again, so that no block has to wrap around.
    values: Doubles = buffer(_pool_room)
    # The same in units of σ, for the replicates that are tested in single precision.
    singles: Singles = buffer(lambda sizes: _pool_room(sizes) * sizes.rough)
    uniforms: Doubles = buffer(lambda sizes: sizes.rows * sizes.resampled)  # of one replicate
    # Into `values`, for a block of rows of a tile of replicates.
    indices: Ints = buffer(lambda sizes: TILE_BLOCK * CELL * sizes.rough)
