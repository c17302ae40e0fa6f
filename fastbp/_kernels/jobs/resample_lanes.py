"""The entry point for resampling short regressions, with the replicates in the lanes.

A *rough* replicate is tested in single precision, and an *exact* one in double. A *tally* is a
regression's counts of its replicates, which `replicate_state.py` lays out.
"""

from fastbp._kernels.codes import OK
from fastbp._kernels.fitting.state import LEAST_SINGLE_BETA
from fastbp._kernels.jobs.draws import draw_tile
from fastbp._kernels.jobs.regressions import REPLICATE, test_root
from fastbp._kernels.jobs.replicate_state import LARGER, VALID, Draws
from fastbp._kernels.jobs.resample import (
    draw_all,
    is_finished,
    load_replicate,
    resample,
    solve_replicate,
    store_or_count,
)
from fastbp._kernels.jobs.rough_replicates import (
    add_rough_tile,
    can_count_roughly,
    prepare_rough_replicates,
    test_rough_tile,
)
from fastbp._kernels.jobs.shared_lanes import share_design
from fastbp._kernels.jobs.state import Job, Work
from fastbp._kernels.jobs.tiles import adopt_root, suits_lanes, test_tile
from fastbp._kernels.lanes.blocks import (
    add_tile,
    await_stragglers,
    choose_last_step,
    open_lanes,
    start_block,
)
from fastbp._kernels.lanes.finish import finish_tile
from fastbp._kernels.lanes.state import Tile
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.state import N_VARIANTS


@kernel
def block_length(job: Job, draws: Draws, tally: Doubles) -> int:
    """Return how many replicates to fit in the next block of tiles.

    Without early stopping, that is as many as a block holds. With it, the rate at which replicates
    have reached the observed statistic so far, in `tally`, predicts how many more are needed. That
    number is rounded up to whole tiles. See "Screens" in docs/method.md.
    """
    most = job.lanes.n_tiles * LANES
    if not draws.stop_after or address(draws.null):
        return most
    n_larger = tally[LARGER + job.output.variant]
    # The hits still needed, times the replicates per hit. Adding 1 allows for having none so far.
    likely = (draws.stop_after - n_larger) * (tally[VALID] + 1.0) / (n_larger + 1.0)
    return min(round_up(int(smaller(likely, most)) + 1, LANES), most)


@kernel
def add_exact_tile(
    job: Job, draws: Draws, stream: int, first: int, count: int, work: Out[Work]
) -> None:
    """Draw `count` replicates from number `first` into the next tile, and start to fit them.

    They are drawn in double precision, and `test_exact_tile` later takes them to their exact roots.
    `stream` is the regression's stream of random numbers. See "The bootstrap" in docs/method.md.
    """
    lanes = work.lanes
    tile = lanes.tiles[lanes.used]
    pool = work.pool
    draw_tile(draws, stream, first, pool, pool.values, tile.y)
    share_design(work.design, count, tile)  # points the tile at the bases of X and Z
    lanes.sums.ahead = tile.y  # nothing to prefetch
    add_tile(job.lanes, work.tuning, lanes)


@kernel
def test_exact_tile(job: Job, tile: Out[Tile], work: Out[Work]) -> int:
    """Take a tile of replicates to their roots, and return the lanes that succeed, as bits.

    If the lanes can compute this job's statistics, those go to `work.tile_found`, and a lane must
    also be regular to succeed. The other lanes need the solver.
    See "The bootstrap" in docs/method.md.
    """
    done = finish_tile(job.lanes, work.tuning, tile, work.lanes)
    return test_tile(job, tile, done, work) if job.lanes.tested else done


@kernel
def test_replicate(
    job: Job, draws: Draws, stream: int, number: int, tile: Tile, lane: int, work: Out[Work]
) -> int:
    """Put the statistics of replicate `number` in `work.found`, and return its status.

    The replicate is one `lane` of `tile`, and has its root. If the lanes have tested it, its
    statistics are just copied. Otherwise its errors are drawn again, and the general path tests
    them at the lane's root. See "The bootstrap" in docs/method.md.
    """
    if job.lanes.tested:
        for k in range(N_VARIANTS):
            work.found[k] = work.tile_found[k * CELL + lane]
        return OK
    load_replicate(draws, stream, number, work)
    adopt_root(tile, lane, work)  # copies the lane's root to `work.fit`
    return test_root(job, work, REPLICATE)


@kernel
def draw_all_in_lanes(
    job: Job, draws: Draws, stream: int, observed: Doubles, tally: Out[Doubles], work: Out[Work]
) -> None:
    """Tally one regression's replicates, fitting them in the lanes a block of tiles at a time.

    The arguments are those of `resample.draw_all`, which takes over if the regression does not suit
    the lanes. Replicates that are only counted are tested in single precision where possible. Any
    that the lanes do not settle is fitted again by the solver. All are counted in the order of
    their numbers, so that early stopping does not depend on the tiles.
    See "Counting replicates" in docs/method.md.
    """
    options = job.lanes
    lanes = work.lanes
    # Single precision cannot serve a tiny β. If the job has only one β, its route has seen to that.
    tiny_beta = work.tuning.beta <= LEAST_SINGLE_BETA and address(job.segments.betas) != 0
    if work.rows.n > options.longest or tiny_beta or not suits_lanes(work.design):
        draw_all(job, draws, stream, observed, tally, work)
        return
    if lanes.last_single_step == 0.0:  # this is the first regression to use the lanes
        open_lanes(job.model, options, job.tol, lanes)
    design = work.design
    rough = can_count_roughly(job, draws, work)
    if rough:
        prepare_rough_replicates(job, draws, work)
    else:
        choose_last_step(job.tol, lanes)  # an earlier regression's rough tiles may have changed it
    number = draws.first
    while number < draws.last and not is_finished(job, tally):
        last = min(number + block_length(job, draws, tally), draws.last)
        start_block(design.x.rank, design.tested.rank, design.x.n, least_rows=0, lanes=lanes)
        for first in range(number, last, LANES):
            count = min(LANES, last - first)
            if rough:
                add_rough_tile(job, draws, stream, first, count, work)
            else:
                add_exact_tile(job, draws, stream, first, count, work)
        await_stragglers(options, work.tuning, lanes)  # ends every lane's steps in single precision
        for used in range(lanes.used):
            if is_finished(job, tally):
                return
            tile = lanes.tiles[used]
            if rough:
                done = test_rough_tile(job, observed, tile, work)
            else:
                done = test_exact_tile(job, tile, work)
            for lane in range(tile.count):
                if has_bit(done, lane):
                    status = test_replicate(job, draws, stream, number, tile, lane, work)
                else:
                    status = solve_replicate(job, draws, stream, number, work)
                store_or_count(job, draws, number, status, work.found, observed, tally)
                number += 1


resample_in_lanes = specialise(resample, "in_lanes", draw_all=draw_all_in_lanes)
