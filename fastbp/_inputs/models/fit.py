"""What every library's reader returns."""

from typing import Any, NamedTuple

import numpy as np

from fastbp._common import Array
from fastbp._inputs.numbers import Numbers
from fastbp._inputs.rows import Sample


class Fit(NamedTuple):
    """A model's data before any weighting or demeaning, on the rows that it used."""

    y: Numbers
    x: Numbers | None  # without a constant; None if y holds the residuals of a time series
    intercept: bool
    weights: Array | None
    absorb: Array | None  # each row's key, if one effect was absorbed
    sample: Sample
    table: Any  # where names are looked up; it may hold rows that the model left out


def describe(result: Any) -> str:
    model = getattr(result, "model", None)
    return type(result).__name__ + ("" if model is None else f" of {type(model).__name__}")


def refusal(reason: str) -> TypeError:
    return TypeError(f"y: {reason}; pass its residuals instead, as in het_test(resid, z=columns)")


def linear_fit(
    y: Any,
    y_name: Any,
    x: Any,
    x_names: Any,
    sample: Sample,
    *,
    weights: Any = None,
    absorb: Any = None,
    table: Any = None,
) -> Fit:
    """Takes the constant out of x. Without a table, names are those of the regressors."""
    x, names = np.asarray(x, dtype=float), [str(name) for name in x_names]
    ones = np.flatnonzero((x == 1).all(axis=0))
    if len(ones):
        x = np.delete(x, ones[0], axis=1)
        del names[ones[0]]
    return Fit(
        y=Numbers([np.ravel(y)], [y_name], sample.index),
        x=Numbers([x], list(names), sample.index),
        intercept=bool(len(ones)),
        weights=None if weights is None else np.ravel(weights),
        absorb=None if absorb is None else np.ravel(absorb),
        sample=sample,
        table=dict(zip(names, x.T, strict=True)) if table is None else table,
    )


def series_fit(residuals: Any, name: str, start: int = 0) -> Fit:
    """A time series' residuals, from the first that the model could compute."""
    values = np.asarray(residuals, dtype=float)
    used = np.logical_or.accumulate(~np.isnan(values))
    used[:start] = False
    index = residuals.index[used] if hasattr(residuals, "index") else None
    y = Numbers([values[used]], [name], index)
    return Fit(y, None, False, None, None, Sample(index, used), None)
