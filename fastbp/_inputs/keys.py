"""Group keys and times of any type, as integer codes in sorted order."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from fastbp._common import Array, is_instance
from fastbp._inputs.data import Data
from fastbp._inputs.numbers import is_missing, listed_names
from fastbp._inputs.tables import boxed, is_pandas, is_table, wrap
from fastbp._problems.groups import Key, run_heads


class _Encoded(NamedTuple):
    levels: Array
    codes: Array
    heads: Array | None


def objects(values: Any) -> Array:
    """A flat array of Python objects, even if they are tuples."""
    return np.fromiter(values, dtype=object, count=len(values))


def _encode_objects(values: list[Any]) -> _Encoded:
    # Hashing and mapping run in C, so nothing here loops over the rows in Python.
    codes = dict.fromkeys(values, -1)
    present = [value for value in codes if not is_missing(value)]
    try:
        present.sort()
    except TypeError:
        present.sort(key=lambda value: (type(value).__name__, str(value)))
    codes.update(zip(present, range(len(present)), strict=True))
    plain = set(map(type, present)) in ({int}, {float}, {bool})
    levels = np.array(present) if plain else objects(present)
    return _Encoded(levels, np.fromiter(map(codes.__getitem__, values), int, len(values)), None)


def _encode_array(values: Array) -> _Encoded:
    if values.dtype.kind in "OT":
        return _encode_objects(values.tolist())
    heads = run_heads(values)
    if heads is not None:
        values = values[heads]
    if values.dtype.kind == "i" and len(values):
        low, high = int(values.min()), int(values.max())
        if high - low < 4 * len(values):
            offsets = np.subtract(values, low, dtype=np.int64)
            present = np.bincount(offsets) > 0
            levels = (np.flatnonzero(present) + low).astype(values.dtype)
            return _Encoded(levels, (np.cumsum(present) - 1)[offsets], heads)
    levels = np.unique(values)
    levels = levels[levels == levels]
    codes = np.searchsorted(levels, values)
    codes[codes == len(levels)] = -1  # NaN and NaT sort last
    return _Encoded(levels, codes, heads)


def _encode_series(series: Any) -> _Encoded:
    import narwhals.stable.v2 as nw

    kind = series.dtype
    if kind in (nw.Categorical, nw.Enum):
        levels = list(kind.categories) if kind == nw.Enum else None
        encoded = _encode_series(series.cast(nw.String))
        if levels is None:
            return encoded
        order = np.argsort(
            list(map(dict(zip(levels, itertools.count())).__getitem__, encoded.levels))
        )
        codes = np.append(np.argsort(order), -1)[encoded.codes]
        return _Encoded(encoded.levels[order], codes, encoded.heads)
    if kind == nw.String and series.null_count() < len(series):
        changes = (series != series.shift(1)).fill_null(True)
        heads = np.flatnonzero(changes.to_numpy())
        series = series.filter(changes)
        names = series.drop_nulls().unique().sort().to_list()
        coded = series.replace_strict(names, range(len(names)), return_dtype=nw.Int64)
        return _Encoded(objects(names), coded.fill_null(-1).to_numpy(), heads)
    dated = kind == nw.Date or (kind == nw.Datetime and kind.time_zone is None)
    if dated or kind.is_float() or (kind.is_integer() and not series.null_count()):
        return _encode_array(series.to_numpy())
    return _encode_objects(series.to_list())


def _encode(argument: str, column: Any) -> _Encoded:
    if is_instance(column, "pandas", "Series", "Index"):
        if isinstance(column.dtype, np.dtype):
            return _encode_array(column.to_numpy())
        codes, levels = column.factorize(sort=True)
        return _Encoded(levels.to_numpy(), codes, None)
    if (series := wrap(column)) is not None:
        return _encode_series(series)
    if isinstance(column, list | tuple | np.ma.MaskedArray):
        return _encode_objects(column.tolist() if hasattr(column, "tolist") else list(column))
    array = np.asarray(column)
    if array.ndim != 1:
        raise ValueError(f"{argument} must have one value per row, not shape {array.shape}")
    return _encode_array(array)


def read_key(argument: str, column: Any, data: Data, default_name: str) -> Key:
    """One column of labels, given as such or by name."""
    name = getattr(column, "name", None)
    if isinstance(column, str):
        if data.table is None:
            raise TypeError(f"{argument} is the name {column!r}; pass data= to name columns")
        name, column = column, data.table.column(argument, column)
    if not hasattr(column, "__len__"):
        raise TypeError(f"{argument} must be a column name or one value per row, not {column!r}")
    data.rows.check(argument, len(column), column.index if is_pandas(column) else None)
    try:
        encoded = _encode(argument, boxed(column))
    except TypeError as error:
        raise TypeError(f"{argument} holds values that cannot be labels: {error}") from None
    return Key(default_name if name in (None, "") else str(name), len(column), *encoded)


def _key_columns(groups: Any, data: Data) -> list[Any]:
    if is_table(groups):
        if is_pandas(groups):
            return [column for _, column in groups.items()]
        return list(wrap(groups).iter_columns())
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


def read_groups(groups: Any, data: Data) -> list[Key]:
    columns = _key_columns(groups, data)
    if not columns:
        raise ValueError("groups has no columns")
    return [
        read_key("groups", column, data, f"group{j + 1}" if len(columns) > 1 else "group")
        for j, column in enumerate(columns)
    ]
