"""The columns that a formula uses, as one pandas frame whichever library held them."""

from __future__ import annotations

import ast
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fastbp._common import Array
from fastbp._inputs.column_kinds import Column, Kind
from fastbp._inputs.formula.syntax import factors_of, names_in, names_used, to_tree
from fastbp._inputs.levels import encode
from fastbp._inputs.library_columns import is_flat, read_column
from fastbp._inputs.numbers import as_numbers
from fastbp._inputs.tables import Table
from fastbp._problems.groups import look_up

if TYPE_CHECKING:
    import pandas as pd
    from formulaic import SimpleFormula

# From here, the fourth power of a whole number can overflow.
_LARGE = 2**15


def _labels(column: Column) -> pd.api.extensions.ExtensionArray | Array:
    """Return each row's label, in a type that can hold gaps without changing the other labels."""
    import pandas as pd

    key = encode(column)
    levels = pd.Index(key.levels, tupleize_cols=False).infer_objects()
    if levels.dtype.kind in "biu":
        return pd.array(levels.to_numpy()).take(key.row_codes(), allow_fill=True)
    if column.kind is Kind.TIME:
        return levels.array.take(key.row_codes(), allow_fill=True)
    return look_up(levels.to_numpy(object), key.row_codes(), np.nan)


def _categorical(column: Column, keep_unused: bool) -> pd.Series:
    import pandas as pd

    key = encode(column, keep_unused=keep_unused)
    categories = pd.Index(key.levels, tupleize_cols=False).infer_objects()
    return pd.Series(pd.Categorical.from_codes(key.row_codes(), categories, ordered=True))


def as_series(column: Column, may_be_label: bool, keep_unused: bool = True) -> pd.Series:
    """Return the column as a Series, in one of the few dtypes that formulaic understands.

    Large whole numbers become floats, so that their powers cannot overflow, unless the formula may
    use them as labels.
    """
    import pandas as pd

    if column.kind is Kind.CATEGORY:
        return _categorical(column, keep_unused)
    if column.kind is not Kind.NUMBER:
        return pd.Series(_labels(column))
    values = column.numbers()
    if values.dtype.kind in "iu":
        small = not len(values) or (values.min() > -_LARGE and values.max() < _LARGE)
        if small or not may_be_label:
            values = values.astype(np.int64 if small else float, copy=False)
    return pd.Series(values, copy=False)


class _Uses(NamedTuple):
    """The names of a formula, by how it uses them."""

    plain: set[str]  # as a factor on its own
    labels: set[str]  # as C(name)
    in_labels: set[str]  # anywhere else in the first argument of C()
    computed: set[str]  # in any calculation, there or elsewhere


def _uses(sides: list[SimpleFormula]) -> _Uses:
    uses = _Uses(set(), set(), set(), set())
    for factor in factors_of(sides):
        match tree := to_tree(factor):
            case ast.Name():
                uses.plain.update(names_in(tree))
            case ast.Call(func=ast.Name(id="C"), args=[ast.Name() as name, *_]):
                uses.labels.update(names_in(name))
            case ast.Call(func=ast.Name(id="C"), args=[calculation, *_]):
                uses.in_labels.update(names_in(calculation))
                uses.computed.update(names_in(calculation))
            case _:
                uses.computed.update(names_in(tree))
    return uses


def _for_use(name: str, column: Column, uses: _Uses, keep_unused: bool) -> pd.Series:
    """Return a column as a Series, in the dtype that suits the formula's uses of it."""
    import pandas as pd

    if column.kind in (Kind.MIXED, Kind.COMPLEX) and name in uses.plain:
        as_numbers("formula", column, name)  # refuses it, as it would by name
    if column.kind is Kind.TEXT and name not in uses.computed:
        return _categorical(column, keep_unused=False)  # spares formulaic from encoding it again
    whole = column.kind is Kind.NUMBER and column.values.dtype.kind in "biu"
    if whole and name in uses.labels and column.codes is not None:
        # As floats, whole numbers with gaps would change their names, and large ones merge.
        return pd.Series(_labels(column))
    return as_series(column, name in uses.labels | uses.in_labels, keep_unused)


def as_pandas(sides: list[SimpleFormula], table: Table, keep_unused: bool = True) -> pd.DataFrame:
    """Return the columns in use, with rows numbered from 0. `keep_unused` keeps empty levels."""
    import pandas as pd

    used = names_used(sides)
    uses = _uses(sides)
    columns = {}
    for name in dict.fromkeys(name for name in table.names + table.levels if str(name) in used):
        given = table.column("formula", name)
        if not is_flat(given):
            raise ValueError(f"formula: column {name!r} must have one value per row")
        columns[str(name)] = _for_use(str(name), read_column(given), uses, keep_unused)
    if len({len(column) for column in columns.values()}) > 1:
        raise ValueError(f"formula: the columns {list(columns)} must be of one length")
    return pd.DataFrame(columns, index=None if columns else range(table.n_rows), copy=False)
