"""Whether Z marks groups that are too small: for the saddlepoint, or to say anything."""

import numpy as np

from fastbp._api.arrays import basis, beyond, matrix, standardised, usable, usable_pair
from fastbp._api.checks.finished_call import ROBUST_BETA, FinishedCall, on_samples
from fastbp._api.checks.persistence import some_candidates
from fastbp._common import Array, shortlist
from fastbp._notes import Note, note
from fastbp._notes.checking import check

# The saddlepoint fails for fitted groups of up to this many rows, if beta is near 0.
_SMALL_GROUP = 25
# Groups of up to this many rows, whose means are not fitted, can spoil it at any beta.
_TINY_GROUP = 5
# They do if the sum of 1 / rows**2 over them reaches this, as with 12 pairs or 48 groups of four.
_TOO_MANY_TINY = 3
# A first look for dummies on very few rows takes this many rows.
_GLANCE = 1000


def _marks(columns: Array) -> Array:
    """Mask the rows that each column sets apart from most. Sum coding's base level is left out."""
    usual = np.median(columns, axis=0)
    above = columns > usual
    return np.where(above.any(axis=0), above, columns < usual)


def _marks_few_rows(columns: Array) -> Array:
    """Return a mask of rows for each small group that the columns mark, the base level included."""
    marks = columns != np.median(columns, axis=0)
    marks = np.column_stack([marks, ~marks.any(axis=1)])
    lengths = marks.sum(axis=0)
    return marks[:, (lengths > 1) & (lengths <= min(_SMALL_GROUP, len(marks) / 2))]


def _fitted_by(x: Array, groups: Array) -> Array:
    """Say for each group whether X fits its mean."""
    unfitted = beyond(basis(standardised(x)), standardised(groups.astype(float)))
    return np.asarray(np.linalg.norm(unfitted, axis=0) < 1e-4)


@check(
    lambda traits: (
        traits.settings.saddlepoint and (traits.path or traits.settings.beta < ROBUST_BETA)
    )
)
@on_samples
def small_groups(call: FinishedCall) -> Note | None:
    """Warn of small groups whose mean is fitted, since one large error widens all their residuals.

    The residuals are then not exchangeable among the rows, as the saddlepoint assumes.
    """
    problem = call.problem
    if problem.betas is not None and problem.betas.min() >= ROBUST_BETA:
        return None
    if problem.candidates is not None:
        fitted = problem.candidates.in_mean and _marks_few_rows(some_candidates(problem)).size
        return note("small_groups") if fitted else None
    if not problem.x:
        return None
    x, z = usable_pair(problem, problem.x, problem.given_z, call.longest)
    if not len(z) or not (groups := _marks_few_rows(z)).size:
        return None
    return note("small_groups") if _fitted_by(x, groups).any() else None


@check(lambda traits: traits.settings.saddlepoint and traits.n_z >= _TOO_MANY_TINY)
def tiny_groups(call: FinishedCall) -> Note | None:
    """Warn of many groups of a few rows, where the limit on the saddlepoint's correction binds."""
    if not (call.z_is_worth_a_look and call.samples):
        return None
    problem = call.problem
    rows = call.longest
    glance = matrix(problem.z, rows[:_GLANCE])
    changes = np.count_nonzero(np.abs(np.diff(glance, axis=0)) > 0, axis=0)
    if np.count_nonzero(changes <= 4 * _TINY_GROUP) < _TOO_MANY_TINY:
        return None
    x, z = usable_pair(problem, problem.x, problem.z, rows)
    if not len(z):
        return None
    groups = _marks(z)
    groups = groups[:, np.isin(groups.sum(axis=0), range(1, _TINY_GROUP + 1))]
    if problem.x:
        groups = groups[:, ~_fitted_by(x, groups)]
    lengths = groups.sum(axis=0)
    if np.sum(1 / lengths**2) < _TOO_MANY_TINY:
        return None
    case = "one" if call.traits.alone else "screen"
    return note("tiny_groups", case, count=len(lengths), rows=lengths.max())


def _count_marked(z: Array) -> Array:
    """Count the rows that each column marks. In sum coding, the base level's -1 marks none."""
    is_code = np.all((z == 0) | (np.abs(z) == 1), axis=0) & np.any(z == 1, axis=0)
    return np.where(is_code, np.count_nonzero(z == 1, axis=0), np.count_nonzero(z, axis=0))


@check(lambda traits: traits.may_have_groups and (traits.n_z or traits.n_x) > 1 and not traits.scan)
def single_row_levels(call: FinishedCall) -> Note | None:
    """Name the columns of Z that mark one row, which says almost nothing about a variance."""
    if not call.z_is_worth_a_look:
        return None
    problem = call.problem
    names = call.data.given_z_names
    for rows in call.samples:
        if matrix(problem.given_z, rows[:_GLANCE]).all():  # no zeros, and so no dummies
            continue
        if _count_marked(usable(problem, problem.given_z, rows[:_GLANCE])).min() > 1:
            continue
        z = usable(problem, problem.given_z, rows)
        single = [names[j] for j in np.flatnonzero(_count_marked(z) == 1)]
        if single:
            return note("single_row_levels", names=shortlist(single, 3))
    return None
