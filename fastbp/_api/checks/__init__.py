"""The checks that need a call's data. Each one says for itself when it applies.

The checks that need only a result's fields are in `_results/notes.py`.
"""

import functools

from fastbp._api.checks import (
    autocorrelation,
    clusters,
    dropped,
    dummies,
    levels,
    mean,
    periods,
    persistence,
    pooled,
    readers,
    repeated,
    screening_cap,
    tail,
    thin_estimates,
    time_order,
    volatility,
    weak_fit,
)
from fastbp._api.checks.finished_call import MANY_ROWS, FinishedCall, Traits
from fastbp._api.checks.kept_data import KeptData
from fastbp._api.common_fields import NO_FINDINGS, Findings
from fastbp._common import warn
from fastbp._inputs.data import Data
from fastbp._kernels.jobs.state import RESIDUALS
from fastbp._notes import Note, attached
from fastbp._notes.catalogue import CATALOGUE
from fastbp._notes.checking import Check, applicable, run_checks
from fastbp._options import Options, Settings
from fastbp._problems.calendar import Clock
from fastbp._problems.windows import Windows
from fastbp._results.notes import Review
from fastbp._run.call import Output, Single
from fastbp._run.resampled import Resampled
from fastbp._status import ValidityWarning

# These run during the call, so their notes can be warnings. The notes come in this order.
CALL_CHECKS: tuple[Check[Traits, FinishedCall], ...] = (
    clusters.too_few_clusters,
    clusters.few_clusters,
    time_order.unordered_rows,
    persistence.persistent_clusters,
    persistence.persistent_z,
    autocorrelation.autocorrelated_errors,
    pooled.pooled_panel,
    repeated.repeated_z,
    clusters.thin_stderr_in_bulk,
    levels.small_groups,
    levels.tiny_groups,
    levels.single_row_levels,
    periods.periods_in_z,
    dummies.short_units,
    weak_fit.weak_fit,
    thin_estimates.overfit,
    readers.fitted_model,
    readers.missing_code,
    dropped.dropped_z,
    dropped.lone_rows,
    screening_cap.undecided,
)
# These run when a result's notes are first read, so they cost the call nothing.
KEPT_DATA_CHECKS: tuple[Check[Review, KeptData], ...] = (
    volatility.volatility_clustering,
    thin_estimates.thin_coefficient,
    clusters.thin_stderr,
    mean.omitted_mean,
    tail.light_tail,
)


@functools.lru_cache(maxsize=256)
def _checks_for(traits: Traits) -> tuple[Check[Traits, FinishedCall], ...]:
    return applicable(CALL_CHECKS, traits)


def notes_of_call(
    data: Data,
    options: Options,
    settings: Settings,
    tests: Output | Single,
    resampled: Resampled | None = None,
    windows: Windows | None = None,
    clock: Clock | None = None,
) -> Findings:
    """Run the checks that apply to a call, and join the notes that warn in one warning."""
    problem = data.problem
    rows = data.rows
    labelled = rows.index is not None or (data.table is not None and data.table.times is not None)
    # By position, since keywords would add a hundredth to the time of a small test.
    traits = Traits(
        settings,
        options.serial,
        options.method is not None,  # resampled
        isinstance(tests, Single),  # alone
        windows is not None,  # rolling
        problem.betas is not None,  # path
        problem.candidates is not None,  # scan
        data.fit is not None,  # fitted_model
        labelled,
        bool(problem.units),  # absorbed
        bool(problem.clusters),  # clustered
        len(data.x_names),  # n_x
        len(data.z_names),  # n_z
        rows.n >= MANY_ROWS,  # many_rows
    )
    checks = _checks_for(traits)
    if not checks:
        return NO_FINDINGS
    residuals = None
    if isinstance(tests, Single):
        residuals = tests.rowwise[RESIDUALS]
        tests = Output(tests.values, tests.counts[None, None], tests.layout)
    call = FinishedCall(traits, data, options, tests, resampled, residuals, windows, clock)
    notes = run_checks(checks, call)
    if warnings := [note for note in notes if CATALOGUE[note.code].warning]:
        warn(" ".join(warnings), ValidityWarning)
    return Findings(tuple(notes), traits.may_need_serial and bool(call.series_in_time_order))


def notes_of_kept_data(kept: KeptData) -> list[Note]:
    earlier = [attached(remark, None) for remark in kept.review.description.remarks]
    return run_checks(applicable(KEPT_DATA_CHECKS, kept.review), kept, earlier)
