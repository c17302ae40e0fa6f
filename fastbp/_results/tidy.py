"""Turns labelled columns into a pandas or polars table."""

from collections.abc import Container
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fastbp._common import Array, require
from fastbp._results.report import printable

if TYPE_CHECKING:
    import pandas
    import polars


class Labels(NamedTuple):
    """A column of labels, as codes into its levels. The code -1 marks a missing label."""

    name: str
    levels: Array
    codes: Array

    def take(self, rows: Array) -> "Labels":
        return self._replace(codes=self.codes[rows])

    def values(self) -> Array:
        """Return the label of each row. A missing one is NaN, NaT or None, as suits the type."""
        if not (self.codes < 0).any():
            return self.levels[self.codes]
        kind = self.levels.dtype.kind
        levels = self.levels if kind in "fMm" else self.levels.astype(object)
        return np.append(levels, np.array([None], dtype=levels.dtype))[self.codes]


TidyColumns = dict[str, Labels | Array]


def as_tuples(keys: list[Labels]) -> Array:
    """Join the keys' labels into tuples, of Python's own numbers and text, which print plainly."""
    columns = [key.values() for key in keys]
    plain = [column if column.dtype.kind in "Mm" else column.tolist() for column in columns]
    return np.fromiter(zip(*plain, strict=True), object)


def unused_name(name: str, taken: Container[str]) -> str:
    """Append underscores to a name until it is not taken."""
    while name in taken:
        name += "_"
    return name


def _pandas_column(pd: ModuleType, column: Labels | Array) -> "pandas.Index | Array":
    """Convert a column. Labels keep the type of their levels, even if some are missing."""
    if not isinstance(column, Labels):
        return column
    levels = column.levels
    codes = column.codes
    index = pd.Index(levels, tupleize_cols=False).infer_objects()
    if not (codes < 0).any():
        return index.take(codes)
    # NumPy's integers and truth values have no missing value, and pandas' own do.
    nullable = pd.array(index.to_numpy()) if index.dtype.kind in "biu" else index.array
    return pd.Index(nullable.take(codes, allow_fill=True), tupleize_cols=False)


def to_pandas(columns: TidyColumns) -> "pandas.DataFrame":
    pd = require("pandas", "pandas")
    return pd.DataFrame({name: _pandas_column(pd, column) for name, column in columns.items()})


def _polars_zoned(pl: ModuleType, stamps: list["pandas.Timestamp"]) -> "polars.Series":
    """Convert zoned times by way of UTC, since polars would drop pandas' nanoseconds."""
    zone = stamps[0].tzinfo
    name = getattr(zone, "key", None) or getattr(zone, "zone", None) or "UTC"
    instants = _polars_levels(pl, np.array([stamp.to_datetime64() for stamp in stamps]))
    return instants.dt.replace_time_zone("UTC").dt.convert_time_zone(name)


def _polars_levels(pl: ModuleType, levels: Array) -> "polars.Series":
    """Convert the levels of a column of labels to a type that polars has."""
    if (kind := levels.dtype.kind) in "Mm":
        unit = np.datetime_data(levels.dtype)[0]
        if kind == "M" and unit in ("Y", "M", "W", "D"):
            levels = levels.astype("M8[D]")
        elif unit not in ("ms", "us", "ns"):
            levels = levels.astype(f"{kind}8[us]")
    if levels.dtype.kind != "O":
        return pl.Series(levels)
    values = levels.tolist()
    if len(set(map(type, values))) == 1 and not isinstance(values[0], tuple):
        if hasattr(values[0], "to_datetime64") and values[0].tzinfo is not None:
            return _polars_zoned(pl, values)
        series = pl.Series(values)
        if series.dtype != pl.Object:
            return series
    # A polars column has one type, so mixed and exotic labels become text.
    texts = [printable(value) if isinstance(value, tuple) else str(value) for value in values]
    return pl.Series(texts, dtype=pl.String)


def to_polars(columns: TidyColumns) -> "polars.DataFrame":
    import polars as pl

    def convert(column: Labels | Array) -> "polars.Series | Array":
        if not isinstance(column, Labels):
            return column
        # The code -1 picks the null that is appended to the levels.
        return _polars_levels(pl, column.levels).extend_constant(None, 1).gather(column.codes)

    return pl.DataFrame({name: convert(column) for name, column in columns.items()})
