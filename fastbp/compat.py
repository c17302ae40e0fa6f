"""Drop-in replacements for three tests in `statsmodels.stats.diagnostic`.

They take the same arguments as those of statsmodels 0.15, and return the same values, with these
differences. The degrees of freedom are the rank of the auxiliary regressors, and no result depends
on the units of a column. Data that admit no test raise `fastbp.RegressionError`. Where statsmodels
returns NaN for a missing value, these functions do so too, with a warning. Any other missing value
is an error.
"""

from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fastbp._api.single import single_result
from fastbp._common import Array, warn
from fastbp._inputs.data import read_data
from fastbp._inputs.limits import check_width
from fastbp._inputs.numbers import read_numbers
from fastbp._options import Arch, Options, whole_number
from fastbp._options.docstrings import Glossary
from fastbp._problems.problem import expanded_width
from fastbp._results.single import HetResult
from fastbp._status import RegressionWarning
from fastbp._types import ArrayLike

__all__ = ["LMTestResult", "het_arch", "het_breuschpagan", "het_white"]

_ARGUMENTS = Glossary("""
    resid : the residuals of a fit. As in statsmodels, rows are paired by position.
    exog_het : the variables that the variance is tested against, including a constant.
    exog : the regressors, including a constant.
    robust : True for Koenker's test, and False for Breusch and Pagan's.
    interaction_terms : if False, as in statsmodels, only the squares of `exog` are used.
    nlags : the number of lags; by default a fifth of the rows, and at most 10.
    store : whether to return an `LMTestResult` that holds the auxiliary fit. That needs
        statsmodels.
    ddof : the number of parameters that the residuals' own model estimated.
    result_object : whether to return an `LMTestResult` instead of a plain tuple.
""")
_RETURNS = "tuple: The LM statistic, its p-value, the F statistic and its p-value."


class LMTestResult(NamedTuple):
    """The result of `het_arch` with `store=True` or `result_object=True`.

    Attributes
    ----------
    lm, lmpval
        The LM statistic and its p-value.
    fval, fpval
        The F statistic and its p-value.
    res_store
        With `store=True`, an object whose attribute `resols` is the auxiliary fit. Otherwise None.
    """

    lm: float
    lmpval: float
    fval: float
    fpval: float
    res_store: Any


def _gaps(name: str, values: Array) -> str | None:
    """Return a message that counts the missing values, or None if there are none."""
    count = np.count_nonzero(np.isnan(values))
    return f"{name} has missing values ({count:,} NaN); drop those rows first" if count else None


def _residuals(resid: ArrayLike) -> Array:
    values = np.squeeze(read_numbers("resid", resid, None).joined())
    if values.ndim != 1:
        raise ValueError(f"resid must have one dimension, not shape {values.shape}")
    return values


def _exog(name: str, exog: ArrayLike, n: int) -> Array:
    values = read_numbers(name, exog, None).joined().astype(float, copy=False)
    if values.ndim not in (1, 2) or len(values) != n or not n:
        raise ValueError(
            f"{name} must have a row for each of {n} residuals, not shape {values.shape}"
        )
    if gaps := _gaps(name, values):
        raise ValueError(gaps)
    has_two_columns = values.size >= 2 * n
    is_constant = (np.ptp(values, axis=0) == 0) & (values[0] != 0)
    if not (has_two_columns and is_constant.any()):
        raise ValueError(f"{name} must have at least two columns, of which one is a constant")
    return values


def _classical(residuals: Array, z: Any, expand: bool = False) -> HetResult:
    """Run the classical test on residuals. `expand` adds White's squares and products to `z`.

    With no regressors and no intercept, the kernels take y itself as the residuals.
    """
    if gaps := _gaps("resid", residuals):
        warn(f"the test is NaN, because {gaps}", RegressionWarning)
    options = Options(z=z, beta=0.0, intercept=False, nan_policy="propagate")
    data = read_data(residuals, None, options)
    if expand:
        options.z = "white"
        check_width("White's expansion of exog", expanded_width(options.settings(), z.shape[1] - 1))
    return single_result(data, options)


def _f_form(result: HetResult, n: int) -> tuple[float, float]:
    """Return the F statistic of the auxiliary regression on `n` rows, and its p-value."""
    if np.isnan(result.statistic):
        return np.nan, np.nan
    unexplained = n - result.koenker.statistic
    denominator_df = n - result.df - 1
    if unexplained <= 0:
        return np.inf, 0.0
    value = result.koenker.statistic / result.df / (unexplained / denominator_df)
    return value, float(special.fdtrc(result.df, denominator_df, value))


@_ARGUMENTS.documents(_RETURNS, see="fastbp.het_test")
def het_breuschpagan(
    resid: ArrayLike, exog_het: ArrayLike, robust: bool = True
) -> tuple[float, ...]:
    """Run Koenker's test for heteroscedasticity, or Breusch and Pagan's, on a fit's residuals.

    >>> x, e = np.random.default_rng(0).normal(size=(2, 200))
    >>> exog = np.column_stack([np.ones(200), x])
    >>> np.round(fastbp.compat.het_breuschpagan(e, exog), 3)
    array([0.197, 0.657, 0.195, 0.659])
    """
    residuals = _residuals(resid)
    result = _classical(residuals, _exog("exog_het", exog_het, len(residuals)))
    chosen = result.koenker if robust else result.bp
    return chosen.statistic, chosen.pvalue, *_f_form(result, len(residuals))


@_ARGUMENTS.documents(_RETURNS, see="fastbp.het_test")
def het_white(
    resid: ArrayLike, exog: ArrayLike, interaction_terms: bool = True
) -> tuple[float, ...]:
    """Run White's test for heteroscedasticity on a fit's residuals.

    >>> x, e = np.random.default_rng(0).normal(size=(2, 200))
    >>> exog = np.column_stack([np.ones(200), x])
    >>> np.round(fastbp.compat.het_white(e, exog), 3)
    array([0.216, 0.898, 0.106, 0.899])
    """
    residuals = _residuals(resid)
    z = _exog("exog", exog, len(residuals))
    if not interaction_terms:
        # Scaling the columns first keeps their squares from overflowing.
        z = (z / np.maximum(np.abs(z).max(axis=0), 1e-300)) ** 2
    result = _classical(residuals, z, expand=bool(interaction_terms))
    return result.statistic, result.pvalue, *_f_form(result, len(residuals))


def _auxiliary_fit(squares: Array, lags: int) -> Any:
    """Return statsmodels' fit of the squared residuals on their own lags."""
    try:
        from statsmodels.regression.linear_model import OLS
    except ImportError as error:
        raise ImportError("store=True returns a statsmodels fit; install statsmodels") from error
    lagged = [squares[lags - lag : -lag] for lag in range(1, lags + 1)]
    return OLS(squares[lags:], np.column_stack([np.ones(len(squares) - lags), *lagged])).fit()


@_ARGUMENTS.documents(_RETURNS, see="fastbp.Arch")
def het_arch(
    resid: ArrayLike,
    nlags: int | None = None,
    store: bool = False,
    ddof: int = 0,
    *,
    result_object: bool | None = None,
) -> tuple[Any, ...]:
    """Run Engle's test for autoregressive conditional heteroscedasticity (ARCH).

    >>> resid = np.random.default_rng(0).normal(size=200)
    >>> np.round(fastbp.compat.het_arch(resid, nlags=4), 3)
    array([2.949, 0.566, 0.729, 0.573])
    """
    residuals = _residuals(resid)
    if gaps := _gaps("resid", residuals):
        raise ValueError(gaps)
    lags = max(min(10, len(residuals) // 5), 1) if nlags is None else whole_number("nlags", nlags)
    result = _classical(residuals, Arch(lags))
    n = len(residuals) - lags
    statistic = result.statistic * (n - whole_number("ddof", ddof, 0, n - 1)) / n
    values = statistic, float(special.chdtrc(result.df, statistic)), *_f_form(result, n)
    if store:
        fit = _auxiliary_fit(residuals.astype(float) ** 2, lags)
        return LMTestResult(*values, SimpleNamespace(resols=fit, usedlag=lags))
    return LMTestResult(*values, None) if result_object else values
