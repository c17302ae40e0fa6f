"""Numeric arguments as NumPy arrays with NaN for what is missing, copied only if they must be."""

from typing import Any, NamedTuple

import numpy as np

from fastbp._common import Array, is_instance
from fastbp._inputs.column_kinds import Column, Kind, from_numpy
from fastbp._inputs.library_columns import read_column
from fastbp._inputs.tables import Table, boxed, is_pandas, is_table, pandas_index, wrap

# Up to this many columns are read where they lie, not joined.
_FEW_COLUMNS = 32


class Numbers(NamedTuple):
    """One array, or the columns of a table side by side."""

    parts: list[Array]
    names: list[Any] | None = None
    index: Any = None  # of a pandas object
    columns: Any = None

    def joined(self) -> Array:
        return self.parts[0] if len(self.parts) == 1 else np.column_stack(self.parts)


class NotNumbers(TypeError):
    """A column holds something else, which a caller may be able to expand."""


def _not_numeric(argument: str, found: Any, name: Any) -> TypeError:
    where = argument if name is None else f"{argument}: column {name!r}"
    return NotNumbers(f"{where} must hold real numbers, not {found}; convert it")


def as_numbers(argument: str, column: Column, name: Any) -> Array:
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


def _from_array(argument: str, value: Any, name: Any) -> Array:
    if is_instance(value, "scipy.sparse", "sparray", "spmatrix"):
        raise TypeError(f"{argument} is a sparse matrix; pass {argument}.toarray()")
    if isinstance(value, list | tuple) and any(map(np.ma.isMaskedArray, value)):
        value = np.ma.stack(value)
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{argument} has rows of different lengths") from None
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        array = value
    elif array.dtype.kind in "biuf":
        return array
    if not array.ndim:
        raise _not_numeric(argument, repr(value), name)
    return as_numbers(argument, from_numpy(array.ravel()), name).reshape(array.shape)


def _from_column(argument: str, column: Any, name: Any) -> Array:
    if is_pandas(column) and isinstance(column.dtype, np.dtype):
        return _from_array(argument, column.to_numpy(), name)
    if is_pandas(boxed(column)) or wrap(column) is not None:
        return as_numbers(argument, read_column(column), name)
    return _from_array(argument, column, name)


def _whole_matrix(frame: Any) -> Array | None:
    """A table of plain floats in one call, which matters when it has thousands of columns."""
    native = frame if is_pandas(frame) else wrap(frame).to_native()
    kinds = {str(kind) for kind in set(getattr(native, "dtypes", ["other"]))}
    plain = {"float64", "float32"} if is_pandas(frame) else {"Float64", "Float32"}
    return np.asarray(native.to_numpy()) if kinds <= plain else None


def _from_frame(argument: str, frame: Any) -> Numbers:
    pandas = is_pandas(frame)
    frame = frame if pandas else wrap(frame)
    names = frame.columns.tolist() if pandas else list(frame.columns)
    index, columns = (frame.index, frame.columns) if pandas else (None, None)
    if not names:
        return Numbers([np.empty((len(frame), 0))], names, index, columns)
    if (pandas or len(names) > _FEW_COLUMNS) and (matrix := _whole_matrix(frame)) is not None:
        return Numbers([matrix], names, index, columns)
    items = frame.items() if pandas else zip(names, frame.iter_columns(), strict=True)
    parts = [_from_column(argument, column, name)[:, None] for name, column in items]
    return Numbers(parts, names, index, columns)


def read_named(argument: str, names: list[Any], table: Table) -> Numbers:
    if len(names) > _FEW_COLUMNS and (frame := table.select(argument, names)) is not None:
        return _from_frame(argument, frame)
    columns = [table.column(argument, name) for name in names]
    parts = [_from_column(argument, *pair) for pair in zip(columns, names, strict=True)]
    if any(part.shape != parts[0].shape or part.ndim != 1 for part in parts):
        raise ValueError(f"{argument}: the columns {names} must be flat and of one length")
    return Numbers([part[:, None] for part in parts], names, table.index)


def column_names(value: Any) -> list[str] | None:
    """One name, or those in a list, a tuple or a pandas `columns`; None for anything else."""
    if isinstance(value, str):
        return [value]
    listed = isinstance(value, list | tuple) or is_instance(value, "pandas", "Index")
    if listed and len(value) and all(isinstance(item, str) for item in value):
        return list(value)
    return None


def read_numbers(argument: str, value: Any, table: Table | None) -> Numbers:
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
