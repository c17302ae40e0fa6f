"""Whether the rows of a pooled panel go together within firms or dates, which the test ignores."""

import numpy as np

from fastbp._api.arrays import as_index, basis, beyond, matrix, some_rows, standardised, sums_by
from fastbp._api.checks.finished_call import FinishedCall, Traits, on_samples
from fastbp._api.refit import Refit, extract
from fastbp._common import Array
from fastbp._inputs.keys import contains
from fastbp._notes import Note, note
from fastbp._notes.checking import check

# The statistic is plainly off if it is this many times too large,
_INFLATED = 1.5
# and if the excess is at least this many standard errors.
_STANDARD_ERRORS = 4
# Scores are clipped at this share of them at the top, so that a few outliers do not decide.
_CLIPPED = 0.01
# Beyond this many columns of Z, the check would take longer than it is worth.
_WIDEST = 100


def _goes_together(terms: Array, key: Array, share: float) -> bool:
    """Say whether the rows that share a key are dependent enough to inflate the statistic.

    `terms` holds each row's score times its row of Z's basis. They are a sample, which holds this
    `share` of the regression's rows.
    """
    sums = sums_by(key, terms)
    squares = np.sum(terms**2, axis=1)
    # The products of different rows of one key, which have mean 0 if the rows are independent.
    excess = np.sum(sums**2) - squares.sum()
    variance = 2 * (np.sum(sums_by(key, terms**2) ** 2) - np.sum(terms**4))
    clear = excess > _STANDARD_ERRORS * np.sqrt(max(variance, 0))
    return bool(clear and excess > (_INFLATED - 1) * share * squares.sum())


def _dependent_levels(fit: Refit, keys: list[Array], share: float) -> list[int]:
    if not fit.ok:
        return []
    z = fit.z_matrix()
    scores = fit.scores()
    scores = np.minimum(scores, np.quantile(scores, 1 - _CLIPPED))
    span = basis(z)
    known = basis(np.hstack([z, fit.controls()]))
    # What z explains is the effect that is tested for, and no dependence.
    terms = span * beyond(known, standardised(scores))[:, np.newaxis]
    found = []
    for level, key in enumerate(keys):
        key = key[fit.rows]
        if not _within_units(fit, key) and _goes_together(terms, key, share):
            found.append(level)
    return found


def _within_units(fit: Refit, key: Array) -> bool:
    """Whether the absorbed units, whose rows may go together, contain those of the key."""
    units = fit.problem.units
    return bool(units) and contains(matrix(units, fit.rows)[:, 0], key)


def _applies(traits: Traits) -> bool:
    allowed_for = traits.serial or traits.clustered
    return traits.labelled and not (allowed_for or traits.scan or traits.settings.lags)


@check(_applies, unless=("unordered_rows", "persistent_clusters", "persistent_z"))
@on_samples
def pooled_panel(call: FinishedCall) -> Note | None:
    data = call.data
    problem = call.problem
    settings = call.settings
    index = data.rows.index
    if getattr(index, "nlevels", 0) != 2 or len(index) != len(problem.y):
        return None
    if problem.model_shape().z_width(settings) > _WIDEST:
        return None
    rows = call.longest
    count = len(rows)
    rows = some_rows(rows)
    # A missing key has the code -1.
    keys = [codes[as_index(rows)].astype(int) + 1 for codes in index.codes]
    if any(key.min() == key.max() for key in keys):
        return None  # one firm, or one date
    levels = _dependent_levels(Refit(extract(problem, rows), settings), keys, len(rows) / count)
    if not levels:
        return None
    names = [index.names[level] for level in levels]
    if all(isinstance(name, str) and name in (data.table or ()) for name in names):
        given = [repr(name) for name in names]
    else:
        given = [f"index.get_level_values({level})" for level in levels]
    if len(given) == 1:
        return note("pooled_panel", levels="a level", call=f"cluster={given[0]}")
    return note("pooled_panel", levels="both levels", call=f"cluster=[{', '.join(given)}]")
