"""pyfixest's `feols` fits."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fastbp._common import Array
from fastbp._inputs.models.fit import FittedModel, linear_fit
from fastbp._inputs.models.refusals import refusal
from fastbp._inputs.row_pairing import Sample

if TYPE_CHECKING:
    import pandas as pd
    from pyfixest.estimation import Feols


def _regressors(result: Feols) -> Array:
    """Return the regressors before demeaning. pyfixest does not keep them, so they are rebuilt."""
    from formulaic.errors import FormulaicError
    from pyfixest.estimation.formula.model_matrix import create_model_matrix

    if not len(result._coefnames):
        return np.empty((len(result._data), 0))
    kept = result._X_untransformed
    if not result._has_fixef:
        return np.asarray(kept)
    try:
        again = create_model_matrix(
            result.FixestFormula, result._data.copy(), context=result._context
        )
        x = again.independent[result._coefnames].to_numpy(float)
        # What demeaning took from the right regressors is orthogonal to what it left.
        weighted = kept * result._weights
        products = (weighted * (x - x.mean(axis=0) - kept)).sum(axis=0)
    except (FormulaicError, KeyError, ValueError):
        raise refusal(result, "transformed") from None
    if (np.abs(products) > 1e-5 * np.abs(weighted).sum(axis=0) * x.std(axis=0)).any():
        raise refusal(result, "transformed")
    return np.asarray(x)


def _effects(result: Feols) -> list[pd.Series]:
    """Return the key of each set of fixed effects, with the table's own labels if it has them."""
    if not result._has_fixef:
        return []
    names = [name.strip() for name in result._fixef.split("+")]
    if set(names) <= set(result._data.columns):
        return [result._data[name] for name in names]
    return [codes for _, codes in result._fe.items()]


def read(result: Feols) -> FittedModel | None:
    """Return the data of a `feols` fit, or None if given any other object of pyfixest's."""
    if type(result).__name__ != "Feols" or result._method != "feols":
        return None
    if result._has_weights and result._weights_type != "aweights":
        raise refusal(result, "frequencies")
    if not hasattr(result, "_data"):
        raise refusal(result, "emptied")
    # pyfixest numbers the rows afresh, so the table's own labels are lost.
    used = np.zeros(len(result._data) + len(result._na_index), dtype=bool)
    used[result._data.index] = True
    table = result._data.reset_index(drop=True)
    fit = linear_fit(
        result._Y_untransformed,
        result._depvar,
        _regressors(result),
        result._coefnames,
        Sample(None, used, table),
        weights=result._weights if result._has_weights else None,
        table=table,
    )
    fit = fit.with_effects(result, _effects(result))
    if result._sample_split_var is not None:
        whole = type(result._sample_split_value).__name__ == "_AllSampleSentinel"
        value = None if whole else result._sample_split_value
        fit = fit._replace(split=(result._sample_split_var, value))
    if result._vcov_type == "HAC":
        if result._panel_id is None:
            return fit.with_note("dependent_series")
        dates = [result._time_id] if result._vcov_type_detail == "DK" else []
        return fit.with_clusters(table[[result._panel_id, *dates]])
    if not result._is_clustered:
        return fit
    keys = getattr(result, "_cluster_df", None)
    return fit.with_clusters(None if keys is None else keys[result._clustervar])
