"""Whether a column varies over enough clusters to be tested, or to have a standard error.

With g the sum of the column's squares in each cluster, its effective number of clusters is
(sum g)**2 / sum g**2. However strongly the variance follows it, the statistic comes to about that.
"""

from dataclasses import replace
from typing import Any, NamedTuple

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
from fastbp._notes.checking import check
from fastbp._options import Options, Settings
from fastbp._problems.problem import Problem
from fastbp._spelling import spelled
from fastbp._status import Status

# A rejection is held down if its statistic is between these multiples of the effective number.
# Above them, another column of Z has carried it.
_NEAR_BELOW = 0.5
_NEAR_ABOVE = 1.5
# A column belongs to the clusters if their means have this share of its variance. Under the second
# it hardly differs between them.
_SHARED = 0.9
_UNSHARED = 0.001
# One number for each cluster makes a test only if there are this many.
_LEAST_NUMBERS = 8
# With fewer effective clusters, a coefficient's 95% interval misses 15% of the time or more.
_LEAST_FOR_STDERR = 5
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


def _keys(data: Data, codes: Array) -> list[_Key]:
    """The call's keys. `codes` has a column for each, with the absorbed units first."""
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
    """Each column's effective number of clusters, which is infinite for a column of zeros."""
    squares = sums_by(codes, columns**2)
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(squares.sum(axis=0) ** 2 / np.sum(squares**2, axis=0), nan=np.inf)


def _tested_columns(fit: Refit) -> Array:
    """As in the kernels: each column of Z without the controls and the columns before it."""
    z = fit.z_matrix()
    span, triangle = np.linalg.qr(np.hstack([fit.controls(), z]))
    span[:, np.abs(np.diag(triangle)) <= 1e-8] = 0  # the columns that add nothing
    return span[:, -z.shape[1] :]


def _other_key_alone(other: _Key) -> str:
    if other.absorbed:
        return f"the absorbed units alone, without {spelled('cluster')}"
    if other.name:
        return f"{spelled(f'cluster={other.name!r}')} alone"
    return f"the {other.ordinal} key alone as {spelled('cluster=')}"


def _few_and_long(key: _Key, others: list[_Key], between: float) -> str:
    """The case of the advice on a key of a few long clusters. `others` are keys that have enough.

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


def _diagnose(data: Data, options: Options, fit: Refit) -> dict[str, Any]:
    """The facts for a note: the column and the key at fault in one regression, and what works."""
    columns = _tested_columns(fit)
    keys = _keys(data, matrix(fit.problem.keys, fit.rows))
    numbers = np.array([_effective_numbers(columns, key.codes) for key in keys])
    place, j = np.unravel_index(numbers.argmin(), numbers.shape)
    key = keys[place]
    least = numbers.min()
    others = [keys[k] for k in np.flatnonzero(numbers[:, j] > 2 * least)]
    between = share_between(columns[:, j], key.codes)
    if between > _SHARED and key.n_clusters >= _LEAST_NUMBERS:
        case = "one number each"
    elif least < key.n_clusters / 2:
        case = "concentrated"
    else:
        case = _few_and_long(key, others, between)
    names = describe(data, options).z_names(data.x_names)
    call = _other_key_alone(others[0]) if others else ""
    return {"case": case, "column": names[j], "count": least, "what": key.words, "call": call}


@check(lambda traits: traits.keyed)
def few_clusters(call: FinishedCall) -> Note | None:
    """Say if some regressions cannot reject, or else if their statistics are held down."""
    tests = call.tests
    statistics, pvalues = call.statistics_and_pvalues()
    code = "few_clusters"
    found = call.regressions.flagged(flags.FEW_CLUSTERS) & (pvalues > flags.HARDLY_REJECTED)
    if not found.any():
        # The kernels keep the least effective number of clusters in some bits of the flags.
        number = tests.counts[..., FLAGS] // flags.CLUSTER_COUNT % (flags.MOST_COUNTED + 1)
        highest = number + tests.counts[..., DF] - 1
        code = "capped_statistic"
        found = (number > 0) & (pvalues <= USUAL_LEVEL)
        found &= (statistics > _NEAR_BELOW * highest) & (statistics < _NEAR_ABOVE * highest)
    if not found.any():
        return None
    segment, response = call.first(found)
    fit = Refit(isolate(call.problem, segment, [response]), call.settings)
    if not fit.ok:
        return None
    return call.regressions.note(code, found, **_diagnose(call.data, call.options, fit))


def why_no_test(data: Data, settings: Settings) -> Note | None:
    """Blame the number of clusters, if that is why every regression has too few rows."""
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


def _thin_stderrs(problem: Problem, names: Any) -> Note | None:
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
    thin = [names[j] for j in np.flatnonzero(numbers < _LEAST_FOR_STDERR)]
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
