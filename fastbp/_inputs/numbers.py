"""Numeric arguments as NumPy arrays with NaN for what is missing, copied only if they must be."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastbp._common import Array, is_instance
from fastbp._inputs.column_kinds import Column, Kind, from_numpy
from fastbp._inputs.library_columns import read_column
from fastbp._inputs.tables import Table, boxed, is_pandas, is_table, pandas_index, wrap
from fastbp._types import ArrayLike, ColumnsLike, HasColumns

if TYPE_CHECKING:
    import narwhals.stable.v2 as nw
    import pandas as pd

# Up to this many columns are read in place. More are copied into one matrix.
_FEW_COLUMNS = 32


class Numbers(NamedTuple):
    """The values of a numeric argument, with their labels.

    `parts` holds one array, or several that stand side by side, such as a table's columns.
    """

    parts: list[Array]
    names: list[Any] | None = None
    index: Any = None  # the labels of the rows as a pandas index, if they came from pandas
    columns: Any = None  # likewise, those of the columns

    def joined(self) -> Array:
        """Return the parts as one array, which is a copy only if there are several."""
        return self.parts[0] if len(self.parts) == 1 else np.column_stack(self.parts)


class NotNumbers(TypeError):
    """A column does not hold numbers. A caller may catch this, and expand it into dummies."""


def _not_numeric(argument: str, found: str, name: Hashable) -> TypeError:
    where = argument if name is None else f"{argument}: column {name!r}"
    return NotNumbers(f"{where} must hold real numbers, not {found}; convert it")


def as_numbers(argument: str, column: Column, name: Hashable) -> Array:
    """Return a column's numbers, or raise an error that says what it holds instead."""
    if column.kind is Kind.NUMBER:
        return column.numbers()
    if column.is_blank():
        return np.full(column.n_rows, np.nan)
    found = column.kind.value
    if column.values.dtype.kind in "Mm":
        found = str(column.values.dtype)
    elif column.kind is Kind.MIXED:
        strays = (repr(cell) for cell in column.values if isinstance(cell, str))
        found = next(strays, found)
    raise _not_numeric(argument, found, name)


def _from_array(argument: str, value: ArrayLike, name: Hashable) -> Array:
    if is_instance(value, "scipy.sparse", "sparray", "spmatrix"):
        raise TypeError(f"{argument} is a sparse matrix; pass {argument}.toarray()")
    if isinstance(value, list | tuple) and any(map(np.ma.isMaskedArray, value)):
        value = np.ma.stack(value)
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(
            f"{argument} has rows of different lengths; give every row the same number of values"
        ) from None
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        array = value
    elif array.dtype.kind in "biuf":
        return array
    if not array.ndim:
        raise _not_numeric(argument, repr(value), name)
    return as_numbers(argument, from_numpy(array.ravel()), name).reshape(array.shape)


def _from_column(argument: str, column: ArrayLike, name: Hashable) -> Array:
    if is_pandas(column) and isinstance(column.dtype, np.dtype):
        return _from_array(argument, column.to_numpy(), name)
    if is_pandas(boxed(column)) or wrap(column) is not None:
        return as_numbers(argument, read_column(column), name)
    return _from_array(argument, column, name)


def _whole_matrix(frame: pd.DataFrame | nw.DataFrame) -> Array | None:
    """Convert a table of plain floats in one call, or return None if it has other columns.

    For thousands of columns, that is much quicker than converting them one at a time.
    """
    native = frame if is_pandas(frame) else wrap(frame).to_native()
    kinds = {str(kind) for kind in set(getattr(native, "dtypes", ["other"]))}
    plain = {"float64", "float32"} if is_pandas(frame) else {"Float64", "Float32"}
    return np.asarray(native.to_numpy()) if kinds <= plain else None


def _from_frame(argument: str, given: HasColumns) -> Numbers:
    pandas = is_pandas(given)
    frame: Any = given if pandas else wrap(given)
    names = frame.columns.tolist() if pandas else list(frame.columns)
    index = frame.index if pandas else None
    columns = frame.columns if pandas else None
    if not names:
        return Numbers([np.empty((len(frame), 0))], names, index, columns)
    if (pandas or len(names) > _FEW_COLUMNS) and (matrix := _whole_matrix(frame)) is not None:
        return Numbers([matrix], names, index, columns)
    items = frame.items() if pandas else zip(names, frame.iter_columns(), strict=True)
    parts = [_from_column(argument, column, name)[:, None] for name, column in items]
    return Numbers(parts, names, index, columns)


def read_named(argument: str, names: Sequence[Hashable], table: Table) -> Numbers:
    """Read some numeric columns of a table."""
    if len(names) > _FEW_COLUMNS and (frame := table.select(argument, names)) is not None:
        return _from_frame(argument, frame)
    columns = [table.column(argument, name) for name in names]
    parts = [_from_column(argument, *pair) for pair in zip(columns, names, strict=True)]
    if any(part.shape != parts[0].shape or part.ndim != 1 for part in parts):
        raise ValueError(f"{argument}: the columns {names} must be flat and of one length")
    return Numbers([part[:, None] for part in parts], list(names), table.index)


def column_names(value: object) -> list[str] | None:
    """Return the names in a string, list, tuple or pandas index, or None if it holds no names."""
    if isinstance(value, str):
        return [value]
    if isinstance(value, list | tuple) or is_instance(value, "pandas", "Index"):
        are_names = len(value) and all(isinstance(item, str) for item in value)
        return list(value) if are_names else None
    return None


def read_numbers(argument: str, value: ColumnsLike, table: Table | None) -> Numbers:
    """Read an argument that holds numbers, or that names numeric columns of `table`."""
    if type(value) is np.ndarray and value.dtype.kind == "f":
        return Numbers([value])
    names = column_names(value)
    if names is not None:
        if table is None:
            raise TypeError(
                f"{argument} holds text ({names[0]!r}); pass numbers, or data= to name columns"
            )
        numbers = read_named(argument, names, table)
        if isinstance(value, str):
            return numbers._replace(parts=[numbers.joined()[:, 0]])
        return numbers
    if is_table(value):
        return _from_frame(argument, value)
    name = getattr(value, "name", None)
    name = None if name == "" else name
    column = _from_column(argument, value, name)
    return Numbers([column], None if name is None else [name], pandas_index(value))
