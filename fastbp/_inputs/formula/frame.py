"""The columns that a formula uses, as one pandas frame whichever library held them."""

import ast
from typing import Any

import numpy as np

from fastbp._inputs.columns import is_flat, read_column
from fastbp._inputs.formula.syntax import factors_of, is_code, names_in, names_used, to_tree
from fastbp._inputs.kinds import Column, Kind
from fastbp._inputs.levels import encode
from fastbp._inputs.numbers import as_numbers
from fastbp._inputs.tables import Table
from fastbp._problems.groups import Key

# From here, the fourth power of a whole number can overflow.
_LARGE = 2**15


def _labels(column: Column) -> Any:
    import pandas as pd

    key = Key("", len(column.row_codes()), *encode(column))
    levels = pd.Index(key.levels, tupleize_cols=False).infer_objects()
    if levels.dtype.kind in "biu":
        return pd.array(levels.to_numpy()).take(key.row_codes(), allow_fill=True)
    if column.kind is Kind.TIME:
        return levels.array.take(key.row_codes(), allow_fill=True)
    return np.append(levels.to_numpy(object), np.nan)[key.row_codes()]


def as_series(column: Column, keep_unused: bool = True, may_be_label: bool = False) -> Any:
    """In one of the few dtypes that formulaic understands."""
    import pandas as pd

    if column.kind is Kind.CATEGORY:
        levels, codes, _ = encode(column, keep_unused)
        categories = pd.Index(levels, tupleize_cols=False).infer_objects()
        return pd.Series(pd.Categorical.from_codes(codes, categories, ordered=True))
    if column.kind is not Kind.NUMBER:
        return pd.Series(_labels(column))
    values = column.numbers()
    if values.dtype.kind in "iu":
        small = not len(values) or (values.min() > -_LARGE and values.max() < _LARGE)
        if small or not may_be_label:
            values = values.astype(np.int64 if small else float, copy=False)
    return pd.Series(values, copy=False)


def _declared_categories(sides: list[Any]) -> tuple[set[str], set[str]]:
    """The names that C() takes as they are, and those that appear anywhere inside it."""
    bare, inside = set(), set()
    for factor in filter(is_code, factors_of(sides)):
        match to_tree(factor):
            case ast.Call(func=ast.Name(id="C"), args=[labels, *_]):
                inside |= names_in(labels)
                if isinstance(labels, ast.Name):
                    bare |= names_in(labels)
    return bare, inside


def as_pandas(sides: list[Any], table: Table, keep_unused: bool = True) -> Any:
    """With rows numbered from 0. `keep_unused` is about categories that no row has."""
    import pandas as pd

    used, (bare, inside) = names_used(sides), _declared_categories(sides)
    columns = {}
    for name in dict.fromkeys(name for name in table.names + table.levels if str(name) in used):
        given, text = table.column("formula", name), str(name)
        if not is_flat(given):
            raise ValueError(f"formula: column {name!r} must have one value per row")
        column = read_column(given)
        if column.kind in (Kind.MIXED, Kind.COMPLEX) and _is_taken_as_is(text, sides):
            as_numbers("formula", column, name)
        whole = column.kind is Kind.NUMBER and column.values.dtype.kind in "biu"
        if whole and text in bare and column.codes is not None:
            # As floats, whole numbers with gaps would change their names, and large ones merge.
            columns[text] = pd.Series(_labels(column))
        else:
            columns[text] = as_series(column, keep_unused, may_be_label=text in inside)
    if len({len(column) for column in columns.values()}) > 1:
        raise ValueError(f"formula: the columns {list(columns)} must be of one length")
    return pd.DataFrame(columns, index=None if columns else range(table.n_rows), copy=False)


def _is_taken_as_is(name: str, sides: list[Any]) -> bool:
    return any(factor.expr == name for factor in factors_of(sides))
