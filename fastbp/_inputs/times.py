"""The `time` and `window` arguments of a rolling test."""

import datetime
import numbers
import re
from typing import Any

import numpy as np

from fastbp._common import Array, is_instance
from fastbp._inputs.data import Data
from fastbp._inputs.keys import read_key
from fastbp._options import whole_number
from fastbp._problems.groups import Key
from fastbp._problems.windows import Clock, Window

_UNITS = {"W": "W", "w": "W", "D": "D", "d": "D", "h": "h", "H": "h", "min": "m", "s": "s"}
_UNITS |= {"ms": "ms", "us": "us", "ns": "ns", "day": "D", "days": "D"}
_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?)?")


def read_window(window: Any) -> Window:
    """A number of rows, a span of time, or None for an expanding window."""
    if window is None or (isinstance(window, str) and window == "expanding"):
        return None
    if is_instance(window, "pandas.tseries.offsets", "Tick", "Day"):
        window = f"{window.n}{window.name}"
    if isinstance(window, str):
        match = re.fullmatch(r"(\d*)\s*([A-Za-z]+)", window.strip())
        if match is None or match[2] not in _UNITS:
            raise ValueError(
                "window must be a number of rows, 'expanding', or a fixed span such as '365D', "
                f"'52W', '12h' or '30min' (months and years vary in length), not {window!r}"
            )
        window = np.array(int(match[1] or 1), dtype=f"m8[{_UNITS[match[2]]}]")[()]
    elif isinstance(window, datetime.timedelta):
        window = np.timedelta64(window)
    if not isinstance(window, np.timedelta64):
        return whole_number("window", window)
    if np.datetime_data(window.dtype)[0] in ("Y", "M", "generic") or not window.astype(int) > 0:
        raise ValueError(f"window must be a fixed, positive span of time, not {window}")
    return window


def _instant(value: Any) -> Any:
    if hasattr(value, "to_timestamp"):
        value = value.to_timestamp()
    if isinstance(value, datetime.datetime) and value.tzinfo is not None:
        value = value.astimezone(datetime.UTC).replace(tzinfo=None)
    if hasattr(value, "to_datetime64"):
        return value.to_datetime64()
    if isinstance(value, datetime.date | np.datetime64):
        return np.datetime64(value)
    if isinstance(value, str) and _ISO_DATE.fullmatch(value):
        return np.datetime64(value)
    if isinstance(value, numbers.Real):
        return value
    # Text such as 1/2/2020 would sort as text, and could be either of two days.
    raise TypeError(f"time must hold dates, numbers or text like '2020-01-31', not {value!r}")


def _instants(levels: Array) -> Array:
    if levels.dtype.kind in "OUT":
        levels = np.array([_instant(level) for level in levels.tolist()])
    if levels.dtype.kind not in "Mmiuf":
        raise TypeError("time must hold either dates or numbers")
    return levels


def read_time(time: Any, window: Window, data: Data) -> tuple[Key, Clock] | None:
    """The times as labels and as an order. None when the rows are taken as they come."""
    calendar = isinstance(window, np.timedelta64)
    if time is None:
        if not calendar:
            return None
        time = data.rows.index
        if not is_instance(time, "pandas", "DatetimeIndex", "PeriodIndex", "TimedeltaIndex"):
            raise ValueError("a calendar window needs dates; pass time=, or use a date index")
    key = read_key("time", time, data, "time")
    instants, ranks = np.unique(_instants(key.levels), return_inverse=True)
    if calendar and len(instants) and instants.dtype.kind not in "Mm":
        raise TypeError("a calendar window needs dates in time, not numbers; convert them")
    return key, Clock(instants, np.append(ranks, -1)[key.row_codes()])
