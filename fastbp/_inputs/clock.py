"""The `time` argument of a rolling test."""

from __future__ import annotations

import datetime
import numbers
import re
from typing import TYPE_CHECKING

import numpy as np

from fastbp._common import Array, is_instance
from fastbp._inputs.column_kinds import numpy_time
from fastbp._inputs.data import Data
from fastbp._inputs.keys import read_key
from fastbp._inputs.row_pairing import Rows
from fastbp._problems.calendar import Clock, LocalSpan
from fastbp._problems.groups import Key, look_up
from fastbp._problems.windows import Step, Window
from fastbp._types import ColumnsLike

if TYPE_CHECKING:
    import pandas as pd

_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?)?")
# What pandas infers of an index that holds times.
_TIMES = ("datetime64", "datetime", "date", "period", "timedelta64", "timedelta")


def _instant(value: object) -> np.datetime64 | np.timedelta64 | numbers.Real:
    """Convert one label of `time` to a NumPy time, or return it if it is a number."""
    if hasattr(value, "to_timestamp"):
        value = value.to_timestamp()
    if isinstance(value, datetime.date | datetime.timedelta | np.datetime64):
        return numpy_time(value)
    if isinstance(value, str) and _ISO_DATE.fullmatch(value):
        return np.datetime64(value)
    if isinstance(value, numbers.Real):
        return value
    # Text such as 1/2/2020 would sort as text, and could be either of two days.
    raise TypeError(f"time must hold dates, numbers or text like '2020-01-31', not {value!r}")


def _instants(levels: Array) -> Array:
    """Convert the distinct labels of `time` to an array that sorts in the order of time."""
    if levels.dtype.kind in "OUT":
        levels = np.array([_instant(level) for level in levels.tolist()])
    if levels.dtype.kind not in "Mmiuf":
        raise TypeError("time must hold either dates or numbers; convert it to one of the two")
    return levels


def _utc_offsets(levels: Array) -> Array | None:
    """Return each time's offset from UTC, or None if none of them has an offset."""
    if levels.dtype.kind != "O":
        return None
    offsets = [level.utcoffset() if hasattr(level, "utcoffset") else None for level in levels]
    if not any(offsets):
        return None
    return np.array([offset.total_seconds() if offset else 0 for offset in offsets]).astype("m8[s]")


def _index_times(rows: Rows, argument: str, grouped: bool) -> pd.Index:
    """Return the times in the rows' pandas index, or in the one level of it that holds times."""
    index = rows.index
    several = is_instance(index, "pandas", "MultiIndex")
    levels = index.levels if several else [index]
    dated = [j for j, level in enumerate(levels) if getattr(level, "inferred_type", "") in _TIMES]
    if not dated:
        raise ValueError(f"a calendar {argument} needs dates; pass time=, or use a date index")
    if len(dated) > 1:
        raise ValueError("several levels of the index hold dates; name one of them with time=")
    times = index.get_level_values(dated[0])
    if several and not grouped and times.has_duplicates:
        raise ValueError(
            "the index has several rows for each date; name the level that tells the series "
            "apart with groups=, or name the dates with time= to pool the series"
        )
    return times


def _check_times(instants: Array, argument: str, span: Window | Step) -> None:
    """Refuse a span of time that cannot be measured on these instants."""
    if len(instants) and instants.dtype.kind not in "Mm":
        raise TypeError(
            f"a calendar {argument} needs dates, but time holds numbers; convert them to dates, "
            f"or give the {argument} as a number of rows"
        )
    if instants.dtype.kind == "m" and not isinstance(span, np.timedelta64 | LocalSpan):
        raise TypeError(
            f"time holds durations, which have no calendar; give the {argument} as a fixed span "
            "such as '30D'"
        )


def read_time(
    time: ColumnsLike | None, window: Window, step: Step, data: Data, grouped: bool
) -> tuple[Key, Clock] | None:
    """Return the times as labels and as a clock, or None if rows are taken in their given order."""
    arguments = {"window": window, "step": step}
    spans = {name: span for name, span in arguments.items() if not isinstance(span, int | None)}
    if time is None:
        if not spans:
            return None
        time = _index_times(data.rows, next(iter(spans)), grouped)
    key = read_key("time", time, data.table, data.rows, "time")
    instants, firsts, ranks = np.unique(
        _instants(key.levels), return_index=True, return_inverse=True
    )
    for argument, span in spans.items():
        _check_times(instants, argument, span)
    offsets = _utc_offsets(key.levels[firsts]) if spans else None
    return key, Clock(instants, look_up(ranks, key.row_codes()), offsets)
