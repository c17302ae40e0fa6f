"""The key columns of a Dask DataFrame, held to one dtype in every partition.

Dask sends a row to a partition by a hash of its key, and the hash depends on the dtype. What a
frame declares need not be what its partitions hold: one gap turns a file's integers into floats.
"""

from __future__ import annotations

from decimal import Decimal
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from fastbp._common import Array
from fastbp._inputs.column_kinds import Kind
from fastbp._inputs.levels import encode
from fastbp._inputs.library_columns import read_column
from fastbp._problems.groups import label_text

if TYPE_CHECKING:
    import dask.dataframe as dd
    import pandas as pd

    Dtype: TypeAlias = np.dtype | pd.api.extensions.ExtensionDtype


def _has_unknown_categories(dtype: Dtype) -> bool:
    from dask.dataframe.utils import UNKNOWN_CATEGORIES

    return UNKNOWN_CATEGORIES in getattr(dtype, "categories", ())


def without_rows(frame: dd.DataFrame) -> pd.DataFrame:
    """Return an empty pandas frame with the same columns. Unknown categories become text."""
    unknown = [name for name, dtype in frame.dtypes.items() if _has_unknown_categories(dtype)]
    return frame._meta.iloc[:0].astype(dict.fromkeys(unknown, "string"))


def _first_levels(column: dd.Series) -> pd.Series:
    """Return the distinct values in the first partition that has any."""
    for number in range(column.npartitions):
        distinct = column.partitions[number].dropna().drop_duplicates().compute()
        if len(distinct):
            break
    return distinct


def key_sample(column: dd.Series) -> pd.Series:
    """Return a pandas column of the key's real type. Rows are read only if the dtype is vague."""
    vague = column.dtype == np.dtype(object) or _has_unknown_categories(column.dtype)
    return _first_levels(column) if vague else column._meta


def holds_no_gaps(dtype: Dtype) -> bool:
    """Return whether a dtype has no way to mark a missing value."""
    return isinstance(dtype, np.dtype) and dtype.kind in "biu"


def _plain_dtype(sample: pd.Series, nullable: bool) -> Dtype:
    """Return the dtype of the sample's labels. With `nullable`, it can hold a missing value."""
    import pandas as pd

    column = read_column(sample, exact=True)
    levels = encode(column, keep_unused=True).levels
    if column.zone is not None:
        return pd.DatetimeTZDtype(np.datetime_data(column.values.dtype)[0], column.zone)
    spans = isinstance(sample.dtype, pd.PeriodDtype | pd.IntervalDtype)
    if spans or "decimal" in str(sample.dtype):
        return sample.dtype
    if column.kind is Kind.TEXT and not len(levels):
        return pd.Index([""]).dtype
    dtype = pd.Index(levels, tupleize_cols=False).infer_objects().dtype
    return pd.array(np.empty(0, dtype)).dtype if nullable and dtype.kind in "biu" else dtype


def key_dtype(sample: pd.Series) -> Dtype:
    """Return the dtype to which the key is converted in every partition."""
    import pandas as pd

    # Known categories stay as they are, for a formula may use them too.
    if sample.dtype == "category" and not len(sample):
        return sample.dtype
    dtype = _plain_dtype(sample, nullable=True)
    # Before pandas 3 text is inferred as objects, among which 1 and "1" would stay apart.
    is_text = dtype == np.dtype(object) and all(isinstance(label, str) for label in sample)
    return pd.StringDtype() if is_text else dtype


def label_dtype(sample: pd.Series, keeps_gaps: bool) -> Dtype:
    """Return the key's dtype in a tidy table, which may keep rows whose key is missing."""
    import pandas as pd
    import pyarrow as pa

    if len(sample) and all(isinstance(label, Decimal) for label in sample):
        return pd.ArrowDtype(pa.decimal128(38, 18))  # Dask would write objects as text
    return _plain_dtype(sample, nullable=keeps_gaps and not holds_no_gaps(sample.dtype))


def _converted(column: pd.Series, dtype: Dtype) -> pd.Series:
    import pandas as pd

    if column.dtype == "category":
        column = column.astype(object)
    if pd.api.types.is_string_dtype(dtype) and dtype != np.dtype(object):
        return column.astype(object).map(label_text, na_action="ignore").astype(dtype)
    if isinstance(dtype, pd.DatetimeTZDtype):
        return pd.to_datetime(column, utc=True).dt.tz_convert(dtype.tz).astype(dtype)
    if isinstance(column.dtype, pd.ArrowDtype) and dtype.kind in "Mm":
        return pd.Series(read_column(column).values, column.index).astype(dtype)
    return column.astype(dtype)


def conform(column: pd.Series, dtype: Dtype) -> pd.Series:
    """Convert a partition's column to the whole table's dtype, unless that would merge labels."""
    if column.dtype == dtype:
        return column
    try:
        converted = _converted(column, dtype)
        faithful = len(encode(read_column(column, exact=True)).levels) == converted.nunique()
    except (TypeError, ValueError, ArithmeticError):
        faithful = False
    if not faithful:
        raise ValueError(
            f"column {column.name!r} should hold {dtype}, but a partition holds {column.dtype} "
            "values that do not fit; give the column one type with astype()"
        )
    return converted


def _hashable(column: pd.Series) -> pd.Series:
    """Give equal values one form, since -0.0 and 0.0, or 1.5 and 1.50, have different hashes."""

    def plain(label: object) -> str:
        return label_text(float(label) if isinstance(label, Decimal) else label)

    if column.dtype == np.dtype(object):
        return column.map(plain).astype(object)
    return column + 0.0 if column.dtype.kind == "f" else column


def destinations(keys: list[pd.Series]) -> Array:
    """Return a number for each row, which is the same for all the rows of a group."""
    import pandas as pd

    columns = {j: _hashable(key).reset_index(drop=True) for j, key in enumerate(keys)}
    hashes = pd.util.hash_pandas_object(pd.DataFrame(columns), index=False)
    # It goes through the shuffle with every row, and this many values fill any cluster evenly.
    return hashes.to_numpy().astype(np.uint16)
