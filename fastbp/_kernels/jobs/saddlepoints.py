"""Hands a regression that the solver has tested to the saddlepoint."""

from fastbp._kernels.design.state import Design, Model
from fastbp._kernels.jobs.output import values_at
from fastbp._kernels.jobs.scratch import as_job
from fastbp._kernels.jobs.state import Work
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.scores import coefficient_scores
from fastbp._kernels.statistics.small_pvalues import replace_small_pvalues, set_design
from fastbp._kernels.statistics.state import OUTSIDE_X


@kernel
def spanned_by_x(model: Model, design: Design) -> int:
    """Return whether Z lies in the span of X.

    A nested Z does unless it has further columns, and lags never do. Any other Z does if the
    squares of U'Q add up to the number of columns of U.
    """
    if model.nested or model.lags:
        return model.nested and design.tested.rank < design.x.rank  # U has no constant
    inside = 0.0
    for j in range(design.x.rank):
        inside += design.overlap_gram[j * model.x_pitch + j]  # the trace of Q'UU'Q
    return inside > design.tested.rank - OUTSIDE_X


@kernel
def write_saddlepoints(job_address: int, place: int, work: Out[Work]) -> None:
    """Replace the small χ² p-values in row `place` of the output by those of the saddlepoint.

    The regression's design and scores must still be in `work`. `job_address` is the address of the
    `Job`, which cannot name its own type among its steps. See "The saddlepoint" in docs/method.md.
    """
    job = as_job(job_address)
    saddle = work.saddle
    design = work.design
    scores = work.scores
    set_design(design.tested, saddle)  # copies the constant and U to `saddle.design`
    saddle.design.cancel = job.memory.cancel
    saddle.scores = scores.tested
    saddle.scores_pitch = design.x.pitch
    saddle.coef_scores = scores.coef_scores
    z_in_x = spanned_by_x(job.model, design)
    if z_in_x:  # `skew_robust` then uses the score v - λψ, so write ψ
        coefficient_scores(design.x, scores.coef_scores, work.tuning, work.fit)
    row = values_at(job.output, place)
    statistics = row + job.output.offsets.statistics
    pvalues = row + job.output.offsets.pvalues
    # One regression's forms are in lane 0.
    replace_small_pvalues(
        job.tests, scores, lane=0, z_in_x=z_in_x, statistics=statistics, pvalues=pvalues,
        saddle=saddle, system=work.system,
    )  # fmt: skip
