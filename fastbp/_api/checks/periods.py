"""Whether dummies for periods in Z spoil a test with absorbed units."""

import numpy as np

from fastbp._api.arrays import MOST_ROWS, is_dummy, matrix
from fastbp._api.checks.finished_call import FinishedCall, on_samples
from fastbp._api.refit import Refit, extract
from fastbp._common import Array
from fastbp._notes import Note, note
from fastbp._notes.checking import check

# Dummies mark periods if this share of the units that have one have it equally often.
_REGULAR = 0.7
# A first look for dummies takes this many rows.
_GLANCE = 64
# The level is plainly off from this autocorrelation on,
_AUTOCORRELATED = 0.1
# provided that it is this many standard errors from zero.
_STANDARD_ERRORS = 3


def _marks_a_period(column: Array, units: Array) -> bool:
    if not is_dummy(column):
        return False
    counts = np.bincount(units, column).astype(int)
    lengths = np.bincount(units)
    partly = counts[(counts > 0) & (counts < lengths)]
    return bool(np.bincount(partly, minlength=1).max() > _REGULAR * np.count_nonzero(counts))


def _autocorrelated(errors: Array, units: Array, periods: Array) -> bool:
    """Judge the autocorrelation from first differences, in which a unit's mean cancels."""
    order = np.lexsort((periods, units))
    errors = np.clip(errors[order], -3, 3)
    units = units[order]
    within = units[1:] == units[:-1]
    lengths = np.bincount(units)[units[1:]]
    # The kernels have scaled a unit of T rows by sqrt(T / (T - 1)).
    steps = (np.diff(errors) ** 2 * (1 - 1 / lengths))[within]
    correlation = 1 - steps.mean() / (2 * np.mean(errors**2))
    return bool(abs(correlation) > max(_AUTOCORRELATED, _STANDARD_ERRORS / np.sqrt(len(steps))))


@check(lambda traits: traits.absorbed and not traits.scan)
@on_samples
def periods_in_z(call: FinishedCall) -> Note | None:
    """Warn of periods in Z, since autocorrelation widens the first and last within residuals."""
    data = call.data
    problem = call.problem
    rows = call.longest
    blocks = problem.given_z
    names = data.given_z_names
    if np.count_nonzero((matrix(blocks, rows[:_GLANCE]) == 0).any(axis=0)) < 2:
        return None
    segment = extract(problem, rows)
    codes = matrix(segment.units, slice(None)).ravel()
    some_units = codes <= problem.n_units * MOST_ROWS / len(problem.y)
    fit = Refit(extract(segment, some_units) if len(rows) > MOST_ROWS else segment, call.settings)
    if not fit.ok:
        return None
    columns = matrix(fit.problem.given_z, fit.rows)
    units = matrix(fit.problem.units, fit.rows)[:, 0].astype(int)
    marks = np.array([_marks_a_period(column, units) for column in columns.T])
    periods = columns[:, marks] @ np.arange(1, marks.sum() + 1)
    if marks.sum() < 2 or not _autocorrelated(fit.errors, units, periods):
        return None
    return note("periods_in_z", example=data.z_without(np.array(names)[marks].tolist()))
