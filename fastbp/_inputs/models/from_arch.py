"""The standardised residuals of an `arch` fit: what its model of the variance leaves."""

from typing import Any

from fastbp._inputs.models.fit import Fit, series_fit


def read(result: Any) -> Fit | None:
    if not hasattr(result, "std_resid"):
        return None
    return series_fit(result.std_resid, "std_resid")
