"""The estimates of a regression that has just been tested."""

from fastbp._kernels.jobs.scratch import as_job
from fastbp._kernels.jobs.state import Job, Work
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.effects import map_fitted_z, map_given_z
from fastbp._kernels.statistics.estimates import (
    measure_inflation,
    robust_stderrs,
    take_first_step,
    take_model_effects,
    weigh_rows,
    write_effects,
)


@kernel
def describe_design(job: Job, response: int, work: Out[Work]) -> None:
    """Compute what the estimates need of the loaded design, unless they have it already.

    That is HC3's factor for each row, which coefficients can have a standard error, and the map
    from the basis U back to the columns of Z. `response` is the number of the loaded response.
    """
    model = job.model
    design = work.design
    estimates = work.estimates
    if estimates.version == design.version:
        return
    estimates.version = design.version
    measure_inflation(model, design, estimates)  # the factors, and the knowable coefficients
    fitted_column = job.steps.fitted_column
    if address(fitted_column):  # Z comes from the fit
        map_fitted_z(model, fitted_column, design, work.response, work.fit, work.scores, estimates)
    else:
        z_column = job.design_steps.z_column
        map_given_z(model, z_column, job.data, work.rows, response, design, estimates)


@kernel
def write_estimates(job_address: int, response: int, work: Out[Work], row: Out[Doubles]) -> None:
    """Write the robust standard errors and the effects of the loaded `response` to its `row`.

    The effects come from the variance model under `reweight`, from the held fit for `monotone`,
    and from a single step otherwise. See "Estimates" in docs/method.md.
    """
    job = as_job(job_address)
    model = job.model
    offsets = job.output.offsets
    design = work.design
    fit = work.fit
    estimates = work.estimates
    describe_design(job, response, work)
    # This writes the sandwich's columns and the score v to `estimates`. It returns how fast the
    # mean of v rises with the log variance.
    slope = weigh_rows(design.x, work.tuning, fit, estimates)
    sigma = fit.sigma / work.response.unit  # in the user's units
    coef_stderrs = row + offsets.robust_stderr
    robust_stderrs(model, design, sigma, estimates, work.clusters, work.system, coef_stderrs)
    # Each branch leaves the effects on the basis U in `estimates`, for `write_effects`.
    if job.reweighted:
        take_model_effects(design.tested, work.variance, estimates)
    elif address(job.steps.take_held_effects):
        job.steps.take_held_effects(model, design, work.tuning, fit, estimates, work.system)
    else:
        partialled = model.lags or design.nuisance.rank > 1  # the test took something out of v
        score = work.scores.partialled if partialled else estimates.score
        take_first_step(model, design, score, slope, estimates)
    effects = row + offsets.effect
    stderrs = row + offsets.effect_stderr
    write_effects(model, design, estimates, work.clusters, effects, stderrs)
    for number in range(model.z_width):
        row[offsets.z_spreads + number] = estimates.z_spreads[number]
