"""Finds the parts of a formula whose value in one row depends on other rows."""

from __future__ import annotations

import ast
from typing import TYPE_CHECKING

import numpy as np

from fastbp._common import Array
from fastbp._inputs.formula.design import evaluate
from fastbp._inputs.formula.frame import as_pandas
from fastbp._inputs.formula.scope import LOOKUPS, Scope, callee
from fastbp._inputs.formula.syntax import factors_of, is_code, sides_of, to_tree
from fastbp._inputs.tables import Table

if TYPE_CHECKING:
    from formulaic import SimpleFormula
    from formulaic.parser.types import Factor
    from scipy.sparse import spmatrix

# These functions and methods compute each row from that row alone.
_FUNCTIONS = {"I", "C", "Q", "abs", "pow", "round", "exp", "exp2", "exp10", "log", "log2", "log10"}
_NUMPY = [np.where, np.clip, np.round, np.around, np.select, np.nan_to_num, np.asarray, np.array]
_NUMPY += [np.isin, np.interp, np.digitize, np.isclose, np.sinc]
_METHODS = {"abs", "astype", "between", "clip", "fillna", "mask", "round", "where", "to_numpy"}
_METHODS |= {"isna", "isnull", "notna", "notnull", "isin", "map", "replace"}
_METHODS |= {"add", "sub", "mul", "div", "pow", "mod", "eq", "ne", "lt", "le", "gt", "ge"}
# So do the members of these pandas accessors, apart from those in `_ACROSS_ROWS`.
_ACCESSORS = {"dt", "str"}
_ACROSS_ROWS = {"cat", "get_dummies", "freq"}


def _resolve(node: ast.AST, scope: Scope) -> object:
    """Return what a dotted name stands for, or None if it is unknown."""
    if isinstance(node, ast.Attribute):
        return getattr(_resolve(node.value, scope), node.attr, None)
    if isinstance(node, ast.Name):
        return scope.variables.get(node.id, np if node.id == "np" else None)
    return None


def _is_rowwise_function(call: ast.Call, scope: Scope) -> bool:
    function = call.func
    if isinstance(function, ast.Attribute) and not scope.is_apart(function):
        known = function.attr in _METHODS and _is_rowwise(function.value, scope)
        return known or _is_rowwise(function, scope)
    found = _resolve(function, scope)
    if found is None and callee(call) == "poly":
        return any(ast.unparse(keyword) == "raw=True" for keyword in call.keywords)
    if found is None:
        return ast.unparse(function) in _FUNCTIONS
    if isinstance(found, np.ufunc):
        return found.signature is None
    return any(found is known for known in _NUMPY)


def _is_rowwise(node: ast.AST, scope: Scope) -> bool:
    """Return whether a piece of a factor is certain to be computed row by row."""
    if scope.is_apart(node):
        return True
    if isinstance(node, ast.Call):
        # The other arguments of C name its contrasts.
        arguments = node.args[:1] if callee(node) == "C" else [*node.args, *node.keywords]
        if callee(node) in LOOKUPS:
            looked_in = arguments[1:] if scope.is_apart(node.func) else arguments
            if not all(map(scope.is_apart, looked_in)):
                return False
        return _is_rowwise_function(node, scope) and all(_is_rowwise(a, scope) for a in arguments)
    if isinstance(node, ast.Attribute):
        match node.value:
            case ast.Attribute(value=column, attr=accessor) if accessor in _ACCESSORS:
                return node.attr not in _ACROSS_ROWS and _is_rowwise(column, scope)
        return node.attr == "values" and _is_rowwise(node.value, scope)
    if isinstance(node, ast.Subscript | ast.comprehension):
        return False
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.MatMult):
        return False
    return all(_is_rowwise(child, scope) for child in ast.iter_child_nodes(node))


def doubtful_factors(sides: list[SimpleFormula], scope: Scope) -> list[Factor]:
    """Return the factors that may not be computed row by row."""
    return [f for f in factors_of(sides) if is_code(f) and not _is_rowwise(to_tree(f), scope)]


def alone(factor: Factor) -> SimpleFormula:
    """Return a side of a formula that has only this factor."""
    from formulaic import SimpleFormula
    from formulaic.parser.types import Term

    return SimpleFormula([Term([factor])])


def refuse_row_order(formula: str, table: Table) -> None:
    """Refuse a factor, such as a lag, that changes when the rows are shuffled."""
    sides = sides_of(formula, table)
    scope = Scope(table)
    factors = doubtful_factors(sides, scope)
    if not factors:
        return
    frame = as_pandas(sides, table)
    rng = np.random.default_rng(0)
    # One row is left out, so that a factor with an array from outside the table fails to evaluate.
    # Such an array cannot be shuffled along with the table, so its factor is not checked.
    rows = np.arange(1, len(frame))
    order = rng.permutation(len(rows))

    def on_rows(factor: Factor, rows: Array) -> spmatrix:
        part = frame.iloc[rows].reset_index(drop=True)
        return evaluate(alone(factor), part, scope, rows, na_action="ignore").matrix

    for factor in factors:
        try:
            given = on_rows(factor, rows)
            shuffled = on_rows(factor, rows[order])
        except (ValueError, TypeError):
            continue
        if given.shape[0] != len(rows):
            continue
        mixture = rng.uniform(1, 2, given.shape[1])
        expected = (given @ mixture)[order]
        found = shuffled @ mixture
        slack = 1e-6 * np.abs(expected[np.isfinite(expected)]).max(initial=0)
        if not np.allclose(found, expected, rtol=0, atol=slack, equal_nan=True):
            raise ValueError(
                f"{factor} in the formula would follow the table's row order, and would ignore the "
                "groups and the times; compute it yourself, and add it to the table as a column"
            )
