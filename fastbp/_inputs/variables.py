"""Variables given as `z` is: numbers, names, categories or a one-sided formula."""

from typing import Any

import numpy as np

from fastbp._inputs.columns import is_flat, read_column
from fastbp._inputs.formula import is_formula, read_terms
from fastbp._inputs.kinds import Column, Kind
from fastbp._inputs.levels import encode
from fastbp._inputs.limits import check_width
from fastbp._inputs.numbers import NotNumbers, Numbers, as_numbers, listed_names, read_numbers
from fastbp._inputs.rows import Rows
from fastbp._inputs.tables import Table, is_pandas, is_table, table_columns
from fastbp._problems.groups import Key


def _dummies(argument: str, name: str, column: Column, keep_unused: bool) -> Numbers:
    """A column for each level but the first, named as a formula would name it."""
    key = Key(name, column.n_rows, *encode(column, keep_unused))
    # A lone level is kept, so that the test reports a constant Z.
    first = 1 if len(key.levels) > 1 else 0
    names = [f"{name}[T.{level}]" for level in key.levels[first:]] or [name]
    check_width(f"{argument}, with a dummy for each level of {name!r},", len(names))
    codes = key.row_codes()
    dummies = np.zeros((key.n, len(names)), dtype=np.float32, order="F")
    marked = np.flatnonzero(codes >= first)
    dummies[marked, codes[marked] - first] = 1
    dummies[codes < 0] = np.nan
    return Numbers([dummies], list(names))


def _names_in(value: Any, table: Table | None, n: int) -> list[str] | None:
    """A list of text names columns, unless it is plainly one label for each row."""
    names = [value] if isinstance(value, str) else listed_names(value)
    if names is not None and len(names) == n and (table is None or names[0] not in table):
        return None
    return names


def _separate(argument: str, value: Any) -> tuple[list[tuple[Any, Any]], Any]:
    """The names and columns in a table, an array or a list, and any pandas index."""
    index = value.index if is_pandas(value) else None
    if is_table(value):
        return table_columns(value), index
    if isinstance(value, list | tuple):
        value = np.array(value, dtype=object)
    if is_flat(value):
        name = getattr(value, "name", None)
        return [(argument if name in (None, "") else name, value)], index
    if np.ndim(value) != 2:
        raise TypeError(f"{argument} must hold real numbers, or columns of categories")
    return [(f"{argument}{j + 1}", column) for j, column in enumerate(value.T)], index


def _expanded(
    argument: str, columns: list[tuple[Any, Any]], index: Any, rows: Rows, keep_unused: bool
) -> Numbers:
    positions = rows.among(len(columns[0][1]), index)
    parts, names = [], []
    for name, given in columns:
        column = read_column(given)
        if positions is not None:
            column = column.coded(positions)
        if column.kind in (Kind.CATEGORY, Kind.TEXT):
            numbers = _dummies(argument, str(name), column, keep_unused)
        else:
            numbers = Numbers([as_numbers(argument, column, name)[:, None]], [name])
        parts += numbers.parts
        names += numbers.names or []
    return Numbers(parts, names, index if positions is None else None)


def read_variables(argument: str, value: Any, table: Table | None, rows: Rows) -> Numbers:
    """On y's rows, with each column of categories or text expanded into dummies."""
    if is_formula(value, table):
        return rows.select(read_terms(argument, value, table))
    names = _names_in(value, table, rows.n)
    # A partition's categories have their dummies even if it has no rows, which pass for numbers.
    partial = table is not None and table.is_partition
    if not partial and (names is not None or listed_names(value) is None):
        try:
            return rows.select(read_numbers(argument, value, table))
        except NotNumbers:
            if not hasattr(value, "__len__"):
                raise
    if names is None or table is None:
        return _expanded(argument, *_separate(argument, value), rows, keep_unused=False)
    columns = [(name, table.column(argument, name)) for name in names]
    return _expanded(argument, columns, table.index, rows, keep_unused=partial)
