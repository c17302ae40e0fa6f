"""Labelled columns as a pandas or polars table."""

from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from fastbp._common import Array, require


class Labels(NamedTuple):
    """A column as codes into its levels; -1 is missing."""

    name: str
    levels: Array
    codes: Array

    def values(self) -> Array:
        if not (self.codes < 0).any():
            return np.asarray(self.levels[self.codes])
        kind = self.levels.dtype.kind
        levels = self.levels if kind in "fMm" else self.levels.astype(object)
        return np.asarray(np.append(levels, np.array([None], dtype=levels.dtype))[self.codes])


Columns = dict[str, Labels | Array]


def unused_name(name: str, taken: Any) -> str:
    while name in taken:
        name += "_"
    return name


def to_pandas(columns: Columns) -> Any:
    pd = require("pandas", "pandas")

    def convert(column: Labels | Array) -> Any:
        if not isinstance(column, Labels):
            return column
        if (column.codes < 0).any():
            return column.values()
        return pd.Index(column.levels, tupleize_cols=False).infer_objects().take(column.codes)

    return pd.DataFrame({name: convert(column) for name, column in columns.items()})


def _polars_levels(pl: Any, levels: Array) -> Any:
    if levels.dtype.kind == "M":
        unit = np.datetime_data(levels.dtype)[0]
        if unit not in ("D", "ms", "us", "ns"):
            levels = levels.astype("M8[D]" if unit in ("Y", "M", "W") else "M8[us]")
    if levels.dtype.kind != "O":
        return pl.Series(levels)
    values = levels.tolist()
    if len(set(map(type, values))) == 1 and not isinstance(values[0], tuple):
        # pandas 2 has pytz's time zones, which polars may not take.
        if zone := getattr(getattr(values[0], "tzinfo", None), "zone", None):
            values = [value.astimezone(ZoneInfo(zone)) for value in values]
        series = pl.Series(values)
        if series.dtype != pl.Object:
            return series
    # A polars column has one type, so mixed and exotic labels become text.
    return pl.Series([str(value) for value in values], dtype=pl.String)


def to_polars(columns: Columns) -> Any:
    import polars as pl

    def convert(column: Labels | Array) -> Any:
        if not isinstance(column, Labels):
            return column
        return _polars_levels(pl, column.levels).extend_constant(None, 1).gather(column.codes)

    return pl.DataFrame({name: convert(column) for name, column in columns.items()})
