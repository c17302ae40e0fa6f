"""The types of what users pass, as a type checker can know them without the libraries.

They describe the accepted values by their attributes, since pandas, statsmodels and the rest may
not be installed. They are as wide as a valid call needs, and `_inputs/` checks the rest when it
reads the values.
"""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, SupportsIndex

import numpy as np


class SupportsArray(Protocol):
    """A column, table or array that NumPy can convert, as those of pandas, polars and Arrow."""

    def __array__(self) -> object: ...


class HasShape(Protocol):
    """An array that may lie on disk or on other machines, as those of Zarr, HDF5 and Dask."""

    @property
    def shape(self) -> object: ...


class HasColumns(Protocol):
    """A pandas, polars, Arrow or Dask table."""

    @property
    def columns(self) -> object: ...


class HasSummary(Protocol):
    """A fitted model of statsmodels, linearmodels, pyfixest or arch. They share little else."""

    @property
    def summary(self) -> object: ...


class WrappedResults(Protocol):
    """statsmodels' wrapper of a fitted model, whose other attributes a type checker cannot see."""

    @property
    def save(self) -> object: ...


class CalendarOffset(Protocol):
    """A pandas offset, such as `MonthEnd(3)`."""

    @property
    def n(self) -> int: ...


# Values in one or more columns: an array, a column or a table of any library, or a list.
ArrayLike = SupportsArray | HasShape | Sequence[object]
# Such values, or else a column's name, a list of names or a formula.
ColumnsLike = ArrayLike | str
# What `data=` takes. A NumPy array must have named fields.
TableLike = HasColumns | Mapping[Any, object] | np.ndarray
FitLike = HasSummary | WrappedResults
# What `y` takes.
ResponseLike = ColumnsLike | FitLike
# What `candidates` takes.
CandidatesLike = ColumnsLike | TableLike
# A number of rows or a span of time, as `window` and `step` take.
SpanLike = SupportsIndex | str | datetime.timedelta | np.timedelta64 | CalendarOffset
