"""Finds the parts of a formula whose value in one row depends on other rows."""

import ast
import re
from typing import Any

import numpy as np

from fastbp._inputs.formula import as_pandas, evaluate, parse
from fastbp._inputs.tables import Table

_ROWWISE = {"I", "C", "Q", "abs", "exp", "exp2", "exp10", "log", "log2", "log10"}
_ROWWISE |= {"np.where", "np.clip", "np.round"}


def _is_rowwise(node: ast.AST) -> bool:
    """True only if it is certain."""
    if isinstance(node, ast.Call):
        name = ast.unparse(node.func)
        ufunc = getattr(np, name[3:], None) if name.startswith("np.") else None
        known = name in _ROWWISE or (isinstance(ufunc, np.ufunc) and ufunc.signature is None)
        # The other arguments of C name its contrasts.
        arguments = node.args[:1] if name == "C" else [*node.args, *node.keywords]
        return known and all(map(_is_rowwise, arguments))
    if isinstance(node, ast.Attribute):
        return ast.unparse(node.value) == "np"
    return not isinstance(node, ast.Subscript) and all(map(_is_rowwise, ast.iter_child_nodes(node)))


def doubtful_factors(parsed: Any) -> list[Any]:
    """The factors that are not plainly computed row by row."""
    factors = dict.fromkeys(f for term in (*parsed.lhs, *parsed.rhs) for f in term.factors)
    return [
        factor
        for factor in factors
        if factor.eval_method.value == "python"
        and not _is_rowwise(ast.parse(re.sub("`[^`]*`", "column", factor.expr).strip()))
    ]


def refuse_row_order(formula: str, table: Table) -> None:
    """Refuse a factor, such as a lag, that changes when the rows are shuffled."""
    from formulaic import SimpleFormula
    from formulaic.parser.types import Term

    factors = doubtful_factors(parse(formula, table.names))
    if not factors:
        return
    # One row short, so that an array from outside the table fails to fit, and is let be.
    frame, rng = as_pandas(formula, table).iloc[1:], np.random.default_rng(0)
    order = rng.permutation(len(frame))
    both = [rows.reset_index(drop=True) for rows in (frame, frame.iloc[order])]
    for factor in factors:
        alone = SimpleFormula([Term([factor])])
        try:
            given, shuffled = (evaluate(alone, rows, table, na_action="ignore") for rows in both)
        except (ValueError, TypeError):
            continue
        if given.shape[0] != len(frame):
            continue
        mixture = rng.uniform(1, 2, given.shape[1])
        expected, found = (given @ mixture)[order], shuffled @ mixture
        slack = 1e-6 * np.abs(expected[np.isfinite(expected)]).max(initial=0)
        if not np.allclose(found, expected, rtol=0, atol=slack, equal_nan=True):
            raise ValueError(
                f"{factor} in the formula would follow the table's row order, not each group's "
                "or that of time; add it to the table as a column"
            )
