"""Replaces the small chi-squared p-values of a regression by those of the saddlepoint."""

import math

from fastbp._kernels.algebra.columns import copy, fill, multiply, project, remove
from fastbp._kernels.codes import NOT_CONVERGED
from fastbp._kernels.design.state import Design, Model
from fastbp._kernels.jobs.output import write_counts
from fastbp._kernels.jobs.scratch import as_job
from fastbp._kernels.jobs.state import TAIL_START, Job, Work
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import smaller
from fastbp._kernels.machine.shuffles import in_lane
from fastbp._kernels.machine.structs import Out
from fastbp._kernels.statistics.catalogue import NORMAL, SKEW_ADJUSTED
from fastbp._kernels.statistics.points import standardise_points, summarise
from fastbp._kernels.statistics.saddlepoint import saddlepoint_tail, use_points, use_rows
from fastbp._kernels.statistics.scores import coefficient_scores
from fastbp._kernels.statistics.state import Points

# The approximation draws scores with replacement, and so lets an outlier fall on several rows. One
# column of Z with this few values is drawn in their place, which for a dummy is the exact law.
FEW_VALUES = 4
# The extremes that are kept exactly, and the bins of the rest. With one column of Z, whose rows are
# summarised too, the scores can afford more.
LOWEST, HIGHEST, BINS, FINE_HIGHEST, FINE_BINS, Z_EXTREMES = 2, 8, 3, 14, 7, 5


@kernel
def spanned_by_x(model: Model, design: Design) -> int:
    """Whether Z lies in the span of X."""
    if model.nested or model.lags:
        return model.nested and design.tested.rank < design.x.rank
    inside = 0.0
    for j in range(design.x.rank):
        inside += design.overlap_gram[j * model.x_pitch + j]
    return inside > design.tested.rank - 1e-6


@kernel
def summarise_score(job: Job, variant: int, work: Out[Work]) -> Out[Points]:
    design, scores, saddle, number = (
        work.design,
        work.scores,
        work.saddle,
        job.tests.score_numbers[variant],
    )
    points, tested = saddle.scores[number], design.tested
    unskewed = job.tests.variances[variant] == SKEW_ADJUSTED and spanned_by_x(job.model, design)
    if unskewed:
        points = saddle.unskewed
    elif points.version == scores.version:  # a scan with one fit keeps its scores
        return points
    copy(scores.tested + number * design.x.pitch, saddle.means, tested.padded)
    if unskewed:
        coefficient_scores(design.x, scores.coef_scores, work.tuning, work.fit)
        remove(
            saddle.means, in_lane(scores.forms[number].slope, 0), scores.coef_scores, tested.padded
        )
    if tested.rank == 1:
        summarise(saddle.means, tested.n, LOWEST, FINE_HIGHEST, FINE_BINS, points)
    else:
        summarise(saddle.means, tested.n, LOWEST, HIGHEST, BINS, points)
    standardise_points(tested.n, points)
    points.version = scores.version
    return points


@kernel
def write_saddlepoints(job_address: int, place: int, work: Out[Work]) -> None:
    """For the statistics in a row of the output, from the scores and the design in `work`."""
    job, saddle, design = as_job(job_address), work.saddle, work.design
    output, tests, tested, observed = job.output, job.tests, design.tested, saddle.observed
    statistics = output.values + place * output.n_values
    pvalues = statistics + tests.count
    draws_z = False
    if tested.rank == 1:
        copy(tested.columns, saddle.means, tested.padded)
        summarise(saddle.means, tested.n, Z_EXTREMES, Z_EXTREMES, BINS, saddle.binned)
        standardise_points(tested.n, saddle.binned)
        # A singleton cannot be given an outlier twice in any case.
        singleton = saddle.binned.count == 2 and saddle.binned.rows[0] == 1.0
        draws_z = saddle.binned.count <= FEW_VALUES and not singleton
    else:
        use_rows(tested, saddle)
    saddle.design.cancel = job.memory.cancel
    for k in range(tests.count):
        if tests.variances[k] == NORMAL or not pvalues[k] <= TAIL_START:
            continue
        points = summarise_score(job, k, work)
        if draws_z:
            use_points(points, tested.n, saddle)
            points = saddle.binned
        elif tested.rank == 1:
            use_points(saddle.binned, tested.n, saddle)
        project(tested, observed + 1, work.scores.tested + tests.score_numbers[k] * design.x.pitch)
        # The scores give the direction, and the statistic the length.
        observed[0], squares = 0.0, 0.0
        for j in range(1, 1 + tested.rank):
            observed[j] += 1e-100  # so that there is a direction even if all are 0
            squares += observed[j] * observed[j]
        multiply(observed, math.sqrt(statistics[k] / squares), observed, 1 + tested.rank)
        pvalue = saddlepoint_tail(statistics[k], points, tested.n, saddle, work.system)
        # The limit keeps a p-value from rising where the saddlepoint takes over.
        pvalues[k] = smaller(TAIL_START, pvalue)
    if math.isnan(pvalues[0 if output.brief else output.variant]):
        write_counts(output, place, NOT_CONVERGED, 0, work.rows.n, 0, work.fit.n_iter, 0)
        fill(statistics, 0, output.n_values, math.nan)
