"""The windows of a rolling result, as series in order of time."""

from typing import Any, NamedTuple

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

    series: Array
    windows: Array  # places in the geometry's list
    flat: Array  # places in the flattened result

    def take(self, chosen: Array) -> "TestedWindows":
        return TestedWindows(*(values[chosen] for values in self))


def why_no_series(results: BulkFields) -> str | None:
    """What keeps a result from being adjusted for its windows, if anything."""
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
    """One series for each group and response, numbered with the responses running fastest.

    A p-value is adjusted for `horizon` windows, or without one for all the windows of its series.
    """

    def __init__(self, results: BulkFields, horizon: int | None = None) -> None:
        if reason := why_no_series(results):
            raise ValueError(f"cannot allow for the windows of a series: {reason}")
        assert results._axes.geometry is not None
        self.results = results
        self.horizon = None if horizon is None else whole_number("horizon", horizon)
        self._geometry = results._axes.geometry
        self._width = results.status.shape[1] if results.status.ndim == 2 else 1
        ok = self._in_order(results.ok)
        self.tested = self._sums(ok)
        self._shifts = self._mean_step(ok) / self._mean(self._geometry.lengths, ok)

    def _in_order(self, values: Array) -> Array:
        """The values of the result as (windows, responses)."""
        values = values.reshape(len(values), self._width)
        slots = self._geometry.slots
        return values if slots is None else values[slots]

    def _sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self._geometry.heads, axis=0, dtype=np.int64).ravel()

    def _mean(self, rows: Any, counted: Array) -> Array:
        """For each series, the mean of `rows` over the counted windows, or 1 if it has none."""
        if isinstance(rows, int):
            return np.full(len(self.tested), float(rows))
        total = self._sums(np.where(counted, rows[:, None], 0))
        return np.maximum(total, 1) / np.maximum(self._sums(counted), 1)

    def _mean_step(self, ok: Array) -> Array:
        steps = self._geometry.steps
        if isinstance(steps, int):
            return self._mean(steps, ok)
        # The step that leads to a series' first tested window lies outside the series.
        places = np.where(ok, np.arange(len(ok))[:, None], len(ok))
        firsts = np.minimum.reduceat(places, self._geometry.heads, axis=0)
        groups, responses = np.nonzero(firsts < len(ok))
        later = ok.copy()
        later[firsts[groups, responses], responses] = False
        return self._mean(steps, later)

    def _groups_of(self, windows: Array) -> Array:
        return np.searchsorted(self._geometry.heads, windows, side="right") - 1

    def _own_shifts(self, windows: Array) -> Array:
        """The step as a share of the length of each window, from that window's rows alone."""
        steps = self._geometry.steps
        lengths = self._geometry.lengths
        if isinstance(lengths, np.ndarray):
            own_lengths = lengths[windows].astype(np.int64)
        else:
            own_lengths = np.full(len(windows), lengths)
        if isinstance(steps, int):
            return steps / own_lengths
        # A calendar step counts as the mean distance between the windows that end inside this one.
        ends = np.cumsum(steps, dtype=np.int64)
        earliest = np.searchsorted(ends, ends[windows] - own_lengths, side="right")
        earliest = np.maximum(earliest, self._geometry.heads[self._groups_of(windows)])
        n_steps = windows - earliest
        mean_steps = (ends[windows] - ends[earliest]) / np.maximum(n_steps, 1)
        return np.where(n_steps > 0, mean_steps / own_lengths, _FAR_APART)

    def cells(self, most: float = 1.0) -> TestedWindows:
        """The tested windows whose plain p-value is at most `most`."""
        chosen = self._in_order(np.asarray(self.results.pvalue) <= most)
        windows, responses = np.nonzero(chosen)
        slots = self._geometry.slots
        rows = windows if slots is None else slots[windows].astype(np.int64)
        series = self._groups_of(windows) * self._width + responses
        flat = rows * self._width + responses
        cells = TestedWindows(series, windows, flat)
        return cells if self._width == 1 else cells.take(np.argsort(cells.series, kind="stable"))

    def read(self, field: str, cells: TestedWindows) -> Array:
        return np.asarray(getattr(self.results, field)).flat[cells.flat]

    def overlap(self, cells: TestedWindows) -> Overlap:
        df = self.read("df", cells)
        if self.horizon is None:
            return Overlap(self.tested[cells.series], self._shifts[cells.series], df)
        return Overlap(np.full(len(df), self.horizon), self._own_shifts(cells.windows), df)

    def adjusted(self, cells: TestedWindows) -> Array:
        """The p-values of `cells`, each allowing for the other windows of its series or horizon."""
        pvalues = self.read("pvalue", cells)
        overlap = self.overlap(cells)
        if self.results._description.on_chi2:
            heights = self.read("statistic", cells)
        else:
            heights = special().chdtri(overlap.df, pvalues)
        return adjust_for_overlap(pvalues, heights, overlap)

    def thresholds(self, level: float, cells: TestedWindows) -> Array:
        """For each of `cells`, the largest plain p-value that would pass at `level`."""
        # The search is slow, so it is done once for all the windows that are adjusted alike.
        if self.horizon is None:
            kinds = cells.series
        else:
            _, kinds = np.unique(self._own_shifts(cells.windows), return_inverse=True)
        df = self.read("df", cells).astype(np.int64)
        kinds = kinds * (df.max(initial=0) + 1) + df
        _, firsts, inverse = np.unique(kinds, return_index=True, return_inverse=True)
        return threshold(level, self.overlap(cells.take(firsts)))[inverse]

    def share_rows(self, earlier: Array, later: Array) -> Array:
        """Whether pairs of windows of one group have a row in common."""
        steps = self._geometry.steps
        lengths = self._geometry.lengths
        if isinstance(steps, int):
            apart = (later - earlier) * steps
        else:
            ends = np.cumsum(steps, dtype=np.int64)
            apart = ends[later] - ends[earlier]
        return apart < (lengths[later] if isinstance(lengths, np.ndarray) else lengths)
