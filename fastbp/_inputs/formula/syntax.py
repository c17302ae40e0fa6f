"""The text of a formula: its sides, its factors and the columns that it uses."""

from __future__ import annotations

import ast
import re
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, TypeGuard

from fastbp._common import require
from fastbp._inputs.tables import Table
from fastbp._spelling import spelled

if TYPE_CHECKING:
    from formulaic import Formula, SimpleFormula
    from formulaic.parser.types import Factor

# A dot on its own stands for every other column.
_DOT = re.compile(r"(?<![\w)\]`'\"])\.(?![\w'\"])")
_QUOTED = re.compile("`([^`]*)`")
_STAND_IN = re.compile("_quoted_([0-9a-f]*)_")


def is_formula(value: object, table: Table | None) -> TypeGuard[str]:
    """Return whether a value is text with a tilde, unless it is the name of a column."""
    return isinstance(value, str) and "~" in value and (table is None or value not in table)


def _parsed(formula: str, names: Sequence[Hashable]) -> Formula:
    formulaic = require("formulaic", "formula")
    try:
        return formulaic.Formula.from_spec(
            formula, context={"__formulaic_variables_available__": [str(name) for name in names]}
        )
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise ValueError(f"the formula {formula!r} cannot be read: {reason}") from None


def _is_side(side: object) -> bool:
    return isinstance(side, require("formulaic", "formula").SimpleFormula)


def parse(formula: str, names: Sequence[Hashable]) -> Formula:
    """Parse a formula that has a response. Its two sides are the result's `lhs` and `rhs`."""
    parsed = _parsed(formula, names)
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
    if isinstance(right, tuple):
        raise ValueError(
            f"the formula {formula!r} has a part after '|'; give the key of fixed effects as "
            f"{spelled('absorb=')}, and any further effects in the formula as C(year)"
        )
    if not (_is_side(left) and _is_side(right) and left):
        raise ValueError(f"the formula {formula!r} must have the form 'y ~ x1 + x2'")
    return parsed


def parse_terms(argument: str, formula: str) -> SimpleFormula:
    """Parse a formula that has no response, and return its one side."""
    if _DOT.search(_QUOTED.sub("column", formula)):
        raise ValueError(
            f"{argument}: a dot in this formula would stand for every column, including the "
            "response; name the columns instead"
        )
    side = _parsed(formula, [])
    if not _is_side(side):
        raise ValueError(f"{argument}: the formula {formula!r} must have the form '~ a + C(g)'")
    return side


def sides_of(formula: str, table: Table) -> list[SimpleFormula]:
    """Return the formula's two sides, or its one side if it has no response."""
    if formula.lstrip().startswith("~"):
        return [parse_terms("formula", formula)]
    parsed = parse(formula, table.names)
    return [parsed.lhs, parsed.rhs]


def is_literal(factor: Factor) -> bool:
    return bool(factor.eval_method.value == "literal")


def factors_of(sides: list[SimpleFormula]) -> list[Factor]:
    """Return the distinct factors of the sides, without numbers such as an intercept's 1."""
    factors = (factor for side in sides for term in side for factor in term.factors)
    return [factor for factor in dict.fromkeys(factors) if not is_literal(factor)]


def is_code(factor: Factor) -> bool:
    return bool(factor.eval_method.value == "python")


def to_tree(factor: Factor) -> ast.expr:
    """Parse a factor as Python. Each name in backticks is replaced by a valid identifier."""
    code = factor.expr if is_code(factor) else f"`{factor.expr}`"
    code = _QUOTED.sub(lambda match: f"_quoted_{match[1].encode().hex()}_", code)
    return ast.parse(code.strip(), mode="eval").body


def to_code(tree: ast.AST) -> str:
    """Undo `to_tree`: return the syntax as text, with its names in backticks restored."""

    def restored(match: re.Match[str]) -> str:
        name = bytes.fromhex(match[1]).decode()
        return name if name.isidentifier() else f"`{name}`"

    return _STAND_IN.sub(restored, ast.unparse(tree))


def names_in(tree: ast.AST) -> set[str]:
    """Return the variables and functions that a piece of a factor looks up."""
    names = set()
    for node in ast.walk(tree):
        match node:
            case ast.Name():
                names.add(to_code(node).strip("`"))
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=name)]):
                names.add(str(name))
    return names


def names_used(sides: list[SimpleFormula]) -> set[str]:
    return {name for factor in factors_of(sides) for name in names_in(to_tree(factor))}
