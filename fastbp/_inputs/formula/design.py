"""Responses and regressors from a formula, with every row of the table kept in place."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fastbp._common import Array, suggest
from fastbp._inputs.formula.frame import as_pandas
from fastbp._inputs.formula.scope import Scope
from fastbp._inputs.formula.syntax import factors_of, names_used, parse, parse_terms
from fastbp._inputs.limits import check_width
from fastbp._inputs.numbers import Numbers
from fastbp._inputs.tables import Table

if TYPE_CHECKING:
    import pandas as pd
    from formulaic import SimpleFormula
    from scipy.sparse import spmatrix


class Evaluated(NamedTuple):
    matrix: spmatrix
    names: list[str]
    categorical: bool  # whether any factor is a category


def _refuse_unknown_names(side: SimpleFormula, scope: Scope) -> None:
    for name in sorted(map(str, side.required_variables)):
        root = name.partition(".")[0]
        if not {name, root} & scope.columns and root not in scope.variables:
            if f"{name}(" in str(side):
                hint = "define it, or add the result as a column"
                raise ValueError(f"formula: there is no function {name!r}; {hint}") from None
            hint = suggest(name, scope.table.names)
            raise ValueError(f"formula: there is no column {name!r}; {hint}") from None


def _refuse_times(side: SimpleFormula, frame: pd.DataFrame) -> None:
    for name in (factor.expr for factor in factors_of([side])):
        if name in frame and (frame[name].dtype.kind in "Mm" or "period" in str(frame[name].dtype)):
            raise TypeError(
                f"formula: column {name!r} holds times; convert it to numbers, or write "
                f"C({name}) for categories"
            )


def evaluate(
    side: SimpleFormula,
    frame: pd.DataFrame,
    scope: Scope,
    rows: Array | None = None,
    **options: object,
) -> Evaluated:
    """Have formulaic evaluate a side on `frame`, which holds these `rows` of the table, or all."""
    from formulaic.errors import FormulaicError

    _refuse_times(side, frame)
    paired, renamed = scope.rewrite(side)

    def as_written(text: str) -> str:
        for code in sorted(renamed, key=len, reverse=True):
            text = text.replace(code, renamed[code])
        return text

    try:
        context = scope.context(rows)
        matrix = paired.get_model_matrix(frame, context=context, output="sparse", **options)
    except (FormulaicError, ValueError, TypeError) as error:
        if isinstance(error, FormulaicError) and isinstance(error.__cause__, NameError):
            _refuse_unknown_names(side, scope)
        raise ValueError(f"the formula cannot be evaluated: {as_written(str(error))}") from None
    spec = matrix.model_spec
    categorical = any(kind.value == "categorical" for kind, _ in spec.encoder_state.values())
    return Evaluated(matrix, [as_written(name) for name in spec.column_names], categorical)


def _has_intercept(side: SimpleFormula) -> bool:
    return any(term == "1" for term in side)


def _read_side(
    argument: str, formula: str, side: SimpleFormula, frame: pd.DataFrame, scope: Scope
) -> Numbers:
    """Return the columns of a right-hand side, without its constant."""
    # Ignoring gaps would code a missing category as the baseline, so drop and put back.
    dropped: set[int] = set()
    matrix, names, _ = evaluate(side, frame, scope, na_action="drop", drop_rows=dropped)
    if len(dropped) == len(frame) and not scope.table.is_partition:
        used = [name for name in names_used([side]) if name in frame]
        if 0 < len(frame[used].dropna()) < len(frame):
            raise ValueError(
                f"the formula {formula!r} is missing in every row; a transform such as center() "
                "spreads one missing value to all, so drop those rows first"
            )
    constant = names.index("Intercept") if _has_intercept(side) else None
    columns = [j for j in range(len(names)) if j != constant]
    check_width(argument, len(columns))
    kept = np.ones(len(frame), dtype=bool)
    kept[list(dropped)] = False
    values = np.full((len(frame), len(columns)), np.nan, order="F")
    values[kept] = matrix.tocsc()[:, columns].toarray()
    if not columns and argument != "x" and any(term != "1" for term in side):
        # A category of one level has no dummies. This lets the test report a constant Z.
        return Numbers([np.where(kept, 1.0, np.nan)[:, None]], [formula], scope.table.index)
    return Numbers([values], [names[j] for j in columns], scope.table.index)


def _needed(formula: str, table: Table | None) -> Table:
    if table is None:
        raise TypeError(f"the formula {formula!r} needs a table; pass data=")
    return table


def read_formula(
    formula: str, table: Table | None, intercept: bool
) -> tuple[Numbers, Numbers, bool]:
    """Return y, x without its constant, and whether the model has an intercept."""
    table = _needed(formula, table)
    parsed = parse(formula if intercept else f"{formula} - 1", table.names)
    frame = as_pandas([parsed.lhs, parsed.rhs], table)
    scope = Scope(table)
    left = evaluate(parsed.lhs, frame, scope, na_action="ignore")
    if left.categorical:
        raise TypeError(f"the response of {formula!r} must hold real numbers, not categories")
    y = left.matrix.toarray()
    responses = Numbers([y[:, 0] if y.shape[1] == 1 else y], left.names, table.index)
    regressors = _read_side("x", formula, parsed.rhs, frame, scope)
    return responses, regressors, _has_intercept(parsed.rhs)


def read_regressors(formula: str, table: Table | None, intercept: bool) -> tuple[Numbers, bool]:
    """Return x from a one-sided formula, without its constant, and whether it has an intercept."""
    table = _needed(formula, table)
    side = parse_terms("x", formula if intercept else f"{formula} - 1")
    frame = as_pandas([side], table)
    return _read_side("x", formula, side, frame, Scope(table)), _has_intercept(side)


def read_terms(argument: str, formula: str, table: Table | None) -> Numbers:
    """Return the columns of a one-sided formula, without a constant."""
    table = _needed(formula, table)
    side = parse_terms(argument, formula)
    frame = as_pandas([side], table, keep_unused=table.is_partition)
    return _read_side(argument, formula, side, frame, Scope(table))
