"""The one place that decides whether a column is a number, a category, a time or text.

Names, formulas and keys all read a `Column`, so none of them sees which library it came from.
"""

import datetime
import enum
import importlib.util
import numbers
from collections.abc import Collection, Sequence
from typing import NamedTuple, cast
from zoneinfo import ZoneInfo

import numpy as np

from fastbp._common import Array, is_instance, require
from fastbp._problems.groups import look_up

_Time = datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64


class Kind(enum.Enum):
    """What a column holds. Each value is the kind's name in an error message."""

    NUMBER = "numbers"  # truth values and decimals too
    CATEGORY = "categories"  # labels whose order is declared
    TIME = "times"  # dates, durations and periods too
    TEXT = "text"  # and any other label that is ordered by sorting
    MIXED = "a mixture of types"
    COMPLEX = "complex numbers"


class Column(NamedTuple):
    """A column of any library, in NumPy's arrays.

    Without `codes`, row i is `values[i]`. With them it is `values[codes[i]]`, and a code of -1
    marks a missing value.
    """

    kind: Kind
    values: Array  # a category has all of its declared levels here, in their order
    codes: Array | None = None
    runs: Array | None = None  # if given, each code stands for this many rows
    zone: datetime.tzinfo | str | None = None  # if given, the values are in UTC

    @property
    def n_rows(self) -> int:
        if self.codes is None:
            return len(self.values)
        return len(self.codes) if self.runs is None else int(self.runs.sum())

    def row_codes(self) -> Array:
        """Return each row's position in `values`, which is -1 for a missing value."""
        if self.codes is None:
            return np.arange(len(self.values))
        return self.codes if self.runs is None else np.repeat(self.codes, self.runs)

    def coded(self, codes: Array) -> "Column":
        """Return the column whose rows are at these positions in this one. -1 gives a gap."""
        if self.codes is not None:
            codes = look_up(self.row_codes(), codes)
        return self._replace(codes=codes, runs=None)

    def with_gaps(self, missing: Array) -> "Column":
        """Return a longer column, with a gap where `missing` is true and these rows elsewhere."""
        return self.coded(np.where(missing, -1, np.cumsum(~missing) - 1))

    def as_category(self) -> "Column":
        return self._replace(kind=Kind.CATEGORY)

    def is_blank(self) -> bool:
        """Return whether the codes mark every row as missing."""
        return self.codes is not None and not (self.codes >= 0).any()

    def numbers(self) -> Array:
        """Return a column of numbers as one array, with NaN for each missing value."""
        values = self.values.astype(float) if self.values.dtype.kind == "O" else self.values
        if self.codes is None:
            return values
        if self.is_blank():
            return np.full(self.n_rows, np.nan)
        return look_up(values, self.row_codes(), np.nan)


def objects(values: Collection[object]) -> Array:
    """Return a flat array of Python objects, even if they are tuples."""
    return np.fromiter(values, dtype=object, count=len(values))


def is_missing(value: object) -> bool:
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas' NA has no truth value
        return True


def in_zone(instants: Array, zone: datetime.tzinfo | str) -> Array:
    """Convert UTC instants to times in a zone. Only pandas' Timestamps can hold nanoseconds."""
    coarse = instants.astype("M8[us]")
    if importlib.util.find_spec("pandas") or (coarse != instants).any():
        index = require("pandas", "pandas").DatetimeIndex(instants, tz="UTC")
        return np.asarray(index.tz_convert(zone).astype(object))
    zone = ZoneInfo(zone) if isinstance(zone, str) else zone
    return objects([time.replace(tzinfo=datetime.UTC).astimezone(zone) for time in coarse.tolist()])


def _kind_of(cell: type) -> Kind:
    if issubclass(cell, _Time):
        return Kind.TIME
    if issubclass(cell, complex | np.complexfloating):
        return Kind.COMPLEX
    if hasattr(cell, "__float__") and not issubclass(cell, str | bytes):
        return Kind.NUMBER
    return Kind.TEXT


def _plain_numbers(cells: Sequence[object]) -> Array:
    """Return the numbers in a NumPy type if one holds them exactly, and otherwise as objects."""
    if all(issubclass(cell, int | float | np.generic) for cell in set(map(type, cells))):
        array = np.array(cells)
        exact = [int(cell) if isinstance(cell, numbers.Integral) else cell for cell in cells]
        if array.tolist() == exact:
            return array
    return objects(cells)


def numpy_time(cell: _Time) -> np.datetime64 | np.timedelta64:
    """Convert a date, a time or a duration to NumPy's type. A time in a zone becomes UTC."""
    if hasattr(cell, "to_numpy"):  # pandas' own, which hold nanoseconds
        return cell.to_numpy()
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        return np.timedelta64(cell)
    if isinstance(cell, datetime.datetime) and cell.tzinfo is not None:
        cell = cell.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.datetime64(cell)


def _from_times(cells: Sequence[_Time]) -> Column:
    """Read times. Dates among durations, or times with and without a zone, are a mixture."""
    zones = {str(zone): zone for zone in (getattr(cell, "tzinfo", None) for cell in cells)}
    times = [numpy_time(cell) for cell in cells]
    if len(set(map(type, times))) > 1 or (len(zones) > 1 and None in zones.values()):
        return Column(Kind.MIXED, objects(cells))
    zone = next(iter(zones.values())) if len(zones) == 1 else datetime.UTC
    return Column(Kind.TIME, np.array(times), zone=zone)


def _from_cells(cells: Sequence[object]) -> Column:
    missing = np.fromiter(map(is_missing, cells), bool, len(cells))
    if missing.any():
        return _from_cells(objects(cells)[~missing].tolist()).with_gaps(missing)
    kinds = set(map(_kind_of, set(map(type, cells))))
    if kinds <= {Kind.NUMBER}:
        return Column(Kind.NUMBER, _plain_numbers(cells))
    if kinds == {Kind.TIME}:
        return _from_times(cast(Sequence[_Time], cells))
    if all(is_instance(cell, "pandas", "Period") for cell in cells):
        return Column(Kind.TIME, objects(cells))
    return Column(kinds.pop() if len(kinds) == 1 else Kind.MIXED, objects(cells))


def from_objects(cells: Sequence[object]) -> Column:
    """Read Python objects, and judge the column's kind by the types of the objects themselves."""
    # Hashing and mapping run in C, so that Python loops only over the distinct values.
    try:
        distinct = dict.fromkeys(cells, -1)
    except TypeError:
        return Column(Kind.MIXED, objects(cells))
    column = _from_cells(list(distinct))
    if column.zone is not None:
        # When clocks go back, an hour repeats, and Python treats its two occurrences as equal.
        return _from_cells(cells)
    distinct.update(zip(list(distinct), range(len(distinct)), strict=True))
    return column.coded(np.fromiter(map(distinct.__getitem__, cells), int, len(cells)))


_NUMPY_KINDS = dict.fromkeys("biuf", Kind.NUMBER) | dict.fromkeys("Mm", Kind.TIME)
_NUMPY_KINDS |= {"U": Kind.TEXT, "S": Kind.TEXT, "c": Kind.COMPLEX}


def from_numpy(array: Array) -> Column:
    if isinstance(array, np.ma.MaskedArray):
        return from_numpy(array.compressed()).with_gaps(np.ma.getmaskarray(array))
    if array.dtype.kind in _NUMPY_KINDS:
        return Column(_NUMPY_KINDS[array.dtype.kind], array)
    return from_objects(array.tolist())
