"""Converts each library's columns to a `Column`.

With `exact`, decimals and very large integers keep their values, which matters for labels. Without
it they become floats at once, which is far quicker.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import numpy as np

from fastbp._common import Array, is_instance
from fastbp._inputs.column_kinds import Column, Kind, from_numpy, from_objects, objects
from fastbp._inputs.tables import boxed, wrap
from fastbp._types import ArrayLike

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl
    import pyarrow as pa


def _from_polars_text(series: pl.Series) -> Column:
    import polars as pl

    # A sorted panel has few runs, and only their first rows need be looked up.
    changes = series.ne_missing(series.shift(1)).scatter(0, True)
    runs = np.diff(np.flatnonzero(changes.to_numpy()), append=len(series))
    firsts = series.filter(changes)
    names = firsts.drop_nulls().unique().sort()
    codes = firsts.cast(pl.Enum(names)).to_physical().cast(pl.Int64).fill_null(-1)
    return Column(Kind.TEXT, objects(names.to_list()), codes.to_numpy(), runs)


def _from_polars(series: pl.Series, exact: bool) -> Column:
    import polars as pl

    dtype = series.dtype
    if dtype.is_float():
        return Column(Kind.NUMBER, series.to_numpy())
    if isinstance(dtype, pl.Enum):
        codes = series.to_physical().cast(pl.Int64).fill_null(-1).to_numpy()
        return Column(Kind.CATEGORY, objects(dtype.categories.to_list()), codes)
    if dtype in (pl.String, pl.Categorical) and series.null_count() < len(series):
        return _from_polars_text(series.cast(pl.String))
    if dtype in (pl.Date, pl.Datetime, pl.Duration):
        return Column(Kind.TIME, series.to_numpy(), zone=getattr(dtype, "time_zone", None))
    beyond_numpy = dtype.is_decimal() or str(dtype).endswith("Int128")
    if beyond_numpy and not exact:
        # Only by way of text is a decimal sure to become the nearest float.
        return Column(Kind.NUMBER, series.cast(pl.String).cast(pl.Float64).to_numpy())
    if beyond_numpy or not (dtype.is_integer() or dtype == pl.Boolean):
        return from_objects(series.to_list())
    if series.null_count():
        return from_numpy(series.drop_nulls().to_numpy()).with_gaps(series.is_null().to_numpy())
    return from_numpy(series.to_numpy())


def _from_arrow_text(array: pa.ChunkedArray) -> Column:
    import pyarrow as pa
    import pyarrow.compute as pc

    runs = pc.run_end_encode(array.cast(pa.large_string()).combine_chunks(), run_end_type="int64")
    firsts = runs.values.dictionary_encode()
    codes = firsts.indices.fill_null(-1).to_numpy()
    lengths = np.diff(runs.run_ends.to_numpy(), prepend=0)
    return Column(Kind.TEXT, objects(firsts.dictionary.to_pylist()), codes, lengths)


def _from_arrow_dictionary(array: pa.ChunkedArray) -> Column:
    array = array.combine_chunks()
    codes = array.indices.cast("int64").fill_null(-1).to_numpy()
    levels = read_column(array.dictionary, exact=True)
    if not array.type.ordered:
        # The order of such a dictionary is an accident of its encoding.
        order = np.argsort(levels.values, kind="stable")
        ranked = Column(levels.kind, levels.values[order], np.argsort(order), zone=levels.zone)
        levels = ranked.coded(levels.row_codes())
    return levels.coded(codes).as_category()


def _from_arrow(array: pa.ChunkedArray, exact: bool) -> Column:
    import pyarrow as pa

    dtype = array.type
    types = pa.types
    if types.is_dictionary(dtype):
        return _from_arrow_dictionary(array)
    if types.is_string(dtype) or types.is_large_string(dtype) or types.is_string_view(dtype):
        return _from_arrow_text(array)
    if types.is_floating(dtype):
        return Column(Kind.NUMBER, array.to_numpy())
    if types.is_timestamp(dtype) or types.is_date(dtype) or types.is_duration(dtype):
        zoned = getattr(dtype, "tz", None) is not None
        zone = pa.scalar(0, dtype).as_py().tzinfo if zoned else None
        return Column(Kind.TIME, array.to_numpy(), zone=zone)
    if types.is_decimal(dtype) and not exact:
        return Column(Kind.NUMBER, array.cast(pa.string()).cast(pa.float64()).to_numpy())
    if not (types.is_integer(dtype) or types.is_boolean(dtype)):
        return from_objects(array.to_pylist())
    if array.null_count:
        return from_numpy(array.drop_null().to_numpy()).with_gaps(array.is_null().to_numpy())
    return from_numpy(array.to_numpy())


def _from_pandas(series: pd.Series | pd.Index, exact: bool) -> Column:
    import pandas as pd

    dtype = series.dtype
    if isinstance(dtype, np.dtype | pd.SparseDtype):
        return from_numpy(series.to_numpy())
    if isinstance(dtype, pd.ArrowDtype):
        return _from_arrow(series.array.__arrow_array__(), exact)
    if isinstance(dtype, pd.CategoricalDtype):
        levels = read_column(dtype.categories, exact=True)
        return levels.coded(series.array.codes.astype(int)).as_category()
    if isinstance(dtype, pd.DatetimeTZDtype):
        return Column(Kind.TIME, series.array.tz_convert(None).to_numpy(), zone=dtype.tz)
    if dtype.kind == "f":
        return from_numpy(series.to_numpy(getattr(dtype, "numpy_dtype", float), na_value=np.nan))
    if dtype.kind in "biu":
        present = from_numpy(series.dropna().to_numpy(getattr(dtype, "numpy_dtype", None)))
        return present.with_gaps(np.asarray(series.isna())) if series.hasnans else present
    if isinstance(dtype, pd.StringDtype) and dtype.storage == "pyarrow":
        return _from_arrow_text(series.array.__arrow_array__())
    codes, distinct = series.factorize()
    if isinstance(dtype, pd.StringDtype):
        return Column(Kind.TEXT, objects(distinct.tolist()), codes)
    return from_objects(distinct.tolist()).coded(codes)


def read_column(column: ArrayLike, exact: bool = False) -> Column:
    """Read a one-dimensional column of any library, or a list."""
    column = boxed(column)
    if is_instance(column, "pandas", "Series", "Index"):
        return _from_pandas(column, exact)
    if (wrapped := wrap(column)) is not None:
        native = wrapped.to_native()
        if wrapped.implementation.is_polars():
            return _from_polars(native, exact)
        if wrapped.implementation.is_pyarrow():
            return _from_arrow(native, exact)
        return read_column(native, exact)
    if isinstance(column, list | tuple):
        return from_objects(list(column))
    return from_numpy(np.asanyarray(column))


def is_flat(column: ArrayLike) -> bool:
    """Return whether an array of any library has one dimension. A list is taken to have one."""
    if isinstance(column, list | tuple) or wrap(column) is not None:
        return not hasattr(wrap(column), "columns")
    return np.ndim(cast(Array, column)) == 1
