"""Whether Z moves slowly through time, so that clustered volatility throws the test off."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastbp._api import arrays
from fastbp._api.arrays import (
    MOST_ROWS,
    RowNumbers,
    basis,
    beyond,
    centred,
    complete,
    matrix,
    standardised,
)
from fastbp._api.checks.finished_call import FinishedCall, on_samples
from fastbp._api.checks.series_refits import refit_count, refit_series, spread_over_call
from fastbp._api.checks.volatility import inflated_columns
from fastbp._api.common_fields import describe
from fastbp._api.refit import Refit, extract
from fastbp._common import Array, shortlist
from fastbp._inputs.data import Data
from fastbp._notes import Note, note
from fastbp._notes.checking import check
from fastbp._options import Settings
from fastbp._problems.candidates import with_means
from fastbp._problems.problem import Blocks, Problem


class _Bar(NamedTuple):
    """What a lag-1 autocorrelation must exceed, in itself and in standard errors."""

    correlation: float
    standard_errors: float


class _Persistence(NamedTuple):
    """Masks of the columns that clearly are persistent, and of those that may be."""

    clear: Array
    possible: Array


_STANDARD_ERRORS = 4
# A column is persistent if its autocorrelation passes this bar. Factor returns stay under 0.3.
_PERSISTENT = _Bar(0.6, _STANDARD_ERRORS)
# A noisy column, such as the size of the market's move, can still swing slowly. That shows in the
# variance of its sums over this many rows.
_SWING_ROWS = 20
# The column is persistent if that variance is this many times what independent rows would give.
_SWINGING = 3
# It may be persistent from this ratio on, if the ratio is this many standard errors above 1.
_MAY_SWING = 1.6
_ERRORS_TO_SUSPECT = 3
# The errors of at least this many regressions then decide.
_LEAST_REFITS = 4
# The means of clusters need only pass a lower bar, since the errors' size must persist too.
_LINGERING = _Bar(0.3, 3)
# The errors' size is judged from this many responses.
_RESPONSES = 4
# It persists if its autocorrelation is this many standard errors above zero.
_ERRORS_PERSIST = 2
# A cluster's rows share a column if its means vary this many times as much as they would by chance,
_TIMES_CHANCE = 3
# or else if they have this share of its variance.
_SHARED = 0.5
# Of a scan's candidates, a block of about this many numbers is looked at.
_MOST_NUMBERS = 2**17


def _squares(columns: Array) -> Array:
    return np.einsum("ij,ij->j", columns, columns)


def _swing_ratios(columns: Array) -> Array:
    """Return the variance of each centred column's moving sums, relative to independent rows."""
    n = len(columns)
    totals = np.zeros((n + 2 * _SWING_ROWS - 1, columns.shape[1]), order="F")
    totals[_SWING_ROWS : _SWING_ROWS + n] = columns
    np.add.accumulate(totals, axis=0, out=totals)
    sums = totals[_SWING_ROWS:] - totals[:-_SWING_ROWS]
    return _squares(sums) / (_SWING_ROWS * _squares(columns) + 1e-300)


def _persistence(columns: Array, bar: _Bar = _PERSISTENT) -> _Persistence:
    n = len(columns)
    if n < _STANDARD_ERRORS**2:
        none = np.zeros(columns.shape[1], dtype=bool)
        return _Persistence(none, none)
    columns = centred(columns)
    lagged = np.einsum("ij,ij->j", columns[1:], columns[:-1])
    least_correlation = max(bar.correlation, bar.standard_errors / math.sqrt(n))
    ratios = _swing_ratios(columns)
    error_of_ratio = math.sqrt(4 * _SWING_ROWS / (3 * n))
    # The ratio has a long tail under independence, so it needs twice as many standard errors.
    swings = ratios > max(_SWINGING, 1 + 2 * _STANDARD_ERRORS * error_of_ratio)
    return _Persistence(
        clear=swings | (lagged > least_correlation * _squares(columns)),
        possible=ratios > max(_MAY_SWING, 1 + _ERRORS_TO_SUSPECT * error_of_ratio),
    )


def some_candidates(problem: Problem) -> Array:
    """Read a block of candidates from the middle of a scan, with their gaps filled by the mean."""
    assert problem.candidates is not None
    count = max(_MOST_NUMBERS // len(problem.y), arrays.SAMPLED)
    first = max((problem.shape[1] - count) // 2, 0)
    block = problem.candidates.part(slice(first, first + count)).read().astype(float)
    return with_means(np.where(np.isfinite(block), block, np.nan))


def _z_blocks(problem: Problem) -> Blocks:
    if problem.candidates is not None:
        return (some_candidates(problem)[:, np.newaxis],)
    return problem.given_z


def _named(data: Data, marked: Array) -> str:
    if data.problem.candidates is not None:
        return "candidates"
    return shortlist((data.given_z_names[j] for j in np.flatnonzero(marked)), 3)


def _errors_persist(
    problem: Problem, settings: Settings, key: int, ranks: Array, rows: RowNumbers
) -> bool:
    """Whether the errors' size, beyond what Z explains, goes on from one cluster to the next."""
    lagged = []
    count = 0
    for response in arrays.evenly(np.arange(problem.y.shape[1]), _RESPONSES):
        alone = extract(problem, rows, response)
        fit = Refit(replace(alone, clusters=(), n_clusters=0), settings)
        codes = matrix(alone.keys, fit.rows)[:, key]
        known = ~np.isnan(codes)
        if fit.ok and known.any():
            sizes = beyond(basis(fit.z_matrix()), fit.sizes())[known, np.newaxis]
            means, _ = _means_by(ranks[codes[known].astype(int)], sizes)
            means = standardised(means.ravel())
            lagged.append(means[1:] @ means[:-1])
            count = len(means)
    return bool(lagged and np.mean(lagged) * np.sqrt(count) > _ERRORS_PERSIST)


def _means_by(codes: Array, columns: Array) -> tuple[Array, Array]:
    """Return the means and the sizes of the clusters that have rows, in the key's order."""
    codes = codes.astype(int)
    sizes = np.bincount(codes)
    sums = arrays.sums_by(codes, columns)[sizes > 0]
    sizes = sizes[sizes > 0]
    return sums / sizes[:, np.newaxis], sizes


def _orders(codes: Array) -> dict[str, Array]:
    """Rank a key's codes in two ways: as they sort, and as they first come in the table.

    Dates that are written as text, such as 31/01/2015, are in time order only by the second.
    """
    codes = codes[~np.isnan(codes)].astype(int)
    as_sorted = np.arange(codes.max() + 1)
    firsts = np.full(codes.max() + 1, len(codes))
    np.minimum.at(firsts, codes, np.arange(len(codes)))
    as_they_come = np.argsort(np.argsort(firsts))
    is_sorted = np.all(np.diff(firsts[firsts < len(codes)]) > 0)
    return {"key": as_sorted} if is_sorted else {"key": as_sorted, "table": as_they_come}


def _is_monotone(columns: Array) -> Array:
    steps = np.diff(columns, axis=0)
    return np.asarray(np.all(steps > -1e-12, axis=0) | np.all(steps < 1e-12, axis=0))


@check(lambda traits: traits.keyed and traits.serial is not False)
@on_samples
def persistent_clusters(call: FinishedCall) -> Note | None:
    """Warn if Z and the errors' size both last from one cluster to the next.

    A key of any type may stand for time, so only the data in its order can tell.
    """
    data = call.data
    problem = call.problem
    every_row = call.longest
    rows = arrays.some_rows(every_row)
    blocks = _z_blocks(problem)
    values = complete((*blocks, *problem.keys), rows)
    if not len(values):
        return None
    z, keys = np.hsplit(values, [-len(problem.keys)])
    columns = centred(z)
    # Among many candidates, some would pass the lower bar by chance.
    bar = _PERSISTENT if problem.candidates is not None else _LINGERING
    for key, codes in enumerate(keys.T.astype(int)):
        means, sizes = _means_by(codes, columns)
        least = min(_TIMES_CHANCE * len(sizes) / len(codes), _SHARED)
        shared = sizes @ means**2 > least * _squares(columns)
        if not shared.any():
            continue
        # The first rows show the order within a firm, and the sample that of the whole table.
        seen = [matrix(problem.keys, some)[:, key] for some in (every_row[:MOST_ROWS], rows)]
        for order, ranks in _orders(np.concatenate(seen)).items():
            means, _ = _means_by(ranks[codes], columns)
            persists = shared & _persistence(means, bar).clear
            if order == "table":
                persists &= ~_is_monotone(means)  # the table is merely sorted by that column
            if not persists.any():
                continue
            sample = problem
            if problem.candidates is not None:
                candidate = blocks[0][:, :, [persists.argmax()]]
                sample = replace(problem, candidates=None, z=(candidate,))
            if _errors_persist(sample, call.settings, key, ranks, rows):
                return note("persistent_clusters", names=_named(data, persists))
    return None


def has_persistent_z(problem: Problem, rows: RowNumbers, response: int) -> bool:
    z = complete(_z_blocks(problem), rows[:MOST_ROWS], response)
    return bool(_persistence(z).clear.any())


def _inflated_by_clustering(call: FinishedCall) -> str:
    """Name the columns of Z against which the errors' own clustering inflates the test, if any."""
    count = max(refit_count(call), _LEAST_REFITS)
    regressions = spread_over_call(call, call.series_in_time_order, count)
    fits = [refit_series(call, rows, response) for rows, response in regressions]
    names = describe(call.data, call.options).z_names(call.data.x_names)
    inflated = inflated_columns(fits)
    return shortlist([names[j] for j in inflated], 3) if inflated else ""


@check(lambda traits: traits.may_need_serial, unless=("unordered_rows",))
def persistent_z(call: FinishedCall) -> Note | None:
    """Warn if Z is clearly persistent in a third of the samples. In doubt, the errors decide."""
    if not call.series_in_time_order:
        return None
    blocks = _z_blocks(call.problem)
    found = [_persistence(complete(blocks, rows[:MOST_ROWS])) for rows in call.series_in_time_order]
    enough = len(call.samples) / 3
    if sum(np.count_nonzero(each.clear) > 0 for each in found) >= enough:
        marked = np.any([each.clear for each in found], axis=0)
        return note("persistent_z", names=_named(call.data, marked))
    if call.traits.scan or sum(np.count_nonzero(each.possible) > 0 for each in found) < enough:
        return None
    names = _inflated_by_clustering(call)
    return note("persistent_z", names=names) if names else None
