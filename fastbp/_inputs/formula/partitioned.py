"""Formulas on a Dask DataFrame, whose meaning must not depend on which rows share a partition."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from fastbp._inputs.formula.design import evaluate
from fastbp._inputs.formula.frame import as_pandas
from fastbp._inputs.formula.row_dependence import alone, doubtful_factors
from fastbp._inputs.formula.scope import Scope
from fastbp._inputs.formula.syntax import factors_of, names_in, names_used, sides_of, to_tree
from fastbp._inputs.tables import Table

if TYPE_CHECKING:
    import pandas as pd
    from formulaic import FactorValues


def _categories(values: pd.Series, *arguments: object, **options: object) -> FactorValues:
    """Call formulaic's C, but give a condition both levels even where it is always false."""
    import pandas as pd
    from formulaic.transforms import C

    if values.dtype.kind == "b":
        values = pd.Series(pd.Categorical(values, categories=[False, True]))
    return C(values, *arguments, **options)


def capture(formula: str, table: Table) -> tuple[list[Any], dict[str, Any]]:
    """Return the columns that a formula uses, and the caller's variables that it needs."""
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
    """Refuse a category whose levels are not known in advance, as partitions could then differ.

    `empty` has the table's columns and no rows.
    """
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
