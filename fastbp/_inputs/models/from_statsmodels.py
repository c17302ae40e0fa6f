"""statsmodels' OLS and WLS fits, and the residuals of its ARIMA and AutoReg fits."""

from typing import Any

import numpy as np

from fastbp._inputs.models.fit import Fit, linear_fit, refusal, series_fit
from fastbp._inputs.rows import Sample


def _linear(model: Any, weighted: bool) -> Fit:
    if model.exog is None:
        raise ValueError("the fitted model no longer holds its data; refit it, or pass y and x")
    n, dropped = len(model.exog), list(getattr(model.data, "missing_row_idx", []))
    used = np.ones(n + len(dropped), dtype=bool)
    used[dropped] = False
    return linear_fit(
        model.endog,
        model.endog_names,
        model.exog,
        model.exog_names,
        Sample(model.data.row_labels, used),
        weights=np.broadcast_to(model.weights, n) if weighted else None,
        table=getattr(model.data, "frame", None),
    )


def read(result: Any) -> Fit | None:
    model = getattr(result, "model", None)
    kind = type(model).__name__
    if "Regularized" in type(result).__name__ or getattr(result, "regularized", False):
        raise refusal("a regularised fit is not the OLS or WLS fit of its regressors")
    if kind in ("OLS", "WLS"):
        return _linear(model, weighted=kind == "WLS")
    if kind in ("ARIMA", "SARIMAX"):
        # Until a differenced series has a past, its residuals are the observations themselves.
        start = max(result.loglikelihood_burn, result.nobs_diffuse)
        return series_fit(result.resid, "resid", start)
    if kind == "AutoReg":
        return series_fit(result.resid, "resid")
    return None
