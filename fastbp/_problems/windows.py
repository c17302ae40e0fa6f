"""Lays out rolling windows as segments of rows. No window's data is copied.

A row's sort key is `group * n_times + rank of its time`, so that one sort orders the rows by group
and then by time. It is -1 for an unplaced row, which is one whose group or time is missing.
"""

from typing import NamedTuple

import numpy as np

from fastbp._common import Array
from fastbp._problems import calendar
from fastbp._problems.calendar import Clock, Months, Span
from fastbp._problems.groups import look_up, stable_order, starts_run

# A number of rows, a span of time, or None for an expanding window.
Window = int | Span | None
Step = int | Span

# The distance between the random streams of successive windows: odd, with no pattern.
_STREAM_DISTANCE = 0x5851F42D4C957F2D


class Windows(NamedTuple):
    """One window per result, listed group by group in order of time."""

    starts: Array  # these three are as in `Problem`
    stops: Array
    order: Array | None
    rows: Array | slice  # the input rows that have a result, in input order
    slots: Array | None  # the row of the result for each window; None if they are in order
    warming_up: Array  # per result: the window is short only because its series has just begun
    unplaced: int  # rows with a missing key or time, whose windows are empty
    streams: Array | None  # the random stream of each window, for resampling
    heads: Array  # the first window of each group that has any
    group_starts: Array  # the first row of each group, along `order`


def _sort_keys(n: int, groups: Array | None, clock: Clock | None, n_times: int) -> Array:
    codes = np.zeros(n, dtype=np.int64) if groups is None else groups.astype(np.int64)
    if clock is None:
        return codes
    return np.where((codes < 0) | (clock.ranks < 0), -1, codes * n_times + clock.ranks)


def _ends_run(values: Array) -> Array:
    """Return a mask of the last value in each run of equal values."""
    return np.roll(starts_run(values), -1)


def _ends_month(sort_keys: Array, n_times: int, clock: Clock, span: Months, step: Step) -> Array:
    """For each row, return whether its time is the last that its group has in that month."""
    distinct = starts_run(sort_keys)
    groups, ranks = np.divmod(sort_keys[distinct], n_times)
    final = _ends_run(groups)
    ends = final | _ends_run(clock.months(span.business)[ranks])
    if not isinstance(step, Months):
        # No later row tells whether a group's final month is over, so the calendar must, unless
        # the rows before it were a month apart too.
        monthly = np.roll(ends, 1) & np.roll(ends, 2)
        ends &= ~final | monthly | calendar.no_weekday_left(clock, span.business)[ranks]
    return ends[np.cumsum(distinct) - 1]


def _calendar_starts(sort_keys: Array, n_times: int, clock: Clock, span: Span, step: Step) -> Array:
    """Return the first row of the window that ends at each row."""
    ranks = sort_keys % n_times
    first_ranks = calendar.window_start(clock, span)[ranks]
    if isinstance(span, Months):
        # Months end on different dates, and a window must not take in the end of one month more.
        whole = calendar.whole_month_start(clock, span)[ranks]
        ends_month = _ends_month(sort_keys, n_times, clock, span, step)
        first_ranks = np.where(ends_month, whole, first_ranks)
    group_offsets = sort_keys - ranks
    return np.searchsorted(sort_keys, group_offsets + first_ranks)


def _ends_step(sort_keys: Array, n_times: int, clock: Clock, step: Span) -> Array:
    """For each row, return whether it is the last that its group has in a calendar step."""
    groups, ranks = np.divmod(sort_keys, n_times)
    last = _ends_run(groups) | _ends_run(calendar.periods(clock, step)[ranks])
    return last & (sort_keys >= 0)


def plan_windows(
    n: int,
    window: Window,
    step: Step,
    groups: Array | None,
    clock: Clock | None,
    group_streams: Array | None,
) -> Windows:
    """Lay out the windows on a table of `n` rows.

    `groups` has a code for each row. `group_streams` has a random stream for each group, and is
    None if nothing is resampled.
    """
    n_times = 1 if clock is None else max(len(clock.instants), 1)
    sort_keys = _sort_keys(n, groups, clock, n_times)
    order = stable_order(sort_keys)
    if order is not None:
        sort_keys = sort_keys[order]
    unplaced = int(np.searchsorted(sort_keys, 0))
    # Without a single placed row there is no calendar to consult.
    clock = clock if unplaced < n else None

    n_groups = sort_keys[-1] // n_times + 1 if n else 0
    group_starts = np.searchsorted(sort_keys, np.arange(n_groups) * n_times)
    own_group_starts = look_up(group_starts, sort_keys // n_times, 0)
    stops = np.arange(1, n + 1)
    if isinstance(window, int):
        starts = np.maximum(own_group_starts, stops - window)
    elif window is None or clock is None:
        starts = own_group_starts.copy()
    else:
        starts = _calendar_starts(sort_keys, n_times, clock, window, step)

    rows: Array | slice = slice(None)
    slots = order
    if not is_every_row(step):
        if isinstance(step, int):
            kept = (stops - 1 - own_group_starts) % step == 0
        else:
            kept = sort_keys >= 0 if clock is None else _ends_step(sort_keys, n_times, clock, step)
        starts = starts[kept]
        stops = stops[kept]
        own_group_starts = own_group_starts[kept]
        sort_keys = sort_keys[kept]
        rows = stops - 1
        if order is not None:
            rows, slots = np.unique(order[rows], return_inverse=True)

    lengths = stops - starts
    warming_up = lengths < window if isinstance(window, int) else starts == own_group_starts
    # Unplaced rows are reported as such, not as failures.
    starts[sort_keys < 0] = stops[sort_keys < 0]
    warming_up |= sort_keys < 0
    if slots is not None:
        warming_up[slots] = warming_up.copy()
    streams = None
    if group_streams is not None:
        rows_so_far = stops - own_group_starts
        streams = look_up(group_streams, sort_keys // n_times, 0) + rows_so_far * _STREAM_DISTANCE
    heads = np.unique(np.searchsorted(stops, group_starts, side="right"))
    heads = heads[heads < len(stops)]
    return Windows(
        starts=starts,
        stops=stops,
        order=order,
        rows=rows,
        slots=slots,
        warming_up=warming_up,
        unplaced=unplaced,
        streams=streams,
        heads=heads,
        group_starts=group_starts,
    )


def is_every_row(step: Step) -> bool:
    return isinstance(step, int) and step == 1
