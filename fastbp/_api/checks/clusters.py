"""Whether a column varies over enough clusters to be tested, or to have a standard error.

With g the sum of the column's squares in each cluster, its effective number of clusters is
(sum g)**2 / sum g**2. However strongly the variance follows it, the statistic comes to about that.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastbp._api.arrays import (
    centred,
    is_dummy,
    matrix,
    segment_rows,
    share_between,
    standardised,
    sums_by,
    usable_pair,
)
from fastbp._api.checks.finished_call import FinishedCall
from fastbp._api.checks.kept_data import KeptData
from fastbp._api.common_fields import describe
from fastbp._api.refit import Refit, extract, isolate
from fastbp._common import Array, shortlist
from fastbp._inputs.data import Data
from fastbp._kernels.jobs.row import DF, FLAGS, STATUS
from fastbp._kernels.statistics import state as flags
from fastbp._many_tests import USUAL_LEVEL
from fastbp._notes import Note, note
from fastbp._notes.catalogue import USE_SIGNS
from fastbp._notes.checking import check
from fastbp._options import Settings
from fastbp._problems.problem import Problem
from fastbp._spelling import spelled, worded
from fastbp._status import Status

# A rejection is held down if its statistic is between these multiples of the effective number.
# Above them, another column of Z has carried it.
_NEAR_BELOW = 0.5
_NEAR_ABOVE = 1.5
# A column belongs to the clusters if their means have this share of its variance.
_SHARED = 0.9
# Under this share, the column hardly differs between the clusters.
_UNSHARED = 0.001
# One number for each cluster makes a test only if there are this many.
_LEAST_NUMBERS = 8
# With fewer effective clusters, a coefficient's 95% interval misses 15% of the time or more.
_LEAST_FOR_STDERR = 5
# `Bootstrap()` draws too few replicates by default for a p-value under this.
_LEAST_RESAMPLED_PVALUE = 0.001
# A cluster carries a column if it has this share of the largest cluster's sum of squares.
_CARRIES = 1 / 30
# Flipping signs helps only if at least this many clusters carry the column.
_LEAST_CARRIERS = 5
# For a dummy, it must also mark at least this many clusters, or else a third of them.
_LEAST_MARKED = 7
_ORDINALS = "first", "second"


class _Key(NamedTuple):
    codes: Array  # of the rows in use
    name: str | None  # if it is a column of the table
    words: str  # what its clusters are called
    ordinal: str  # "first" or "second", among those that were given
    absorbed: bool

    @property
    def n_clusters(self) -> int:
        least_rows = 2 if self.absorbed else 1  # a row that is alone in its unit is left out
        return int(np.count_nonzero(np.bincount(self.codes) >= least_rows))


class _Shortage(NamedTuple):
    """The column of Z that has the fewest effective clusters, and what would help."""

    case: str  # of the note's advice
    column: str
    effective_number: float
    key: _Key
    other_key: _Key | None  # one that has far more clusters
    signs_help: bool


def _keys(data: Data, codes: Array) -> list[_Key]:
    """List the call's keys. `codes` has a column for each, with the absorbed units first."""
    columns = list(codes.T.astype(int))
    units = []
    keys = []
    if data.problem.units:
        units.append(_Key(columns.pop(0), None, "absorbed units", ordinal="", absorbed=True))
    for ordinal, column, name in zip(_ORDINALS, columns, data.cluster_names, strict=False):
        words = f"clusters of the {ordinal} key" if len(columns) > 1 else "clusters"
        words = f"clusters of {name!r}" if name else words
        keys.append(_Key(column, name, words, ordinal, absorbed=False))
    return keys + units  # so that among keys that are as bad, a given one is found first


def _effective_numbers(columns: Array, codes: Array) -> Array:
    """Return each column's effective number of clusters, or infinity for a column of zeros."""
    squares = sums_by(codes, columns**2)
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(squares.sum(axis=0) ** 2 / np.sum(squares**2, axis=0), nan=np.inf)


def _tested_columns(z: Array, controls: Array) -> Array:
    """Take the controls and the earlier columns out of each column of Z, as the kernels do."""
    span, triangle = np.linalg.qr(np.hstack([controls, z]))
    span[:, np.abs(np.diag(triangle)) <= 1e-8] = 0  # the columns that add nothing
    return span[:, -z.shape[1] :]


def _other_key_alone(other: _Key) -> str:
    """Spell the option that keeps only this key, as the object of "use"."""
    if other.absorbed:
        return f"the absorbed units alone, without {spelled('cluster')}"
    if other.name:
        return f"{spelled(f'cluster={other.name!r}')} alone"
    return f"the {other.ordinal} key alone as {spelled('cluster=')}"


def _few_and_long(key: _Key, others: list[_Key], between: float) -> str:
    """Choose the advice for a key that has a few long clusters.

    `others` are the keys that have enough clusters.
    `between` is the share of a column's variance that lies between the key's clusters.
    """
    if key.absorbed:
        return "long units"
    if not others:
        return "long clusters"
    if between > _SHARED:
        return "other key and dummies"
    by_chance = 3 * key.n_clusters / len(key.codes)
    return "other key" if between < max(by_chance, _UNSHARED) else "other key and controls"


def _signs_help(z_column: Array, tested_column: Array, key: _Key, pvalue: float) -> bool:
    """Whether flipping the signs of this key's clusters can give a far smaller p-value than χ².

    That takes enough patterns of signs, among enough clusters that carry the column.
    """
    # At best, only two patterns reach the statistic: the observed one and its opposite.
    least_pvalue = max(0.5 ** (key.n_clusters - 1), _LEAST_RESAMPLED_PVALUE)
    if least_pvalue > min(flags.HARDLY_REJECTED, pvalue / 2):
        return False
    values, counts = np.unique(z_column, return_counts=True)
    if len(values) == 2:
        marked = len(np.unique(key.codes[z_column == values[counts.argmin()]]))
        if marked < min(_LEAST_MARKED, key.n_clusters / 3):
            return False
    squares = np.bincount(key.codes, tested_column**2)
    return bool(np.count_nonzero(squares > _CARRIES * squares.max()) >= _LEAST_CARRIERS)


def _diagnose(call: FinishedCall, found: Array) -> _Shortage | None:
    """Find the column and the key at fault in the first regression of a mask."""
    segment, response = call.first(found)
    fit = Refit(isolate(call.problem, segment, [response]), call.settings)
    if not fit.ok:
        return None
    z = fit.z_matrix()
    columns = _tested_columns(z, fit.controls())
    keys = _keys(call.data, matrix(fit.problem.keys, fit.rows))
    numbers = np.array([_effective_numbers(columns, key.codes) for key in keys])
    place, j = np.unravel_index(numbers.argmin(), numbers.shape)
    key = keys[place]
    least = numbers.min()
    others = [keys[k] for k in np.flatnonzero(numbers[:, j] > 2 * least)]
    # A key with many clusters must stay, even if few of them carry the column. Dummies cannot
    # replace it, and without it the test rejects far too often.
    others = others or [other for other in keys if other.n_clusters > 2 * key.n_clusters]
    between = share_between(columns[:, j], key.codes)
    if between > _SHARED and key.n_clusters >= _LEAST_NUMBERS:
        case = "one number each"
    elif least < key.n_clusters / 2:
        case = "concentrated"
    else:
        case = _few_and_long(key, others, between)
    return _Shortage(
        case=case,
        column=describe(call.data, call.options).z_names(call.data.x_names)[j],
        effective_number=float(least),
        key=key,
        other_key=others[0] if others else None,
        signs_help=_signs_help(z[:, j], columns[:, j], key, fit.pvalue),
    )


def _rounded_effective_numbers(call: FinishedCall) -> Array:
    """Read each regression's least effective number, which the kernels keep in its flags."""
    return call.tests.counts[..., FLAGS] // flags.CLUSTER_COUNT % (flags.MOST_COUNTED + 1)


def _short_of_clusters(call: FinishedCall) -> tuple[str, Array]:
    """Mask the regressions that χ² cannot reject, or else those whose statistic is held down."""
    statistics, pvalues = call.statistics_and_pvalues()
    found = call.regressions.flagged(flags.FEW_CLUSTERS) & (pvalues > flags.HARDLY_REJECTED)
    if found.any():
        return "few_clusters", found
    numbers = _rounded_effective_numbers(call)
    highest = numbers + call.tests.counts[..., DF] - 1
    found = (numbers > 0) & (pvalues <= USUAL_LEVEL)
    found &= (statistics > _NEAR_BELOW * highest) & (statistics < _NEAR_ABOVE * highest)
    return "capped_statistic", found


def _not_mended_by_signs(call: FinishedCall, found: Array) -> Array:
    """Narrow a mask. One regression stands for all that have its rounded effective number."""
    numbers = _rounded_effective_numbers(call)
    left = np.zeros_like(found)
    for number in np.unique(numbers[found]):
        alike = found & (numbers == number)
        shortage = _diagnose(call, alike)
        if shortage is not None and not shortage.signs_help:
            left |= alike
    return left


@check(lambda traits: traits.keyed)
def few_clusters(call: FinishedCall) -> Note | None:
    """Say if too few clusters cost some regressions their power, and what would restore it."""
    code, found = _short_of_clusters(call)
    resampled = call.traits.resampled
    if resampled:
        found = _not_mended_by_signs(call, found)
    shortage = _diagnose(call, found) if found.any() else None
    if shortage is None:
        return None
    return call.regressions.note(
        code,
        found,
        shortage.case,
        column=shortage.column,
        count=shortage.effective_number,
        what=shortage.key.words,
        signs=worded(USE_SIGNS) if shortage.signs_help and not resampled else "",
        call=_other_key_alone(shortage.other_key) if shortage.other_key else "",
    )


def why_no_test(data: Data, settings: Settings) -> Note | None:
    """Return a note if too few clusters are the reason that no regression has a result."""
    problem = data.problem
    rows = segment_rows(problem, int(problem.lengths().argmax()))
    z, codes = usable_pair(problem, problem.given_z, problem.keys, rows)
    keys = _keys(data, codes)
    key = min(keys, key=lambda key: key.n_clusters)
    df = problem.model_shape().z_width(settings)
    if not 0 < key.n_clusters <= df + 1:
        return None
    facts = {"df": df, "count": key.n_clusters, "what": key.words}
    if not problem.z and problem.candidates is None:
        dummies = [
            name
            for name, column in zip(data.x_names, z.T, strict=False)
            if is_dummy(column) and share_between(column - column.mean(), key.codes) > _SHARED
        ]
        if 0 < len(dummies) < len(data.x_names):
            names = shortlist(dummies, 1)
            example = data.z_without(dummies)
            return note("too_few_clusters", "dummies", names=names, example=example, **facts)
    others = [other for other in keys if other.n_clusters > df + 1]
    between = max((share_between(column, key.codes) for column in centred(z).T), default=0)
    call = _other_key_alone(others[0]) if others else ""
    return note("too_few_clusters", _few_and_long(key, others, between), call=call, **facts)


@check(lambda traits: traits.keyed)
def too_few_clusters(call: FinishedCall) -> Note | None:
    statuses = call.tests.counts[..., STATUS]
    if statuses.size and (statuses == Status.TOO_FEW_OBS).all():
        return why_no_test(call.data, call.settings)
    return None


def _thin_stderrs(problem: Problem, names: Sequence[str]) -> Note | None:
    """Name the regressors of one regression whose standard errors rest on too few clusters."""
    if not (problem.x and problem.keys):
        return None
    x, codes = usable_pair(problem, problem.x, problem.keys, slice(None))
    if not len(x):
        return None
    x = centred(x)
    keys = codes.T.astype(int)
    if problem.units:
        units = keys[0]
        within = x - sums_by(units, x)[units] / np.bincount(units)[units, np.newaxis]
        varies = np.linalg.norm(within, axis=0) > 1e-8 * np.linalg.norm(x, axis=0)
        x = np.where(varies, within, 0)
    x = standardised(x)
    gram = x.T @ x
    # Column j of x times the inverse is, up to scale, what the others leave of regressor j.
    left = x @ np.where(np.diag(gram) > 0, np.linalg.pinv(gram, 1e-10, hermitian=True), 0)
    numbers = np.min([_effective_numbers(left, key) for key in keys], axis=0)
    thin = [names[j] for j in np.flatnonzero(numbers < _LEAST_FOR_STDERR).tolist()]
    return note("thin_stderr", names=shortlist(thin, 3), count=numbers.min()) if thin else None


@check(lambda review: review.alone)
def thin_stderr(kept: KeptData) -> Note | None:
    assert kept.problem is not None
    return _thin_stderrs(kept.problem, kept.x_names)


@check(lambda traits: traits.keyed and traits.settings.detail == "full" and not traits.alone)
def thin_stderr_in_bulk(call: FinishedCall) -> Note | None:
    shared = replace(call.problem, candidates=None)
    for rows in call.samples:
        if found := _thin_stderrs(extract(shared, rows), call.data.x_names):
            return found
    return None
