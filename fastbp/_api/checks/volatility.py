"""Whether the size of the errors clusters in time, and how far that inflates the statistic."""

import math

import numpy as np

from fastbp._api.arrays import basis, beyond
from fastbp._api.checks.kept_data import KeptData
from fastbp._api.refit import Refit
from fastbp._common import Array
from fastbp._notes import Note, note
from fastbp._notes.checking import check

# The autocorrelations of the errors' sizes at lags 1 to 40 are added up with these weights.
_LAG_WEIGHTS = 0.93 ** np.arange(40)
# The sizes cluster if that sum is this many standard errors above zero.
_STANDARD_ERRORS = 3.5
# One series often shows no clustering by chance, so this share of the regressions is enough.
_SHARE = 0.25
# A statistic that is this many times too large rejects 9% of true nulls at the 5% level.
_INFLATED = 1.35
# A regression with fewer rows is not judged.
_LEAST_ROWS = 20
# Beyond this many columns of Z, the check would take longer than it is worth.
_WIDEST = 100


def _autocorrelations(values: Array, lags: int) -> Array:
    """Return the autocorrelations of a centred series at the lags from 1 to `lags`."""
    products = np.correlate(np.concatenate([values, np.zeros(lags)]), values)
    return np.asarray(products[1:] / (products[0] + 1e-300))


def _inflations(fit: Refit) -> Array | None:
    """Return how many times too large each column's statistic is, or None without clustering."""
    n = len(fit.rows)
    if n < _LEAST_ROWS or fit.problem.model_shape().z_width(fit.settings) > _WIDEST:
        return None
    z = fit.z_matrix()
    # What Z explains is the effect that is tested for, so it does not count as clustering.
    sizes = beyond(basis(np.hstack([z, fit.controls()])), fit.sizes())
    weights = _LAG_WEIGHTS[: n // 4]
    correlations = _autocorrelations(sizes, len(weights))
    if weights @ correlations * math.sqrt(n) < _STANDARD_ERRORS * np.linalg.norm(weights):
        return None
    # The long-run variance of the product of two independent series, over its plain variance.
    return np.array(
        [1 + 2 * correlations @ _autocorrelations(column, len(weights)) for column in z.T]
    )


def _mean_inflations(fits: list[Refit]) -> Array | None:
    """Average over the regressions that show clustering, or return None if too few of them do."""
    found = [_inflations(fit) for fit in fits if fit.ok]
    clustered = [inflations for inflations in found if inflations is not None]
    if not clustered or len(clustered) < _SHARE * len(found):
        return None
    return np.asarray(np.mean(clustered, axis=0))


def inflated_columns(fits: list[Refit]) -> list[int]:
    """List the columns of Z against which clustering makes the test reject plainly too often."""
    inflations = _mean_inflations(fits)
    return [] if inflations is None else np.flatnonzero(inflations > _INFLATED).tolist()


@check(
    lambda review: review.description.undeclared_series, unless=("unordered_rows", "persistent_z")
)
def volatility_clustering(kept: KeptData) -> Note | None:
    clusters = _mean_inflations(kept.refit_typical()) is not None
    return note("volatility_clustering") if clusters else None
