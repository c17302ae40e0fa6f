"""Rolling windows as segments of rows. No window's data is copied.

A row's place is `group * n_times + rank of its time`, so that one sort orders the rows by group
and then by time. It is -1 if the key or the time is missing.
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
_WINDOW_STEP = 0x5851F42D4C957F2D


class Windows(NamedTuple):
    """One window per result, listed group by group in order of time."""

    starts: Array
    stops: Array
    order: Array | None
    rows: Array | slice  # the input rows that have a result, in input order
    slots: Array | None  # each window's place among those; None if it is its own
    warming_up: Array  # per result: the window is short only because its series has just begun
    unplaced: int  # rows with a missing key or time, whose windows are empty
    streams: Array | None
    heads: Array  # the first window of each group that has any
    group_starts: Array  # the first row of each group, along `order`


def _ends_run(values: Array) -> Array:
    """True at the last of each run of equal values."""
    return np.roll(starts_run(values), -1)


def _ends_month(places: Array, n_times: int, clock: Clock, span: Months, step: Step) -> Array:
    """For each row, whether its time is the last that its group has in that month."""
    distinct = starts_run(places)
    groups, ranks = np.divmod(places[distinct], n_times)
    final = _ends_run(groups)
    ends = final | _ends_run(clock.months(span.business)[ranks])
    if not isinstance(step, Months):
        # No later row tells whether a group's final month is over, so the calendar must, unless
        # the rows before it were a month apart too.
        monthly = np.roll(ends, 1) & np.roll(ends, 2)
        ends &= ~final | monthly | calendar.no_weekday_left(clock, span.business)[ranks]
    return ends[np.cumsum(distinct) - 1]


def _calendar_starts(places: Array, n_times: int, clock: Clock, span: Span, step: Step) -> Array:
    """Where the window that ends at each row starts."""
    ranks = places % n_times
    first = calendar.window_start(clock, span)[ranks]
    if isinstance(span, Months):
        # Months end on different dates, and a window must not take in the end of one month more.
        whole = calendar.whole_month_start(clock, span)[ranks]
        first = np.where(_ends_month(places, n_times, clock, span, step), whole, first)
    return np.searchsorted(places, places - ranks + first)


def _ends_step(places: Array, n_times: int, clock: Clock, step: Span) -> Array:
    """For each row, whether it is the last that its group has in a step of the calendar."""
    groups, ranks = np.divmod(places, n_times)
    last = _ends_run(groups) | _ends_run(calendar.periods(clock, step)[ranks])
    return last & (places >= 0)


def plan_windows(
    n: int,
    window: Window,
    step: Step,
    groups: Array | None,
    clock: Clock | None,
    group_streams: Array | None,
) -> Windows:
    """Lay out the windows. `groups` has a code per row, and `group_streams` one per group."""
    places = np.zeros(n, dtype=np.int64) if groups is None else groups.astype(np.int64)
    n_times = 1
    if clock is not None:
        n_times = max(len(clock.instants), 1)
        places = np.where((places < 0) | (clock.ranks < 0), -1, places * n_times + clock.ranks)
    order = stable_order(places)
    if order is not None:
        places = places[order]
    unplaced = int(np.searchsorted(places, 0))
    # Without a single placed row there is no calendar to consult.
    clock = clock if unplaced < n else None

    n_groups = places[-1] // n_times + 1 if n else 0
    group_starts = np.searchsorted(places, np.arange(n_groups) * n_times)
    firsts = look_up(group_starts, places // n_times, 0)  # the first row of each row's group
    stops = np.arange(1, n + 1)
    if isinstance(window, int):
        starts = np.maximum(firsts, stops - window)
    elif window is None or clock is None:
        starts = firsts.copy()
    else:
        starts = _calendar_starts(places, n_times, clock, window, step)

    rows: Array | slice = slice(None)
    slots = order
    if not is_every_row(step):
        if isinstance(step, int):
            kept = (stops - 1 - firsts) % step == 0
        else:
            kept = places >= 0 if clock is None else _ends_step(places, n_times, clock, step)
        starts = starts[kept]
        stops = stops[kept]
        firsts = firsts[kept]
        places = places[kept]
        rows = stops - 1
        if order is not None:
            rows, slots = np.unique(order[rows], return_inverse=True)

    warming_up = stops - starts < window if isinstance(window, int) else starts == firsts
    # Unplaced rows are reported as such, not as failures.
    starts[places < 0] = stops[places < 0]
    warming_up |= places < 0
    if slots is not None:
        warming_up[slots] = warming_up.copy()
    streams = None
    if group_streams is not None:
        streams = look_up(group_streams, places // n_times, 0) + (stops - firsts) * _WINDOW_STEP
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
