"""Shows the options in each test function's signature, and describes every argument once."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from fastbp._options.definitions import DEFAULTS, VARIANTS, Z_KINDS
from fastbp._options.docstrings import Glossary

_KINDS, _VARIANTS = (", ".join(f'"{name}"' for name in names) for names in (Z_KINDS, VARIANTS))

ARGUMENTS = Glossary(f"""
    y : the response, or several side by side: an array, a table or column names; or a formula or
        a fitted linear model, which brings its own `x`.
    x : the regressors: an array, a table, column names or a one-sided formula.
    axis : the axis of `y` along which the rows run.
    groups : one key or a list of them, as columns or their names.
    window : a number of rows, a span such as "60M", "21B" or "365D", or "expanding".
    step : keep every step-th window, as in pandas, or with a span such as "1M" the last of each.
    min_nobs : the usable rows that a window needs; by default all of a window given in rows.
    time : the column, or its name, that orders the rows and that spans are measured on.
    betas : the values of beta, each from 0 to 1.
    candidates : the columns that are each `z` in turn: a table, names or an (n, m) array.
    in_mean : put each candidate in the model of the mean too.
    missing : the code that marks a gap in the candidates, such as -127; NaN always does.
    impute : fill a candidate's gaps with its mean, so that their rows stay and the scan is fast.
    data : a pandas, polars or Arrow table. Other arguments may then name its columns, and `y`
        may be a formula such as "price ~ sqrft + C(zone)".
    z : what the variance may depend on: {_KINDS}, Arch(lags), an
        array, a list of column names, or a formula such as "~ size + C(zone)". Categories and
        text become dummies.
    beta : from 0, the classical test, to 1. Larger values resist outliers and cost power.
    variant : one of {_VARIANTS}; it fills `statistic` and `pvalue`.
    serial : True allows for volatility clustering, with the rows in time order. None does not,
        but warns where that matters; False is silent.
    controls : variables that the variance may follow under the null: an array, column names or a
        one-sided formula.
    absorb : the key of fixed effects to remove, as a column or its name.
    cluster : one key, or a list of two, within which errors may depend on each other.
    detail : in bulk calls, "brief" keeps only statistic, pvalue, df, nobs and status, and
        "full" adds the effects and robust standard errors.
    reweight : fit the variance on z, and give that model's estimates. The test does not change.
    intercept : add a constant to `x`.
    weights : prior weights, as in weighted least squares. A row of weight 0 is dropped.
    start : "ols" for the root reached from least squares, or "search" for the best one found.
    nan_policy : "omit", "propagate" or "raise", applied to each regression on its own.
    method : None for chi-squared p-values, Saddlepoint() for small ones that can be believed, or
        MonteCarlo(...) or Bootstrap(...) to resample.
    tol : the solver's error, in units of sigma.
    max_iter : the most steps that the solver takes.
    workers : threads; None or -1 for every usable core.
    executor : a concurrent.futures.Executor or a Dask Client to run on instead.
    progress : show a bar on standard error; None for long work in a terminal or notebook.
""")

# An option that a function does not take, since it has this argument instead.
_REPLACED_BY = {"beta": "betas", "z": "candidates"}

_Function = TypeVar("_Function", bound=Callable[..., Any])


def takes_options(function: _Function) -> _Function:
    """Spell out `**options` in a function's signature."""
    signature = inspect.signature(function)
    own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
        for name, default in DEFAULTS.items()
        if _REPLACED_BY.get(name) not in signature.parameters
    ]
    function.__dict__["__signature__"] = signature.replace(parameters=own + shared)
    return function
