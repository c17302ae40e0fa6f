"""The general path: load, fit and test one regression at a time. Start reading here."""

import math

from fastbp._kernels.algebra.columns import fill
from fastbp._kernels.codes import CONSTANT_Z, OK, PENDING, PERFECT_FIT
from fastbp._kernels.design.loading import load_regression
from fastbp._kernels.fitting.formulas import set_beta
from fastbp._kernels.fitting.solver import fit_response, polish
from fastbp._kernels.jobs.output import (
    needs_saddlepoint,
    place_of,
    status_at,
    values_at,
    write_counts,
    write_fit,
    write_rows,
)
from fastbp._kernels.jobs.row import N_ALONE
from fastbp._kernels.jobs.scratch import open_workspace
from fastbp._kernels.jobs.state import Job, Work
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.chi2 import chi2_tail
from fastbp._kernels.statistics.flags import design_flags
from fastbp._kernels.statistics.forms import find_statistics
from fastbp._kernels.statistics.formulas import NEAR_ZERO, NO_VARIATION, fit_flags
from fastbp._kernels.statistics.independent import independent_forms
from fastbp._kernels.statistics.scores import score_rows

# A replicate keeps the observed fit's fitted values as Z.
REPLICATE, OBSERVED = range(2)


@kernel
def load_data(job: Job, work: Out[Work], segment: int, response: int) -> int:
    """Gather one regression's rows, and build its bases of X and Z. Returns a status."""
    segments = job.segments
    if address(segments.betas):
        set_beta(work.tuning, segments.betas[segment])
        if job.model.key_column:
            work.design.unit_control = work.tuning.beta > 0.0 and not job.reweighted
            work.rows.start = -1  # so that the design is built again
    work.fit.n_iter = 0
    return load_regression(
        job.model, job.design_steps, job.data, segments.starts[segment], segments.stops[segment],
        response, work.rows, work.design, work.response, work.system,
    )  # fmt: skip


@kernel
def find_root(job: Job, work: Out[Work]) -> int:
    """Fit b and σ for the loaded regression, and search for a better root if that was asked for."""
    x = work.design.x
    amplification = work.design.amplification
    tuning = work.tuning
    status = fit_response(x, amplification, work.response, tuning, work.fit, work.system)
    if status == OK and address(job.steps.search) and tuning.beta > 0.0:
        job.steps.search(
            x, amplification, work.response.y, tuning, work.fit, work.system, work.search
        )
    return status


@kernel
def load_and_fit(job: Job, work: Out[Work], segment: int, response: int) -> int:
    """Load a regression and fit it, under the controls' variance model if it has one."""
    if address(job.steps.fit_under_controls):
        return job.steps.fit_under_controls(address(job), work, segment, response)
    status = load_data(job, work, segment, response)
    return find_root(job, work) if status == OK else status


@kernel
def find_scores(job: Job, work: Out[Work], sample: int) -> int:
    """Compute the scores at the root, and Z if it comes from the fit.

    `sample` says whether y is OBSERVED or a REPLICATE.
    """
    model = job.model
    steps = job.steps
    design = work.design
    scores = work.scores
    score_rows(design.x, job.tests, work.tuning, work.fit, scores)
    if not in_lane(scores.forms[0].variance, 0) > NO_VARIATION:
        return PERFECT_FIT
    if address(steps.fitted_column) and (sample == OBSERVED or model.lags):
        steps.build_fitted_z(model, steps.fitted_column, work.response, work.fit, scores, design)
        if design.tested.rank == 0:
            return CONSTANT_Z
    if address(steps.partial_out):
        steps.partial_out(model, job.tests, work.tuning, work.fit, design, scores)
    return OK if in_lane(scores.forms[0].variance, 0) > NO_VARIATION else PERFECT_FIT


@kernel
def test_scores(job: Job, work: Out[Work]) -> int:
    """Put each variant's statistic in `work.found`."""
    model = job.model
    steps = job.steps
    tests = job.tests
    design = work.design
    scores = work.scores
    if address(steps.clustered_forms):
        status = steps.clustered_forms(model, tests, design, scores, work.clusters, work.system)
    else:
        status = independent_forms(model, steps.skew_form, tests, design, scores, work.system)
    if status == OK and address(steps.serial_forms):
        steps.serial_forms(model, tests, design, scores, work.serial)
    find_statistics(tests, work.tuning, scores, scores.statistics)
    for k in range(tests.count):
        work.found[k] = scores.statistics[k * CELL]
    return status


@kernel
def test_root(job: Job, work: Out[Work], sample: int) -> int:
    """Compute the scores and the statistics at the root. Returns a status."""
    status = find_scores(job, work, sample)
    return test_scores(job, work) if status == OK else status


@kernel
def test_observed(job: Job, work: Out[Work]) -> int:
    """Test the root, and again at a more exact one if a statistic is too near 0 to be accurate."""
    status = test_root(job, work, OBSERVED)
    if status != OK or work.tuning.beta == 0.0:
        return status
    for k in range(job.tests.count):
        if work.found[k] < NEAR_ZERO:
            polish(work.design.x, work.tuning, work.fit, work.system)
            return test_root(job, work, OBSERVED)
    return OK


@kernel
def fit_and_test(job: Job, work: Out[Work]) -> int:
    """Fit the loaded regression, and put its statistics in `work.found`."""
    status = find_root(job, work)
    return test_observed(job, work) if status == OK else status


@kernel
def write_estimates(job: Job, work: Out[Work], place: int, response: int) -> None:
    """Add the robust standard errors and the effects to row `place` of the output."""
    job.steps.write_estimates(address(job), response, work, values_at(job.output, place))


@kernel
def write_result(job: Job, work: Out[Work], segment: int, response: int, status: int) -> None:
    """Write a regression's row: its statistics, p-values and fit, or its status and NaN."""
    output = job.output
    design = work.design
    fit = work.fit
    found = work.found
    place = place_of(output, segment, response)
    n = work.rows.n
    df = design.tested.rank
    row = values_at(output, place)
    if output.n_counts > N_ALONE:
        output.counts[place * output.n_counts + N_ALONE] = design.units.n_alone
    if status != OK:
        write_counts(output, place, status, 0, n, 0, fit.n_iter, 0)
        fill(row, 0, output.n_values, math.nan)
        return
    n_outliers = int(in_lane(work.scores.n_outliers, 0))
    flags = int(fit_flags(n_outliers, n, fit.sigma / fit.least_squares_sigma))
    flags |= design_flags(job.model, work.tuning.beta, design)
    write_counts(output, place, OK, df, n, flags, fit.n_iter, n_outliers)
    statistics = row + output.offsets.statistics
    pvalues = row + output.offsets.pvalues
    for k in range(job.tests.count):
        statistics[k] = found[k]
        repeated = k > 0 and found[k] == found[k - 1]
        pvalues[k] = pvalues[k - 1] if repeated else chi2_tail(found[k], df)
    if not output.brief:
        write_fit(job, work, row)
    if address(job.steps.write_estimates):
        write_estimates(job, work, place, response)
    if needs_saddlepoint(job, place):
        job.steps.write_saddlepoints(address(job), place, work)


@kernel
def run_one(job: Job, work: Out[Work], segment: int, response: int) -> int:
    """Take one regression from the user's arrays to its row of the output."""
    status = load_and_fit(job, work, segment, response)
    if status == OK:
        status = test_observed(job, work)
    write_result(job, work, segment, response, status)
    return status


@kernel
def run_pending(job: Job, work: Out[Work], segment: int) -> None:
    """Test the regressions of a segment that the lanes have left to the solver."""
    for response in range(job.n_responses):
        if cancelled(job.memory.cancel):
            return
        if status_at(job.output, place_of(job.output, segment, response)) == PENDING:
            run_one(job, work, segment, response)


@kernel
def run_job(job: Job) -> None:
    """The entry point: test every response on every segment, one at a time."""
    work = open_workspace(job)
    for segment in range(job.segments.count):
        for response in range(job.n_responses):
            if cancelled(job.memory.cancel):
                return
            if run_one(job, work, segment, response) == OK:
                write_rows(job, work)
