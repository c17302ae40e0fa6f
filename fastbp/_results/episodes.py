"""Joins the rejecting windows of a rolling result into episodes, and makes a table of them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastbp._common import Array
from fastbp._many_tests import ADJUSTMENTS, adjust, level_passed, strictest_multiplier
from fastbp._options import one_of
from fastbp._results import tidy
from fastbp._results.fields import ARGUMENTS
from fastbp._results.report import Grid, Summary
from fastbp._results.series import TestedWindows, WindowSeries
from fastbp._results.tidy import Labels, TidyColumns
from fastbp._spelling import spelled

_SHOWN = 20
# A table on a screen has room for the factors of this many columns of Z.
FACTORS_SHOWN = 6
# The noise of resampled p-values raises false episodes until there are about this many times the
# replicates that a pass needs.
_AMPLE = 10


class EpisodeWindows(NamedTuple):
    """The first, the last and the strongest window of each episode."""

    start: TestedWindows
    end: TestedWindows
    peak: TestedWindows
    pvalue: Array  # of the peak, allowing for the windows of its series


@dataclass(frozen=True, eq=False, repr=False)
class Episodes:
    """A table with one row for each episode, by series and then in order of time.

    The columns `start`, `end` and `peak` name the first, last and strongest of the episode's
    rejecting windows. A window is named by its last row. `statistic` and `pvalue` belong to the
    strongest window, and `pvalue` is adjusted for the number of windows. With `detail="full"`, the
    table also has that window's `factor` for each column of Z.
    """

    _labels: list[Labels]  # any group keys, then the response, the start, the end and the peak
    _statistic: Array
    _pvalue: Array
    _factors: tuple[tuple[str, Array], ...] = ()  # each after the name of its column of Z

    def __len__(self) -> int:
        return len(self._pvalue)

    def _columns(self) -> TidyColumns:
        *keys, response, start, end, peak = self._labels
        fixed: TidyColumns = {label.name: label for label in (response, start, end, peak)}
        fixed |= {"statistic": self._statistic.copy(), "pvalue": self._pvalue.copy()}
        columns: TidyColumns = {}
        for key in keys:
            columns[tidy.unused_name(key.name, columns | fixed)] = key
        columns |= fixed
        for name, factors in self._factors:
            columns[tidy.unused_name(f"factor_{name}", columns)] = factors.copy()
        return columns

    @ARGUMENTS.documents("pandas.DataFrame", see="to_polars")
    def to_pandas(self) -> Any:
        """Return the table of episodes, with any group keys first.

        >>> x, y = np.random.default_rng(0).normal(size=(2, 2000))
        >>> y[900:1100] *= np.exp(x[900:1100])
        >>> fastbp.het_rolling(y, x, window=200).episodes().to_pandas()[["start", "end"]]
           start   end
        0    961  1218
        """
        return tidy.to_pandas(self._columns())

    @ARGUMENTS.documents("polars.DataFrame", see="to_pandas")
    def to_polars(self) -> Any:
        """Return the table of episodes, with any group keys first.

        >>> x, y = np.random.default_rng(0).normal(size=(2, 2000))
        >>> y[900:1100] *= np.exp(x[900:1100])
        >>> fastbp.het_rolling(y, x, window=200).episodes().to_polars().columns
        ['response', 'start', 'end', 'peak', 'statistic', 'pvalue']
        """
        return tidy.to_polars(self._columns())

    def _grid(self, rows: Array, n_factors: int = 0) -> Grid:
        """Lay out some rows for display, with the first `n_factors` of the factors."""
        labels = [label.take(rows).values() for label in self._labels]
        numbers = [(self._statistic, ".3f"), (self._pvalue, ".3g")]
        numbers += [(factors, ".3g") for _, factors in self._factors[:n_factors]]
        texts = [[format(value, spec) for value in values[rows]] for values, spec in numbers]
        header = list(self._columns())[: len(labels) + len(numbers)]
        return Grid(header, list(zip(*labels, *texts, strict=True)), labels=len(labels))

    def _summary(self) -> Summary:
        if not len(self):
            return Summary.of(["No episodes"])
        rest = [f"and {len(self) - _SHOWN:,} more; see to_pandas()"] if len(self) > _SHOWN else []
        return Summary.of(self._grid(np.arange(min(len(self), _SHOWN)), FACTORS_SHOWN), rest)

    def __repr__(self) -> str:
        return str(self._summary())

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()


def series_pvalues(series: WindowSeries, found: EpisodeWindows) -> Array:
    """Return the least adjusted p-value of each tested series, or 1 if it has no episode."""
    least = np.ones(len(series.n_tested))
    np.minimum.at(least, found.peak.series, found.pvalue)
    return np.asarray(least[series.n_tested > 0])


def count_passing(series: WindowSeries, found: EpisodeWindows, alpha: float, across: str) -> int:
    """Count the series that keep an episode when the number of series is allowed for too."""
    return int(np.count_nonzero(adjust(series_pvalues(series, found), across) <= alpha))


def level_of_each_series(series: WindowSeries, alpha: float, across: str | None) -> float:
    """Return the level that a window's adjusted p-value must pass, under `across`."""
    if across is None:
        return alpha
    one_of("across", across, ADJUSTMENTS)
    least = series_pvalues(series, find_episodes(series, alpha))
    level = level_passed(least, across, alpha)
    if level >= 0:
        return level
    # No series passes, so this is what the strongest would have needed. Rounding must not pass it.
    needed = alpha / strictest_multiplier(across, max(len(least), 1))
    return min(needed, float(np.nextafter(least.min(initial=1), 0)))


def find_episodes(series: WindowSeries, alpha: float, across: str | None = None) -> EpisodeWindows:
    """Find the windows that pass at `alpha`, and join those of a series that share rows."""
    alpha = level_of_each_series(series, alpha, across)
    # Adjusting never lowers a p-value, so most windows need no second look.
    windows = series.tested_windows(most=alpha)
    adjusted = series.adjusted(windows)
    passes = adjusted <= alpha
    windows = windows.take(passes)
    adjusted = adjusted[passes]

    # An episode begins with each series, and wherever a window shares no row with the one before.
    begins = np.ones(len(adjusted), dtype=bool)
    begins[1:] = windows.series[1:] != windows.series[:-1]
    begins[1:] |= ~series.share_rows(windows.numbers[:-1], windows.numbers[1:])
    firsts = np.flatnonzero(begins)
    lasts = np.flatnonzero(np.roll(begins, -1))

    # P-values tie when they are resampled or underflow, and then the statistic decides.
    episode = np.cumsum(begins) - 1
    tied = np.flatnonzero(adjusted == np.minimum.reduceat(adjusted, firsts)[episode])
    ranked = tied[np.lexsort((-series.read("statistic", windows.take(tied)), episode[tied]))]
    peaks = ranked[np.searchsorted(episode[ranked], np.arange(len(firsts)))]
    return EpisodeWindows(
        windows.take(firsts), windows.take(lasts), windows.take(peaks), adjusted[peaks]
    )


def _window_labels(name: str, keys: list[Labels]) -> Labels:
    """Make one column of labels from the keys that name some windows."""
    if len(keys) == 1:
        return keys[0]._replace(name=name)
    # The levels of an index label a window together.
    tuples = tidy.as_tuples(keys)
    return Labels(name, tuples, np.arange(len(tuples)))


def tabulate(series: WindowSeries, found: EpisodeWindows) -> Episodes:
    """Make the public table of the episodes that were `found`."""
    results = series.results
    axes = results._axes
    assert axes.geometry is not None
    labels = results._keys(found.peak.positions)
    if axes.responses is None:
        # The table has a column for the response even if there is only one.
        codes = np.zeros(len(found.pvalue), dtype=int)
        labels.append(Labels("response", np.fromiter([axes.geometry.response], object), codes))
    group_keys = labels[: axes.n_group_keys]
    response = labels[-1]
    labels = [*group_keys, response]
    for name in ("start", "end", "peak"):
        keys = results._keys(getattr(found, name).positions)
        labels.append(_window_labels(name, keys[axes.n_group_keys : len(axes.rows)]))
    factors: tuple[tuple[str, Array], ...] = ()
    if results._estimates is not None:
        peaks = np.unravel_index(found.peak.positions, results.status.shape)
        factors = tuple(zip(results.z_names, results._estimates.of(peaks).factor().T, strict=True))
    return Episodes(labels, series.read("statistic", found.peak), found.pvalue, factors)


def too_few_replicates(series: WindowSeries, alpha: float, across: str | None = None) -> str | None:
    """Return a warning if resampled p-values cannot be small enough for an episode."""
    method = series.results._description.method
    count = int(np.count_nonzero(series.n_tested))
    if method is None or not count:
        return None
    level = alpha
    if across is not None and not len(find_episodes(series, alpha, across).pvalue):
        level /= strictest_multiplier(across, count)
    strictest = series.thresholds(level, series.tested_windows()).min(initial=1)
    needed = int(np.ceil(1 / strictest - 1e-6)) - 1
    if method.n_resamples is None or method.n_resamples >= needed:
        return None
    scope = "horizon" if series.horizon else "series"
    n_windows = series.horizon or series.n_tested.max()
    return (
        f"{spelled(f'n_resamples={method.n_resamples}')} is too small: in a {scope} of "
        f"{n_windows:,} windows, none could pass at {alpha:g}, however strong; use at "
        f"least {needed:,}, and better {_AMPLE} times that, with {spelled('stop_after')} to "
        "keep that cheap"
    )
