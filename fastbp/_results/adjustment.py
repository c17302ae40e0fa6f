"""Adjusts a result's p-values for the number of tests.

Resampled p-values may be too coarse for an adjustment. The functions here then return the text of
a warning too, which a method raises and a summary shows as a note.
"""

import numpy as np

from fastbp._common import Array
from fastbp._many_tests import ADJUSTMENTS, adjust, strictest_multiplier
from fastbp._options import one_of
from fastbp._results.episodes import too_few_replicates
from fastbp._results.fields import BulkFields
from fastbp._results.series import WindowSeries
from fastbp._spelling import spelled


def stopped_too_early(results: BulkFields, method: str, alpha: float) -> str | None:
    """Return a warning if a screen's replicates stopped too early for this adjustment."""
    resampling = results._description.method
    if resampling is None or resampling.fdr is None:
        return None
    if method == "bh" and alpha >= resampling.fdr:
        return None
    return (
        f"the replicates stopped once 'bh' at {resampling.fdr:g} was decided, so the smallest "
        f"p-values are only upper bounds, and {method!r} at {alpha:g} will miss real effects; "
        f"that needs a new run, with a lower {spelled('fdr')} or with "
        f"{spelled('n_resamples')} alone"
    )


def adjusted_windows(series: WindowSeries, alpha: float) -> tuple[Array, str | None]:
    """Adjust each window within its series. Return the p-values, and a warning or None."""
    adjusted = np.full(series.results.status.shape, np.nan)
    windows = series.tested_windows()
    adjusted.flat[windows.positions] = series.adjusted(windows)
    problem = stopped_too_early(series.results, "windows", alpha)
    return adjusted, problem or too_few_replicates(series, alpha)


def adjusted_pvalues(
    results: BulkFields, method: str, alpha: float, horizon: int | None = None
) -> tuple[Array, str | None]:
    """Adjust by any method. Return the p-values, and a warning or None."""
    one_of("method", method, (*ADJUSTMENTS, "windows"))
    if method == "windows":
        return adjusted_windows(WindowSeries(results, horizon), alpha)
    if horizon is not None:
        raise ValueError(
            f"horizon counts the windows of one rolling series, but {method!r} adjusts for all the "
            "tests of the result; use the method 'windows', or leave horizon out"
        )
    ok = results.ok
    resampling = results._description.method
    adjusted = np.full(ok.shape, np.nan)
    tested = adjust(np.asarray(results.pvalue)[ok], method)
    adjusted[ok] = tested
    if resampling is None or resampling.fdr or not len(tested) or tested.min() <= alpha:
        return adjusted, stopped_too_early(results, method, alpha)
    assert resampling.n_resamples is not None
    needed = int(np.ceil(strictest_multiplier(method, len(tested)) / alpha - 1e-9)) - 1
    if resampling.n_resamples >= needed:
        return adjusted, None
    return adjusted, (
        f"{spelled(f'n_resamples={resampling.n_resamples}')} is too small: among {len(tested):,} "
        f"tests, none could pass the {method!r} adjustment at {alpha:g} on its own, however "
        f"strong; use at least {needed:,}, with {spelled('stop_after')} to keep that cheap"
    )
