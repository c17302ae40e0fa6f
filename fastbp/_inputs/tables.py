"""Columns by name, from any kind of table."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np

from fastbp._common import Array, is_instance, suggest
from fastbp._types import ArrayLike, HasColumns, TableLike

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa


def is_pandas(value: object) -> TypeGuard[pd.DataFrame | pd.Series]:
    return is_instance(value, "pandas", "DataFrame", "Series")


def pandas_index(value: object) -> pd.Index | None:
    return value.index if is_pandas(value) else None


def coordinates(value: object, axis: int = 0) -> pd.Index | None:
    """Return the labels along one axis of an xarray array, or None for anything else."""
    if not is_instance(value, "xarray", "DataArray") or not value.ndim:
        return None
    return value.indexes.get(value.dims[min(axis, value.ndim - 1)])


def boxed(column: ArrayLike) -> ArrayLike:
    """Put a bare pandas array in a Series, since converting it to NumPy would lose its type."""
    if is_instance(column, "pandas.api.extensions", "ExtensionArray"):
        return sys.modules["pandas"].Series(column)
    return column


def wrap(value: object) -> Any:
    """Return a polars or Arrow table or column as a narwhals one, or None for anything else."""
    library = type(value).__module__.partition(".")[0]
    if library not in ("polars", "pyarrow", "narwhals"):
        return None
    import narwhals.stable.v2 as nw

    if library == "pyarrow":
        import pyarrow as pa

        if isinstance(value, pa.Array):
            value = pa.chunked_array([value])
        elif isinstance(value, pa.RecordBatch):
            value = pa.Table.from_batches([value])
    wrapped = nw.from_native(value, allow_series=True, pass_through=True)
    if not isinstance(wrapped, nw.DataFrame | nw.Series):
        raise TypeError(
            f"a {library} {type(value).__name__} is not data in memory; collect it into a table"
        )
    return wrapped


def is_table(value: object) -> TypeGuard[HasColumns]:
    """Return whether a value is a pandas, polars or Arrow table."""
    return is_instance(value, "pandas", "DataFrame") or hasattr(wrap(value), "columns")


def _keeping_pandas_order(table: pa.Table) -> pa.Table:
    """Mark the categories that pandas wrote to an Arrow table as ordered, to keep their order."""
    import pyarrow as pa

    described = (table.schema.pandas_metadata or {}).get("columns", [])
    declared = {entry["field_name"] for entry in described if entry["pandas_type"] == "categorical"}
    for position, field in enumerate(table.schema if declared else []):
        if field.name in declared and pa.types.is_dictionary(field.type):
            whole = table.column(position).combine_chunks()
            ordered = pa.DictionaryArray.from_arrays(whole.indices, whole.dictionary, ordered=True)
            table = table.set_column(position, field.name, ordered)
    return table


def table_columns(table: HasColumns) -> list[tuple[Hashable, ArrayLike]]:
    """Return the names and columns of a pandas, polars or Arrow table."""
    if is_pandas(table):
        return list(table.items())
    return [(column.name, column) for column in Table(table).frame.iter_columns()]


class Table:
    """The value of `data=`, whose columns and index levels can be looked up by name."""

    times: Array | None = (
        None  # the dates of the rows as numbers, if they are known without an index
    )
    key_names: tuple[str, ...] = ()  # of columns that the command line passes beside the table

    def __init__(self, data: TableLike, scope: dict[str, Any] | None = None) -> None:
        """Wrap a table.

        Only a partition of a lazy table has a `scope`. That holds the caller's variables for its
        formulas, since the caller's frame is gone by the time that the partition is read.
        """
        self.scope = scope
        self.is_partition = scope is not None
        if is_instance(data, "pyarrow", "Table"):
            data = _keeping_pandas_order(data)
        wrapped = wrap(data)
        frame: Any = data if wrapped is None else wrapped
        self.frame = frame
        if isinstance(data, Mapping):
            self.names = list(data)
        elif isinstance(data, np.ndarray) and data.dtype.names:
            self.names = list(data.dtype.names)
        elif is_table(data):
            self.names = frame.columns.tolist() if is_pandas(data) else list(frame.columns)
        elif type(data).__module__.startswith("dask"):
            raise TypeError(
                "a Dask DataFrame works as data in het_grouped, and in het_rolling with groups; "
                "here, call its compute() first"
            )
        else:
            raise TypeError(
                f"data must be a pandas, polars or Arrow table, not {type(data).__name__}"
            )
        self.index: Any = pandas_index(data)  # None unless the table is from pandas
        self._columns = set(self.names)
        self.levels = [] if self.index is None else [n for n in self.index.names if n is not None]

    @property
    def n_rows(self) -> int:
        if isinstance(self.frame, Mapping):
            return len(next(iter(self.frame.values()), ()))
        return len(self.frame)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, Hashable) and (name in self._columns or name in self.levels)

    def check(self, argument: str, name: Hashable) -> None:
        """Refuse a name that no column has, or that several columns have."""
        if name not in self:
            hint = suggest(name, self.names + self.levels)
            raise ValueError(f"{argument}: there is no column {name!r}; {hint}")
        if len(self._columns) < len(self.names) and self.names.count(name) > 1:
            raise ValueError(f"{argument}: several columns are named {name!r}; rename them")

    def column(self, argument: str, name: Hashable) -> Any:
        """Return a column, or a level of a pandas index, in its own library's type."""
        self.check(argument, name)
        if name in self._columns:
            return self.frame[name]
        return self.frame.index.get_level_values(name).to_series(index=self.index)

    def select(self, argument: str, names: Sequence[Hashable]) -> HasColumns | None:
        """Return several columns as one table, or None if they must be read one at a time."""
        if isinstance(self.frame, Mapping | np.ndarray) or len(set(names)) < len(names):
            return None
        for name in names:
            self.check(argument, name)
        return self.frame[names] if self._columns.issuperset(names) else None
