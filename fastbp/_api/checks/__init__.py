"""Looks at a few of a call's regressions for what makes their p-values invalid."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fastbp._api.arrays import evenly, segment_rows
from fastbp._api.checks import (
    clusters,
    dropped,
    dummies,
    levels,
    periods,
    persistence,
    pooled,
    repeated,
    weak_fit,
)
from fastbp._api.checks.counted import counted, is_alone
from fastbp._api.refit import extract
from fastbp._common import warn
from fastbp._inputs.data import Data
from fastbp._kernels.jobs import state as jobs
from fastbp._kernels.statistics.catalogue import Z_KINDS
from fastbp._notes import Note
from fastbp._notes.catalogue import CATALOGUE
from fastbp._options import Options
from fastbp._run.call import Output
from fastbp._status import Status, ValidityWarning

# Whether a segment has a result is judged from its first responses.
_RESPONSES = 16
# With fewer, the 95% intervals of `reweight` cover under 85%.
_LEAST_ROWS_PER_COLUMN = 15
# From this many rows on, a look for repeats in x costs little beside the fit.
_MANY_ROWS = 2000


def needs_checking(data: Data, options: Options, rolling: bool) -> bool:
    """Whether any check could apply. This must be quick, since for most calls none does."""
    dated = data.rows.index is not None or getattr(data.table, "times", None) is not None
    least = weak_fit.LEAST_REGRESSORS if options.z_is("fitted") else dummies.MANY
    problem = data.problem
    n = data.rows.n
    if rolling or dated or problem.keys or max(len(data.x_names), len(data.z_names)) >= least:
        return True
    if options.saddlepoint and (options.beta < levels.ROBUST_ENOUGH or problem.betas is not None):
        return True
    worth_a_look = n >= _MANY_ROWS or (n > 0 and bool(problem.z))
    return worth_a_look and repeated.may_repeat(problem.given_z, range(len(problem.y)))


def _dependence(
    data: Data, options: Options, tests: Output, samples: list[Any], rolling: bool
) -> Note | None:
    """The first sign that rows go together in a way that the call does not allow for."""
    problem = data.problem
    settings = data.settings(options)
    longest = max(samples, key=len)
    found = None
    if options.serial is not False and problem.keys:
        found = persistence.across_clusters(data, settings, longest)
    elif options.serial is not False and not settings.lags:
        found = persistence.check(data, options, samples, rolling)
    if found or options.serial:
        return found
    if not problem.clusters and problem.candidates is None:
        found = pooled.check(data, settings, longest)
    return found or repeated.check(problem, settings, longest, tests)


def _threats(data: Data, options: Options, tests: Output, rolling: bool) -> Iterator[Note | None]:
    problem = data.problem
    settings = data.settings(options)
    if problem.keys and (tests.counts[..., jobs.STATUS] == Status.TOO_FEW_OBS).all():
        yield clusters.why_no_test(data, settings)
    elif problem.keys:
        yield clusters.limits(data, options, tests)
    df = tests.counts[:, :_RESPONSES, jobs.DF].max(axis=1)[tests.rows]
    samples = [segment_rows(problem, int(segment)) for segment in evenly(np.flatnonzero(df))]
    if not samples:
        return
    yield _dependence(data, options, tests, samples, rolling)
    longest = max(samples, key=len)
    if problem.keys and options.detail == "full" and not is_alone(tests):
        shared = replace(problem, candidates=None)
        thin = (clusters.thin_stderrs(extract(shared, rows), data.x_names) for rows in samples)
        yield next(filter(None, thin), None)
    yield levels.small_groups(problem, settings, longest)
    if problem.candidates is not None:
        return
    if not Z_KINDS[settings.z_kind].from_fit:
        yield levels.tiny_groups(problem, settings, longest, is_alone(tests))
        yield levels.single_rows(data, samples)
    if problem.units:
        yield periods.check(data, settings, longest)
    elif options.method is None:
        if not problem.clusters:
            yield dummies.check(problem, settings, longest)
        if options.z_is("fitted"):
            yield weak_fit.check(problem, samples)


def _overfitting(data: Data, tests: Output) -> Note | None:
    df = tests.counts[..., jobs.DF]
    nobs = tests.counts[..., jobs.NOBS]
    crowded = (df > 0) & (_LEAST_ROWS_PER_COLUMN * (df + len(data.control_names)) > nobs)
    if not crowded.any():
        return None
    return counted("overfit", tests, crowded, least=_LEAST_ROWS_PER_COLUMN)


def remarks(data: Data, options: Options, tests: Output, rolling: bool) -> list[Note]:
    """The notes that need the data. Those that the catalogue marks are one warning too."""
    found: list[Note | None] = []
    if tests.counts.size and needs_checking(data, options, rolling):
        found += _threats(data, options, tests, rolling)
    if options.reweight:
        found.append(_overfitting(data, tests))
    found += [*data.notes(), *dropped.remarks(data, options, tests)]
    notes = [note for note in found if note]
    if warnings := [note for note in notes if CATALOGUE[note.code].warning]:
        warn(" ".join(warnings), ValidityWarning)
    return notes
