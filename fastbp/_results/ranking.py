"""Picks the strongest regressions of a bulk result, by their positions in its flattened arrays.

A summary lists these regressions, so a call keeps their data.
"""

import numpy as np

from fastbp._common import Array
from fastbp._many_tests import USUAL_LEVEL

# A summary lists this many regressions or episodes.
SHOWN = 5


def rejecting_positions(pvalues: Array) -> Array:
    """Return the positions of the p-values that reject, which are quicker to rank than all."""
    return np.flatnonzero(pvalues <= USUAL_LEVEL)


def least_pvalues(pvalues: Array, statistics: Array, among: Array, count: int) -> Array:
    """Return up to `count` of the positions `among`, with the least p-value first.

    Of two equal p-values, the one with the higher statistic comes first.
    """
    found = pvalues.flat[among]
    if len(among) > count:
        among = among[found <= np.partition(found, count - 1)[count - 1]]
    return among[np.lexsort((-statistics.flat[among], pvalues.flat[among]))[:count]]


def strongest_positions(
    pvalues: Array, statistics: Array, rejecting: Array | None = None, count: int = SHOWN
) -> Array:
    """Return the positions of the least p-values: up to `count` that reject, and at least `SHOWN`.

    A caller that already has the `rejecting_positions` can pass them as `rejecting`.
    """
    if rejecting is None:
        rejecting = rejecting_positions(pvalues)
    if len(rejecting) < SHOWN:
        return least_pvalues(pvalues, statistics, np.flatnonzero(~np.isnan(pvalues)), SHOWN)
    return least_pvalues(pvalues, statistics, rejecting, count)


def positions_to_keep(
    pvalues: Array, statistics: Array, resampled: bool, rejecting: Array, count: int
) -> Array:
    """Return the positions that a screen's summary may need. Some may come twice.

    After resampling, a summary may rank by statistic, so the highest statistics are included too.
    """
    by_pvalue = strongest_positions(pvalues, statistics, rejecting, count)
    if not resampled:
        return by_pvalue
    return np.append(by_pvalue, strongest_positions(-statistics, pvalues, count=count))
