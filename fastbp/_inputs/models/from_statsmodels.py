"""statsmodels' linear and random-intercept fits, and the residuals of its time-series fits."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from fastbp._common import Array
from fastbp._inputs.models.fit import FittedModel, linear_fit, series_fit
from fastbp._inputs.models.refusals import refusal
from fastbp._inputs.row_pairing import Sample

if TYPE_CHECKING:
    from statsmodels.base.model import Results
    from statsmodels.regression.linear_model import RegressionResults
    from statsmodels.regression.mixed_linear_model import MixedLMResults
    from statsmodels.tsa.statespace.mlemodel import MLEResults

# statsmodels starts an unknown state with a variance of a million. A forecast still depends on that
# guess if its variance exceeds the settled one by this much.
_GUESSED = 1e4


def _linear(
    result: RegressionResults | MixedLMResults, weights: Array | float | None = None
) -> FittedModel:
    model = result.model
    if model.exog is None or model.endog.ndim > 1:
        raise ValueError("the fitted model must have regressors and one response; pass y and x")
    n = len(model.exog)
    dropped = list(getattr(model.data, "missing_row_idx", []))
    used = np.ones(n + len(dropped), dtype=bool)
    used[dropped] = False
    fit = linear_fit(
        model.endog,
        model.endog_names,
        model.exog,
        model.data.xnames[: model.exog.shape[1]],
        Sample(model.data.row_labels, used),
        weights=None if weights is None else np.broadcast_to(weights, n),
        table=getattr(model.data, "frame", None),
    )
    return _with_dependence(fit, result)


def _with_dependence(fit: FittedModel, result: RegressionResults | MixedLMResults) -> FittedModel:
    """Add the clusters that the fit's covariance declares, or a note about its dependent errors."""
    kind = getattr(result, "cov_type", "").lower()
    if kind.startswith("cluster"):
        return fit.with_clusters(result.cov_kwds.get("groups"))
    if kind in ("hac-panel", "hac-groupsum"):
        units = result.cov_kwds.get("groups")
        times = result.cov_kwds.get("time")
        if kind == "hac-groupsum":  # whose rows may come in any order, with no key for the units
            return fit.with_note("dependent_panel")
        if units is None:  # statsmodels then starts a unit wherever the time steps back
            times = np.asarray(times)
            units = np.append(0, np.cumsum(times[1:] < times[:-1]))
        return fit.with_clusters(units)
    return fit.with_note("dependent_series") if kind == "hac" else fit


def _generalised(result: RegressionResults) -> FittedModel | None:
    """Read a GLS fit as WLS if its errors are uncorrelated, and otherwise return None."""
    sigma = result.model.sigma
    if sigma is None:
        return _linear(result)
    if sigma.ndim == 1:
        return _linear(result, 1 / sigma)
    return _linear(result, 1 / np.diag(sigma)) if np.count_nonzero(sigma) == len(sigma) else None


def _mixed(result: MixedLMResults) -> FittedModel | None:
    """Read a mixed model if its only random effect is an intercept, and otherwise return None."""
    model = result.model
    if model.k_vc or model.k_re != 1 or np.ptp(model.exog_re):
        return None
    return _linear(result).with_random_intercept(result, model.groups)


def _state_space(result: MLEResults) -> FittedModel:
    """Read the one-step errors of an ARIMA or SARIMAX fit, after its burn-in."""
    if result.filter_results.memory_no_forecast_cov:  # fitted with low_memory=True
        result = result.model.filter(result.params, cov_type="none")
    residuals = result.resid.copy()
    variances = result.filter_results.forecasts_error_cov[0, 0]
    observed = np.flatnonzero(~np.isnan(np.asarray(residuals)))
    # Until a differenced series has a past, its residuals are the observations themselves.
    start = max(observed[0] + result.loglikelihood_burn, result.nobs_diffuse)
    left_out = np.arange(len(residuals)) < start
    tested = observed[observed >= start]
    # Forecasts are worse after a gap and in a first season, which would pass for ARCH.
    if len(tested) > 1:
        settled = variances[tested].min()
        has_gaps = len(observed) <= np.ptp(observed)
        if has_gaps:
            left_out |= variances > settled + _GUESSED
        if has_gaps or variances[tested[1:]].max() > 2 * settled:
            residuals *= np.sqrt(settled / np.maximum(variances, settled))
    residuals[left_out] = np.nan
    return series_fit(residuals, "resid")


def read(result: Results) -> FittedModel | None:
    """Return the data of a fit, or None if it is of a kind that cannot be read."""
    model: Any = getattr(result, "model", None)
    kind = type(model).__name__
    if "Regularized" in type(result).__name__ or getattr(result, "regularized", False):
        raise refusal(result, "penalised")
    if model is not None and getattr(model, "endog", ()) is None:
        raise ValueError("the fitted model no longer holds its data; refit it, or pass y and x")
    if kind in ("OLS", "WLS"):
        return _linear(result, model.weights if kind == "WLS" else None)
    if kind == "GLS":
        return _generalised(result)
    if kind == "MixedLM":
        return _mixed(result)
    if kind in ("ARIMA", "SARIMAX"):
        return _state_space(result)
    if kind in ("AutoReg", "ARDL"):
        return series_fit(result.resid, "resid")
    return None
