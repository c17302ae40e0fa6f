"""Formulas on a Dask DataFrame, whose meaning must not depend on which rows share a partition."""

from typing import Any

from fastbp._inputs.formula.design import evaluate
from fastbp._inputs.formula.frame import as_pandas
from fastbp._inputs.formula.row_dependence import alone, doubtful_factors
from fastbp._inputs.formula.scope import Scope
from fastbp._inputs.formula.syntax import factors_of, names_in, names_used, sides_of, to_tree
from fastbp._inputs.tables import Table


def _categories(values: Any, *arguments: Any, **options: Any) -> Any:
    """formulaic's C, except that a condition has both levels even where it is always false."""
    import pandas as pd
    from formulaic.transforms import C

    if values.dtype.kind == "b":
        values = pd.Series(pd.Categorical(values, categories=[False, True]))
    return C(values, *arguments, **options)


def capture(formula: str, table: Table) -> tuple[list[Any], dict[str, Any]]:
    """The columns that a formula uses, and the caller's variables that must travel with it."""
    sides = sides_of(formula, table)
    scope = Scope(table)
    if doubtful := doubtful_factors(sides, scope):
        raise ValueError(
            f"{doubtful[0]} in the formula would be computed for each partition alone; add it to "
            "the Dask DataFrame as a column"
        )
    used = names_used(sides)
    variables = {name: scope.variables[name] for name in used & scope.variables.keys()}
    variables = {name: value for name, value in variables.items() if name not in scope.columns}
    columns = [name for name in table.names + table.levels if str(name) in used]
    return columns, {"C": _categories} | variables


def refuse_unknown_levels(formula: str, empty: Table) -> None:
    """The regressors must be the same everywhere, so a table of no rows must show their levels."""
    right = sides_of(formula, empty)[-1]
    scope = Scope(empty)
    frame = as_pandas([right], empty)
    for factor in factors_of([right]):
        evaluated = evaluate(alone(factor), frame, scope, na_action="ignore")
        if evaluated.categorical and not evaluated.names:
            columns = sorted(names_in(to_tree(factor)) & scope.columns)
            raise ValueError(
                f"{factor} needs the same categories in every partition; call "
                f"data.categorize({columns}) first, or give C() its levels=[...]"
            )
