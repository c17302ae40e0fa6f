"""What a formula takes from the caller's scope, with its rows paired to the table's by index."""

from __future__ import annotations

import ast
from typing import TYPE_CHECKING, Any

import numpy as np

from fastbp._common import Array, caller
from fastbp._inputs.formula.frame import as_series
from fastbp._inputs.formula.syntax import is_literal, names_in, to_code, to_tree
from fastbp._inputs.library_columns import read_column
from fastbp._inputs.tables import Table, is_pandas

if TYPE_CHECKING:
    import pandas as pd
    from formulaic import SimpleFormula
    from formulaic.parser.types import Factor

# These take a Series as a set or a mapping, not as a value for each row.
LOOKUPS = {"map", "isin", "replace", "reindex", "get", "interp", "cut", "digitize", "searchsorted"}
_PAIRED = "_fastbp_paired"
_PAIRED_IF_COMPLETE = "_fastbp_paired_if_complete"
_OWN_SCOPE = ast.Lambda | ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp


def callee(call: ast.Call) -> str:
    """Return the last part of the called function's name, such as "log" for `np.log(x)`."""
    return ast.unparse(call.func).rpartition(".")[2]


class Scope:
    """The names that a formula can see besides the table's columns."""

    def __init__(self, table: Table) -> None:
        from formulaic.transforms import TRANSFORMS

        self.table = table
        if table.scope is None:
            frame, _ = caller()
            self.variables = {**frame.f_globals, **frame.f_locals}
        else:
            self.variables = table.scope
        visible = TRANSFORMS | self.variables
        self.transforms = {name for name in TRANSFORMS if callable(visible[name])}
        self.columns = {str(name) for name in table.names + table.levels}

    def is_apart(self, node: ast.AST) -> bool:
        """Return whether a piece of a factor uses no column and none of formulaic's transforms."""
        return not names_in(node) & (self.columns | self.transforms)

    def _is_the_callers(self, node: ast.AST) -> bool:
        """Return whether a piece of a factor is computed only from the caller's variables."""
        own = (self.variables[name] for name in names_in(node) & self.variables.keys())
        return self.is_apart(node) and any(value is not np for value in own)

    def _marked(self, node: Any, mark: str = _PAIRED) -> Any:
        """Wrap each piece of the syntax that comes from the caller in a call of `mark`."""
        if isinstance(node, _OWN_SCOPE) or not isinstance(node, ast.AST):
            return node
        is_value = not isinstance(node, ast.Starred | ast.Slice)
        if is_value and isinstance(node, ast.expr) and self._is_the_callers(node):
            return ast.Call(ast.Name(mark), [node], [])
        if isinstance(node, ast.Subscript) and self.is_apart(node.value):
            return node
        if isinstance(node, ast.Call):
            return self._marked_call(node)
        for field, child in ast.iter_fields(node):
            many = isinstance(child, list)
            marked = [self._marked(item, mark) for item in (child if many else [child])]
            setattr(node, field, marked if many else marked[0])
        return node

    def _marked_call(self, call: ast.Call) -> ast.Call:
        name = callee(call)
        is_method = isinstance(call.func, ast.Attribute)
        if name in LOOKUPS:
            return call
        if isinstance(call.func, ast.Attribute):
            call.func.value = self._marked(call.func.value)
        # The caller's own function, or C's levels, may want a Series for something else.
        mark = _PAIRED if is_method or name in self.transforms else _PAIRED_IF_COMPLETE
        per_row = call.args[:1] if name in self.transforms else call.args
        call.args[: len(per_row)] = [self._marked(argument, mark) for argument in per_row]
        if name not in self.transforms:
            call.keywords = [self._marked(keyword, mark) for keyword in call.keywords]
        return call

    def rewrite(self, side: SimpleFormula) -> tuple[SimpleFormula, dict[str, str]]:
        """Rewrite a side so that the caller's Series are paired with the table's rows by index.

        Also return the original text of each rewritten factor, keyed by its new text.
        """
        from formulaic import SimpleFormula
        from formulaic.parser.types import Factor, Term

        renamed = {}

        def rewritten(factor: Factor) -> Factor:
            if is_literal(factor):
                return factor
            code = to_code(self._marked(to_tree(factor)))
            if _PAIRED not in code:
                return factor
            renamed[code] = factor.expr
            return Factor(code, eval_method="python")

        terms = [Term([rewritten(factor) for factor in term.factors]) for term in side]
        return (SimpleFormula(terms, _ordering="none") if renamed else side), renamed

    def _by_index(self, value: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
        """Put a pandas object's rows in the order of the table's index."""
        import pandas as pd

        index = self.table.index
        if index is None or value.index.equals(index):
            return value
        if value.index.is_unique and (value.index.get_indexer(index) >= 0).any():
            return value.reindex(index)
        if value.index.equals(pd.RangeIndex(len(index))) and index.dtype.kind not in "iu":
            return value  # it has no labels of its own
        raise ValueError(
            "a pandas object in the formula has an index that cannot be matched with the table's; "
            "align it with reindex, or add it to the table as a column"
        )

    def context(self, rows: Array | None) -> dict[str, Any]:
        """Return the names that formulaic needs to evaluate these `rows` of the table, or all."""

        def paired(value: object) -> object:
            is_array = is_pandas(value) or (isinstance(value, np.ndarray) and value.ndim > 0)
            if is_array and self.table.is_partition:
                raise ValueError(
                    "the formula uses an array from outside the Dask DataFrame, which cannot be "
                    "split among its partitions; add it to the table as a column"
                )
            if not is_pandas(value):
                return value
            aligned = self._by_index(value)
            if aligned.ndim == 1:
                aligned = as_series(read_column(aligned), may_be_label=True)
            return (aligned if rows is None else aligned.iloc[rows]).reset_index(drop=True)

        def paired_if_complete(value: object) -> object:
            index = self.table.index
            complete = is_pandas(value) and index is not None and index.isin(value.index).all()
            return paired(value) if complete else value

        return self.variables | {_PAIRED: paired, _PAIRED_IF_COMPLETE: paired_if_complete}
