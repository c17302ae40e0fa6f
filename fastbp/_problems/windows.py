"""Rolling windows as segments of rows. No window's data is copied."""

from typing import NamedTuple

import numpy as np

from fastbp._common import Array
from fastbp._problems.groups import stable_order

# A number of rows, a span of time, or None for an expanding window.
Window = int | np.timedelta64 | None

# The distance between the random streams of successive windows: odd, with no pattern.
_WINDOW_STEP = 0x5851F42D4C957F2D


class Clock(NamedTuple):
    instants: Array  # sorted, each once
    ranks: Array  # each row's place among them; -1 where its time is missing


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


def _calendar_reach(instants: Array, span: np.timedelta64) -> Array:
    """For each instant t, the rank of the first one after t - span."""
    if not len(instants):
        return np.empty(0, dtype=np.int64)
    elapsed = instants - instants[0]
    if np.datetime_data(elapsed.dtype)[0] in ("Y", "M"):
        elapsed = instants.astype("M8[D]") - instants[0].astype("M8[D]")
    if span.astype("m8[s]") > elapsed[-1].astype("m8[s]"):
        # Converting so long a span to the unit of the instants could overflow.
        return np.zeros(len(instants), dtype=np.int64)
    return np.searchsorted(elapsed, elapsed - span, side="right")


def plan_windows(
    n: int,
    window: Window,
    step: int,
    min_nobs: int,
    groups: Array | None,
    clock: Clock | None,
    group_streams: Array | None,
) -> Windows:
    """`groups` has a code per row. `group_streams` has one per group, if streams are wanted."""
    places = np.zeros(n, dtype=np.int64) if groups is None else groups.astype(np.int64)
    ticks = 1
    if clock is not None:
        ticks = max(len(clock.instants), 1)
        places = np.where((places < 0) | (clock.ranks < 0), -1, places * ticks + clock.ranks)
    order = stable_order(places)
    if order is not None:
        places = places[order]
    unplaced = int(np.searchsorted(places, 0))

    group_starts = np.searchsorted(places, np.arange(places[-1] // ticks + 1 if n else 0) * ticks)
    firsts = np.append(group_starts, 0)[places // ticks]
    stops = np.arange(1, n + 1)
    if step > 1:
        kept = (stops - 1 - firsts) % step == 0
        stops, firsts, own = stops[kept], firsts[kept], places[kept]
    else:
        own = places
    if window is None:
        starts = firsts.copy()
    elif isinstance(window, int):
        starts = np.maximum(firsts, stops - window)
    else:
        assert clock is not None
        reach = np.append(_calendar_reach(clock.instants, window), 0)
        starts = np.searchsorted(places, own - own % ticks + reach[own % ticks])
    warming_up = stops - starts < min_nobs if isinstance(window, int) else starts == firsts
    # Unplaced rows are reported as such, not as failures.
    starts[own < 0] = stops[own < 0]
    warming_up |= own < 0

    streams = None
    if group_streams is not None:
        streams = np.append(group_streams, 0)[own // ticks] + (stops - firsts) * _WINDOW_STEP
    rows: Array | slice = slice(None)
    slots = order
    if step > 1:
        rows = stops - 1
        if order is not None:
            rows, slots = np.unique(order[rows], return_inverse=True)
    if slots is not None:
        warming_up[slots] = warming_up.copy()
    return Windows(starts, stops, order, rows, slots, warming_up, unplaced, streams)
