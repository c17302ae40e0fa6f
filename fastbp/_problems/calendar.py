"""Does the arithmetic of spans of time: where a window starts, and which rows end a step."""

import math
from typing import NamedTuple

import numpy as np

from fastbp._common import Array

# Steps count from a fixed day, so that they do not depend on where a table or a partition begins.
_MONDAY = np.datetime64("1969-12-29")
_DAY = np.timedelta64(1, "D")
_SECONDS = {"W": 604_800, "D": 86_400, "h": 3600, "m": 60, "s": 1}
_ATTOSECONDS = {unit: seconds * 10**18 for unit, seconds in _SECONDS.items()}
_ATTOSECONDS |= {"ms": 10**15, "us": 10**12, "ns": 10**9, "ps": 10**6, "fs": 10**3, "as": 1}


class Months(NamedTuple):
    length: int
    last: int = 12  # a month of the year in which a step ends
    business: bool = False  # whether a month ends on its last weekday


class Weeks(NamedTuple):
    """A step of whole weeks. A window of weeks is a fixed span instead."""

    length: int
    last: int  # the day on which a step ends, from 0 for Monday


class BusinessDays(NamedTuple):
    length: int
    calendar: np.busdaycalendar


class LocalSpan(NamedTuple):
    """A fixed span on the local clock, where a day is 23 or 25 hours when the clocks change."""

    length: np.timedelta64


Span = np.timedelta64 | Months | Weeks | BusinessDays | LocalSpan


class Clock(NamedTuple):
    """The times of the rows, as ranks among the distinct instants."""

    instants: Array  # sorted, each once; in UTC if they have a zone
    ranks: Array  # each row's place among them; -1 where its time is missing
    utc_offsets: Array | None = None  # of the instants, if they have a zone and it matters

    def local(self) -> Array:
        """Return the instants as a clock on the wall shows them. Durations count from a Monday."""
        if self.instants.dtype.kind == "m":
            return _MONDAY + self.instants
        instants = self.instants + np.timedelta64(0, "D")
        return instants if self.utc_offsets is None else instants + self.utc_offsets

    def days(self) -> Array:
        return self.local().astype("M8[D]")

    def months(self, business: bool) -> Array:
        """Return the month of each instant, from 0 for January 1970.

        With `business`, a weekend belongs to the month of the Monday that follows it.
        """
        days = np.busday_offset(self.days(), 0, "forward") if business else self.days()
        return np.maximum.accumulate(days.astype("M8[M]").astype(np.int64))


def _attoseconds(dtype: np.dtype) -> int:
    """Return the length of one tick of a time's type, in NumPy's smallest unit."""
    unit, count = np.datetime_data(dtype)
    return _ATTOSECONDS[unit] * count


def _in_one_unit(times: Array, span: np.timedelta64) -> tuple[Array, int, int]:
    """Return the times, the span and one day as whole numbers of a common unit.

    NumPy's own arithmetic overflows in silence: 64 bits hold only 292 years of nanoseconds.
    """
    if np.datetime_data(times.dtype)[0] in ("Y", "M"):
        times = times.astype(f"{times.dtype.kind}8[D]")
    tick = _attoseconds(times.dtype)
    day = _ATTOSECONDS["D"]
    length = int(span.astype(np.int64)) * _attoseconds(span.dtype)
    unit = math.gcd(tick, length, day)
    ticks = times.astype(np.int64)
    largest_sum = (int(np.abs(ticks).max()) + 1) * tick + length + 7 * day
    if largest_sum >= 2**63 * unit:
        ticks = ticks.astype(object)  # Python's integers have no limit
    return ticks * (tick // unit), length // unit, day // unit


def _fixed_start(times: Array, span: np.timedelta64) -> Array:
    """For each time t, return the rank of the first one after t - span."""
    ticks, length, _ = _in_one_unit(times, span)
    # The wall clock runs back for an hour in autumn.
    return np.searchsorted(np.maximum.accumulate(ticks), ticks - length, side="right")


def _months_before(days: Array, count: int) -> Array:
    """Return the same day `count` months earlier, or the last day if that month is too short."""
    months = days.astype("M8[M]")
    same_day = (months - count).astype("M8[D]") + (days - months)
    return np.minimum(same_day, (months - count + 1).astype("M8[D]") - _DAY)


def window_start(clock: Clock, span: Span) -> Array:
    """For each instant t, return the rank of the first one after t - span."""
    if isinstance(span, np.timedelta64):
        return _fixed_start(clock.instants, span)
    if isinstance(span, LocalSpan):
        return _fixed_start(clock.local(), span.length)
    local = clock.local()
    days = clock.days()
    if isinstance(span, BusinessDays):
        earlier = np.busday_offset(days, -span.length, "forward", busdaycal=span.calendar)
    else:
        earlier = _months_before(days, span.length)
    # A day long before the first could overflow the unit of the instants.
    edges = np.maximum(earlier, days.min() - _DAY) + (local - days)
    return np.searchsorted(np.maximum.accumulate(local), edges, side="right")


def whole_month_start(clock: Clock, span: Months) -> Array:
    """For each instant, return the rank of the first in the whole months ending with its own."""
    months = clock.months(span.business)
    return np.searchsorted(months, months - span.length, side="right")


def no_weekday_left(clock: Clock, business: bool) -> Array:
    """For each instant, return whether the next weekday is in another month."""
    following = np.busday_offset(clock.days(), 1, "backward")
    return following.astype("M8[M]").astype(np.int64) > clock.months(business)


def _fixed_periods(clock: Clock, span: np.timedelta64) -> Array:
    """Return the `periods` of a step that has a fixed length."""
    ticks, length, day = _in_one_unit(clock.local(), span)
    periods = (ticks - int(_MONDAY.astype(np.int64)) * day) // length
    if clock.utc_offsets is None or 24 * length > day:
        return periods
    # When the clocks go back they show one hour twice, and those are two different periods.
    changes = (periods[1:] != periods[:-1]) | (clock.utc_offsets[1:] != clock.utc_offsets[:-1])
    return np.append(0, np.cumsum(changes))


def periods(clock: Clock, step: Span) -> Array:
    """For each instant, return a number that it shares with the others of its step."""
    if isinstance(step, np.timedelta64):
        return _fixed_periods(clock, step)
    if isinstance(step, LocalSpan):
        return _fixed_periods(clock, step.length)
    if isinstance(step, Months):
        return (clock.months(step.business) - step.last % 12) // step.length
    if isinstance(step, Weeks):
        elapsed = (clock.days() - _MONDAY).astype(np.int64)
        first_weekday = (step.last + 1) % 7
        return (elapsed - first_weekday) // (7 * step.length)
    # A day off goes with the next business day, as it does in pandas' arithmetic.
    days = np.busday_offset(clock.days(), 0, "forward", busdaycal=step.calendar)
    origin = np.busday_offset(_MONDAY, 0, "forward", busdaycal=step.calendar)
    return np.busday_count(origin, days, busdaycal=step.calendar) // step.length
