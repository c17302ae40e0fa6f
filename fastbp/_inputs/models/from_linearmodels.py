"""linearmodels' least-squares fits, with fixed or random effects."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from fastbp._common import Array, is_instance
from fastbp._inputs.models.fit import FittedModel, linear_fit
from fastbp._inputs.row_pairing import Sample

if TYPE_CHECKING:
    import pandas as pd
    from linearmodels.iv.results import OLSResults
    from linearmodels.panel.results import PanelResults

# A covariance is judged by its class, since `cov_type` has several spellings for each.
_PANEL_COVARIANCES = "linearmodels.panel.covariance"
_IV_COVARIANCES = "linearmodels.iv.covariance"


def _linear(
    result: PanelResults | OLSResults,
    y: pd.DataFrame,
    x: pd.DataFrame,
    weights: pd.DataFrame | Array,
    used: Array,
) -> FittedModel:
    """Read a fit from its pandas frames. x may still hold columns that it dropped as absorbed."""
    x = x.loc[:, x.columns.astype(str).isin(result.params.index.astype(str))]
    x = x if x.shape[1] else y.iloc[:, :0]
    weights = None if (np.asarray(weights) == 1).all() else weights
    return linear_fit(y, y.columns[0], x, x.columns, Sample(y.index, used), weights, table=x)


def _in_order(index: pd.MultiIndex) -> Array:
    """Return each row's unit and date, as codes in their sorted order."""
    levels = map(index.get_level_values, range(2))
    return np.column_stack([level.factorize(sort=True)[0] for level in levels])


def _panel(result: PanelResults) -> FittedModel:
    model = result.model
    y = model.dependent.dataframe
    used = np.array(model.not_null)
    if (singletons := getattr(model, "_singleton_index", None)) is not None:
        used[used] = ~singletons
    fit = _linear(result, y, model.exog.dataframe, model.weights.dataframe, used)
    effects = []
    if getattr(model, "entity_effects", False):
        effects.append(y.index.get_level_values(0))
    if getattr(model, "time_effects", False):
        effects.append(y.index.get_level_values(1))
    if getattr(model, "other_effects", False):
        effects += [column for _, column in model._other_effect_cats.dataframe.items()]
    if type(model).__name__ == "RandomEffects":
        fit = fit.with_random_intercept(result, y.index.get_level_values(0))
    fit = fit.with_effects(result, effects)
    covariance = result._deferred_cov.__self__
    if is_instance(covariance, _PANEL_COVARIANCES, "DriscollKraay"):
        return fit.with_clusters(_in_order(y.index))
    if is_instance(covariance, _PANEL_COVARIANCES, "ACCovariance"):
        return fit.with_clusters(_in_order(y.index)[:, 0])  # by unit alone
    if is_instance(covariance, _PANEL_COVARIANCES, "ClusteredCovariance"):
        return fit.with_clusters(getattr(covariance, "_clusters", None))
    return fit


def _cross_section(result: OLSResults, effects: list[pd.Series]) -> FittedModel:
    model = result.model
    used = ~np.asarray(model._drop_locs)
    fit = _linear(result, model.dependent.pandas, model.exog.pandas, model.weights.ndarray, used)
    fit = fit.with_effects(result, effects)
    if is_instance(result._cov_estimator, _IV_COVARIANCES, "KernelCovariance"):
        return fit.with_note("dependent_series")
    if is_instance(result._cov_estimator, _IV_COVARIANCES, "ClusteredCovariance"):
        return fit.with_clusters(result.cov_config.get("clusters"))
    return fit


def read(result: object) -> FittedModel | None:
    """Return the data of a fit, or None if it is of a kind that cannot be read."""
    model: Any = getattr(result, "model", None)
    kind = type(model).__name__
    if kind in ("PooledOLS", "PanelOLS", "RandomEffects"):
        return _panel(result)
    if kind in ("IV2SLS", "_OLS", "IVLIML") and not model.endog.shape[1]:
        return _cross_section(result, [])
    if kind == "AbsorbingLS":
        absorbed = model._absorb_inter
        if not (model._interaction_list or absorbed.cont.shape[1]):
            return _cross_section(result, [column for _, column in absorbed.cat.items()])
    return None
