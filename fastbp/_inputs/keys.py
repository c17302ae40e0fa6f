"""Group keys and times of any type, as integer codes in sorted order."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastbp._common import Array, is_instance
from fastbp._inputs.columns import is_flat, read_column
from fastbp._inputs.levels import encode
from fastbp._inputs.numbers import listed_names
from fastbp._inputs.tables import is_pandas, is_table, table_columns
from fastbp._problems.groups import Key

if TYPE_CHECKING:
    from fastbp._inputs.data import Data


def read_key(argument: str, column: Any, data: "Data", default_name: str) -> Key:
    """One column of labels, given as such or by name."""
    name = getattr(column, "name", None)
    if isinstance(column, str):
        if data.table is None:
            raise TypeError(f"{argument} is the name {column!r}; pass data= to name columns")
        name, column = column, data.table.column(argument, column)
    if not hasattr(column, "__len__"):
        raise TypeError(f"{argument} must be a column name or one value per row, not {column!r}")
    if not is_flat(column):
        raise ValueError(f"{argument} must have one value per row, not shape {np.shape(column)}")
    index = column.index if is_pandas(column) else None
    positions = data.rows.among(len(column), index)
    if positions is None:
        data.rows.check(argument, len(column), index)
    try:
        labels = read_column(column, exact=True)
        encoded = encode(labels if positions is None else labels.coded(positions))
    except TypeError as error:
        raise TypeError(f"{argument} holds values that cannot be labels: {error}") from None
    return Key(default_name if name in (None, "") else str(name), data.rows.n, *encoded)


def _key_columns(groups: Any, data: "Data") -> list[Any]:
    if is_table(groups):
        return [column for _, column in table_columns(groups)]
    if is_instance(groups, "pandas", "MultiIndex"):
        return [groups.get_level_values(level) for level in range(groups.nlevels)]
    if isinstance(groups, np.ndarray) and groups.ndim == 2:
        return list(groups.T)
    if not isinstance(groups, list | tuple) or not groups:
        return [groups]
    table, one_per_row = data.table, len(groups) == data.rows.n
    if table is not None and listed_names(groups):
        return [groups] if one_per_row and groups[0] not in table else list(groups)
    columns = any(hasattr(item, "__len__") and not isinstance(item, str) for item in groups[:8])
    return list(groups) if columns and not (one_per_row and type(groups[0]) is tuple) else [groups]


def read_groups(groups: Any, data: "Data") -> list[Key]:
    columns = _key_columns(groups, data)
    if not columns:
        raise ValueError("groups has no columns")
    return [
        read_key("groups", column, data, f"group{j + 1}" if len(columns) > 1 else "group")
        for j, column in enumerate(columns)
    ]


def read_units(absorb: Any, data: "Data") -> tuple[Array, int]:
    """Each row's absorbed unit as a code, or NaN, and the number of units."""
    columns = _key_columns(absorb, data)
    if len(columns) != 1:
        raise ValueError(
            f"absorb takes one key, not {len(columns)}; put further effects, such as years, in x "
            "as dummies"
        )
    key = read_key("absorb", columns[0], data, "unit")
    codes = key.row_codes().astype(float)
    if key.codes.min(initial=0) < 0:
        codes[codes < 0] = np.nan
    return codes, max(len(key.levels), 1)
