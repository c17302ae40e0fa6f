"""Draws and tests tiles of replicates in single precision, for `resample_lanes.py`.

Their statistics are called *rough*. See `lanes/rough.py`, and "Counting replicates" in
docs/method.md.
"""

from fastbp._kernels.fitting.formulas import CROWDED
from fastbp._kernels.jobs.draws import draw_single_tile, fill_single_pool
from fastbp._kernels.jobs.replicate_state import NORMAL_ERRORS, Draws
from fastbp._kernels.jobs.shared_lanes import share_design
from fastbp._kernels.jobs.state import Job, Work
from fastbp._kernels.lanes.blocks import iterate_tile
from fastbp._kernels.lanes.rough import (
    find_margins,
    prepare_rough,
    score_roughly,
    settled_lanes,
    start_rough,
)
from fastbp._kernels.lanes.state import AT_ROOT, NEAR_ROOT, Tile
from fastbp._kernels.lanes.steps import at
from fastbp._kernels.lanes.tile_forms import tile_forms
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.catalogue import LEAST_QUICK_BETA
from fastbp._kernels.statistics.forms import find_statistics
from fastbp._kernels.statistics.state import BANK_ROWS

# With more crowding, a short step no longer shows that a root is near.
MOST_ROUGH_CROWDING = 0.03
# With fewer rows, a replicate that repeats one residual often can have a second root.
FEWEST_ROWS_AT_KNOWN_ROOT = 100


@kernel
def crowding(work: Work) -> float:
    """Return β times the rank of X, over the number of rows. A fit has more roots as this grows.

    See "Counting replicates" in docs/method.md.
    """
    return work.tuning.beta * work.design.x.rank / work.design.x.n


@kernel
def can_count_roughly(job: Job, draws: Draws, work: Work) -> int:
    """Return whether the loaded regression's replicates may be tested in single precision.

    They must be only counted, and not kept, and the job must have a kernel for their scores. A
    positive β must be neither so small that the scores lose digits, nor so large for the rows that
    the fit is crowded. A serial test must be short enough for its table of decays.
    See "Counting replicates" in docs/method.md.
    """
    if not (address(draws.observed) and address(job.lanes.rough_scores)):
        return 0
    beta = work.tuning.beta
    suits_beta = beta == 0.0 or (beta >= LEAST_QUICK_BETA and crowding(work) <= MOST_ROUGH_CROWDING)
    return suits_beta and not (job.lanes.serial and work.design.x.n > BANK_ROWS)


@kernel
def prepare_rough_replicates(job: Job, draws: Draws, work: Out[Work]) -> None:
    """Prepare what the rough replicates of the regression that has just been tested share.

    That is its residuals and its Z in single precision, the bounds on the fits' errors and, for a
    serial test, the moving averages of Z. See "Counting replicates" in docs/method.md.
    """
    design = work.design
    lanes = work.lanes
    fill_single_pool(draws, work.fit.sigma, work.pool)
    prepare_rough(design.x, design.tested, lanes)
    if job.lanes.serial:
        job.rough_serial.prepare(design.tested, work.serial.averages, lanes.rough.serial)


@kernel
def add_rough_tile(
    job: Job, draws: Draws, stream: int, first: int, count: int, work: Out[Work]
) -> None:
    """Draw replicates in single precision into the block's next tile, and start to fit them.

    The first `count` lanes hold the replicates from number `first` on. The other lanes hold later
    ones, which are ignored. `stream` is the regression's stream of random numbers.
    See "Counting replicates" in docs/method.md.
    """
    lanes = work.lanes
    tile = lanes.tiles[lanes.used]
    pool = work.pool
    draw_single_tile(draws, stream, first, pool, pool.singles, tile.single_y)
    share_design(work.design, count=LANES, tile=tile)  # with fewer, it would clear lanes of y
    tile.count = count
    lanes.sums.ahead = tile.y  # nothing to prefetch
    # For normal errors, least squares is the better start. Where a replicate may well have several
    # roots, it must start where the solver does.
    beta = work.tuning.beta
    few_roots = tile.rows >= FEWEST_ROWS_AT_KNOWN_ROOT and crowding(work) <= CROWDED
    at_known_root = beta > 0.0 and few_roots and draws.scheme != NORMAL_ERRORS
    start_rough(at_known_root, work.tuning, tile, lanes)  # sets each lane's first σ and b
    iterate_tile(job.lanes, work.tuning, lanes)  # takes the steps, and counts the tile as used


@kernel
def test_rough_tile(job: Job, observed: Doubles, tile: Out[Tile], work: Out[Work]) -> int:
    """Test a tile of replicates in single precision, and return its settled lanes, as bits.

    `work.tile_found` gets a cell of statistics for each variant. A lane is settled if its fit and
    its scores are regular, and each of its statistics is further from that variant's number in
    `observed` than its margin of error. See "Counting replicates" in docs/method.md.
    """
    lanes = work.lanes
    tests = job.tests
    scores = work.scores
    stage = tile.iterate.stage
    score_roughly(job.lanes.rough_scores, tile, tests, work.tuning, scores, lanes)
    regular = lane_bits(at(stage, NEAR_ROOT) | at(stage, AT_ROOT))  # the fit has ended well
    regular &= tile_forms(job.model, job.lanes.nested, work.design, tests, tile, scores, lanes)
    # The margins go to `lanes.rough`. They need the forms for independent rows, which the serial
    # test then rewrites.
    find_margins(tests, work.tuning, tile, scores, lanes.rough)
    if job.lanes.serial:
        job.rough_serial.find_forms(tests, tile, scores, work.serial, lanes)
    find_statistics(tests, work.tuning, scores, work.tile_found)
    return regular & settled_lanes(tests, observed, work.tile_found, lanes.rough)
