"""The entry points for a scan, which tests each of many *candidate* columns as Z.

In the job, the candidate's place in Z holds zeros, and so does its place in X if it is in the mean
too. So loading the job builds all that the candidates share, and each of them then takes that
place. In the output, responses count as segments, and candidates count as responses.
"""

from fastbp._kernels.algebra.columns import (
    LEAST_SQUARES,
    MOST_SQUARES,
    copy,
    dot,
    fill,
    product,
)
from fastbp._kernels.codes import CONSTANT_Z, OK, PENDING
from fastbp._kernels.design.loading import finish_design
from fastbp._kernels.design.precision import SINGLE_ROUNDING
from fastbp._kernels.design.regressors import add_regressor
from fastbp._kernels.design.state import Design, Model
from fastbp._kernels.fitting.solver import polish
from fastbp._kernels.jobs.output import leave_pending, place_of
from fastbp._kernels.jobs.regressions import (
    OBSERVED,
    find_root,
    find_scores,
    fit_and_test,
    load_data,
    test_scores,
    write_result,
)
from fastbp._kernels.jobs.scratch import open_workspace
from fastbp._kernels.jobs.state import STAGED, CandidateColumns, Job, Work
from fastbp._kernels.machine.language import *


@kernel
def open_response(job: Job, candidates: CandidateColumns, response: int, work: Out[Work]) -> None:
    """Load response number `response` and, unless the candidates are in the mean, fit and score it.

    The outcome goes to `work.scan.status`. Loading should give CONSTANT_Z, since Z holds only zeros
    so far. If it does not, the status is PENDING, and each candidate must be tested as an ordinary
    regression.
    """
    scan = work.scan
    scan.response = response
    work.rows.start = -1  # so that the design is built again, since a candidate may have changed it
    loaded = load_data(job, work, segment=0, response=response)  # a scan has only one segment
    scan.status = OK if loaded == CONSTANT_Z else PENDING
    scan.rank = work.design.x.rank
    if scan.status == OK and not candidates.in_mean:
        scan.status = find_root(job, work)
        if scan.status == OK and job.beta > 0.0:
            # One more step, since some candidates' statistics will be near 0 and need the digits.
            polish(work.design.x, work.tuning, work.fit, work.system)
        if scan.status == OK:
            scan.status = find_scores(job, work, OBSERVED)


@kernel
def open_scan(job: Job, candidates: CandidateColumns) -> Out[Work]:
    """Lay out and return one thread's workspace for a scan, with the first response open."""
    work = open_workspace(job)
    open_response(job, candidates, response=0, work=work)
    return work


@kernel
def put_column(model: Model, j: int, values: Doubles, squares: float, design: Out[Design]) -> None:
    """Put a candidate in the place of the design's column `j`, as if it had just been gathered.

    `values` is the padded candidate, and `squares` is its sum of squares. If the place is in X, the
    prior weights are applied.
    """
    column = as_doubles(design.addresses[j])
    padded = design.x.padded
    if model.weight_column and j < model.first_z:  # the columns before `first_z` are X's
        squares = product(values, design.row_scales, column, padded)  # writes `column`
    else:
        copy(values, column, padded)
    design.squares[j] = squares
    design.scales[j] = 1.0  # it has not been rescaled
    # Assume the coarser rounding. If that casts doubt on the rank, the candidate is left pending.
    design.precisions[j] = SINGLE_ROUNDING


@kernel
def test_candidate(job: Job, in_mean: int, values: Doubles, work: Out[Work]) -> int:
    """Test one candidate against the open response, into `work.found`, and return its status.

    `values` is the padded candidate, which becomes Z. If `in_mean` is true, it also becomes the
    last regressor, and the regression is fitted again. The status is PENDING for a candidate that
    has gaps, extreme units or a doubtful rank.
    """
    model = job.model
    design = work.design
    squares = dot(values, values, design.x.padded)
    if work.scan.status == PENDING or not LEAST_SQUARES < squares < MOST_SQUARES:
        return PENDING
    # Forget the last candidate's doubts. Extending a basis sets these again.
    design.x.rank_uncertain = 0
    design.nuisance.rank_uncertain = 0
    if in_mean:
        work.fit.n_iter = 0
        design.x.rank = work.scan.rank  # drops the last candidate from Q
        put_column(model, model.n_x, values, squares, design)  # X's last column
        add_regressor(model, design, model.n_x)  # extends Q by it
    put_column(model, model.first_z, values, squares, design)  # Z's only column
    status = finish_design(model, job.design_steps, design)  # builds U
    if design.x.rank_uncertain or design.z.rank_uncertain or design.nuisance.rank_uncertain:
        return PENDING
    if status != OK:
        return status
    if in_mean:
        return fit_and_test(job, work)
    return test_scores(job, work) if work.scan.status == OK else work.scan.status


@kernel
def stage_candidates(candidates: CandidateColumns, first: int, count: int, work: Out[Work]) -> None:
    """Copy `count` candidates, from number `first`, to `scan.staged` as padded double columns."""
    x = work.design.x
    staged = work.scan.staged
    start = candidates.values + first * candidates.column_step * candidates.item_bytes
    # The steps are given in this order to transpose, so that each candidate's rows are consecutive.
    candidates.copy(start, candidates.column_step, candidates.row_step, count, x.n, staged, x.pitch)
    for number in range(count):
        fill(staged + number * x.pitch, x.n, x.padded, 0.0)


@kernel
def run_candidates(
    job: Job, candidates: CandidateColumns, first: int, last: int, work: Out[Work]
) -> int:
    """Test the candidates from number `first` up to `last` one at a time, and write their rows.

    They are tested against the open response. Return the number that are left pending.
    """
    x = work.design.x
    response = work.scan.response
    pending = 0
    for first_staged in range(first, last, STAGED):
        count = min(STAGED, last - first_staged)
        stage_candidates(candidates, first_staged, count, work)
        for number in range(count):
            if cancelled(job.memory.cancel):
                return 0
            values = work.scan.staged + number * x.pitch
            if address(job.steps.write_estimates):  # the estimates gather Z again, from the job
                for i in range(x.n):
                    candidates.place[i] = values[i]
            status = test_candidate(job, candidates.in_mean, values, work)
            if status == PENDING:
                leave_pending(job.output, place_of(job.output, response, first_staged + number))
                pending += 1
            else:
                write_result(job, work, response, first_staged + number, status)
    return pending


@kernel
def add_saddlepoints(job: Job, candidates: CandidateColumns, number: int, work: Out[Work]) -> int:
    """Replace the small χ² p-values that a fast route wrote for candidate `number`.

    The saddlepoint needs the candidate's basis and scores, so it is tested again first. If that
    fails, its row is left pending and the result is 1. Otherwise the result is 0.
    """
    place = place_of(job.output, work.scan.response, number)
    stage_candidates(candidates, number, count=1, work=work)
    if test_candidate(job, candidates.in_mean, work.scan.staged, work) != OK:
        leave_pending(job.output, place)
        return 1
    job.steps.write_saddlepoints(address(job), place, work)
    return 0


@kernel
def run_scan(job: Job, candidates: CandidateColumns, work: Out[Work]) -> int:
    """Test a block of candidates one at a time, and return the number that are left pending.

    This is the general entry point for a scan. `work` comes from `open_scan`.
    """
    work.design.x.cancel = job.memory.cancel
    work.design.z.cancel = job.memory.cancel
    return run_candidates(job, candidates, first=0, last=candidates.count, work=work)
