"""Formulas, by way of formulaic."""

from fastbp._inputs.formula.design import read_formula, read_regressors, read_terms
from fastbp._inputs.formula.syntax import is_formula

__all__ = ["is_formula", "read_formula", "read_regressors", "read_terms"]
