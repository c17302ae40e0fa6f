"""Whether the rows are one series in time order, as windows, lags and `serial=True` assume."""

import numpy as np

from fastbp._api.checks.finished_call import FinishedCall, Traits
from fastbp._api.checks.row_times import NO_TIME, on_problem_rows
from fastbp._common import Array
from fastbp._notes import Note, note
from fastbp._notes.checking import check

# In one series with coarse time stamps, up to this share of the rows may repeat a time.
_COARSE_TIMES = 0.2


def _series(call: FinishedCall, times: Array) -> tuple[Array, Array]:
    """List the rows that have a time, series by series, and give each the number of its series."""
    problem = call.problem
    rows = np.arange(len(times)) if problem.order is None else problem.order
    starts = np.zeros(1, dtype=np.int64)
    if call.windows is not None:
        starts = call.windows.group_starts
    elif problem.starts is not None and not call.traits.path:
        starts = problem.starts
    # Rows without a group come first, and get the number -1.
    series = np.repeat(np.arange(-1, len(starts)), np.diff(starts, prepend=0, append=len(rows)))
    kept = (series >= 0) & (times[rows] != NO_TIME)
    return rows[kept], series[kept]


def _level_of_series(call: FinishedCall, rows: Array) -> tuple[int, Array] | None:
    """Find the index level that best tells the series apart, and return it with its codes.

    That is the level, other than the times, that has the fewest values in these rows.
    """
    index = call.data.rows.index
    if call.times is None or index is None or index.nlevels == 1:
        return None
    found = []
    for level, all_codes in enumerate(index.codes):
        codes = on_problem_rows(call.data, all_codes)
        if level != call.times.level and codes is not None:
            count = len(np.unique(codes[rows]))
            if 1 < count < len(rows):
                found.append((count, level, codes[rows]))
    return min(found)[1:] if found else None


def _mixed_series(call: FinishedCall, level: int | None) -> Note:
    """Make the note on several series, which a `level` of the index may tell apart."""
    groups = "groups="
    if level is not None:
        name = call.data.rows.index.names[level]
        is_named = isinstance(name, str) and name in (call.data.table or ())
        groups += repr(name) if is_named else f"index.get_level_values({level})"
    is_grouped = call.problem.starts is not None and not call.traits.path
    case = "several series" if is_grouped else "several series in one test"
    return note("unordered_rows", case, needs=_what_needs_order(call.traits), key=groups)


def _what_needs_order(traits: Traits) -> str:
    if traits.rolling:
        return "A rolling window"
    return "Arch" if traits.settings.lags else "serial=True"


def _diagnose(call: FinishedCall, times: Array, rows: Array) -> Note | None:
    """Name what is wrong with one series, whose times do not rise from each row to the next."""
    traits = call.traits
    times = times[rows]
    rises = times[1:] > times[:-1]
    falls = times[1:] < times[:-1]
    if not traits.keyed:  # with clusters or units, several series are pooled on purpose
        level, codes = _level_of_series(call, rows) or (None, None)
        repeats = len(times) - len(np.unique(times))
        coarse = codes is None and not traits.serial and repeats < _COARSE_TIMES * len(times)
        if repeats and not coarse:
            return _mixed_series(call, level)
        # Series that share no dates show as steps back at the very rows where the key changes.
        if codes is not None and falls.any() and np.all(np.diff(codes)[falls] != 0):
            return _mixed_series(call, level)
    if not falls.any():
        return None
    case = "unsorted" if rises.any() else "newest first"
    remedy = "Sort the rows with sort_index()."
    assert call.times is not None  # rows that follow a clock never step back
    if call.data.rows.index.nlevels > 1:
        remedy = f"Sort the rows with sort_index(level={call.times.level})."
    if traits.rolling:
        remedy = remedy.removesuffix(".") + ", or pass the dates as time=."
    return note("unordered_rows", case, needs=_what_needs_order(traits), remedy=remedy)


def _applies(traits: Traits) -> bool:
    if traits.settings.lags or traits.serial:
        return traits.labelled or traits.rolling
    return traits.labelled and traits.rolling


@check(_applies)
def unordered_rows(call: FinishedCall) -> Note | None:
    traits = call.traits
    if call.times is not None and call.times.level is None:
        return None  # the command line has sorted the file's rows, and reported repeated times
    if call.clock is not None:
        if not (traits.settings.lags or traits.serial):
            return None  # the windows follow these times, and may pool the rows of one time
        times = call.clock.ranks
    elif call.times is not None:
        times = call.times.values
    else:
        return None
    if call.problem.order is None and (times[1:] > times[:-1]).all():
        return None
    rows, series = _series(call, times)
    steps = np.diff(times[rows])
    within = series[1:] == series[:-1]
    with_falls = series[1:][within & (steps < 0)]
    with_ties = series[1:][within & (steps == 0)]
    if len(with_falls) and traits.serial and not traits.rolling:
        # The serial statistic is the same when a series is reversed.
        with_falls = np.intersect1d(with_falls, series[1:][within & (steps > 0)])
    suspects = list(with_falls[:1])
    if len(with_ties):
        suspects.append(np.bincount(with_ties).argmax())
    for suspect in suspects:
        if found := _diagnose(call, times, rows[series == suspect]):
            return found
    return None
