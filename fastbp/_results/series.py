"""The windows of a rolling result, as series in order of time."""

from typing import NamedTuple

import numpy as np

from fastbp._common import Array, special
from fastbp._options import whole_number
from fastbp._results.axes import Geometry
from fastbp._results.fields import BulkFields
from fastbp._results.overlap import Overlap, adjust_for_overlap, threshold

# Stored results look for `Geometry` in this module.
__all__ = ["Geometry", "TestedWindows", "WindowSeries", "why_no_series"]

# At a shift of so many lengths of a window, the adjustment is that of independent windows.
_FAR_APART = 100.0


class TestedWindows(NamedTuple):
    """Some tested windows, series by series and in order of time."""

    series: Array  # the number of each window's series
    numbers: Array  # each window's index in the arrays of the `Geometry`
    positions: Array  # each window's index in the flattened result

    def take(self, chosen: Array) -> "TestedWindows":
        return TestedWindows(*(values[chosen] for values in self))


def why_no_series(results: BulkFields) -> str | None:
    """Say why a result cannot be adjusted for its windows, or return None if it can."""
    axes = results._axes
    if axes.kind != "rolling":
        return f"this is a {axes.kind} result, and only those of het_rolling have windows"
    if axes.geometry is None:
        return (
            "this result was stored by an earlier fastbp, which did not keep its window and "
            "step; call het_rolling again"
        )
    if axes.geometry.lengths is None:
        return (
            "expanding windows all share their first rows, and the adjustment holds only for "
            "windows that move; use a finite window, or adjusted_pvalue('holm')"
        )
    return None


class WindowSeries:
    """The series of a rolling result, of which there is one for each group and response.

    Series are numbered with the responses running fastest. A p-value is adjusted for `horizon`
    windows or, without a horizon, for all the windows of its series.
    """

    def __init__(self, results: BulkFields, horizon: int | None = None) -> None:
        if reason := why_no_series(results):
            raise ValueError(f"cannot allow for the windows of a series: {reason}")
        geometry = results._axes.geometry
        assert geometry is not None and geometry.lengths is not None
        self.results = results
        self.horizon = None if horizon is None else whole_number("horizon", horizon)
        self._geometry = geometry
        self._n_responses = results.status.shape[1] if results.status.ndim == 2 else 1
        ok = self._in_order(results.ok)
        self.n_tested = self._sums(ok)  # the windows of each series that have a result
        self._shifts = self._mean_step(ok) / self._mean(geometry.lengths, ok)

    def _in_order(self, values: Array) -> Array:
        """Rearrange an array of the result as (windows, responses), in the geometry's order."""
        values = values.reshape(len(values), self._n_responses)
        slots = self._geometry.slots
        return values if slots is None else values[slots]

    def _sums(self, values: Array) -> Array:
        """Add up an array of (windows, responses) over each series."""
        return np.add.reduceat(values, self._geometry.heads, axis=0, dtype=np.int64).ravel()

    def _mean(self, rows: Array | int, counted: Array) -> Array:
        """Average a number of rows over the `counted` windows of each series.

        `rows` is given for each window, or once for all. A series with no such window gets 1.
        """
        if isinstance(rows, int):
            return np.full(len(self.n_tested), float(rows))
        total = self._sums(np.where(counted, rows[:, None], 0))
        return np.maximum(total, 1) / np.maximum(self._sums(counted), 1)

    def _mean_step(self, ok: Array) -> Array:
        """Return the mean number of rows between the tested windows of each series."""
        steps = self._geometry.steps
        if isinstance(steps, int):
            return self._mean(steps, ok)
        # The step that leads to a series' first tested window lies outside the series.
        numbers = np.where(ok, np.arange(len(ok))[:, None], len(ok))
        firsts = np.minimum.reduceat(numbers, self._geometry.heads, axis=0)
        groups, responses = np.nonzero(firsts < len(ok))
        later = ok.copy()
        later[firsts[groups, responses], responses] = False
        return self._mean(steps, later)

    def _groups_of(self, numbers: Array) -> Array:
        """Return the group of each window, given by its number in the geometry."""
        return np.searchsorted(self._geometry.heads, numbers, side="right") - 1

    def _own_shifts(self, numbers: Array) -> Array:
        """Return the step as a share of each window's length, from that window's rows alone."""
        steps = self._geometry.steps
        lengths = self._geometry.lengths
        if isinstance(lengths, np.ndarray):
            own_lengths = lengths[numbers].astype(np.int64)
        else:
            own_lengths = np.full(len(numbers), lengths)
        if isinstance(steps, int):
            return steps / own_lengths
        # A calendar step counts as the mean distance between the windows that end inside this one.
        ends = np.cumsum(steps, dtype=np.int64)
        earliest = np.searchsorted(ends, ends[numbers] - own_lengths, side="right")
        earliest = np.maximum(earliest, self._geometry.heads[self._groups_of(numbers)])
        n_steps = numbers - earliest
        mean_steps = (ends[numbers] - ends[earliest]) / np.maximum(n_steps, 1)
        return np.where(n_steps > 0, mean_steps / own_lengths, _FAR_APART)

    def tested_windows(self, most: float = 1.0) -> TestedWindows:
        """Return the tested windows whose plain p-value is at most `most`."""
        chosen = self._in_order(np.asarray(self.results.pvalue) <= most)
        numbers, responses = np.nonzero(chosen)
        slots = self._geometry.slots
        rows = numbers if slots is None else slots[numbers].astype(np.int64)
        series = self._groups_of(numbers) * self._n_responses + responses
        positions = rows * self._n_responses + responses
        windows = TestedWindows(series, numbers, positions)
        if self._n_responses == 1:
            return windows
        return windows.take(np.argsort(series, kind="stable"))

    def read(self, field: str, windows: TestedWindows) -> Array:
        """Return one of the result's fields at these windows."""
        return np.asarray(getattr(self.results, field)).flat[windows.positions]

    def overlap(self, windows: TestedWindows) -> Overlap:
        df = self.read("df", windows)
        if self.horizon is None:
            return Overlap(self.n_tested[windows.series], self._shifts[windows.series], df)
        return Overlap(np.full(len(df), self.horizon), self._own_shifts(windows.numbers), df)

    def adjusted(self, windows: TestedWindows) -> Array:
        """Return the windows' p-values, allowing for the others of their series or horizon."""
        pvalues = self.read("pvalue", windows)
        overlap = self.overlap(windows)
        if self.results._description.on_chi2:
            heights = self.read("statistic", windows)
        else:
            heights = special().chdtri(overlap.df, pvalues)
        return adjust_for_overlap(pvalues, heights, overlap)

    def thresholds(self, level: float, windows: TestedWindows) -> Array:
        """For each window, return the largest plain p-value that would pass at `level`."""
        # The search is slow, so it is done once for all the windows that are adjusted alike.
        if self.horizon is None:
            kinds = windows.series
        else:
            _, kinds = np.unique(self._own_shifts(windows.numbers), return_inverse=True)
        df = self.read("df", windows).astype(np.int64)
        kinds = kinds * (df.max(initial=0) + 1) + df
        _, firsts, inverse = np.unique(kinds, return_index=True, return_inverse=True)
        return threshold(level, self.overlap(windows.take(firsts)))[inverse]

    def share_rows(self, earlier: Array, later: Array) -> Array:
        """Return whether pairs of windows of one group, by their numbers, have a common row."""
        steps = self._geometry.steps
        lengths = self._geometry.lengths
        if isinstance(steps, int):
            apart = (later - earlier) * steps
        else:
            ends = np.cumsum(steps, dtype=np.int64)
            apart = ends[later] - ends[earlier]
        return apart < (lengths[later] if isinstance(lengths, np.ndarray) else lengths)
