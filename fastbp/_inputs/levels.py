"""A column as codes into its distinct values, in their order."""

import numpy as np

from fastbp._common import Array
from fastbp._inputs.column_kinds import Column, Kind, in_zone, objects
from fastbp._problems.groups import Key, look_up, run_heads


def _encode_objects(values: Array) -> Key:
    cells = values.tolist()
    distinct = list(dict.fromkeys(cells))
    try:
        distinct.sort()
    except TypeError:
        distinct.sort(key=lambda value: (type(value).__name__, str(value)))
    code_of = dict(zip(distinct, range(len(distinct)), strict=True))
    codes = np.fromiter(map(code_of.__getitem__, cells), int, len(cells))
    return Key("", len(cells), objects(distinct), codes)


def _encode_sorted(values: Array) -> Key:
    """Encode values by their sorted order. A run of equal values may share one code."""
    if values.dtype.kind == "O":
        return _encode_objects(values)
    n = len(values)
    heads = run_heads(values)
    if heads is not None:
        values = values[heads]
    if values.dtype.kind == "i" and len(values):
        low, high = int(values.min()), int(values.max())
        if high - low < 4 * len(values):  # so close together that counting beats sorting
            offsets = np.subtract(values, low, dtype=np.int64)
            present = np.bincount(offsets) > 0
            levels = (np.flatnonzero(present) + low).astype(values.dtype)
            return Key("", n, levels, (np.cumsum(present) - 1)[offsets], heads)
    levels = np.unique(values)
    levels = levels[levels == levels]
    codes = np.searchsorted(levels, values)
    codes[codes == len(levels)] = -1  # NaN and NaT sort last
    return Key("", n, levels, codes, heads)


def _with_levels(key: Key, kept: Array) -> Key:
    """Keep only the levels that the mask `kept` marks, and renumber the codes."""
    if kept.all():
        return key
    new_codes = np.where(kept, np.cumsum(kept) - 1, -1)
    return key._replace(levels=key.levels[kept], codes=look_up(new_codes, key.codes))


def _used_levels(key: Key) -> Array:
    """Return a mask of the levels that occur in some row."""
    return np.bincount(key.codes + 1, minlength=len(key.levels) + 1)[1:] > 0


def _encode_declared(column: Column, keep_unused: bool) -> Key:
    key = Key("", column.n_rows, column.values, column.row_codes())
    kept = np.asarray(key.levels == key.levels)  # Arrow allows NaN as a category
    return _with_levels(key, kept if keep_unused else kept & _used_levels(key))


def encode(column: Column, name: str = "", keep_unused: bool = False) -> Key:
    """Return a column as codes into its levels, with -1 for a missing value.

    Categories keep their declared order, and other values are sorted. With `keep_unused`, a
    declared category remains a level even if no row has it.
    """
    if column.kind is Kind.CATEGORY:
        key = _encode_declared(column, keep_unused)
    elif column.codes is None:
        key = _encode_sorted(column.values)
    else:
        of_values = _encode_sorted(column.values)
        codes = look_up(of_values.row_codes(), column.codes)
        heads = None if column.runs is None else np.cumsum(column.runs) - column.runs
        key = Key("", column.n_rows, of_values.levels, codes, heads)
        key = _with_levels(key, _used_levels(key))
    levels = key.levels if column.zone is None else in_zone(key.levels, column.zone)
    return key._replace(name=name, levels=levels)
