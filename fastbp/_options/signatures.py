"""Shows the options in each test function's signature, and describes every argument once."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from fastbp._options.definitions import OPTIONS
from fastbp._options.docstrings import Glossary

ARGUMENTS = Glossary("""
    y : the response or responses, as an array, a table or column names. It can also be a formula
        or a fitted linear model, and `x` is then left out.
    x : the regressors, as an array, a table, column names or a one-sided formula.
    axis : the axis of `y` along which the rows run.
    groups : the column whose values define the groups, or a list of such columns. You can give
        their names in `data`.
    window : the length of a window, as a number of rows or as a span of time such as "60M", "21B"
        or "365D". With "expanding", a window holds every row so far.
    step : the number of rows from one tested window to the next, as in pandas. With a span of time
        such as "1M", the last window in each such period is tested.
    min_nobs : the number of usable rows that a window needs. By default, a window that is given as
        a number of rows must be complete.
    time : the column that puts the rows in order, or its name. Spans of time are measured on it.
    betas : the values of beta, each from 0 to 1.
    candidates : the columns that each take a turn as `z`, given as a table, as column names or as
        an array with shape (n, m).
    in_mean : whether each candidate is also among the regressors while it is tested.
    missing : a code that marks missing values in the candidates, such as -127. NaN always counts as
        missing.
    impute : whether to fill a candidate's missing values with its mean. That keeps their rows, and
        makes the scan faster.
""")
ARGUMENTS.extend({name: option.metadata["about"] for name, option in OPTIONS.items()})

# An option that a function does not take, since it has this argument instead.
_REPLACED_BY = {"beta": "betas", "z": "candidates"}

_Function = TypeVar("_Function", bound=Callable[..., Any])


def takes_options(function: _Function) -> _Function:
    """Spell out `**options` in a function's signature."""
    signature = inspect.signature(function)
    own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option.default)
        for name, option in OPTIONS.items()
        if _REPLACED_BY.get(name) not in signature.parameters
    ]
    function.__dict__["__signature__"] = signature.replace(parameters=own + shared)
    return function
