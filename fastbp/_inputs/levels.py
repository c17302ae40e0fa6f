"""A column as codes into its distinct values, in their order."""

from typing import NamedTuple

import numpy as np

from fastbp._common import Array
from fastbp._inputs.kinds import Column, Kind, in_zone, objects
from fastbp._problems.groups import run_heads


class Encoded(NamedTuple):
    """The last three fields of a `Key`."""

    levels: Array
    codes: Array
    heads: Array | None = None


def _encode_objects(values: Array) -> Encoded:
    cells = values.tolist()
    distinct = list(dict.fromkeys(cells))
    try:
        distinct.sort()
    except TypeError:
        distinct.sort(key=lambda value: (type(value).__name__, str(value)))
    codes = dict(zip(distinct, range(len(distinct)), strict=True))
    return Encoded(objects(distinct), np.fromiter(map(codes.__getitem__, cells), int, len(cells)))


def _encode_sorted(values: Array) -> Encoded:
    if values.dtype.kind == "O":
        return _encode_objects(values)
    heads = run_heads(values)
    if heads is not None:
        values = values[heads]
    if values.dtype.kind == "i" and len(values):
        low, high = int(values.min()), int(values.max())
        if high - low < 4 * len(values):
            offsets = np.subtract(values, low, dtype=np.int64)
            present = np.bincount(offsets) > 0
            levels = (np.flatnonzero(present) + low).astype(values.dtype)
            return Encoded(levels, (np.cumsum(present) - 1)[offsets], heads)
    levels = np.unique(values)
    levels = levels[levels == levels]
    codes = np.searchsorted(levels, values)
    codes[codes == len(levels)] = -1  # NaN and NaT sort last
    return Encoded(levels, codes, heads)


def _renumbered(levels: Array, codes: Array, kept: Array) -> tuple[Array, Array]:
    if kept.all():
        return levels, codes
    numbers = np.where(kept, np.cumsum(kept) - 1, -1)
    return levels[kept], np.append(numbers, -1)[codes]


def _is_used(levels: Array, codes: Array) -> Array:
    return np.asarray(np.bincount(codes + 1, minlength=len(levels) + 1)[1:] > 0)


def _encode_declared(column: Column, keep_unused: bool) -> Encoded:
    codes, values = column.row_codes(), column.values
    kept = np.asarray(values == values)  # Arrow allows NaN as a category
    if not keep_unused:
        kept &= _is_used(values, codes)
    return Encoded(*_renumbered(values, codes, kept))


def _encode_coded(column: Column) -> Encoded:
    levels, ranks, heads = _encode_sorted(column.values)
    if heads is not None:
        ranks = np.repeat(ranks, np.diff(heads, append=len(column.values)))
    codes = np.append(ranks, -1)[column.codes]
    starts = None if column.runs is None else np.cumsum(column.runs) - column.runs
    return Encoded(*_renumbered(levels, codes, _is_used(levels, codes)), starts)


def encode(column: Column, keep_unused: bool = False) -> Encoded:
    """Categories keep their declared order, and all else is sorted. Missing values get -1."""
    if column.kind is Kind.CATEGORY:
        encoded = _encode_declared(column, keep_unused)
    elif column.codes is None:
        encoded = _encode_sorted(column.values)
    else:
        encoded = _encode_coded(column)
    if column.zone is None:
        return encoded
    return encoded._replace(levels=in_zone(encoded.levels, column.zone))
