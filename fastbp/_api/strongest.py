"""Keeps a few of a bulk call's strongest regressions, for its notes and its summary.

They are private copies, so that later edits to the input do not reach them. Nothing is computed
from them until it is asked for.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fastbp._api import checks
from fastbp._api.arrays import SAMPLED, evenly
from fastbp._api.checks.kept_data import KeptData
from fastbp._api.refit import Refit, find_estimates, isolate
from fastbp._api.shares import RowLabels, Shares, find_shares, largest_shares, mean_shares
from fastbp._common import Array
from fastbp._many_tests import USUAL_LEVEL
from fastbp._notes import Note
from fastbp._options import Settings
from fastbp._problems.problem import Problem
from fastbp._problems.stores import Store
from fastbp._results.axes import Axes
from fastbp._results.fields import Estimates
from fastbp._results.leading_rows import MOST_AVERAGED, LeadingRows
from fastbp._results.notes import Review
from fastbp._results.ranking import SHOWN, positions_to_keep, rejecting_positions

# So that copying costs little beside fitting, the notes keep at most one regression in this many.
_ONE_IN = 4
# For the mean shares, a batch keeps more than its summary lists only up to one in this many.
_ONE_AVERAGED_IN = 16
# Up to this many numbers, copying them all is quicker than choosing among them.
_SMALL = 2**17
# In a very large screen, only p-values that about this many true nulls would reach are ranked.
_LEADING = 500
# The peaks of the strongest episodes are sought among this many windows of a series,
_WINDOWS = 5000
# and among this many series.
_SERIES = 2 * SHOWN


class _Kept(NamedTuple):
    """Some of the call's segments by some of its responses, each in rising order."""

    problem: Problem
    segments: Array | None = None  # None for all
    responses: Array | None = None
    input_rows: slice | Array = slice(None)  # the rows of the input that `problem` holds


class _Regression(NamedTuple):
    """One regression, on its own rows."""

    problem: Problem
    settings: Settings
    kept_rows: slice | Array  # its rows among those of the `_Kept` that it comes from
    input_rows: slice | Array  # as in that `_Kept`

    def estimates(self) -> Estimates:
        return find_estimates(self.problem, self.settings)

    def refit(self) -> Refit:
        return Refit(self.problem, self.settings)

    def shares(self) -> Shares:
        rows, values = find_shares(self.refit())
        return Shares(_pick(self.input_rows, _pick(self.kept_rows, rows)), values)


def _pick(rows: slice | Array, positions: Array) -> Array:
    """Return the numbers of the rows that stand at these positions among `rows`."""
    return positions + (rows.start or 0) if isinstance(rows, slice) else rows[positions]


def _position(wanted: int, among: Array | None) -> int | None:
    """Find a number in a sorted array, or return None. `among=None` stands for every number."""
    if among is None:
        return wanted
    return int(np.searchsorted(among, wanted)) if wanted in among else None


def _tested_cells(pvalues: Array) -> Array:
    return np.flatnonzero(~np.isnan(pvalues))


def _leading_cells(pvalues: Array) -> Array:
    """Return the cells that reject. If there are very many, return only the strongest of them."""
    level = _LEADING / max(pvalues.size, 1)
    if level < USUAL_LEVEL:
        cells = np.flatnonzero(pvalues <= level)
        if len(cells) > max(SHOWN, SAMPLED):
            return cells
    return rejecting_positions(pvalues)


def _sample(pvalues: Array, rejected: Array) -> Array:
    """Pick the strongest few cells, or an even sample if many pass Bonferroni's bound."""
    count = min(pvalues.size // _ONE_IN + 1, SAMPLED)
    if len(rejected) <= count:
        return rejected
    found = pvalues.flat[rejected]
    bound = max(np.partition(found, count - 1)[count - 1], USUAL_LEVEL / pvalues.size)
    return evenly(rejected[found <= bound], count)


def _in_one_band(store: Store, pvalues: Array) -> Array:
    """Blank the p-values outside the strongest one's band of chunks, so that only it is read."""
    least, *_ = np.unravel_index(np.nan_to_num(pvalues, nan=1).argmin(), pvalues.shape)
    band = store.band_of(int(least))
    near = np.full(pvalues.shape, np.nan)
    near[band] = pvalues[band]
    return near


@dataclass
class Strongest:
    """The regressions that are kept. A cell is a regression's position in the flattened result."""

    settings: Settings
    pvalues: Array
    axes: Axes
    shape: tuple[int, int]  # the call's segments and responses
    labels: RowLabels | None  # of the input's rows
    sampled: Array | None = None  # the cells that the notes look at, unless all are kept
    typical: Array | None = None  # the same, or one other cell if no regression rejects
    kept: list[_Kept] = field(default_factory=list)

    def _locate(self, cells: Array) -> tuple[Array, Array]:
        """Return the segment and the response of each cell."""
        n_segments, n_responses = self.shape
        if self.axes.kind == "batch":
            return cells % n_segments, cells // n_segments
        rows, responses = np.divmod(cells, n_responses)
        if self.axes.geometry is None or self.axes.geometry.slots is None:
            return rows, responses
        segment_of = np.empty(n_segments, dtype=np.int64)
        segment_of[self.axes.geometry.slots] = np.arange(n_segments)
        return segment_of[rows], responses

    def _regressions(self, cells: Array) -> list[_Regression | None]:
        return [self._regression(*place) for place in zip(*self._locate(cells), strict=True)]

    def _regression(self, segment: int, response: int) -> _Regression | None:
        for problem, segments, responses, input_rows in self.kept:
            row = _position(segment, segments)
            column = _position(response, responses)
            if row is None or column is None:
                continue
            beta = self.settings.beta if problem.betas is None else float(problem.betas[row])
            try:
                alone = isolate(problem, row, [column])
            except (OSError, ValueError, KeyError, RuntimeError):
                return None  # a store of candidates has been closed or removed
            settings = self.settings._replace(beta=beta)
            return _Regression(alone, settings, problem.rows_of(row), input_rows)
        return None

    def _refit(self, cells: Array) -> list[Refit]:
        return [regression.refit() for regression in self._regressions(cells) if regression]

    def _refit_strongest(self) -> list[Refit]:
        if self.sampled is None:
            return self._refit(_sample(self.pvalues, rejecting_positions(self.pvalues)))
        return self._refit(self.sampled)

    def _refit_typical(self) -> list[Refit]:
        if self.typical is None:
            return self._refit(evenly(_tested_cells(self.pvalues)))
        return self._refit(self.typical)

    def notes(self, review: Review) -> list[Note]:
        """Run the checks that need the data."""
        kept = KeptData(review, self._refit_strongest, self._refit_typical)
        return checks.notes_of_kept_data(kept)

    def estimates(self, cells: Array) -> list[Estimates | None]:
        """Return each cell's estimates, or None for a regression that was not kept."""
        return [found.estimates() if found else None for found in self._regressions(cells)]

    def leading_rows(self, cells: Array) -> LeadingRows | None:
        """Average the rows' shares over the cells, up to the first that was not kept."""
        shares = []
        for place in zip(*self._locate(cells), strict=True):
            if (regression := self._regression(*place)) is None:
                break
            shares.append(regression.shares())
        rows = largest_shares(mean_shares(shares), self.labels) if shares else []
        return LeadingRows(rows, len(shares)) if rows else None

    def keep_cells(self, problem: Problem, cells: Array) -> None:
        segments, responses = self._locate(np.unique(cells))
        for segment in np.unique(segments):
            theirs = responses[segments == segment]
            copy = isolate(problem, segment, theirs.tolist())
            self.kept.append(_Kept(copy, np.array([segment]), theirs, problem.rows_of(segment)))

    def keep_unread(self, problem: Problem, store: Store, cells: Array) -> None:
        """Keep these cells without their candidates, since reading one costs a band of chunks."""
        assert problem.candidates is not None
        unread = replace(problem.candidates, source=store.source, work={})
        segments, _ = self._locate(cells)
        for segment in np.unique(segments):
            copy = problem.of_columns(slice(segment, segment + 1)).with_arrays(np.copy)
            self.kept.append(_Kept(replace(copy, candidates=unread), np.array([segment])))

    def keep_peaks(self, problem: Problem, cells: Array, statistics: Array, heads: Array) -> None:
        """Keep those of the rejecting windows, `cells`, that belong to the strongest series."""
        assert problem.starts is not None and problem.stops is not None
        pvalues = self.pvalues.flat[cells]
        statistics = statistics.flat[cells]
        segments, responses = self._locate(cells)
        _, n_responses = self.shape
        groups = np.searchsorted(heads, segments, "right") - 1
        series = groups * n_responses + responses
        n_series = len(heads) * n_responses
        least = np.ones(n_series)
        highest = np.zeros(n_series)
        np.minimum.at(least, series, pvalues)
        np.maximum.at(highest, series, statistics)
        count = min(_SERIES, np.count_nonzero(least < 1))
        for chosen in np.lexsort((-highest, least))[:count]:
            members = np.flatnonzero(series == chosen)
            ranked = members[np.argsort(-statistics[members])]
            windows = np.sort(segments[ranked[:_WINDOWS]])
            response = chosen % n_responses
            some = problem.of_columns(slice(response, response + 1))
            some.starts = problem.starts[windows]
            some.stops = problem.stops[windows]
            compact, rows = some.compact_with_rows()
            self.kept.append(
                _Kept(compact.with_arrays(np.copy), windows, np.array([response]), rows)
            )


def keep(
    problem: Problem,
    settings: Settings,
    axes: Axes,
    pvalues: Array,
    statistics: Array,
    *,
    resampled: bool,
    at_least_one: bool,
    labels: RowLabels | None,
) -> Strongest:
    """Copy the regressions that the notes and the summary need.

    With `at_least_one`, a regression is kept even if none rejects, unless it lies in a store.
    """
    scan = problem.candidates
    found = Strongest(settings, pvalues, axes, problem.shape, labels)
    small = scan is None and sum(array.size for array in problem.arrays()) <= _SMALL
    if small or axes.kind == "path":
        found.kept.append(_Kept(problem.with_arrays(np.copy)))
        return found
    store = scan.source if scan is not None and isinstance(scan.source, Store) else None
    rolling = axes.geometry is not None and axes.geometry.lengths is not None
    rejected = rejecting_positions(pvalues) if rolling else _leading_cells(pvalues)
    if store is None:
        found.sampled = _sample(pvalues, rejected)
    else:
        near = _in_one_band(store, pvalues)
        found.sampled = _sample(near, rejecting_positions(near))
    found.typical = found.sampled
    if at_least_one and store is None and not len(found.sampled):
        found.typical = _tested_cells(pvalues)[:1]
    shown = found.sampled[:0]
    if rolling:
        assert axes.geometry is not None
        found.keep_peaks(problem, rejected, statistics, axes.geometry.heads)
    else:
        count = SHOWN
        if axes.kind == "batch" and scan is None:
            count = max(SHOWN, min(MOST_AVERAGED, pvalues.size // _ONE_AVERAGED_IN))
        shown = positions_to_keep(pvalues, statistics, resampled, rejected, count)
    found.keep_cells(problem, found.typical if store else np.append(found.typical, shown))
    if store is not None:
        found.keep_unread(problem, store, shown)
    return found
