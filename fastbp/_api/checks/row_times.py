"""The times of a call's rows, as far as its pandas index or its file tells them."""

import re
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fastbp._api.arrays import MOST_ROWS, RowNumbers, as_index
from fastbp._common import Array, is_instance
from fastbp._inputs.data import Data

if TYPE_CHECKING:
    import pandas as pd

# The time of a row that has none. It is the number that stands for pandas' NaT.
NO_TIME = np.iinfo(np.int64).min
# Text in this form sorts as its dates do. It is what `read_csv` leaves without `parse_dates`.
_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([T ][\d:.]+)?)?")


class RowTimes(NamedTuple):
    values: Array  # numbers that sort as the times do, one for each row of the problem
    level: int | None  # the level of the index that holds the times; None if they are a file's


def _holds_times(labels: "pd.Index") -> bool:
    if labels.dtype.kind in "Mm":
        return True
    if labels.dtype.kind in "iufb":
        return False
    if is_instance(labels, "pandas", "CategoricalIndex"):
        return _holds_times(labels.categories)
    first = labels[:1]
    if first.inferred_type == "string":
        return len(first) > 0 and bool(_ISO_DATE.fullmatch(str(first[0])))
    return first.inferred_type in ("date", "datetime", "period")


def _as_numbers(labels: "pd.Index") -> Array | None:
    """Return numbers that sort as these times do, or None if the labels cannot be compared."""
    if is_instance(labels, "pandas", "DatetimeIndex", "PeriodIndex", "TimedeltaIndex"):
        return np.asarray(labels.asi8)
    if is_instance(labels, "pandas", "CategoricalIndex"):
        labels = labels.astype(object)  # whose order is that of the times, not of the categories
    try:
        ranks, _ = labels.factorize(sort=True)
    except (TypeError, ValueError):
        return None
    return np.where(ranks < 0, NO_TIME, ranks.astype(np.int64))


def _of_index(index: "pd.Index") -> RowTimes | None:
    if is_instance(index, "pandas", "DatetimeIndex"):
        return RowTimes(index.asi8, level=0)
    levels = index.levels if is_instance(index, "pandas", "MultiIndex") else [index]
    dated = [number for number, level in enumerate(levels) if _holds_times(level)]
    if not dated:
        return None
    finest = max(dated, key=lambda number: len(levels[number]))
    values = _as_numbers(index.get_level_values(finest))
    return None if values is None else RowTimes(values, finest)


def on_problem_rows(data: Data, values: Array) -> Array | None:
    """Select the input's rows that the problem has, since a scan keeps only those it can use."""
    scan = data.problem.candidates
    if scan is None or scan.rows is None:
        return values
    return values[scan.rows] if len(values) == scan.source.shape[0] else None


def runs_one_way(times: Array, rows: RowNumbers) -> bool:
    """Whether the times of the first of these rows always rise, or always fall."""
    times = times[as_index(rows[:MOST_ROWS])]
    return bool((times[1:] > times[:-1]).all() or (times[1:] < times[:-1]).all())


def row_times(data: Data) -> RowTimes | None:
    found = None if data.rows.index is None else _of_index(data.rows.index)
    if found is None and data.table is not None and data.table.times is not None:
        found = RowTimes(data.table.times, level=None)
    if found is None:
        return None
    values = on_problem_rows(data, found.values)
    return None if values is None else RowTimes(values, found.level)
