"""The data inside a fitted statsmodels regression."""

from typing import Any

import numpy as np

from fastbp._inputs.numbers import Numbers


def is_fitted_model(value: Any) -> bool:
    return type(value).__module__.startswith(("statsmodels.", "linearmodels."))


def read_model(result: Any) -> tuple[Numbers, Numbers, bool, Any]:
    """y, x without its constant, whether it had one, and the prior weights or None."""
    model = getattr(result, "model", None)
    kind = type(model).__name__
    if kind not in ("OLS", "WLS") or "Regularized" in type(result).__name__:
        found = type(result).__name__ + ("" if model is None else f" of {kind}")
        raise TypeError(f"y must be the result of statsmodels' OLS or WLS fit(), not {found}")
    assert model is not None
    if model.exog is None:
        raise ValueError("the fitted model no longer holds its data; refit it, or pass y and x")
    x, names, index = np.asarray(model.exog), list(model.exog_names), model.data.row_labels
    ones = np.flatnonzero((x == 1).all(axis=0))
    if len(ones):
        x = np.delete(x, ones[0], axis=1)
        del names[ones[0]]
    weights = np.broadcast_to(model.weights, len(x)) if kind == "WLS" else None
    y = Numbers([np.asarray(model.endog)], [model.endog_names], index)
    return y, Numbers([x], names, index), bool(len(ones)), weights
