"""Responses and regressors from a formula, with every row of the table kept in place."""

import re
from typing import Any

import numpy as np

from fastbp._common import caller, require, suggest
from fastbp._inputs.limits import check_width
from fastbp._inputs.numbers import Numbers
from fastbp._inputs.tables import Table


def is_formula(y: Any, table: Table | None) -> bool:
    return isinstance(y, str) and "~" in y and (table is None or y not in table)


def _is_typed_text(kind: Any) -> bool:
    return re.match("(large_)?string", str(kind)) is not None


def as_pandas(formula: str, table: Table) -> Any:
    import pandas as pd

    # A dot on its own stands for every other column.
    everything = re.search(r"(?<![\w)\]])\.(?!\w)", formula)

    def used(names: Any) -> list[Any]:
        return [name for name in names if everything or str(name) in formula]

    if table.index is not None:
        levels = [n for n in table.index.names if n in table and n not in table.names]
        frame = table.frame.reset_index(levels) if levels else table.frame
        # formulaic takes nullable and Arrow text for numbers.
        text = used(name for name, kind in frame.dtypes.items() if _is_typed_text(kind))
        return frame.astype(dict.fromkeys(text, "category")).reset_index(drop=True)
    columns = {name: table.frame[name] for name in used(table.names)}
    return pd.DataFrame(
        {k: v.to_numpy() if hasattr(v, "to_numpy") else v for k, v in columns.items()}
    )


def parse(formula: str, names: list[Any]) -> Any:
    """The two sides of a formula, as formulaic's `lhs` and `rhs`."""
    formulaic = require("formulaic", "formula")
    try:
        parsed = formulaic.Formula.from_spec(
            formula, context={"__formulaic_variables_available__": names}
        )
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise ValueError(f"the formula {formula!r} cannot be read: {reason}") from None
    sides = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
    if not all(isinstance(side, formulaic.SimpleFormula) for side in sides) or not sides[0]:
        raise ValueError(f"the formula {formula!r} must have the form 'y ~ x1 + x2'")
    return parsed


def evaluate(side: Any, frame: Any, table: Table, **options: Any) -> Any:
    from formulaic.errors import FormulaicError

    scope = caller()[0]
    context = {**scope.f_globals, **scope.f_locals}
    try:
        return side.get_model_matrix(frame, context=context, output="sparse", **options)
    except FormulaicError as error:
        for name in sorted(map(str, side.required_variables)):
            if name not in table and name.partition(".")[0] not in context:
                called = f"{name}(" in str(side)
                what = "function" if called else "column"
                hint = "define it, or add the result as a column"
                hint = hint if called else suggest(name, table.names)
                raise ValueError(f"formula: there is no {what} {name!r}; {hint}") from None
        raise ValueError(f"the formula cannot be evaluated: {error}") from None
    except (ValueError, TypeError) as error:
        for name in sorted(map(str, side.required_variables)):
            if name in frame and frame[name].dtype.kind in "Mm":
                raise TypeError(
                    f"formula: column {name!r} holds times; convert it to numbers, or write "
                    f"C({name}) for categories"
                ) from None
        raise ValueError(f"the formula cannot be evaluated: {error}") from None


def read_formula(
    formula: str, table: Table | None, intercept: bool
) -> tuple[Numbers, Numbers, bool]:
    """y, x without its constant, and whether the model has an intercept."""
    if table is None:
        raise TypeError(f"the formula {formula!r} needs a table; pass data=")
    parsed = parse(formula if intercept else f"{formula} - 1", table.names)
    frame = as_pandas(formula, table)
    left = evaluate(parsed.lhs, frame, table, na_action="ignore")
    if any(kind.value == "categorical" for kind, _ in left.model_spec.encoder_state.values()):
        raise TypeError(f"the response of {formula!r} must hold real numbers, not categories")
    # Ignoring gaps would code a missing category as the baseline, so drop and put back.
    dropped: set[int] = set()
    right = evaluate(parsed.rhs, frame, table, na_action="drop", drop_rows=dropped)
    used = [name for name in map(str, right.model_spec.variables) if name in frame]
    if len(dropped) == len(frame) and 0 < len(frame[used].dropna()) < len(frame):
        raise ValueError(
            f"the formula {formula!r} is missing in every row; a transform such as center() "
            "spreads one missing value to all, so drop those rows first"
        )
    names = list(right.model_spec.column_names)
    intercept = any(term == "1" for term in parsed.rhs)
    columns = [j for j, name in enumerate(names) if not (intercept and name == "Intercept")]
    check_width("x", len(columns))
    kept = np.ones(len(frame), dtype=bool)
    kept[list(dropped)] = False
    x = np.full((len(frame), len(columns)), np.nan, order="F")
    x[kept] = right.tocsc()[:, columns].toarray()
    y = left.toarray()
    return (
        Numbers(
            [y[:, 0] if y.shape[1] == 1 else y], list(left.model_spec.column_names), table.index
        ),
        Numbers([x], [names[j] for j in columns], table.index),
        intercept,
    )
