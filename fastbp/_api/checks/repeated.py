"""Whether rows that have the same Z go together, as those of a year do under a yearly Z.

A Z with few distinct rows shows its own clusters. If the errors' size differs among them by more
than Z explains, the evidence is one number for each, and not one for each row.
"""

import numpy as np

from fastbp._api.arrays import (
    REPEATS,
    RowNumbers,
    basis,
    beyond,
    matrix,
    may_repeat,
    share_between,
    some_rows,
    standardised,
)
from fastbp._api.checks.finished_call import FinishedCall
from fastbp._api.refit import Refit, extract, isolate
from fastbp._common import Array
from fastbp._many_tests import USUAL_LEVEL
from fastbp._notes import Note, note
from fastbp._notes.checking import check
from fastbp._options import Settings
from fastbp._problems.problem import Problem, width

# The distinct rows must outnumber Z's columns and the constant by this many. Those of genotypes
# and of dummies for groups do not.
_SPARE = 4
# This margin is enough if the values vary within a panel's units, as years do.
_SPARE_IN_UNITS = 2
# They do so if a unit has at least this many of them on average.
_VALUES_PER_UNIT = 2
# Z's ranks are fitted only if they leave this margin, or they would hide a few years' differences.
_SPARE_FOR_RANKS = 7
# Columns of so few values may well interact, which is no sign of clusters.
_GENOTYPE_VALUES = 3
# The sizes differ clearly if they vary this many times as much as they would by chance,
_TIMES_CHANCE = 2
# and if that excess is at least this many standard errors.
_STANDARD_ERRORS = 6
# If Z explains this many times as much as it leaves, a clustered test would reject too.
_DECISIVE = 25
# Beyond this many columns of Z, the check would take longer than it is worth.
_WIDEST = 20


def _number_rows(z: Array) -> Array:
    """Number the distinct rows. Only equal rows have the same sum under random weights."""
    weights = np.random.default_rng(0).uniform(1, 2, z.shape[1])
    return np.unique_inverse(np.sum(standardised(z) * weights, axis=1)).inverse_indices


def _pair_codes(key: Array, groups: Array) -> Array:
    """Return a code for each pair of a key's cluster and a group."""
    return np.asarray(key * (groups.max() + 1) + groups)


def _by_chance(left: Array, groups: Array, keys: Array) -> float:
    """Return the mean square between the groups that the call's own clusters would explain."""
    sizes = np.bincount(groups)[groups]
    squares = [np.sum(left**2 / sizes)]
    for key in keys.T.astype(int):
        pairs = np.unique_inverse(_pair_codes(key, groups)).inverse_indices
        squares.append(np.sum(np.bincount(pairs, left / np.sqrt(sizes)) ** 2))
    return float(max(squares) / (groups.max() + 1))


def _vary_within_units(groups: Array, keys: Array) -> bool:
    for key in keys.T.astype(int):
        n_pairs = len(np.unique(_pair_codes(key, groups)))
        if n_pairs >= _VALUES_PER_UNIT * np.count_nonzero(np.bincount(key)):
            return True
    return False


def _spare(terms: Array, n_groups: int) -> int:
    """Count the degrees of freedom that these terms and the constant leave among the groups."""
    return n_groups - 1 - basis(terms).shape[1]


def _with_curves(z: Array, n_groups: int) -> Array:
    """Add to Z the smooth curves that the groups can spare, since those do not imply clusters."""
    with_squares = np.hstack([z, standardised(z**2)])
    if _spare(with_squares, n_groups) < _SPARE:
        return z
    # Squares follow a curve poorly where the values are unevenly spaced, and ranks do not care.
    ranks = np.column_stack([np.unique_inverse(column).inverse_indices for column in z.T])
    ranks = standardised(ranks.astype(float))
    with_ranks = np.hstack([with_squares, ranks, standardised(ranks**2)])
    return with_ranks if _spare(with_ranks, n_groups) >= _SPARE_FOR_RANKS else with_squares


def _unexplained(fit: Refit, groups: Array, keys: Array, least_spare: int) -> bool:
    """Whether the errors' size differs among the groups by far more than Z explains."""
    z = fit.z_matrix()
    sizes = fit.sizes()
    lengths = np.bincount(groups)
    # The columns of Z that vary within the groups count as controls.
    is_shared = np.array([share_between(column, groups) > 1 - 1e-6 for column in z.T])
    if not is_shared.any():
        return False
    controls = np.hstack([z[:, ~is_shared], fit.controls()])
    z = z[:, is_shared]
    terms = _with_curves(z, len(lengths))
    spare = _spare(terms, len(lengths))
    if spare < least_spare:
        return False
    left = beyond(basis(np.hstack([terms, controls])), sizes)
    between = np.sum(np.bincount(groups, left) ** 2 / lengths) / spare
    least = max(_TIMES_CHANCE, 1 + _STANDARD_ERRORS * np.sqrt(2 / spare))
    explained = np.mean((sizes @ basis(beyond(basis(controls), z))) ** 2)
    differ_clearly = between > least * _by_chance(left, groups, keys)
    return bool(differ_clearly and explained < _DECISIVE * between)


def _parts_that_repeat(problem: Problem, rows: RowNumbers) -> list[list[int]]:
    """List the sets of Z's columns whose rows may repeat: all, and in a panel each by itself."""
    blocks = problem.given_z
    parts = [list(range(width(blocks)))] if may_repeat(blocks, rows) else []
    if problem.keys and width(blocks) > 1:
        columns = [block[:, :, j : j + 1] for block in blocks for j in range(block.shape[2])]
        parts += [[j] for j, column in enumerate(columns) if may_repeat((column,), rows)]
    return parts


def _look(sample: Problem, settings: Settings, parts: list[list[int]]) -> Note | None:
    """Look at one regression, with its rows grouped by each of these sets of Z's columns."""
    z = np.nan_to_num(matrix(sample.given_z, slice(None)), posinf=0, neginf=0)
    fit = None
    for part in parts:
        groups = _number_rows(z[:, part])
        fewest = len(part) + 1 + (_SPARE_IN_UNITS if sample.keys else _SPARE)
        if not fewest <= groups.max() + 1 <= len(z) / REPEATS:
            continue
        if all(len(np.unique(z[:, j])) <= _GENOTYPE_VALUES for j in part):
            continue
        fit = fit or Refit(sample, settings)
        if not fit.ok:
            return None
        distinct, groups = np.unique(groups[fit.rows], return_inverse=True)
        keys = matrix(sample.keys, fit.rows) if sample.keys else np.empty((len(groups), 0))
        like_dates = _vary_within_units(groups, keys)
        if not like_dates and len(part) < z.shape[1]:
            continue
        if _unexplained(fit, groups, keys, _SPARE_IN_UNITS if like_dates else _SPARE):
            what = "z" if len(part) == z.shape[1] else "A column of z"
            return note("repeated_z", what=what, count=len(distinct))
    return None


@check(
    lambda traits: traits.may_have_groups and not traits.serial,
    unless=("persistent_clusters", "persistent_z", "pooled_panel"),
)
def repeated_z(call: FinishedCall) -> Note | None:
    """Look at the first response on the longest sample, and at the regression that rejects most."""
    if not (call.z_is_worth_a_look and call.samples):
        return None
    problem = call.problem
    settings = call.settings
    rows = call.longest
    if problem.model_shape().z_width(settings) > _WIDEST:
        return None
    if problem.candidates is not None:
        # Z is the one candidate, and only in a panel is the strongest worth a look.
        parts = [[0]] if problem.keys else []
        found = None
    else:
        parts = _parts_that_repeat(problem, rows)
        found = _look(extract(problem, some_rows(rows)), settings, parts) if parts else None
    if found or not parts or call.traits.alone:
        return found
    _, pvalues = call.statistics_and_pvalues()
    least = np.fmin.reduce(pvalues, axis=None)
    if not least <= USUAL_LEVEL:
        return None
    segment, response = call.first(pvalues == least)
    strongest = isolate(problem, segment, [response])
    return _look(extract(strongest, some_rows(range(len(strongest.y)))), settings, parts)
