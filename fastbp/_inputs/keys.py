"""Group keys and times of any type, as integer codes in sorted order."""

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


def read_key(argument: str, column: Any, table: Table | None, rows: Rows, default_name: str) -> Key:
    """One column of labels, given as such or by name."""
    rows.check_order(argument, column)
    name = getattr(column, "name", None)
    if isinstance(column, str):
        if table is None:
            raise TypeError(f"{argument} is the name {column!r}; pass data= to name columns")
        name = column
        column = table.column(argument, column)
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


def _lists_keys(items: Any, table: Table | None, rows: Rows) -> bool:
    """Whether a list holds several keys, and not one label for each row."""
    one_per_row = len(items) == rows.n
    if table is not None and column_names(items):
        return items[0] in table or not one_per_row
    if one_per_row and type(items[0]) is tuple:
        return False
    return any(hasattr(item, "__len__") and not isinstance(item, str) for item in items[:8])


def _key_columns(groups: Any, table: Table | None, rows: Rows) -> list[Any]:
    if is_table(groups):
        return [column for _, column in table_columns(groups)]
    if is_instance(groups, "pandas", "MultiIndex"):
        return [groups.get_level_values(level) for level in range(groups.nlevels)]
    if isinstance(groups, np.ndarray) and groups.ndim == 2:
        return list(groups.T)
    if isinstance(groups, list | tuple) and groups and _lists_keys(groups, table, rows):
        return list(groups)
    return [groups]


def read_groups(groups: Any, table: Table | None, rows: Rows) -> list[Key]:
    columns = _key_columns(groups, table, rows)
    if not columns:
        raise ValueError("groups has no columns")
    return [
        read_key("groups", column, table, rows, f"group{j + 1}" if len(columns) > 1 else "group")
        for j, column in enumerate(columns)
    ]


def read_units(absorb: Any, table: Table | None, rows: Rows) -> Key:
    columns = _key_columns(absorb, table, rows)
    if len(columns) != 1:
        raise ValueError(
            f"{spelled('absorb')} takes one key, not {len(columns)}; put further effects, such as "
            "years, in x as dummies"
        )
    return read_key("absorb", columns[0], table, rows, "unit")


def read_clusters(cluster: Any, table: Table | None, rows: Rows) -> list[Key]:
    columns = _key_columns(cluster, table, rows)
    if not 1 <= len(columns) <= 2:
        raise ValueError(f"{spelled('cluster')} takes one key or a list of two, not {len(columns)}")
    return [read_key("cluster", column, table, rows, "cluster") for column in columns]


def contains(outer: Array, inner: Array) -> bool:
    """Whether each inner group lies within one outer, as a firm does in an industry."""
    known = (outer >= 0) & (inner >= 0)
    outer_of = np.zeros(inner.max(initial=0) + 1, dtype=outer.dtype)
    outer_of[inner[known]] = outer[known]
    return bool((outer_of[inner[known]] == outer[known]).all())
