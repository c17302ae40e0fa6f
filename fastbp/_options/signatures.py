"""Shows the options in each function's signature and docstring."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from fastbp._options.definitions import DEFAULTS

_HELP = """
    Options
    -------
    data : pandas, polars or Arrow table. Other arguments may then name its columns, and `y` may
        be a formula such as "price ~ sqrft + C(zone)".
    z : what the variance may depend on: "x", "white", "squares", "fitted", Arch(lags), an
        array, a list of column names, or a formula such as "~ size + C(zone)". Categories and
        text become dummies.
    beta : from 0, the classical test, to 1. Larger values resist outliers and cost power.
    variant : "bp", "koenker", "skew_robust" or "monotone"; it fills `statistic` and `pvalue`.
    serial : True allows for volatility clustering, with the rows in time order. None does not,
        but warns where that matters; False is silent.
    controls : variables that the variance may follow under the null: an array, column names or a
        one-sided formula.
    absorb : the key of fixed effects to remove, as a column or its name.
    detail : in bulk calls, "brief" keeps only statistic, pvalue, df, nobs and status, and
        "full" adds the effects and robust standard errors.
    intercept : add a constant to `x`.
    weights : prior weights, as in weighted least squares. A row of weight 0 is dropped.
    start : "ols" for the root reached from least squares, or "search" for the best one found.
    nan_policy : "omit", "propagate" or "raise", applied to each regression on its own.
    method : None for chi-squared p-values, or MonteCarlo(...) or Bootstrap(...).
    tol, max_iter : the solver's error, in units of sigma, and its most steps.
    workers : threads; None or -1 for every usable core.
    executor : a concurrent.futures.Executor or a Dask Client to run on instead.
    progress : show a bar on standard error; None for long work in a terminal or notebook.
"""

# An option that a function does not take, since it has this argument instead.
_REPLACED_BY = {"beta": "betas", "z": "candidates"}

_Function = TypeVar("_Function", bound=Callable[..., Any])


def takes_options(function: _Function) -> _Function:
    """Spell out `**options` in a function's signature and docstring."""
    signature = inspect.signature(function)
    own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
        for name, default in DEFAULTS.items()
        if _REPLACED_BY.get(name) not in signature.parameters
    ]
    function.__dict__["__signature__"] = signature.replace(parameters=own + shared)
    function.__doc__ = inspect.cleandoc(function.__doc__ or "") + "\n\n" + inspect.cleandoc(_HELP)
    return function
