"""linearmodels' least-squares fits, with at most one absorbed effect."""

from typing import Any

import numpy as np

from fastbp._inputs.models.fit import Fit, linear_fit, refusal
from fastbp._inputs.rows import Sample


def _fit(y: Any, x: Any, weights: Any, used: Any, effects: list[Any]) -> Fit:
    """From pandas frames."""
    if len(effects) > 1:
        raise refusal(f"the fit absorbs {len(effects)} effects, and fastbp can read only one")
    return linear_fit(
        y,
        y.columns[0],
        x,
        x.columns,
        Sample(y.index, used),
        weights=None if (np.asarray(weights) == 1).all() else weights,
        absorb=effects[0] if effects else None,
        table=x,
    )


def _panel(model: Any) -> Fit:
    y, effects = model.dependent.dataframe, []
    if getattr(model, "entity_effects", False):
        effects.append(y.index.get_level_values(0))
    if getattr(model, "time_effects", False):
        effects.append(y.index.get_level_values(1))
    if getattr(model, "other_effects", False):
        effects.extend(model._other_effect_cats.values2d.T)
    used = np.array(model.not_null)
    if (singletons := getattr(model, "_singleton_index", None)) is not None:
        used[used] = ~singletons
    return _fit(y, model.exog.dataframe, model.weights.dataframe, used, effects)


def _cross_section(model: Any, effects: list[Any]) -> Fit:
    y, x = model.dependent.pandas, model.exog.pandas
    if not x.shape[1]:
        x = y.iloc[:, :0]
    return _fit(y, x, model.weights.ndarray, ~np.asarray(model._drop_locs), effects)


def read(result: Any) -> Fit | None:
    model: Any = getattr(result, "model", None)
    kind = type(model).__name__
    if kind in ("PooledOLS", "PanelOLS"):
        return _panel(model)
    if kind in ("IV2SLS", "_OLS"):
        if model.endog.shape[1]:
            raise refusal("the fit has instruments, so it is not an OLS or WLS fit")
        return _cross_section(model, [])
    if kind == "AbsorbingLS":
        absorbed = model._absorb_inter
        if model._interaction_list or absorbed.cont.shape[1]:
            raise refusal("the fit absorbs slopes, and fastbp can read only one effect")
        return _cross_section(model, [column for _, column in absorbed.cat.items()])
    return None
