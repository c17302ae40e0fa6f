"""Formulas, by way of formulaic."""

from fastbp._inputs.formula.design import read_formula, read_regressors, read_terms
from fastbp._inputs.formula.row_dependence import refuse_row_order
from fastbp._inputs.formula.syntax import is_formula, parse

__all__ = [
    "is_formula",
    "parse",
    "read_formula",
    "read_regressors",
    "read_terms",
    "refuse_row_order",
]
