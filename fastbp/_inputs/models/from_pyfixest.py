"""pyfixest's `feols` fits, with at most one absorbed effect."""

from typing import Any

import numpy as np

from fastbp._common import Array
from fastbp._inputs.models.fit import Fit, linear_fit, refusal
from fastbp._inputs.rows import Sample


def _before_demeaning(result: Any, units: Array) -> Array:
    """pyfixest keeps only the demeaned regressors, so they are built again and checked."""
    from formulaic.errors import FormulaicError
    from pyfixest.estimation.formula.model_matrix import create_model_matrix

    if not len(result._coefnames):
        return np.empty((len(units), 0))
    lost = refusal("the fit's regressors cannot be rebuilt from the rows that it kept")
    try:
        again = create_model_matrix(
            result.FixestFormula, result._data.copy(), context=result._context
        )
        x = again.independent[result._coefnames].to_numpy(float)
    except (FormulaicError, KeyError, ValueError):
        raise lost from None
    if len(x) != len(units):
        raise lost
    means = x - result._X_untransformed
    _, first, unit = np.unique(units, return_index=True, return_inverse=True)
    if (np.abs(means - means[first][unit]) > 1e-6 * np.abs(x).max(axis=0)).any():
        raise lost
    return np.asarray(x)


def read(result: Any) -> Fit | None:
    if getattr(result, "_is_iv", False):
        raise refusal("the fit has instruments, so it is not an OLS or WLS fit")
    if type(result).__name__ != "Feols" or result._method != "feols":
        return None
    if result._n_fe > 1:
        raise refusal(f"the fit absorbs {result._n_fe} effects, and fastbp can read only one")
    if result._has_weights and result._weights_type != "aweights":
        raise refusal("frequency weights count rows, whereas fastbp's weights are precisions")
    if not hasattr(result, "_data"):
        raise refusal("the fit does not hold its data, because of lean=True or store_data=False")
    units = result._fe.to_numpy().ravel() if result._has_fixef else None
    # pyfixest numbers the rows afresh, so the table's own labels are lost.
    used = np.zeros(len(result._data) + len(result._na_index), dtype=bool)
    used[result._data.index] = True
    return linear_fit(
        result._Y_untransformed,
        result._depvar,
        result._X_untransformed if units is None else _before_demeaning(result, units),
        result._coefnames,
        Sample(None, used),
        weights=result._weights if result._has_weights else None,
        absorb=units,
        table=result._data.reset_index(drop=True),
    )
