"""Group keys and times of any type, as integer codes in sorted order."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastbp._common import Array, is_instance
from fastbp._inputs.levels import encode
from fastbp._inputs.library_columns import is_flat, read_column
from fastbp._inputs.numbers import column_names
from fastbp._inputs.row_pairing import Rows
from fastbp._inputs.tables import Table, is_table, pandas_index, table_columns
from fastbp._problems.groups import Key
from fastbp._spelling import spelled
from fastbp._types import ColumnsLike


def read_key(
    argument: str, given: ColumnsLike, table: Table | None, rows: Rows, default_name: str
) -> Key:
    """Read one column of labels, which is given as values or by its name in `table`."""
    rows.check_order(argument, given)
    column: Any = given  # of any library
    name = getattr(given, "name", None)
    if isinstance(given, str):
        if table is None:
            raise TypeError(f"{argument} is the name {given!r}; pass data= to name columns")
        name = given
        column = table.column(argument, given)
    if not hasattr(column, "__len__"):
        raise TypeError(f"{argument} must be a column name or one value per row, not {column!r}")
    if not is_flat(column):
        raise ValueError(f"{argument} must have one value per row, not shape {np.shape(column)}")
    index = pandas_index(column)
    positions = rows.among(len(column), index)
    if positions is None:
        rows.check(argument, len(column), index)
    name = default_name if name in (None, "") else str(name)
    try:
        labels = read_column(column, exact=True)
        return encode(labels if positions is None else labels.coded(positions), name)
    except TypeError as error:
        raise TypeError(f"{argument} holds values that cannot be labels: {error}") from None


def _lists_keys(items: Sequence[object], table: Table | None, rows: Rows) -> bool:
    """Return whether a list holds several keys, rather than one label for each row."""
    one_per_row = len(items) == rows.n
    if table is not None and column_names(items):
        return items[0] in table or not one_per_row
    if one_per_row and type(items[0]) is tuple:
        return False
    return any(hasattr(item, "__len__") and not isinstance(item, str) for item in items[:8])


def _key_columns(groups: ColumnsLike, table: Table | None, rows: Rows) -> list[ColumnsLike]:
    """Split an argument that gives one key or several into a column or a name for each key."""
    if is_table(groups):
        return [column for _, column in table_columns(groups)]
    if is_instance(groups, "pandas", "MultiIndex"):
        return [groups.get_level_values(level) for level in range(groups.nlevels)]
    if isinstance(groups, np.ndarray) and groups.ndim == 2:
        return list(groups.T)
    if isinstance(groups, list | tuple) and groups and _lists_keys(groups, table, rows):
        return list(groups)
    return [groups]


def read_groups(groups: ColumnsLike, table: Table | None, rows: Rows) -> list[Key]:
    columns = _key_columns(groups, table, rows)
    if not columns:
        raise ValueError("groups has no columns; give it at least one")
    return [
        read_key("groups", column, table, rows, f"group{j + 1}" if len(columns) > 1 else "group")
        for j, column in enumerate(columns)
    ]


def read_units(absorb: ColumnsLike, table: Table | None, rows: Rows) -> Key:
    """Read the key whose fixed effects are absorbed."""
    columns = _key_columns(absorb, table, rows)
    if len(columns) != 1:
        raise ValueError(
            f"{spelled('absorb')} takes one key, not {len(columns)}; put further effects, such as "
            "years, in x as dummies"
        )
    return read_key("absorb", columns[0], table, rows, "unit")


def read_clusters(cluster: ColumnsLike, table: Table | None, rows: Rows) -> list[Key]:
    columns = _key_columns(cluster, table, rows)
    if not 1 <= len(columns) <= 2:
        raise ValueError(f"{spelled('cluster')} takes one key or a list of two, not {len(columns)}")
    return [read_key("cluster", column, table, rows, "cluster") for column in columns]


def contains(outer: Array, inner: Array) -> bool:
    """Return whether each inner group lies within one outer group, as a firm does in an industry.

    Both arguments hold a code for each row, which is negative where the key is missing.
    """
    known = (outer >= 0) & (inner >= 0)
    outer_of = np.zeros(inner.max(initial=0) + 1, dtype=outer.dtype)
    outer_of[inner[known]] = outer[known]
    return bool((outer_of[inner[known]] == outer[known]).all())
