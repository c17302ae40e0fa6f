"""The entry point for bootstrapping a test with clusters or absorbed units."""

from fastbp._kernels.codes import OK
from fastbp._kernels.jobs.replicate_state import Draws
from fastbp._kernels.jobs.resample import is_finished, resample, store_or_count
from fastbp._kernels.jobs.state import Job, Work
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.signs import draw_signs, flipped_statistics, prepare_flips


@kernel
def draw_all_signs(
    job: Job, draws: Draws, stream: int, observed: Doubles, tally: Out[Doubles], work: Out[Work]
) -> None:
    """Tally the replicates of the regression that has just been tested, by flipping signs.

    A replicate multiplies each cluster's sum of scores by a random sign, so nothing is fitted and
    none can fail. The arguments are those of `resample.draw_all`.
    See "The bootstrap" in docs/method.md.
    """
    design = work.design
    flips = work.flips
    # `flips` gets an orthonormal basis of the clusters' sums for each variant.
    prepare_flips(job.model, job.tests, design, work.scores, work.clusters, work.system, flips)
    for number in range(draws.first, draws.last):
        if is_finished(job, tally):
            break
        draw_signs(draws.key, stream, number, flips)  # a sign for each cluster, into `flips`
        flipped_statistics(job.tests, design.tested.rank, flips, work.found)
        store_or_count(job, draws, number, OK, work.found, observed, tally)


resample_signs = specialise(resample, "signs", draw_all=draw_all_signs)
