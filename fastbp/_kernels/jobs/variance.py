"""Fits the variance model: on the controls as the null hypothesis, or on Z too for `reweight`.

A job that does so has two workspaces. The *base* workspace holds the regression under the user's
own weights, and the main one holds it under the weights of the model. A row's *log spread* is the
logarithm of its standard deviation in the model, up to a constant. A *scoring step* is the
regression of the monotone score on the model's columns, over that score's slope.
See "The variance model" in docs/method.md.
"""

import math

from fastbp._kernels.algebra.basis import extend, start_with_constant
from fastbp._kernels.algebra.columns import copy, fill, find_leverages, rescale
from fastbp._kernels.codes import NOT_CONVERGED, OK
from fastbp._kernels.design.rows import gather
from fastbp._kernels.design.state import NOTHING
from fastbp._kernels.fitting.formulas import set_beta
from fastbp._kernels.fitting.steps import anchor
from fastbp._kernels.jobs.output import erase_fit, place_of, values_at, write_fit, write_rows
from fastbp._kernels.jobs.regressions import find_root, load_data, write_estimates
from fastbp._kernels.jobs.row import FLAGS, STATUS
from fastbp._kernels.jobs.scratch import as_job, as_work, open_workspace
from fastbp._kernels.jobs.state import Job, Work
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.state import NO_VARIANCE_FIT, OVERFITTED, VarianceModel
from fastbp._kernels.statistics.variance_model import (
    ROUNDING_STEP,
    find_scoring_step,
    follow_joint_newton,
    move_spreads,
    take_limited_step,
    variance_ratio,
)

# A row with a leverage this near 1 has a variance of its own, which its one residual cannot tell.
LONE = 1.0 - 1e-9
MOST_ROUNDS = 200
# A whole search for roots costs as much as a hundred rounds. So only the first few make one, and
# a few more that would otherwise be the last.
SEARCHED_ROUNDS = 3
MOST_CONFIRMATIONS = 6
# The first fit is only a start.
STARTING_TOL = 1e-2
# The step that is left after Newton's method, and after a round that converges only linearly, in
# the solver's tolerances.
AFTER_NEWTON = 20.0
AFTER_ROUND = 0.02
# The robust fit can jump between two roots as the weights change, and the rounds then swing for
# ever. A null hypothesis makes do with log spreads that are this near, once steps are so damped.
NEAR_ENOUGH = 0.1
LEAST_SHARE = 0.02
# What the share of a step that is taken is multiplied by, when the steps shrink and when not.
RECOVERY = 1.1
DAMPING = 0.6
# The intervals are too narrow from this mean leverage in the model's columns on, or this highest.
CROWDED_MEAN = 0.04
CROWDED_HIGHEST = 0.3


@kernel
def add_controls(job: Job, base: Work, response: int, model: Out[VarianceModel]) -> None:
    """Extend the variance model's basis, `model.z`, by the controls.

    They are gathered again on the rows of the `base` workspace. `response` says whose controls to
    read, if each response has its own.
    """
    z = model.z
    column = model.column
    squares = stack_block(column)  # a single number, which `rescale` updates
    for j in range(job.model.first_control, job.model.first_control + job.model.n_controls):
        control = job.data.columns[j]
        squares[0] = gather(base.rows, control, response, first=0, last=z.n, target=column)
        rescale(column, z.n, squares)  # by a power of 2, if its squares are extreme
        noise = base.design.precisions[j] * math.sqrt(squares[0])  # its rounding error
        extend(z, column, squares[0], noise)  # drops a collinear control


@kernel
def span_controls(job: Job, base: Work, response: int, model: Out[VarianceModel]) -> None:
    """Make `model.z` an orthonormal basis of the constant and the controls.

    If the controls single out a row, as a dummy for it does, its one residual cannot tell its
    variance. The basis is then built again with a dummy for each such row first, and those dummies
    are removed, so that the model leaves those rows' scale alone. `base` and `response` are as for
    `add_controls`. See "Controls" in docs/method.md.
    """
    x = base.design.x
    z = model.z
    start_with_constant(z, model.z_room, x.n, x.pitch)
    add_controls(job, base, response, model)
    if find_leverages(z, model.leverages) < LONE:  # writes them all, and returns the highest
        return
    most_rank = z.rank  # there is room for as many dummies as controls
    z.rank = 1  # start again from the constant
    for i in range(x.n):
        if model.leverages[i] >= LONE and z.rank < most_rank:
            fill(model.column, 0, z.padded, 0.0)
            model.column[i] = 1.0
            extend(z, model.column, squares=1.0, noise=0.0)
    n_lone = z.rank - 1
    add_controls(job, base, response, model)
    z.rank -= n_lone
    # Move the controls' columns down over the dummies.
    copy(z.columns + (1 + n_lone) * z.pitch, z.columns + z.pitch, (z.rank - 1) * z.pitch)


@kernel
def span_all(job: Job, base: Work, response: int, model: Out[VarianceModel]) -> None:
    """Make `model.z` an orthonormal basis of the constant, the controls and Z.

    Z's basis is taken from the `base` workspace. Each row's leverage in the result is recorded too.
    See "The variance model" in docs/method.md.
    """
    given = base.design.z
    z = model.z
    span_controls(job, base, response, model)
    for k in range(1, given.rank):  # column 0 is the constant
        copy(given.columns + k * given.pitch, model.column, z.padded)
        extend(z, model.column, squares=1.0, noise=given.rounding[k])  # overwrites the copy
    model.leverage = find_leverages(z, model.leverages)  # the highest


@kernel
def refit(job: Job, work: Out[Work], segment: int, response: int, only_winner: int) -> float:
    """Fit the regression again from least squares, under the weights of the current variance model.

    Return the size of the scoring step that the model then asks for, which is 0 at its root. Return
    NaN if the fit fails, or if the weights change the rank of X. With `only_winner`, a search for
    roots tries just the start that won the last search.
    """
    design = work.design
    design.variance_factors = work.variance.factors
    work.rows.built = NOTHING  # so that the design is built again, with those factors
    work.search.only_winner = only_winner
    if load_data(job, work, segment, response) != OK or find_root(job, work) != OK:
        return math.nan
    if design.x.rank != as_work(work.base).design.x.rank:
        return math.nan
    return find_scoring_step(design.x, work.response.y, work.fit, work.tuning, work.variance)


@kernel
def move_model(fitted: Out[Work], by_newton: int, share: float, work: Out[Work]) -> int:
    """Move the log spreads in `work` by a `share` of one step from the fit in `fitted`.

    If `by_newton` is true, the step goes to the root that Newton's method finds for all the
    equations. If it is false, or that fails, the step is a scoring step. Return 0 if the model has
    no finite fit, and else 1.
    """
    x = fitted.design.x
    y = fitted.response.y
    fit = fitted.fit
    model = work.variance
    # Either way, the step is left in `model.log_factors` for `move_spreads`.
    if not (by_newton and follow_joint_newton(x, y, fit, work.tuning, model, work.system)):
        find_scoring_step(x, y, fit, work.tuning, model)
        take_limited_step(x.rank, fit.sigma, model)
    return move_spreads(share, model)


@kernel
def has_settled(size: float, previous_size: float, enough: float) -> int:
    """Return whether the variance model has converged, given the `size` of the step that is left.

    It has if that size is under `enough`, or if it is tiny and no smaller than `previous_size`,
    which shows that only rounding error remains.
    """
    return size < enough or previous_size <= size < ROUNDING_STEP


@kernel
def iterate_variance_model(job: Job, work: Out[Work], segment: int, response: int) -> int:
    """Fit the variance model, starting from constant variance and the root in the base workspace.

    Each round moves the model, and then fits the regression again under its weights. Steps are
    damped when they stop shrinking. The result is left in `work`. Return OK or NOT_CONVERGED.
    See "The variance model" in docs/method.md.
    """
    model = work.variance
    tuning = work.tuning
    fitted = as_work(work.base)  # the workspace that has the latest fit
    previous_size = math.inf
    share = 1.0  # of each step that is taken
    by_newton = 1
    confirmations = 0
    fill(model.log_spreads, 0, model.z.padded, 0.0)
    for number in range(min(MOST_ROUNDS, tuning.max_iter)):
        if not move_model(fitted, by_newton, share, work) or cancelled(job.memory.cancel):
            break
        only_winner = number >= SEARCHED_ROUNDS  # then a search tries only its last winning start
        fitted = work
        size = refit(job, work, segment, response, only_winner)  # of the step that is left
        # Only the first round is sure to have begun with Newton's method.
        enough = tuning.tol * (AFTER_ROUND if number else AFTER_NEWTON)
        if address(job.steps.search) and only_winner and has_settled(size, previous_size, enough):
            # Confirm the root by a search that tries every start.
            size = refit(job, work, segment, response, only_winner=0)
            confirmations = confirmations + 1
        if has_settled(size, previous_size, enough):
            return OK
        if math.isnan(size) or confirmations == MOST_CONFIRMATIONS:
            break
        if share < LEAST_SHARE:  # the rounds swing for ever; only a null model may stop nearby
            return OK if size < NEAR_ENOUGH and not job.reweighted else NOT_CONVERGED
        if size < previous_size:
            share = smaller(RECOVERY * share, 1.0)
        else:  # steps that do not shrink are swinging around the root
            share = DAMPING * share
            by_newton = 0
        previous_size = size
    return NOT_CONVERGED


@kernel
def fit_base(job: Job, work: Out[Work], segment: int, response: int, tol: float) -> int:
    """Load and fit the regression under the user's own weights, in the base workspace.

    The fit's tolerance is `tol`. The counts that a failure reports are copied to `work`. Return a
    status.
    """
    base = as_work(work.base)
    base.tuning.tol = tol
    status = load_data(job, base, segment, response)
    work.rows.n = base.rows.n
    work.design.units.n_alone = base.design.units.n_alone
    work.fit.n_iter = 0
    if status == OK:
        set_beta(work.tuning, base.tuning.beta)
        status = find_root(job, base)
    return status


@kernel
def fit_under_controls(job_address: int, work: Out[Work], segment: int, response: int) -> int:
    """Fit one regression under the null hypothesis that its variance follows the controls.

    The weighted fit is left in `work`, ready to be scored. `job_address` is the address of the
    `Job`. Return a status. See "Controls" in docs/method.md.
    """
    job = as_job(job_address)
    base = as_work(work.base)
    model = work.variance
    status = fit_base(job, work, segment, response, larger(STARTING_TOL, job.tol))
    if status != OK:
        return status
    # The basis is reused while the design stays the same. With a Z that comes from the fit,
    # `span_all` may have added the last response's Z to it.
    if model.version != base.design.version or address(job.steps.fitted_column):
        span_controls(job, base, response, model)
        model.version = base.design.version
    return iterate_variance_model(job, work, segment, response)


@kernel
def hold_fitted_z(job: Job, work: Out[Work], segment: int, response: int) -> int:
    """Fix Z at the fitted values of the fit that was tested, for `reweight` with `z="fitted"`.

    Otherwise Z would change with every round of weights. That fit is computed again, under the
    controls if there are any. Both workspaces are pointed at its fitted values, and U is built in
    the base one. Return a status.
    """
    base = as_work(work.base)
    held = work.variance.fitted
    tested = work if job.model.n_controls else base
    if job.model.n_controls:
        status = fit_under_controls(address(job), work, segment, response)
    else:
        status = fit_base(job, work, segment, response, job.tol)
    if status == OK:
        anchor(tested.design.x, tested.response.y, tested.fit)  # brings the residuals up to date
        tested.design.held_z = as_doubles(0)  # null, so that the fitted values are computed afresh
        first_column = 0  # of Z, which is written to `held`
        job.steps.fitted_column(
            job.model, tested.design, tested.response, tested.fit, tested.scores, first_column, held
        )
        base.design.held_z = held
        work.design.held_z = held
        build_held_z(job, base)
    return status


@kernel
def build_held_z(job: Job, work: Out[Work]) -> None:
    """Build U in the workspace `work`, from the fitted values that `hold_fitted_z` has kept."""
    job.steps.build_fitted_z(
        job.model, job.steps.fitted_column, work.response, work.fit, work.scores, work.design
    )


@kernel
def fit_whole_model(job: Job, work: Out[Work], segment: int, response: int) -> int:
    """Fit one response on one segment with a variance that follows both the controls and Z.

    The weighted fit and the model are left in `work`. Return a status, which is NOT_CONVERGED if Z
    singles out a row. See "The variance model" in docs/method.md.
    """
    base = as_work(work.base)
    model = work.variance
    from_fit = address(job.steps.fitted_column)
    if from_fit:
        status = hold_fitted_z(job, work, segment, response)
    else:
        status = fit_base(job, work, segment, response, larger(STARTING_TOL, job.tol))
    if status != OK:
        return status
    if model.version != base.design.version:  # else the basis is already that of this design
        span_all(job, base, response, model)
        model.version = base.design.version
    if not model.leverage < LONE:
        return NOT_CONVERGED
    status = iterate_variance_model(job, work, segment, response)
    if status == OK:
        anchor(work.design.x, work.response.y, work.fit)  # brings the residuals up to date
        if from_fit:
            build_held_z(job, work)
    return status


@kernel
def run_reweighted(job: Job) -> None:
    """Replace the fit and the estimates of every tested regression by those of its variance model.

    This is the entry point for `reweight=True`, and runs after the one that tests. The statistics
    and p-values stay as they are. A model that has no fit gives NaN and a flag, and one with few
    rows for its columns is flagged as overfitted. See "The variance model" in docs/method.md.
    """
    work = open_workspace(job)
    output = job.output
    for segment in range(job.segments.count):
        for response in range(job.n_responses):
            if cancelled(job.memory.cancel):
                return
            place = place_of(output, segment, response)
            counts = output.counts + place * output.n_counts
            row = values_at(output, place)
            if counts[STATUS] != OK:
                continue
            if fit_whole_model(job, work, segment, response) != OK:
                counts[FLAGS] |= NO_VARIANCE_FIT
                erase_fit(job, row)
                continue
            write_fit(job, work, row)
            write_estimates(job, work, place, response)
            variance = work.variance
            row[output.offsets.variance_ratio] = variance_ratio(variance)
            # The mean leverage, without the constant's, is (rank - 1) / n.
            crowded = variance.z.rank - 1 > CROWDED_MEAN * variance.z.n
            if crowded or variance.leverage > CROWDED_HIGHEST:
                counts[FLAGS] |= OVERFITTED
            write_rows(job, work)
