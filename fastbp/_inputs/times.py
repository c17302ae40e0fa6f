"""The `window` and `step` arguments of a rolling test."""

from __future__ import annotations

import datetime
import re
from typing import TYPE_CHECKING, cast

import numpy as np

from fastbp._common import is_instance
from fastbp._inputs.column_kinds import numpy_time
from fastbp._options import whole_number
from fastbp._problems.calendar import BusinessDays, LocalSpan, Months, Span, Weeks
from fastbp._problems.windows import Step, Window
from fastbp._types import SpanLike

if TYPE_CHECKING:
    import pandas as pd

_OFFSETS = "pandas.tseries.offsets"
_SPELLING = re.compile(r"(?P<count>-?\d+)?\s*(?P<unit>[A-Za-z]+)(?:-(?P<anchor>[A-Z]{3}))?")
_FIXED = {"W": "W", "w": "W", "D": "D", "d": "D", "h": "h", "H": "h", "min": "m", "s": "s"}
_FIXED |= {"ms": "ms", "us": "us", "ns": "ns", "day": "D", "days": "D"}
# pandas' names: an optional B for business, the period, and E for its end or S for its start.
_MONTHLY = re.compile(r"(?P<business>B?)(?P<period>[MQYA])(?P<edge>[ES]?)")
_MONTHS_IN = {"M": 1, "Q": 3, "Y": 12, "A": 12}
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
_FIXED_KEYWORDS = {"weeks", "days", "hours", "minutes", "seconds", "milliseconds", "microseconds"}
# This limit is far beyond any data, and yet too small to overflow a date.
_MOST_PERIODS = 10**9


def _unknown(argument: str, value: object) -> ValueError:
    expanding = " 'expanding'," if argument == "window" else ""
    return ValueError(
        f"{argument} must be a number of rows,{expanding} or a span such as '5Y', '4Q', '60M', "
        f"'52W', '21B', '365D', '12h' or '30min', not {value!r}"
    )


def _from_text(argument: str, text: str) -> Span:
    """Read a span in pandas' spelling, such as "21B", "W-FRI" or "4Q-NOV"."""
    match = _SPELLING.fullmatch(text.strip())
    if match is None:
        raise _unknown(argument, text)
    count = int(match["count"] or 1)
    unit = match["unit"]
    anchor = match["anchor"]
    if abs(count) > (2**62 if unit in _FIXED else _MOST_PERIODS):
        raise ValueError(f"{argument}={text!r} is too long a span; use a shorter one")
    if unit == "W" and anchor in _WEEKDAYS:
        weeks = Weeks(count, _WEEKDAYS.index(anchor))
        return weeks if argument == "step" else np.timedelta64(count, "W")
    if unit in _FIXED and anchor is None:
        return np.array(count, dtype=f"m8[{_FIXED[unit]}]")[()]  # type: ignore[return-value]
    if unit == "B" and anchor is None:
        return BusinessDays(count, np.busdaycalendar())
    monthly = _MONTHLY.fullmatch(unit)
    if monthly is None or anchor not in (None, *_MONTHS):
        raise _unknown(argument, text)
    if monthly["edge"] == "S" and argument == "step":
        raise ValueError(
            f"step={text!r} names the start of a period, but a step tests at its last row; "
            f"use '{count}{monthly['period']}'"
        )
    business = bool(monthly["business"]) and monthly["edge"] != "S"
    last = _MONTHS.index(anchor or "DEC") + 1
    return Months(count * _MONTHS_IN[monthly["period"]], last, business)


def _from_offset(argument: str, offset: pd.offsets.BaseOffset) -> Span:
    if offset.normalize:
        raise ValueError(f"{argument} cannot be rounded to midnight; leave out normalize=True")
    if is_instance(offset, _OFFSETS, "Week") and offset.weekday is None:
        return LocalSpan(np.timedelta64(offset.n, "W"))
    if is_instance(offset, _OFFSETS, "BusinessDay") and not offset.offset:
        return BusinessDays(offset.n, offset.calendar or np.busdaycalendar())
    if type(offset).__name__ != "DateOffset":
        return _from_text(argument, offset.freqstr)
    # A bare DateOffset is a day on the clock in pandas 3, and 24 hours in pandas 2.
    on_the_clock = getattr(offset, "_use_relativedelta", True)
    parts = offset.kwds or ({"days": 1} if on_the_clock else {"hours": 24})
    if parts.keys() <= {"years", "months"}:
        return Months(offset.n * int(12 * parts.get("years", 0) + parts.get("months", 0)))
    if parts.keys() <= _FIXED_KEYWORDS:
        span = np.timedelta64(offset.n * datetime.timedelta(**parts))
        return LocalSpan(span) if parts.keys() & {"weeks", "days"} else span
    raise _unknown(argument, offset)


def _from_duration(argument: str, duration: datetime.timedelta | np.timedelta64) -> Span:
    span = cast(np.timedelta64, numpy_time(duration))
    unit = np.datetime_data(span.dtype)[0]
    if unit == "generic":
        raise _unknown(argument, duration)
    return Months(int(span.astype("m8[M]").astype(int))) if unit in ("Y", "M") else span


def _rows_or_span(argument: str, value: SpanLike) -> int | Span:
    if isinstance(value, str):
        span = _from_text(argument, value)
    elif is_instance(value, _OFFSETS, "BaseOffset"):
        span = _from_offset(argument, value)
    elif isinstance(value, datetime.timedelta | np.timedelta64):
        span = _from_duration(argument, value)
    else:
        return whole_number(argument, value)
    length = span if isinstance(span, np.timedelta64) else span.length
    if np.asarray(length).astype(np.int64) <= 0:
        raise ValueError(f"{argument} must be a positive span of time, not {value!r}")
    return span


def read_window(window: SpanLike | None) -> Window:
    """Return a number of rows, a span of time, or None for an expanding window."""
    if window is None or (isinstance(window, str) and window == "expanding"):
        return None
    return _rows_or_span("window", window)


def read_step(step: SpanLike) -> Step:
    """Return a number of rows, or a span of time."""
    return _rows_or_span("step", step)
