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
    """Gather one response on one segment, and build its bases of X and Z. Return a status.

    If each segment has its own β, as in `het_path`, that β is set first.
    """
    segments = job.segments
    if address(segments.betas):
        set_beta(work.tuning, segments.betas[segment])
        # Absorbed units bring a control only at β > 0, so their design depends on β.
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
    """Fit b and σ for the loaded regression, and return a status.

    With `start="search"`, this goes on to look for a root of lower divergence.
    See "The fit" in docs/method.md.
    """
    x = work.design.x
    amplification = work.design.amplification  # of rounding errors by Q, to recognise a perfect fit
    tuning = work.tuning
    status = fit_response(x, amplification, work.response, tuning, work.fit, work.system)
    if status == OK and address(job.steps.search) and tuning.beta > 0.0:
        job.steps.search(
            x, amplification, work.response.y, tuning, work.fit, work.system, work.search
        )
    return status


@kernel
def load_and_fit(job: Job, work: Out[Work], segment: int, response: int) -> int:
    """Load one response on one segment and fit it. Return a status.

    If there are controls, the fit is weighted by a model in which the variance follows them.
    See "Controls" in docs/method.md.
    """
    if address(job.steps.fit_under_controls):
        return job.steps.fit_under_controls(address(job), work, segment, response)
    status = load_data(job, work, segment, response)
    return find_root(job, work) if status == OK else status


@kernel
def find_scores(job: Job, work: Out[Work], sample: int) -> int:
    """Compute the scores at the root, less any controls, and build Z if it comes from the fit.

    `sample` is OBSERVED for the user's y, or REPLICATE for a resampled one, which keeps the
    observed fitted values as Z. Return PERFECT_FIT if the variance score does not vary, CONSTANT_Z
    if Z does not, and else OK. See "The statistics" in docs/method.md.
    """
    model = job.model
    steps = job.steps
    design = work.design
    scores = work.scores
    score_rows(design.x, job.tests, work.tuning, work.fit, scores)
    # `scores.forms` now has each score's moments, with v first, in lane 0. NaN fails this test too.
    if not in_lane(scores.forms[0].variance, 0) > NO_VARIATION:
        return PERFECT_FIT
    # Lags are those of the scores, so a replicate needs its own.
    if address(steps.fitted_column) and (sample == OBSERVED or model.lags):
        steps.build_fitted_z(model, steps.fitted_column, work.response, work.fit, scores, design)
        if design.tested.rank == 0:
            return CONSTANT_Z
    if address(steps.partial_out):  # the controls come out of the scores, and may leave nothing
        steps.partial_out(model, job.tests, work.tuning, work.fit, design, scores)
    return OK if in_lane(scores.forms[0].variance, 0) > NO_VARIATION else PERFECT_FIT


@kernel
def test_scores(job: Job, work: Out[Work]) -> int:
    """Compute each variant's statistic from the scores, into `work.found`, and return a status.

    The variance of S is that for clusters or for independent rows. Under `serial`, the serial
    statistics then take the place of the latter. See "The statistics" in docs/method.md.
    """
    model = job.model
    steps = job.steps
    tests = job.tests
    design = work.design
    scores = work.scores
    # Each of these fills in the scores' *forms*: their variances, and their squares along Z.
    if address(steps.clustered_forms):
        status = steps.clustered_forms(model, tests, design, scores, work.clusters, work.system)
    else:
        status = independent_forms(model, steps.skew_form, tests, design, scores, work.system)
    if status == OK and address(steps.serial_forms):
        steps.serial_forms(model, tests, design, scores, work.serial)
    find_statistics(tests, work.tuning, scores, scores.statistics)
    for k in range(tests.count):
        work.found[k] = scores.statistics[k * CELL]  # one regression uses lane 0 of each cell
    return status


@kernel
def test_root(job: Job, work: Out[Work], sample: int) -> int:
    """Compute the scores and then the statistics at the current root, and return a status.

    `sample` is OBSERVED or REPLICATE, as for `find_scores`.
    """
    status = find_scores(job, work, sample)
    return test_scores(job, work) if status == OK else status


@kernel
def test_observed(job: Job, work: Out[Work]) -> int:
    """Compute the statistics of the user's own y at the current root, and return a status.

    A statistic near 0 has few correct digits, because the fit's error is then a large share of it.
    In that case the root is refined by one more step, and the statistics are computed again.
    """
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
    """Fit the loaded regression, put its statistics in `work.found`, and return a status."""
    status = find_root(job, work)
    return test_observed(job, work) if status == OK else status


@kernel
def write_estimates(job: Job, work: Out[Work], place: int, response: int) -> None:
    """Add the loaded `response`'s robust standard errors and effects to output row `place`."""
    job.steps.write_estimates(address(job), response, work, values_at(job.output, place))


@kernel
def write_result(job: Job, work: Out[Work], segment: int, response: int, status: int) -> None:
    """Write the output row of the regression that has just been tested, and ended with `status`.

    A failure gets its status and NaN. A success gets its counts, flags, statistics and χ² p-values,
    and then whichever of the fit, the estimates and the saddlepoint the call has asked for.
    """
    output = job.output
    design = work.design
    fit = work.fit
    found = work.found
    place = place_of(output, segment, response)
    n = work.rows.n
    df = design.tested.rank
    row = values_at(output, place)
    if output.n_counts > N_ALONE:  # the row has this count only with absorbed units
        output.counts[place * output.n_counts + N_ALONE] = design.units.n_alone
    if status != OK:
        # A failed regression has no degrees of freedom, flags or outliers.
        write_counts(output, place, status, df=0, n=n, flags=0, n_iter=fit.n_iter, n_outliers=0)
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
        repeated = k > 0 and found[k] == found[k - 1]  # which saves computing a tail
        pvalues[k] = pvalues[k - 1] if repeated else chi2_tail(found[k], df)
    if not output.brief:
        write_fit(job, work, row)
    if address(job.steps.write_estimates):
        write_estimates(job, work, place, response)
    if needs_saddlepoint(job, place):
        job.steps.write_saddlepoints(address(job), place, work)


@kernel
def run_one(job: Job, work: Out[Work], segment: int, response: int) -> int:
    """Load, fit and test one response on one segment, write its row, and return its status."""
    status = load_and_fit(job, work, segment, response)
    if status == OK:
        status = test_observed(job, work)
    write_result(job, work, segment, response, status)
    return status


@kernel
def run_pending(job: Job, work: Out[Work], segment: int) -> None:
    """Test, one at a time, each response on a segment whose row the lanes have left PENDING."""
    for response in range(job.n_responses):
        if cancelled(job.memory.cancel):
            return
        if status_at(job.output, place_of(job.output, segment, response)) == PENDING:
            run_one(job, work, segment, response)


@kernel
def run_job(job: Job) -> None:
    """Test every response on every segment, one at a time. This is the general entry point."""
    work = open_workspace(job)
    for segment in range(job.segments.count):
        for response in range(job.n_responses):
            if cancelled(job.memory.cancel):
                return
            if run_one(job, work, segment, response) == OK:  # which writes the result
                write_rows(job, work)  # each observation's residual and weight, if asked for
