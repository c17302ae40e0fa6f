"""The one place that decides whether a column is a number, a category, a time or text.

Names, formulas and keys all read a `Column`, so none of them sees which library it came from.
"""

import datetime
import enum
import importlib.util
import numbers
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from fastbp._common import Array, is_instance, require
from fastbp._problems.groups import look_up


class Kind(enum.Enum):
    """What a column holds. Each value is the kind's name in an error message."""

    NUMBER = "numbers"  # truth values and decimals too
    CATEGORY = "categories"  # labels whose order is declared
    TIME = "times"  # dates, durations and periods too
    TEXT = "text"  # and any other label that is ordered by sorting
    MIXED = "a mixture of types"
    COMPLEX = "complex numbers"


class Column(NamedTuple):
    """Row i is `values[i]` or, if there are codes, `values[codes[i]]`, where -1 is missing."""

    kind: Kind
    values: Array  # of a category, all that it declares, in their order
    codes: Array | None = None
    runs: Array | None = None  # if given, each code stands for this many rows
    zone: Any = None  # if given, the values are in UTC

    @property
    def n_rows(self) -> int:
        if self.codes is None:
            return len(self.values)
        return len(self.codes) if self.runs is None else int(self.runs.sum())

    def row_codes(self) -> Array:
        if self.codes is None:
            return np.arange(len(self.values))
        return self.codes if self.runs is None else np.repeat(self.codes, self.runs)

    def coded(self, codes: Array) -> "Column":
        """The column whose rows are these positions in this one."""
        if self.codes is not None:
            codes = look_up(self.row_codes(), codes)
        return self._replace(codes=codes, runs=None)

    def with_gaps(self, missing: Array) -> "Column":
        """This column's rows, spread over those that are not `missing`."""
        return self.coded(np.where(missing, -1, np.cumsum(~missing) - 1))

    def as_category(self) -> "Column":
        return self._replace(kind=Kind.CATEGORY)

    def is_blank(self) -> bool:
        return self.codes is not None and not (self.codes >= 0).any()

    def numbers(self) -> Array:
        """A column of numbers as one array, with NaN for what is missing."""
        values = self.values.astype(float) if self.values.dtype.kind == "O" else self.values
        if self.codes is None:
            return values
        if self.is_blank():
            return np.full(self.n_rows, np.nan)
        return look_up(values, self.row_codes(), np.nan)


def objects(values: Any) -> Array:
    """A flat array of Python objects, even if they are tuples."""
    return np.fromiter(values, dtype=object, count=len(values))


def is_missing(value: Any) -> bool:
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas' NA has no truth value
        return True


def in_zone(instants: Array, zone: Any) -> Array:
    """UTC instants as times on a zone's clock. Only pandas' Timestamps hold nanoseconds."""
    coarse = instants.astype("M8[us]")
    if importlib.util.find_spec("pandas") or (coarse != instants).any():
        index = require("pandas", "pandas").DatetimeIndex(instants, tz="UTC")
        return np.asarray(index.tz_convert(zone).astype(object))
    zone = ZoneInfo(zone) if isinstance(zone, str) else zone
    return objects([time.replace(tzinfo=datetime.UTC).astimezone(zone) for time in coarse.tolist()])


def _kind_of(cell: type) -> Kind:
    if issubclass(cell, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64):
        return Kind.TIME
    if issubclass(cell, complex | np.complexfloating):
        return Kind.COMPLEX
    if hasattr(cell, "__float__") and not issubclass(cell, str | bytes):
        return Kind.NUMBER
    return Kind.TEXT


def _plain_numbers(cells: list[Any]) -> Array:
    """The numbers in a NumPy type if one holds them exactly, and else as objects."""
    if all(issubclass(cell, int | float | np.generic) for cell in set(map(type, cells))):
        array = np.array(cells)
        if array.tolist() == [int(c) if isinstance(c, numbers.Integral) else c for c in cells]:
            return array
    return objects(cells)


def numpy_time(cell: Any) -> Any:
    if hasattr(cell, "to_numpy"):  # pandas' own, which hold nanoseconds
        return cell.to_numpy()
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        return np.timedelta64(cell)
    if getattr(cell, "tzinfo", None) is not None:
        cell = cell.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.datetime64(cell)


def _from_times(cells: list[Any]) -> Column:
    zones = {str(zone): zone for zone in (getattr(cell, "tzinfo", None) for cell in cells)}
    times = [numpy_time(cell) for cell in cells]
    if len(set(map(type, times))) > 1 or (len(zones) > 1 and None in zones.values()):
        return Column(Kind.MIXED, objects(cells))
    zone = next(iter(zones.values())) if len(zones) == 1 else datetime.UTC
    return Column(Kind.TIME, np.array(times), zone=zone)


def _from_cells(cells: list[Any]) -> Column:
    missing = np.fromiter(map(is_missing, cells), bool, len(cells))
    if missing.any():
        return _from_cells(objects(cells)[~missing].tolist()).with_gaps(missing)
    kinds = set(map(_kind_of, set(map(type, cells))))
    if kinds <= {Kind.NUMBER}:
        return Column(Kind.NUMBER, _plain_numbers(cells))
    if kinds == {Kind.TIME}:
        return _from_times(cells)
    if all(is_instance(cell, "pandas", "Period") for cell in cells):
        return Column(Kind.TIME, objects(cells))
    return Column(kinds.pop() if len(kinds) == 1 else Kind.MIXED, objects(cells))


def from_objects(cells: list[Any]) -> Column:
    """Python objects are judged by what they are, not by the container's type."""
    # Hashing and mapping run in C, so that Python loops only over the distinct values.
    try:
        distinct = dict.fromkeys(cells, -1)
    except TypeError:
        return Column(Kind.MIXED, objects(cells))
    column = _from_cells(list(distinct))
    if column.zone is not None:
        # Python takes the two passes of the repeated autumn hour for equal.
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
