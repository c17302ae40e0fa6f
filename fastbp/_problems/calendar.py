"""Spans of time: how far a window reaches back, and which rows end a step."""

from typing import NamedTuple

import numpy as np

from fastbp._common import Array

# Steps count from a fixed day, so that they do not depend on where a table or a partition begins.
_MONDAY = np.datetime64("1969-12-29")
_DAY, _HOUR = np.timedelta64(1, "D"), np.timedelta64(1, "h")


class Months(NamedTuple):
    length: int
    last: int = 12  # a month of the year in which a step ends


class Weeks(NamedTuple):
    """Only a step is counted in these: a window of weeks is a fixed span."""

    length: int
    last: int  # the day on which a step ends, from 0 for Monday


class BusinessDays(NamedTuple):
    length: int
    calendar: np.busdaycalendar


Span = np.timedelta64 | Months | Weeks | BusinessDays


class Clock(NamedTuple):
    instants: Array  # sorted, each once; in UTC if they have a zone
    ranks: Array  # each row's place among them; -1 where its time is missing
    utc_offsets: Array | None = None  # of the instants, if they have a zone and it matters

    def local(self) -> Array:
        """The instants as a clock on the wall shows them."""
        if self.instants.dtype.kind == "m":
            return np.asarray(_MONDAY + self.instants)
        instants = self.instants + np.timedelta64(0, "D")
        return np.asarray(instants if self.utc_offsets is None else instants + self.utc_offsets)

    def days(self) -> Array:
        return self.local().astype("M8[D]")

    def months(self) -> Array:
        """The month of each instant, from 0 for January 1970."""
        return np.maximum.accumulate(self.local().astype("M8[M]").astype(np.int64))


def _fixed_reach(instants: Array, span: np.timedelta64) -> Array:
    elapsed = instants - instants[0]
    if np.datetime_data(elapsed.dtype)[0] in ("Y", "M"):
        elapsed = instants.astype("M8[D]") - instants[0].astype("M8[D]")
    if span.astype("m8[s]") > elapsed[-1].astype("m8[s]"):
        # Converting so long a span to the unit of the instants could overflow.
        return np.zeros(len(instants), dtype=np.int64)
    return np.searchsorted(elapsed, elapsed - span, side="right")


def _months_before(days: Array, count: int) -> Array:
    """The same day of an earlier month, or its last day if it is too short."""
    months = days.astype("M8[M]")
    same_day = (months - count).astype("M8[D]") + (days - months)
    return np.asarray(np.minimum(same_day, (months - count + 1).astype("M8[D]") - _DAY))


def reach(clock: Clock, span: Span) -> Array:
    """For each instant t, the rank of the first one after t - span."""
    if isinstance(span, np.timedelta64):
        return _fixed_reach(clock.instants, span)
    local, days = clock.local(), clock.days()
    if isinstance(span, BusinessDays):
        earlier = np.busday_offset(days, -span.length, "forward", busdaycal=span.calendar)
    else:
        earlier = _months_before(days, span.length)
    # A day long before the first could overflow the unit of the instants.
    edges = np.maximum(earlier, days.min() - _DAY) + (local - days)
    # The wall clock runs back for an hour in autumn.
    return np.searchsorted(np.maximum.accumulate(local), edges, side="right")


def whole_month_reach(clock: Clock, span: Months) -> Array:
    """For each instant, the rank of the first one in the whole months that end with its own."""
    months = clock.months()
    return np.searchsorted(months, months - span.length, side="right")


def no_weekday_left(clock: Clock) -> Array:
    """For each instant, whether the next weekday is in another month."""
    days = clock.days()
    following = np.busday_offset(days, 1, "backward")
    return np.asarray(following.astype("M8[M]") > days.astype("M8[M]"))


def _fixed_periods(clock: Clock, span: np.timedelta64) -> Array:
    unit = np.datetime_data(span.dtype)[0]
    periods = (clock.local().astype(f"M8[{'D' if unit == 'W' else unit}]") - _MONDAY) // span
    if clock.utc_offsets is None or span > _HOUR:
        return np.asarray(periods)
    # The hour that autumn repeats is two hours.
    changes = (periods[1:] != periods[:-1]) | (clock.utc_offsets[1:] != clock.utc_offsets[:-1])
    return np.append(0, np.cumsum(changes))


def periods(clock: Clock, step: Span) -> Array:
    """For each instant, a number that it shares with the others of its step."""
    if isinstance(step, np.timedelta64):
        return _fixed_periods(clock, step)
    if isinstance(step, Months):
        return (clock.months() - step.last % 12) // step.length
    if isinstance(step, Weeks):
        elapsed = (clock.days() - _MONDAY).astype(np.int64)
        return (elapsed - (step.last + 1) % 7) // (7 * step.length)
    # A day off goes with the next business day, as it does in pandas' arithmetic.
    days = np.busday_offset(clock.days(), 0, "forward", busdaycal=step.calendar)
    origin = np.busday_offset(_MONDAY, 0, "forward", busdaycal=step.calendar)
    return np.asarray(np.busday_count(origin, days, busdaycal=step.calendar) // step.length)
