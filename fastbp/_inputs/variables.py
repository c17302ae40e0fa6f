"""Reads `x`, `z` and `controls`, which may be numbers, names, categories or a formula."""

import re
from collections.abc import Hashable
from typing import Any, cast

import numpy as np

from fastbp._common import Array
from fastbp._inputs.column_kinds import Kind
from fastbp._inputs.formula import is_formula, read_terms
from fastbp._inputs.levels import encode
from fastbp._inputs.library_columns import is_flat, read_column
from fastbp._inputs.limits import check_width
from fastbp._inputs.numbers import NotNumbers, Numbers, as_numbers, column_names, read_numbers
from fastbp._inputs.row_pairing import Rows
from fastbp._inputs.tables import Table, is_table, pandas_index, table_columns
from fastbp._problems.groups import Key
from fastbp._types import ColumnsLike

_Named = list[tuple[Hashable, Any]]  # the name of each column, and its values in any library
# From this size, dummies are held in single precision.
_MANY_CELLS = 2**24
# If more levels than this look like decimals, the column is numbers that were read as text.
_MOST_DECIMALS = 20
_DECIMAL = re.compile(r"\s*[-+]?\d*[.,]\d+([eE][-+]?\d+)?\s*")


def _spells_numbers(key: Key) -> bool:
    return sum(bool(_DECIMAL.fullmatch(str(level))) for level in key.levels) > _MOST_DECIMALS


def dummies(argument: str, key: Key, every_level: bool = False) -> Numbers:
    """Return a dummy for each level, or each but the first, named as a formula would name it."""
    name = key.name
    # A lone level is kept, so that the test reports a constant Z.
    first = 0 if every_level or len(key.levels) < 2 else 1
    contrast = "" if every_level else "T."
    names = [f"{name}[{contrast}{level}]" for level in key.levels[first:]] or [name]
    check_width(f"{argument}, with a dummy for each level of {name!r},", len(names))
    codes = key.row_codes()
    # Single precision saves memory, but the responses of a batch would be copied along with it.
    dtype = float if key.n * len(names) < _MANY_CELLS else np.float32
    values = np.zeros((key.n, len(names)), dtype=dtype, order="F")
    marked = np.flatnonzero(codes >= first)
    values[marked, codes[marked] - first] = 1
    values[codes < 0] = np.nan
    return Numbers([values], list(names))


def _names_in(value: ColumnsLike, table: Table | None, n: int) -> list[str] | None:
    """Return the column names in a value, or None if its text is one label for each of n rows."""
    names = column_names(value)
    if names is not None and len(names) == n and (table is None or names[0] not in table):
        return None
    return names


def _separate(argument: str, value: ColumnsLike) -> _Named:
    """Split a table, an array or a list into its columns, and give each a name."""
    if is_table(value):
        return table_columns(value)
    if isinstance(value, list | tuple):
        value = np.array(value, dtype=object)
    if is_flat(value):
        name = getattr(value, "name", None)
        return [(argument if name in (None, "") else name, value)]
    matrix = cast(Array, value)
    if np.ndim(matrix) != 2:
        raise TypeError(f"{argument} must hold real numbers, or columns of categories")
    return [(f"{argument}{j + 1}", column) for j, column in enumerate(matrix.T)]


def _expanded(
    argument: str, columns: _Named, positions: Array | None, keep_unused: bool, intercept: bool
) -> Numbers:
    """Read the rows at `positions`, or all, and expand each category or text into dummies."""
    parts = []
    names = []
    for name, given in columns:
        column = read_column(given)
        if positions is not None:
            column = column.coded(positions)
        if column.kind in (Kind.CATEGORY, Kind.TEXT):
            key = encode(column, str(name), keep_unused)
            if argument == "x" and column.kind is Kind.TEXT and _spells_numbers(key):
                raise TypeError(
                    f"x: column {name!r} must hold real numbers, not text that spells them; "
                    "convert it to numbers, or to a category"
                )
            numbers = dummies(argument, key, every_level=not intercept)
            intercept = True  # these dummies now stand in for an intercept
        else:
            numbers = Numbers([as_numbers(argument, column, name)[:, None]], [name])
        parts += numbers.parts
        names += numbers.names or []
    return Numbers(parts, names)


def read_variables(
    argument: str, value: ColumnsLike, table: Table | None, rows: Rows, intercept: bool = True
) -> Numbers:
    """Read variables on y's rows, with each column of categories or text expanded into dummies.

    Without an intercept, the first such column has a dummy for every level.
    """
    if type(value) is np.ndarray and value.dtype.kind == "f":
        return rows.select(Numbers([value]))
    rows.check_order(argument, value)
    if is_formula(value, table):
        return rows.select(read_terms(argument, value, table))
    names = _names_in(value, table, rows.n)
    # An empty partition's categories would pass for numbers, but they need their dummies too.
    partitioned = table is not None and table.is_partition
    labels = names is None and column_names(value) is not None
    if not (partitioned or labels):
        try:
            return rows.select(read_numbers(argument, value, table))
        except NotNumbers:
            if not hasattr(value, "__len__"):
                raise
    if names is None or table is None:
        columns = _separate(argument, value)
        index = pandas_index(value)
        keep_unused = False
    else:
        columns = [(name, table.column(argument, name)) for name in names]
        index = table.index
        keep_unused = partitioned
    _, first_column = columns[0]
    positions = rows.among(len(first_column), index)
    numbers = _expanded(argument, columns, positions, keep_unused, intercept)
    return numbers._replace(index=index) if positions is None else numbers
